"""How many near copies each feature has, as a variant has in a block of linkage disequilibrium.

All pairs of wide data would take p^2 n operations, so there the features are compared with a sample
of them. A block of s features adds n s / p along its own direction to the ridge component's
covariance, whose mean eigenvalue is 1. So blocks matter from s = p / n, which a sample of n
features shows.
"""

from typing import Any

import numpy as np

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.blockwise import FOR_PRODUCTS, blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._linalg.tall_step import CrossProduct
from infhs._support.memo import Memo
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


def _among_all_pairs(cross: Floats, team: Team, norms: Floats) -> Floats:
    def count(part: slice) -> Floats:
        r = cross[: len(norms), part] / norms[:, None] / norms[part]
        return np.sum(r * r > LEAST_R2, axis=0, dtype=np.float64)

    return np.concatenate(map_on(team, count, blocks_of(len(norms), len(norms))))


def _by_a_sample(design: Design, team: Team, norms: Floats) -> Floats:
    """A feature takes the count of the sampled one that it is most like, if it is a near copy."""
    n, p = design.rows, design.features
    chosen = _spread_over(p, max(n, _SMALLEST_SAMPLE))
    sample: Any = (design.take(chosen) / norms[chosen]).astype(np.float32)
    # Only those in large blocks, which hold several of the sample, are worth a pass over X.
    sample = sample[:, np.sum(panels.product(team, sample.T, sample) ** 2 > LEAST_R2, axis=1) > 1]
    if not sample.size:
        return np.ones(p)
    nearest = np.empty(p, np.int64)  # or -1, if it is no near copy

    def count(part: slice) -> Indices:
        r2 = ((design.block(slice(None), part) / norms[part]).astype(np.float32).T @ sample) ** 2
        is_near = r2 > LEAST_R2
        nearest[part] = np.where(is_near.any(axis=1), r2.argmax(axis=1), -1)
        return np.count_nonzero(is_near, axis=0)

    # A cluster is asked for one block at a time.
    parts = blocks_of(p, max(sample.shape), FOR_PRODUCTS)
    counts = sum(map_on(team, count, parts) if design.is_local else map(count, parts))
    return np.append(counts, 1.0)[nearest]


def count_near_copies(
    design: Design, variances: Floats, team: Team, memo: Memo | None = None
) -> Floats:
    """With the feature itself. The design's features are centred, and have these variances."""

    def count() -> Floats:
        norms = np.sqrt(design.rows * variances)
        if design.tall:
            return _among_all_pairs(CrossProduct(design, team, memo).unweighted(), team, norms)
        return _by_a_sample(design, team, norms)

    return (memo or Memo()).once("near copies", count).clip(1)


def count_among_variants(F: Floats, team: Team) -> Floats:
    """Of variants whose correlations are F'F, by all pairs."""
    single: Any = F.astype(np.float32)

    def count(part: slice) -> Floats:
        return np.sum((single[:, part].T @ single) ** 2 > LEAST_R2, axis=1, dtype=np.float64)

    parts = blocks_of(F.shape[1], F.shape[1], FOR_PRODUCTS)
    return np.concatenate(map_on(team, count, parts)).clip(1)


def dilution_of(copies: Floats, share: float) -> Floats:
    """How much each feature counts, so that no block is more than that share of them all. If the
    blocks are too few for that, each counts as one feature.

    A feature with M near copies gets min(1, c / M). Here c is the largest number that is at most
    share * sum(min(1, c / M)), which is linear in c while the same k features are undiluted.
    """
    if copies.max(initial=1) <= max(share * np.sum(1 / copies), 1):  # as is usual
        return np.ones(len(copies))
    blocks_beyond = np.append(np.cumsum(1 / np.sort(copies)[::-1])[::-1], 0)
    undiluted = np.flatnonzero(share * blocks_beyond < 1)
    largest = np.min(share * undiluted / (1 - share * blocks_beyond[undiluted]))
    return np.minimum(max(largest, 1) / copies, 1)
