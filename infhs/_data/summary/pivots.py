"""A factor of a large LD matrix, from the variants whose z says the most.

Cholesky's factorisation with pivots takes one variant at a time. For fewer people than variants it
ends early, and is exact. Otherwise it stops once no z has much to add to those of the pivots. Their
correlations with all the variants are exact, so the likelihood of their z is too.
"""

from typing import NamedTuple

import numpy as np

from infhs._linalg.spectrum import LEAST_VALUE
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

# Of the variants. A factor with more rows takes longer than the whole matrix's eigenvectors.
_MOST_SHARE = 2 / 3
_MOST_PIVOTS = 2000  # as each is a pass over the earlier ones, on one thread
_FEWEST_PIVOTS = 600  # of a factor that is not exact. They take a tenth of a second
# In twice the log likelihood: what an effect as large as its z would gain from that z. It
# counts z² times, as its root is what moves a strong variant's PIP.
_LEAST_INFORMATION = 0.5
_SURPRISE = 20  # the same, for a z that the pivots' do not predict. Chance gives it once in 1e5
_NOT_POSITIVE = -1e-3  # as a variance that is left


class Factor(NamedTuple):
    rows: Floats  # F, where the matrix is about F'F
    pivots: Indices | None  # the variants for which that is exact, or None for all


def _is_whole(matrix: Floats, F: Floats) -> bool:
    """Of a matrix that is not positive, a factor can miss what is off the diagonal."""
    probe = np.cos(np.arange(len(matrix)) ** 2.0)
    missed = matrix @ probe.astype(matrix.dtype) - F @ probe @ F
    return bool(np.mean(missed**2) < len(matrix) * LEAST_VALUE**2)


def pivoted_factor(matrix: Floats, z: Floats) -> Factor | None:
    """None if it would be too long, or the matrix is not positive."""
    matrix = matrix.T if matrix.flags.f_contiguous else matrix
    F = np.empty((min(int(_MOST_SHARE * len(z)), _MOST_PIVOTS), len(z)))
    if len(F) <= _FEWEST_PIVOTS:
        return None
    # Given the pivots: each variant's variance, and its z less the mean.
    left, residual, pivots = matrix.diagonal().astype(np.float64), z.copy(), list[int]()
    for rank in range(len(F)):
        if left.max() < LEAST_VALUE:
            return Factor(F[:rank], None) if _is_whole(matrix, F[:rank]) else None
        surprise = residual**2 / np.maximum(left, LEAST_VALUE)
        information = left * (1 + z**4) + surprise * (surprise > _SURPRISE)
        pivot = int(np.argmax(information * (left >= LEAST_VALUE)))
        if rank >= _FEWEST_PIVOTS and information.max() < _LEAST_INFORMATION:
            return Factor(F[:rank], np.sort(pivots))
        F[rank] = (matrix[pivot] - F[:rank, pivot] @ F[:rank]) / np.sqrt(left[pivot])
        residual -= F[rank] * (residual[pivot] / F[rank, pivot])
        left -= F[rank] ** 2
        pivots.append(pivot)
        if left.min() < _NOT_POSITIVE:
            return None
        raise_dropped_interrupt()
    return None
