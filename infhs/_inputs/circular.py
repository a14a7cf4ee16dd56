"""Finds co-data that was computed from the outcome that it is meant to help with.

Half of the samples tell how far a feature's statistic can be reproduced. Co-data from elsewhere,
however good, shares no more than that with it, while the statistic's own p-value shares the noise.
"""

import math

import numpy as np
from scipy.special import ndtri

from infhs._core.matrix.codata import SlotMatrix
from infhs._inputs.leaks import ranks
from infhs._support.types import Floats

_FEWEST_FEATURES, _MOST_COLUMNS, _FEWEST_FLAGGED = 30, 50, 8
_SPLITS, _SHUFFLES, _SDS_BEYOND_CHANCE = 8, 20, 4


def _unit_ranks(rows: Floats) -> Floats:
    centred = np.array([ranks(row) for row in rows]) - rows.shape[1] / 2
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)


def _statistics(X: Floats, residuals: Floats) -> Floats:
    """What a test or a difference of means gives, without and with its sign."""
    X = X - X.mean(axis=0)
    sd = np.sqrt(np.einsum("ij,ij->j", X, X) / len(X)) + 1e-300
    z = residuals.T @ X / (np.linalg.norm(residuals, axis=0)[:, None] * sd + 1e-300)
    size = np.sqrt(np.sum(z * z, axis=0))
    return np.array([size, size * sd, z[0], z[0] * sd])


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
    source: Floats, match: float, kind: int, X: Floats, residuals: Floats
) -> bool:
    def statistic(X: Floats, residuals: Floats) -> Floats:
        return _unit_ranks(_statistics(X, residuals)[[kind]])[0]

    rng, n = np.random.default_rng(0), len(residuals)
    halves = [rng.permutation(n) < n / 2 for _ in range(_SPLITS)]
    agreement = np.mean(
        [statistic(X[x], residuals[x]) @ statistic(X[~x], residuals[~x]) for x in halves]
    )
    # By the Spearman-Brown formula.
    reliability = max(2 * agreement / (1 + abs(agreement)), 0)
    if match**2 < (1 + reliability) / 2:
        return False
    # Linked features have few independent statistics, which a source can follow by chance.
    chance = np.arctanh(
        [source @ statistic(X, rng.permutation(residuals)) for _ in range(_SHUFFLES)]
    )
    return math.atanh(min(match, 1 - 1e-9)) > abs(chance.mean()) + _SDS_BEYOND_CHANCE * chance.std()


def circular_column(codata: SlotMatrix, X: Floats, residuals: Floats) -> int | None:
    if X.shape[1] < _FEWEST_FEATURES:
        return None
    own, sources = _statistics(X, residuals), codata.toarray().T[:_MOST_COLUMNS]
    ranked = None
    for k, source in enumerate(sources):
        if ((source == source.min()) | (source == source.max())).all():
            if residuals.shape[1] == 1 and _splits_at_a_threshold(source, own[0]):
                return k
            continue
        ranked = _unit_ranks(own) if ranked is None else ranked
        (source,) = _unit_ranks(source[None])
        best = int((matches := np.abs(ranked @ source)).argmax())
        if matches[best] ** 2 > 0.5 and _exceeds_replication(
            source, matches[best], best, X, residuals
        ):
            return k
    return None
