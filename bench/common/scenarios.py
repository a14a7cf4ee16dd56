"""Simulations on which the defaults are judged."""

import itertools

import numpy as np
from scipy.stats import norm, zscore

from common.real_sets import Split
from infhs.datasets import simulate

DESIGNS, EFFECTS, EXPLAINED = (
    ("independent", "factors", "snp574"),
    (1, 5, 20, 100, None),
    (0.05, 0.1, 0.3, 0.8),
)
GRID = [*itertools.product(DESIGNS, EFFECTS, EXPLAINED), *itertools.product(DESIGNS, [1], [0.0])]


def grid_cell(design, effects, explained, seed, genotypes):
    """200 training samples and the test samples, with that many normal effects among 1,000."""
    share = int(10 * explained) or int(1000 * explained)
    rng = np.random.default_rng([seed, DESIGNS.index(design), effects or 0, share])
    if design == "snp574":
        X = zscore(rng.permutation(genotypes))
    else:
        X = rng.normal(size=(1200, 1000))
        if design == "factors":
            X = zscore(X + rng.normal(size=(1200, 10)) @ rng.normal(size=(10, 1000)) / np.sqrt(10))
    coef = rng.normal(size=X.shape[1]) * (rng.permutation(X.shape[1]) < (effects or np.inf))
    y = zscore(X @ coef) * np.sqrt(explained) + rng.normal(size=len(X)) * np.sqrt(1 - explained)
    return Split(X[:200], y[:200], None, X[200:], y[200:])


def codata_forms(seed):
    """The paper's simulation, with an earlier study's results in each form that they come in."""
    data, rng = simulate(100, 1000, n_test=500, seed=seed), np.random.default_rng(seed)
    z = rng.normal(size=1000) + 3 * np.sign(data.coef)
    p = 2 * norm.sf(np.abs(z))
    outlier = np.where(np.arange(1000) == np.abs(data.coef).argmax(), 300, -np.log10(p))
    forms = {"p": p, "-log10 p": -np.log10(p), "with one of 300": outlier, "signed z": z}
    forms["fold change"] = 2 ** (0.3 * z)
    return data, {name: {"study": values} for name, values in forms.items()}


def useless_codata(rng, p):
    return {
        "one column": {"noise": rng.random(p)},
        "20 levels": {"noise": rng.integers(20, size=p).astype(str)},
        "10 columns": {f"noise {k}": rng.normal(size=p) for k in range(10)},
    }


def gene_sets(seed, n=150, p=20_000, count=5000):
    """Sets of 15 to 200 features. The first three have 30, among them all 24 signals."""
    data, rng = simulate(n, p, n_signals=24, n_test=500, seed=seed), np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(np.log(15), np.log(200), count)).astype(int)
    sets = [set(rng.choice(p, size, replace=False).tolist()) for size in sizes]
    for k in range(3):
        sets[k] = {*data.support[k::3].tolist(), *rng.choice(p, 22).tolist()}
    return data, dict(enumerate(sets))
