"""Triangular algebra without the GIL. Matrices are column-major and lower."""

from libc.math cimport isfinite, log
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport ddot, dtrmm, dtrmv, dtrsv
from scipy.linalg.cython_lapack cimport dlauum, dpotrf, dtrtri

from infhs._core.runtime.team cimport PORTABLE, Team, require, task, team, team_run

import numpy as np

from infhs._core.matrix import panels


cdef extern from "matrix/small_cholesky.h" nogil:
    enum:
        LARGEST_SMALL_CHOLESKY

    double small_cholesky(team *, int64_t, double *, int)


cdef enum:
    COLUMNS = 64  # to a task


cdef struct terms:
    const double *matrix
    const double *diagonal
    const double *base
    const double *sides
    double *lower
    double scale
    int64_t size


cdef void add_terms(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef terms A = (<terms *>job)[0]
    cdef int64_t i, j, at
    for j in range(chunk * COLUMNS, min((chunk + 1) * COLUMNS, A.size)):
        at = j * A.size
        for i in range(j, A.size):
            A.lower[at + i] = A.scale * A.matrix[at + i]
        for i in range(j, A.size if A.sides else 0):
            A.lower[at + i] *= A.sides[i] * A.sides[j]
        A.lower[at + j] += A.diagonal[j]
        for i in range(j, A.size if A.base else 0):
            A.lower[at + i] += A.base[at + i]


cdef factored(const double[::1, :] matrix, double scale, const double[::1] diagonal,
              const double[::1, :] base, Team threads, bint inverted,
              const double[::1] sides=None):
    cdef int size = matrix.shape[0], info = 0, j
    cdef double log_det = 0
    require(matrix.shape[1] == size and diagonal.shape[0] == size)
    require(base is None or base.shape[0] == base.shape[1] == size)
    result = np.zeros((size, size), order="F")
    if size == 0:
        return result, log_det
    cdef double[::1, :] lower = result
    cdef bint is_small = (
        threads is not None and threads.state.instructions != PORTABLE
        and size <= LARGEST_SMALL_CHOLESKY
    )
    cdef bint is_large = threads is not None and size > panels.LARGEST_WHOLE
    cdef terms job = terms(&matrix[0, 0], &diagonal[0], NULL, NULL, &lower[0, 0], scale, size)
    if base is not None:
        job.base = &base[0, 0]
    if sides is not None:
        job.sides = &sides[0]
    cdef task work
    work.body[0] = work.body[1] = work.body[2] = add_terms
    with nogil:
        if is_large:
            team_run(&threads.state, work, &job, (size - 1) // COLUMNS + 1, <double>size * size)
        else:
            for j in range((size - 1) // COLUMNS + 1):
                add_terms(&job, j, 0)
        if is_small:
            log_det = small_cholesky(&threads.state, size, &lower[0, 0], inverted)
        elif not is_large:
            dpotrf("L", &size, &lower[0, 0], &size, &info)
    if is_small or is_large:
        threads.check()
    if not is_small:
        info = not panels.factor(threads, result) if is_large else info
        for j in range(size):
            log_det += 2 * log(lower[j, j])
    if info != 0 or not isfinite(log_det):
        raise np.linalg.LinAlgError("a covariance matrix is singular to working precision")
    return invert(result, threads) if inverted and not is_small else result, log_det


def factor(matrix not None, double scale, diagonal not None, base=None, Team threads=None):
    """L with L L' = scale * matrix + diag(diagonal) + base, and that sum's log-determinant.
    With `threads`, a small one takes the core's own kernel, and a large one is shared."""
    return factored(matrix, scale, diagonal, base, threads, False)


def factor_scaled(matrix not None, sides not None, Team threads not None):
    """The same for I + diag(sides) matrix diag(sides)."""
    require(len(sides) == len(matrix))
    return factored(matrix, 1.0, np.ones(len(sides)), None, threads, False, sides)


def whitener(matrix not None, diagonal not None, base=None, Team threads=None):
    """The same with the inverse of L."""
    return factored(matrix, 1.0, diagonal, base, threads, True)


def condition_number(const double[::1, :] matrix, const double[::1, :] inverse_factor,
                     double left_out):
    """The mean of the matrix's diagonal, with a part of its sum left out, times tr(W'W)."""
    cdef int size = matrix.shape[0], one = 1, count, j
    cdef double trace = -left_out, squares = 0
    require(matrix.shape[1] == inverse_factor.shape[0] == inverse_factor.shape[1] == size)
    for j in range(size):
        count = size - j
        trace += matrix[j, j]
        squares += ddot(&count, <double *>&inverse_factor[j, j], &one,
                        <double *>&inverse_factor[j, j], &one)
    return trace * squares / size


def shrinkage_factors(const double[::1] d, const double[::1] precision, double least):
    """1 - d * precision, and the sum of d * precision."""
    cdef Py_ssize_t j, count = d.shape[0]
    cdef double dof = 0, rest
    require(precision.shape[0] == count)
    result = np.empty(count)
    cdef double[::1] out = result
    with nogil:
        for j in range(count):
            dof += d[j] * precision[j]
            rest = 1 - d[j] * precision[j]
            out[j] = least if rest < least else rest
    return result, dof


cdef void invert_block(double *lower, int size, int step) noexcept nogil:
    # Halving puts the work in dtrmm, which is twice as fast as dtrtri at these sizes.
    cdef int top = (size // 8) * 4, rest = size - top, info = 0
    cdef double one = 1, minus_one = -1
    if size <= 16:
        dtrtri("L", "N", &size, lower, &step, &info)
        return
    cdef double *corner = lower + top + <Py_ssize_t>top * step
    invert_block(lower, top, step)
    invert_block(corner, rest, step)
    dtrmm("R", "L", "N", "N", &rest, &top, &minus_one, lower, &step, lower + top, &step)
    dtrmm("L", "L", "N", "N", &rest, &top, &one, corner, &step, lower + top, &step)


def invert(lower, Team threads=None):
    """The inverse of a factor."""
    if threads is not None and len(lower) > panels.LARGEST_WHOLE:
        return panels.inverse(threads, lower)
    result = np.array(lower, order="F")
    cdef double[::1, :] view = result
    require(view.shape[0] == view.shape[1] > 0)
    with nogil:
        invert_block(&view[0, 0], view.shape[0], view.shape[0])
    return result


def solve(const double[::1, :] lower, right, bint transposed=False):
    """The x with L x = right, or with L' x = right."""
    result = np.array(right, dtype=np.float64)
    cdef double[::1] x = result
    cdef int size = x.shape[0], one = 1
    cdef char *form = b"T" if transposed else b"N"
    require(lower.shape[0] == lower.shape[1] == size)
    if size > 0:
        dtrsv("L", form, "N", &size, <double *>&lower[0, 0], &size, &x[0], &one)
    return result


def times(const double[::1, :] lower, columns, bint transposed=False, Team threads=None):
    """L or L' times a few columns."""
    is_large = lower.shape[0] > panels.LARGEST_WHOLE and panels.is_shared(lower, columns)
    if threads is not None and is_large:
        if transposed:
            return panels.product(threads, np.asarray(lower).T, columns, "upper")
        return panels.product(threads, np.asarray(lower), columns, "lower")
    result = np.array(columns, dtype=np.float64, order="C")
    cdef double[:, ::1] x = result
    cdef int size = x.shape[0], count = x.shape[1], step = 1
    cdef double one = 1
    cdef char *form = b"T" if transposed else b"N"
    # To BLAS they are rows, which the transpose multiplies from the right.
    cdef char *turned = b"N" if transposed else b"T"
    require(lower.shape[0] == lower.shape[1] == size > 0)
    with nogil:
        if count == 1:
            dtrmv("L", form, "N", &size, <double *>&lower[0, 0], &size, &x[0, 0], &step)
        elif count > 1:
            dtrmm("R", "L", turned, "N", &count, &size, &one, <double *>&lower[0, 0], &size,
                  &x[0, 0], &count)
    return result


def solve_both(lower, right):
    """The x with L L' x = right."""
    return solve(lower, solve(lower, right), True)


def inverse(const double[::1, :] matrix, const double[::1] diagonal):
    """The whole inverse of matrix + diag(diagonal), and that sum's log-determinant."""
    inverse_factor, log_det = factored(matrix, 1.0, diagonal, None, None, True)
    return times_own_transpose(inverse_factor, True), log_det


def times_own_transpose(lower, bint whole=False):
    """Overwrites W with the lower triangle of W'W, or the `whole` of it, and returns it."""
    cdef double[::1, :] view = lower
    cdef int size = view.shape[0], info = 0, i, j
    require(view.shape[1] == size)
    if size > 0:
        with nogil:
            dlauum("L", &size, &view[0, 0], &size, &info)
            for j in range(size * whole):
                for i in range(j):
                    view[i, j] = view[j, i]
    return lower


def scaled_with_outer(double scale, const double[::1, :] matrix, double outer_scale,
                      const double[::1] vector):
    """The lower triangle of scale * matrix + outer_scale * vector vector'."""
    cdef Py_ssize_t size = vector.shape[0], i, j
    cdef double along
    require(matrix.shape[0] == matrix.shape[1] == size)
    result = np.zeros((size, size), order="F")
    cdef double[::1, :] total = result
    with nogil:
        for j in range(size):
            along = outer_scale * vector[j]
            for i in range(j, size):
                total[i, j] = scale * matrix[i, j] + along * vector[i]
    return result
