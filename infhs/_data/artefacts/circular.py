"""Finds co-data that was computed from the outcome that it is meant to help with.

Half of the samples tell how far a feature's statistic can be reproduced. Co-data from elsewhere,
however good, shares no more than that with it, while the statistic's own p-value shares the noise.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri

from infhs._data.leaks import ranks
from infhs._support.types import Floats, Indices

# A correlation, or a flag's split, means little among fewer features. The columns bound the time.
_FEWEST_FEATURES, _MOST_COLUMNS, _FEWEST_FLAGGED = 30, 50, 8
# Of the samples, to see how well halves agree and what chance gives. The bound allows for all the
# columns.
_SPLITS, _SHUFFLES, _SDS_BEYOND_CHANCE = 8, 20, 4
# From X and the residuals, the rows of one or more `statistics_of`.
Statistics = Callable[[Floats, Floats], Floats]
_KINDS = 4  # the rows that `statistics_of` gives


def _unit_ranks(rows: Floats) -> Floats:
    centred = np.array([ranks(row) for row in rows]) - rows.shape[1] / 2
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)


def statistics_of(z: Floats, sd: Floats) -> Floats:
    """What a test or a difference of means gives, without and with its sign."""
    size = np.sqrt(np.sum(z * z, axis=0))
    return np.array([size, size * sd, z[0], z[0] * sd])


def _statistics(X: Floats, residuals: Floats) -> Floats:
    X = X - X.mean(axis=0)
    sd = np.sqrt(np.einsum("ij,ij->j", X, X) / len(X)) + 1e-300
    z = residuals.T @ X / (np.linalg.norm(residuals, axis=0)[:, None] * sd + 1e-300)
    return statistics_of(z, sd)


def _splits_at_a_threshold(flag: Floats, size: Floats) -> bool:
    """Even the true features do not part cleanly from the rest at a size that noise reaches."""
    for flagged in (flag == flag.min(), flag == flag.max()):
        if _FEWEST_FLAGGED <= flagged.sum() <= len(flag) / 2:
            threshold = np.quantile(size[flagged], 0.1)
            of_noise = 2 * np.count_nonzero(~flagged)
            if threshold < -ndtri(_FEWEST_FLAGGED / of_noise) and size[~flagged].max() < threshold:
                return True
    return False


def _exceeds_replication(
    source: Floats, match: float, statistic: Statistics, X: Floats, residuals: Floats
) -> bool:
    rng, n = np.random.default_rng(0), len(residuals)
    halves = [rng.permutation(n) < n / 2 for _ in range(_SPLITS)]
    agreement = np.mean(
        [statistic(X[x], residuals[x]) @ statistic(X[~x], residuals[~x]) for x in halves]
    )
    # By the Spearman-Brown formula.
    reliability = max(2 * agreement / (1 + abs(agreement)), 0)
    if match**2 < (1 + reliability) / 2:
        return False
    # Correlated features have few independent statistics, which a source can follow by chance.
    chance = np.arctanh(
        [source @ statistic(X, rng.permutation(residuals)) for _ in range(_SHUFFLES)]
    )
    return math.atanh(min(match, 1 - 1e-9)) > abs(chance.mean()) + _SDS_BEYOND_CHANCE * chance.std()


def _first_circular(
    sources: Sequence[Floats], X: Floats, residuals: Floats, statistics: Statistics
) -> int | None:
    def ranked_statistic(kind: int, known: Indices, X: Floats, residuals: Floats) -> Floats:
        return _unit_ranks(statistics(X, residuals)[kind, known][None])[0]

    own, ranked = statistics(X, residuals), None
    # Of several classes, the size is that of a chi variable, and no z score.
    has_z_scores = residuals.shape[1] == 1 or statistics is not _statistics
    sizes = own[::_KINDS] if has_z_scores else own[:0]
    for k, source in enumerate(sources):
        if len(known := np.flatnonzero(~np.isnan(source))) < _FEWEST_FEATURES:
            continue
        if (((source := source[known]) == source.min()) | (source == source.max())).all():
            if any(_splits_at_a_threshold(source, size[known]) for size in sizes):
                return k
            continue
        ranked = _unit_ranks(own) if ranked is None else ranked
        (source,) = _unit_ranks(source[None])
        rivals = ranked if len(known) == X.shape[1] else _unit_ranks(own[:, known])
        best = int((matches := np.abs(rivals @ source)).argmax())
        if matches[best] ** 2 > 0.5 and _exceeds_replication(
            source, matches[best], partial(ranked_statistic, best, known), X, residuals
        ):
            return k
    return None


def circular_source(
    sources: Sequence[Floats],
    X: Floats,
    residuals: Floats,
    covariates: Floats,
    statistics: Statistics = _statistics,
) -> int | None:
    """Each has a value for every feature, or NaN. It may have been adjusted for the covariates."""
    if X.shape[1] < _FEWEST_FEATURES:
        return None
    found = _first_circular(sources := sources[:_MOST_COLUMNS], X, residuals, statistics)
    if found is not None or not covariates.size:
        return found
    centred = covariates - covariates.mean(axis=0)
    basis = orth(centred / (centred.std(axis=0) + 1e-300))
    X, residuals = (x - basis @ (basis.T @ x) for x in (X, residuals))
    return _first_circular(sources, X, residuals, statistics)
