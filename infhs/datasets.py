"""Simulated data with known signals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._models.families import family_named
from infhs._support.checks import check_choice, check_count, check_fraction, check_positive, seeded
from infhs._support.types import Floats, Indices, Seed

__all__ = ["Simulation", "simulate"]

_SCHEMES = ("G0", "G1", "G2", "G3", "G4")


@dataclass(frozen=True, eq=False)
class Simulation:
    """A data set, its test set and the truth. `codata` can be passed to any engine.

    Attributes:
        X, y, codata: the arguments of a fit.
        coef, intercept: the truth.
        X_test, y_test: further samples.
    """

    X: Floats
    y: NDArray[Any]
    codata: dict[str, NDArray[np.bool_]] | list[Floats]
    coef: Floats
    intercept: float
    X_test: Floats
    y_test: NDArray[Any]

    @property
    def support(self) -> Indices:
        """The indices of the true signals."""
        return np.flatnonzero(self.coef)


def _features(
    rng: np.random.Generator, n: int, p: int, correlation: float, block_size: int
) -> Floats:
    X = rng.standard_normal((n, p))
    if correlation:
        shared = rng.standard_normal((n, -(-p // block_size)))
        X *= math.sqrt(1 - correlation)
        X += math.sqrt(correlation) * shared[:, np.arange(p) // block_size]
    return X


def _group(rng: np.random.Generator, scheme: str, signal: NDArray[np.bool_]) -> NDArray[np.bool_]:
    if scheme == "G4":
        return signal
    signals, nulls = np.flatnonzero(signal), np.flatnonzero(~signal)
    thirds = len(signals) / 3
    if scheme == "G1":
        draws = [(np.arange(len(signal)), min(10 * thirds or 100, len(signal) / 2))]
    else:
        draws = [(signals, 2 * thirds), (nulls, 8 * thirds if scheme == "G2" else thirds)]
    group = np.zeros(len(signal), dtype=bool)
    for pool, count in draws:
        group[rng.choice(pool, min(round(count), len(pool)), replace=False)] = True
    return group


def simulate(
    n: int,
    p: int,
    *,
    n_signals: int | None = None,
    scheme: str = "G3",
    family: str = "gaussian",
    correlation: float = 0.0,
    block_size: int = 10,
    noise: float = 1.0,
    n_test: int = 0,
    seed: Seed = None,
) -> Simulation:
    """The simulation of Busatto and van de Wiel (2023), with the signals at random positions.

    Args:
        n, p: samples and features.
        n_signals: non-zero coefficients. The default is 30, or half the features if that is less.
        scheme: the co-data, one indicator named "group". With 30 signals it marks 100 random
            features (G1), 20 signals and 80 nulls (G2), 20 signals and 10 nulls (G3) or just the
            signals (G4). G0 is an intercept alone. A seed gives the same X and y in every scheme.
            Default "G3".
        family: "gaussian", the default, "student", "probit", "logit", "poisson" or "cox". Two
            classes are 0 and 1, and "cox" gives the columns (time, event). For "poisson" the
            effects are scaled down to a predictor with an sd of 1.
        correlation, block_size: between any two features in a block of that many neighbours.
            Default 0.0 for `correlation`. Default 10 for `block_size`.
        noise: the scale of the error. Default 1.0.
        n_test: further samples from the same model. Default 0.
        seed: an integer or a Generator. Default None.

    Returns:
        A `Simulation`.

    Example:
        >>> data = simulate(50, 200, n_signals=5, seed=0)
        >>> data.X.shape, len(data.support)
        ((50, 200), 5)
    """
    check_count("n", n)
    check_count("p", p)
    n_signals = min(30, (p + 1) // 2) if n_signals is None else n_signals
    check_count("n_signals", n_signals, 0)
    if n_signals > p:
        raise ValueError(f"n_signals is {n_signals}, but there are only {p} features")
    check_choice("scheme", scheme, _SCHEMES)
    outcome = family_named(family)
    if correlation != 0:
        check_fraction("correlation", correlation)
    check_count("block_size", block_size)
    check_positive("noise", noise, allow_zero=True)
    check_count("n_test", n_test, 0)

    rng, test_rng, codata_rng = seeded(seed).spawn(3)
    size = 0.75 * math.log(n) / math.sqrt(n) + np.abs(rng.normal(0, math.sqrt(0.75), n_signals))
    coef = np.zeros(p)
    coef[rng.choice(p, n_signals, replace=False)] = np.where(
        rng.random(n_signals) < 0.4, -size, size
    )
    coef /= max(float(np.linalg.norm(coef)) / outcome.largest_simulated_sd, 1)
    intercept = abs(rng.normal(0, math.sqrt(0.5)))
    X = _features(rng, n, p, correlation, block_size)
    X_test = _features(test_rng, n_test, p, correlation, block_size)
    return Simulation(
        X=X,
        y=outcome.simulate(rng, intercept + X @ coef, noise),
        codata=[np.ones((p, 1))]
        if scheme == "G0"
        else {"group": _group(codata_rng, scheme, coef != 0)},
        coef=coef,
        intercept=intercept,
        X_test=X_test,
        y_test=outcome.simulate(test_rng, intercept + X_test @ coef, noise),
    )
