"""Data drawn from the prior of `find_signals`, on which its probabilities must come true."""

import warnings

import numpy as np
from scipy.stats import zscore

import infhs
from infhs._engines.spike_slab.near_copies import dilution_of
from infhs._engines.spike_slab.prior import MOST_EFFECTS, SLAB_CONCENTRATION, SLAB_MULTIPLES
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.ridge_rotation import ridge_prior
from infhs._models.families import FAMILIES

# The variance of one sample's outcome on the scale of the link, where no feature has an effect.
NOISE = {"gaussian": 1, "student": 1.3, "probit": np.pi / 2, "logit": 4, "poisson": 1, "cox": 1.4}
BLOCK = 10
BINS = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1.01]


def draw(family, n, p, correlation, rng):
    """X, y and the features with an effect."""
    shared = rng.normal(size=(n, -(-p // BLOCK)))[:, np.arange(p) // BLOCK]
    X = zscore(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=(n, p)))
    copies = np.sum(np.atleast_2d(np.corrcoef(X.T)) ** 2 > 0.5, axis=1)
    weights = dilution_of(copies, 0.1) / dilution_of(copies, 0.1).sum()
    while True:
        odds = np.exp(rng.uniform(np.log(0.2), np.log(min(p, MOST_EFFECTS)))) * weights
        support = np.flatnonzero(rng.random(p) < odds / (1 + odds))
        if len(support) <= min((n - 1) // 2, MOST_EFFECTS):
            break
    shares = dilution_of(copies, SpikeSlabTuning().ridge_block_share)
    ratios, log_prior = ridge_prior(n - 1, p, shares.sum())
    ridge, noise = rng.choice(ratios, p=np.exp(log_prior)) * shares / shares.sum(), NOISE[family]
    precision = np.mean(np.sum(X * np.linalg.solve(np.eye(n) + ridge * X @ X.T, X), axis=0)) / noise
    variance = (
        rng.choice(SLAB_MULTIPLES, len(support), p=rng.dirichlet(SLAB_CONCENTRATION)) / precision
    )
    if not FAMILIES[family].has_noise:
        variance = 1 / (1 / variance + FAMILIES[family].units.link_unit ** -2)
    coef = rng.normal(size=p) * np.sqrt(ridge * noise)
    coef[support] += rng.normal(size=len(support)) * np.sqrt(variance)
    # Survival times are exp(-predictor), whose order alone counts, and which must not overflow.
    predictor = (X @ coef).clip(-600, 600) if family == "cox" else X @ coef
    return X, FAMILIES[family].simulate(rng, predictor, 1.0), support


def trial(family, n, p, correlation, seed):
    """By bin: the features' count, summed probability and true ones. Last, the same of the sets."""
    rng = np.random.default_rng([seed, p])
    X, y, support = draw(family, n, p, correlation, rng)
    # The prior's unit is the noise, which high counts make far less than `NOISE`. A choice by y
    # alone leaves the posterior as it is.
    while family == "poisson" and y.mean() > 2:
        X, y, support = draw(family, n, p, correlation, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        signals = infhs.fit(X, y, family=family, n_threads=1).signals
    bins = np.digitize(signals.probability, BINS)
    columns = np.ones(p), signals.probability, np.isin(np.arange(p), support)
    features = np.array([np.bincount(bins, x, len(BINS)) for x in columns]).T[1:]
    true_sets = sum(np.isin(members, support).any() for members in signals.sets)
    return np.vstack([features, [len(signals.sets), signals.set_probability.sum(), true_sets]])
