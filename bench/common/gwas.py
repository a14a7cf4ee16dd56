"""Simulated association studies over real genotypes.

The real samples are a few hundred people. A larger study, and a panel of other people, are drawn as
mosaics of them: a person's genotypes follow one real person's for a stretch, and then another's.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from bed_reader import open_bed
from scipy.stats import zscore

from common import real_sets

STRETCH = {"snp574": 1000, "LCT": 600, "geuvadis": 300}  # variants, on average


class Cohorts(NamedTuple):
    study: np.ndarray  # standardised
    ld: np.ndarray
    panel: np.ndarray


@cache
def genotypes(data, name):
    """Dense variants of 1000 Genomes for two regions, and HapMap's for a whole chromosome."""
    if name == "snp574":
        return real_sets.features(data, name).to_numpy(np.float32)
    path = {"LCT": "plink/LCT.bed", "geuvadis": "geuvadis_chr22/genotypes.bed"}[name]
    with open_bed(data / path) as bed:
        X = bed.read(dtype="float32")
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def mosaics(X, count, stretch, rng):
    segment = np.cumsum(rng.random((count, X.shape[1]), np.float32) < 1 / stretch, axis=1)
    source = np.take_along_axis(rng.integers(len(X), size=(count, segment.max() + 1)), segment, 1)
    return np.take_along_axis(X, source, axis=0)


def cohorts(data, name, size, seed, n=10_000, panel_size=450, mosaic=True):
    """Of `size` neighbouring variants, less any that are rare. Without `mosaic`, the study is
    the real people themselves."""
    rng, X = np.random.default_rng([seed, 1]), genotypes(data, name)
    X = X[:, X.var(axis=0) > 0.03]
    first = rng.integers(max(X.shape[1] - size, 0) + 1)
    X = X[:, first : first + size]
    study = zscore(mosaics(X, n, STRETCH[name], rng) if mosaic else X).astype(np.float64)
    return Cohorts(study, study.T @ study / len(study), mosaics(X, panel_size, STRETCH[name], rng))


def z_scores(X, y):
    """Of a regression on each variant alone."""
    r = (y - y.mean()) @ X / (len(y) * y.std() * X.std(axis=0))
    return r * np.sqrt((len(y) - 2) / (1 - r * r))


def trait(study, causal, rng, z_range=(5, 30)):
    """Each effect alone would give a z in that range, evenly on a log scale."""
    z = np.exp(rng.uniform(*np.log(z_range), len(causal))) * rng.choice([-1, 1], len(causal))
    return study[:, causal] @ z / np.sqrt(len(study)) + rng.normal(size=len(study))


def correlations(panel):
    """A variant that does not vary is taken to be unlinked."""
    X = (panel - panel.mean(axis=0)).astype(np.float64)
    X /= np.linalg.norm(X, axis=0).clip(1e-9)
    R = X.T @ X
    np.fill_diagonal(R, 1)
    return R
