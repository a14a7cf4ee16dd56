"""A simulated association study, with genotypes in blocks of LD."""

from functools import cache

import numpy as np
from scipy.signal import lfilter


@cache
def genotypes(n, p=80, seed=0):
    """Each haplotype is a thresholded autoregression. The seed chooses the people, and not the
    population, in which about half the variants count the rarer allele."""
    cuts = np.random.default_rng(p).uniform(-0.7, 0.7, p)
    noise = np.random.default_rng([seed, n]).normal(size=(2, n, p + 100))
    latent = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], noise)[..., 100:]
    counts = np.sum(latent > cuts, axis=0) * 1.0
    counts = np.where(np.arange(p) % 3 == 0, 2 - counts, counts)
    counts.flags.writeable = False
    return counts


def trait(X, effects, seed=0):
    """`effects` gives each causal variant the z that it would have alone."""
    causes = X[:, list(effects)]
    signal = causes / causes.std(axis=0) @ np.array(list(effects.values()), float) / np.sqrt(len(X))
    return signal + np.random.default_rng(seed).normal(size=len(X))


def z_scores(X, y):
    r = np.corrcoef(X, y, rowvar=False)[-1, :-1]
    return r * np.sqrt((len(y) - 2) / (1 - r * r))


def correlations(X):
    return np.corrcoef(X, rowvar=False)


def holds_just(sets, causes):
    """Whether there is one set for each cause, and no other."""
    return sorted(sorted(set(x.tolist()) & set(causes)) for x in sets) == [
        [j] for j in sorted(causes)
    ]
