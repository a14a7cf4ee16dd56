"""Deals the samples into folds."""

from typing import Any

import numpy as np

from infhs._data.columns import read_column, require_complete, require_distinct_labels
from infhs._data.names import Labels
from infhs._data.samples import align_samples
from infhs._support.checks import check_count
from infhs._support.types import Floats, Indices


def read_labels(values: Any, argument: str, n: int, samples: Labels | None) -> Indices:
    """A label for each sample, as numbers from 0."""
    (column,) = align_samples([read_column(argument, values, argument)], samples, argument)
    if len(column.values) != n:
        raise ValueError(f"{argument} has {len(column.values)} values, but X has {n} rows")
    require_complete(column, argument, "give every sample one")
    require_distinct_labels(column, argument)
    return np.unique(column.values, return_inverse=True)[1]


def assign_folds(
    strata: Floats, groups: Indices | None, folds: int, rng: np.random.Generator
) -> Indices:
    """Stratum by stratum, which works up to a fold per sample."""
    check_count("folds", folds, 2)
    units, noun = (len(strata), "samples") if groups is None else (groups.max() + 1, "groups")
    if units < 2 and groups is not None:
        raise ValueError("all samples are in one group, so none can be held out")
    if folds > units:
        raise ValueError(f"there are {folds} folds, but only {units} {noun}; use fewer folds")
    if groups is not None:
        return _keeping_groups(strata.astype(np.int64), groups, folds, rng)
    fold = np.empty(len(strata), dtype=np.int64)
    fold[np.argsort(rng.random(len(strata)) + strata)] = np.arange(len(strata)) % folds
    return fold


def _keeping_groups(
    strata: Indices, groups: Indices, folds: int, rng: np.random.Generator
) -> Indices:
    """From the largest, each group goes to the fold that has least of its strata. scikit-learn's
    splitter does much the same, but can leave a fold empty."""
    counts = np.zeros((groups.max() + 1, strata.max() + 1))
    np.add.at(counts, (groups, strata), 1 / np.bincount(strata)[strata])
    filled, fold_of = np.zeros((folds, counts.shape[1])), np.empty(len(counts), dtype=np.int64)
    for group in np.argsort(rng.random(len(counts)) - np.bincount(groups)):
        fold_of[group] = np.lexsort((filled.sum(axis=1), filled @ counts[group]))[0]
        filled[fold_of[group]] += counts[group]
    return fold_of[groups]
