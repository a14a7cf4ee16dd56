"""How many near copies each feature has, as a variant has in a block of linkage disequilibrium.

All pairs of wide data would take p^2 n operations, so there the features are compared with a sample
of them. A block of s features adds n s / p along its own direction to the ridge component's
covariance, whose mean eigenvalue is 1. So blocks matter from s = p / n, which a sample of n
features shows.
"""

import numpy as np

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.storage.base import column_slices
from infhs._linalg.gaussian_step import symmetric
from infhs._support.types import Floats, Indices

# With 0.8, a block whose variants correlate at 0.87 still hides a strong effect.
LEAST_R2 = 0.5
_SMALLEST_SAMPLE = 256  # so that a block of a fortieth of the features has six in it
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples, modulo 1, are as evenly spread as any


def _spread_over(p: int, count: int) -> Indices:
    """Nearly evenly, and in step with no pattern that repeats along the features."""
    if p <= count:
        return np.arange(p)
    return np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * p).astype(np.int64))


def _among_all_pairs(design: Design, team: Team, norms: Floats) -> Floats:
    p = design.features
    cross = symmetric(design.gram(team, np.ones(design.rows), None).matrix)[:p, :p]
    return np.sum((cross / norms / norms[:, None]) ** 2 > LEAST_R2, axis=1, dtype=np.float64)


def _by_a_sample(design: Design, team: Team, norms: Floats) -> Floats:
    """A feature takes the count of the sampled one that it is most like, if it is a near copy."""
    n, p = design.rows, design.features
    chosen = _spread_over(p, max(n, _SMALLEST_SAMPLE))
    sample = design.take(chosen) / norms[chosen]
    # Only those in large blocks, which hold several of the sample, are worth a pass over X.
    sample = sample[:, np.sum(panels.product(team, sample.T, sample) ** 2 > LEAST_R2, axis=1) > 1]
    if not sample.size:
        return np.ones(p)
    counts, nearest, is_copy = np.zeros(sample.shape[1]), np.empty(p, np.int64), np.empty(p, bool)
    for part in column_slices(p, max(sample.shape)):
        r2 = panels.product(team, design.block(slice(None), part).T, sample) / norms[part, None]
        r2 *= r2
        is_near = r2 > LEAST_R2
        counts += np.count_nonzero(is_near, axis=0)
        is_copy[part] = is_near.any(axis=1)
        nearest[part][is_copy[part]] = r2[is_copy[part]].argmax(axis=1)
    copies = np.ones(p)
    copies[is_copy] = counts[nearest[is_copy]]
    return copies


def count_near_copies(design: Design, variances: Floats, team: Team) -> Floats:
    """With the feature itself. The design's features are centred, and have these variances."""
    count = _among_all_pairs if design.tall else _by_a_sample
    return count(design, team, np.sqrt(design.rows * variances)).clip(1)


def dilution_of(copies: Floats, share: float) -> Floats:
    """How much each feature counts, so that no block is more than that share of them all. If the
    blocks are too few for that, each counts as one feature.

    A feature with M near copies gets min(1, c / M). Here c is the largest number that is at most
    share * sum(min(1, c / M)), which is linear in c while the same k features are undiluted.
    """
    blocks_beyond = np.append(np.cumsum(1 / np.sort(copies)[::-1])[::-1], 0)
    undiluted = np.flatnonzero(share * blocks_beyond < 1)
    largest = np.min(share * undiluted / (1 - share * blocks_beyond[undiluted]))
    return np.minimum(max(largest, 1) / copies, 1)
