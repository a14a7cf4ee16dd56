"""How often EP's 95% intervals hold the truth: for gamma, and for one of two features alike."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import infhs
from common import print_table, start


def gamma_is_covered(gamma, seed):
    """The effects are drawn from the scale prior, with a tenth of the features marked."""
    warnings.simplefilter("ignore")
    rng, marked = np.random.default_rng([seed, gamma]), np.arange(500) < 50
    scale = np.exp(gamma * marked)
    u = (1.5 * scale / scale.sum() * rng.standard_cauchy(500)) ** 2
    X = rng.normal(size=(100, 500))
    y = X @ rng.normal(0, (1 / u + 1 / 0.3**2) ** -0.5) + rng.normal(0, 0.5, 100)
    lower, upper = infhs.fit_ep(X, y, {"marked": marked}).gamma_interval()[0]
    return lower < gamma < upper


def twins(effect, seed):
    """Of the two, how many intervals exclude 0, and how many of those hold the truth."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(150, 300))
    X[:, 1] = 0.99 * X[:, 0] + np.sqrt(1 - 0.99**2) * X[:, 1]
    limits = infhs.fit_ep(X, effect * X[:, 0] + rng.normal(size=150)).interval(features=[0, 1])
    clear, held = limits.prod(axis=1) > 0, (limits.T - [effect, 0]).prod(axis=0) <= 0
    return clear.sum(), (clear & held).sum()


if __name__ == "__main__":
    seeds = range(start(__doc__, replicates=40).replicates)

    def runs(function, value):
        return Parallel(-1)(delayed(function)(value, seed) for seed in seeds)

    print_table(["gamma", "covered"], ((x, np.mean(runs(gamma_is_covered, x))) for x in range(5)))
    rows = ((x, *np.sum(runs(twins, x), axis=0)) for x in (0.5, 1.0, 2.0))
    print_table(["effect, r = 0.99", "exclude 0", "and hold the truth"], rows)
