"""The eigendecomposition of a symmetric matrix, on the team's threads.

It is LAPACK's method, from LAPACK's parts: reflections make the matrix tridiagonal, that is solved
by divide and conquer, and the reflections are undone. One call to LAPACK would take one thread and
not hear Ctrl-C, or else give other bits for each number of threads.
"""

from functools import partial

import numpy as np
import scipy.linalg

from infhs._core.matrix import panels, reflections
from infhs._core.runtime.blockwise import blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._support.types import Floats

_LARGEST_WHOLE = 256  # rows, for which one call takes a few milliseconds
# For one of many problems, which get a thread each. There one call takes two thirds of the time.
_LARGEST_OF_MANY = 1000
_PANEL = 32  # columns that are reflected between two updates of the rest, as in LAPACK
_BLOCK = 128  # of columns or reflections, from which products run at nearly full speed


def _ranges(start: int, stop: int, width: int) -> list[tuple[int, int]]:
    return [(first, min(first + width, stop)) for first in range(start, stop, width)]


def _tridiagonalise(A: Floats, team: Team) -> tuple[Floats, Floats]:
    """Gives the off-diagonal and the reflections' factors tau. A keeps its diagonal, and has the
    reflections below that."""
    off_diagonal, tau = np.empty((2, len(A) - 1), A.dtype)
    for first, last in _ranges(0, len(A) - 1, _PANEL):
        V, W = A[:, first:last], np.zeros((len(A), last - first), A.dtype, "F")
        reflections.reflect_panel(team, A, first, W, off_diagonal, tau)
        left, right = (np.asfortranarray(np.hstack(x)) for x in ((V, W), (W, V)))
        subtract = partial(reflections.subtract_below, A, left, right)
        map_on(team, lambda x: subtract(*x), _ranges(last, len(A), _BLOCK))  # noqa: B023
    return off_diagonal, tau


def _of_rank_one_change(d: Floats, z: Floats, rho: float, values: Floats, team: Team) -> Floats:
    """The eigenvectors of diag(d) + rho z z'. Its eigenvalues go to the start of `values`.

    They are z / (d - value), and orthogonal if z is the one for which the rounded values are exact
    (Gu and Eisenstat, 1994): z_i^2 is -(d_i - value_i) prod_j (d_i - value_j) / (d_i - d_j)."""
    gaps, parts = np.empty((len(d), len(d)), d.dtype, "F"), panels.ranges_of(len(d))
    roots = partial(reflections.secular_roots, d, z, rho, values, gaps)
    map_on(team, lambda part: roots(part.start, part.stop), parts)
    if len(d) <= 2:
        return gaps

    def z_squares(part: slice) -> Floats:
        between = (d[part] - d[:, None]).T
        np.fill_diagonal(between[:, part], -1)
        return np.prod(np.divide(gaps[part], between, out=between), axis=1, dtype=np.float64)

    exact_z = np.copysign(np.sqrt(np.concatenate(map_on(team, z_squares, parts))), z)

    def to_vectors(part: slice) -> None:
        vectors = exact_z[:, None] / gaps[:, part]
        gaps[:, part] = vectors / np.sqrt(np.einsum("ij,ij->j", vectors, vectors))

    map_on(team, to_vectors, blocks_of(len(d), len(d)))
    return gaps


def _divide_and_conquer(diagonal: Floats, off_diagonal: Floats, team: Team) -> Floats:
    """The eigenvectors of a tridiagonal matrix. Its diagonal becomes the eigenvalues."""
    size, half = len(diagonal), len(diagonal) // 2
    if size <= _BLOCK:
        leaf = np.diag(diagonal) + np.diag(off_diagonal, -1)
        diagonal[:], vectors = scipy.linalg.eigh(leaf, driver="evd", check_finite=False)
        return np.asfortranarray(vectors)
    # It is two tridiagonal matrices, plus a coupling of rank one.
    coupling, Q = off_diagonal[half - 1], np.zeros((size, size), diagonal.dtype, "F")
    diagonal[half - 1 : half + 1] -= abs(coupling)
    Q[:half, :half] = _divide_and_conquer(diagonal[:half], off_diagonal[: half - 1], team)
    Q[half:, half:] = _divide_and_conquer(diagonal[half:], off_diagonal[half:], team)
    kept, d, z, rho = reflections.deflate(diagonal, Q, half, coupling)
    mix = _of_rank_one_change(d, z, rho, diagonal, team)
    for rows in (slice(half), slice(half, None)):
        used = kept[rows].any(axis=0)  # the other half's eigenvectors are 0 here
        Q[rows, : len(mix)] = panels.product(team, kept[rows].T[used].T, mix.T.compress(used, 1).T)
    return Q


def _undo_reflections(A: Floats, tau: Floats, vectors: Floats, team: Team) -> None:
    blocks = _ranges(0, len(tau), _BLOCK)[::-1]
    factors = map_on(team, lambda block: reflections.block_factor(A, tau, *block), blocks)
    parts = [vectors[:, columns] for columns in panels.ranges_of(len(A))]
    for (first, _), T in zip(blocks, factors, strict=True):
        map_on(team, partial(reflections.apply_block, A, T, first), parts)


def eigendecomposition(
    matrix: Floats, single: bool, team: Team, one_of_many: bool = False
) -> tuple[Floats, Floats]:
    """From the lower triangle, which it may overwrite: the eigenvalues in no order, and a column
    for each. With `single`, it works and gives those columns in single precision."""
    A: Floats = np.asfortranarray(matrix, np.float32 if single else np.float64)
    if len(A) <= (_LARGEST_OF_MANY if one_of_many else _LARGEST_WHOLE):
        # As a task, so that fits side by side go on meanwhile.
        whole = partial(scipy.linalg.eigh, overwrite_a=True, driver="evd")
        ((values, vectors),) = map_on(team, whole, [A])
        return values.astype(np.float64), vectors
    off_diagonal, tau = _tridiagonalise(A, team)
    # LAPACK's tests for negligible couplings take the matrix to have a norm of about 1.
    norm = max(np.abs(A.diagonal()).max(), np.abs(off_diagonal).max()) or 1
    if not np.isfinite(norm + off_diagonal.sum()):
        raise np.linalg.LinAlgError("a covariance matrix has values that are not finite")
    values = A.diagonal() / norm
    vectors = _divide_and_conquer(values, off_diagonal / norm, team)
    _undo_reflections(A, tau, vectors, team)
    return values.astype(np.float64) * norm, vectors
