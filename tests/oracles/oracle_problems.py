"""Seeded problems on which the oracles and the package are compared."""

import numpy as np


def simulate(family, n, p, effects, *, correlation=0.0, sources=(), n_covariates=0):
    """The arguments of a fit. The first features have the `effects`, and neighbours correlate."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    beta = np.zeros(p)
    beta[: len(effects)] = effects

    # The covariates are confounded with the first features.
    covariates = rng.normal(size=(n, n_covariates)) + 0.4 * X[:, :n_covariates]
    y = 0.3 + X @ beta + 0.5 * covariates.sum(axis=1) + rng.normal(size=n)
    if family == "probit":
        y = (y > 0).astype(int)

    available = {
        "two labels": np.where(np.arange(p) < max(p // 4, 2), "marked", "background"),
        "three labels": np.array(["a", "b", "c"])[np.arange(p) % 3],
        "number": rng.normal(size=p) + 2 * (beta != 0),
        "two values": np.where(np.arange(p) % 2 == 0, 7.5, 2.5),
    }
    return {
        # Uneven units and means, so that standardising matters.
        "X": X * rng.uniform(0.5, 2, size=p) + 1,
        "y": y,
        "codata": {name: available[name] for name in sources} or None,
        "family": family,
        "covariates": 3 * covariates - 2 if n_covariates else None,
    }
