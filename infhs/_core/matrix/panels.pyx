"""Algebra on large matrices, shared among the team in panels that never depend on its size."""

from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from infhs._core.runtime.team cimport Team, require, task, task_body, team_run

import numpy as np

cdef enum:
    WIDTH = 256

# Up to this size, one call to LAPACK is as fast.
LARGEST_WHOLE = 2 * WIDTH
cdef double ONE = 1, ZERO = 0, MINUS_ONE = -1


cdef struct square:
    double *values
    double *inverse
    int size, done  # the panel from column `done` on is factored last


cdef struct factors:
    const double *left
    const double *right
    double *out
    int rows, inner, columns
    bint left_by_rows, right_by_rows, left_is_lower, left_is_upper


cdef int run(Team threads, task_body body, const void *job, int size, double flops) except -1:
    cdef task work
    work.body[0] = work.body[1] = work.body[2] = body
    with nogil:
        team_run(&threads.state, work, job, (size + WIDTH - 1) // WIDTH, flops / 30)
    return threads.check()


cdef inline double *at(double *values, int size, int row, int column) noexcept nogil:
    return values + row + <int64_t>column * size


cdef void solve_below(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int width = WIDTH, first = A.done + (chunk + 1) * WIDTH, rows = min(WIDTH, A.size - first)
    dtrsm("R", "L", "T", "N", &rows, &width, &ONE, at(A.values, A.size, A.done, A.done), &A.size,
          at(A.values, A.size, first, A.done), &A.size)


cdef void update_panel(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int width = WIDTH, first = A.done + (chunk + 1) * WIDTH, own = min(WIDTH, A.size - first)
    cdef int below = A.size - first - own
    cdef double *top = at(A.values, A.size, first, A.done)
    cdef double *corner = at(A.values, A.size, first, first)
    dsyrk("L", "N", &own, &width, &MINUS_ONE, top, &A.size, &ONE, corner, &A.size)
    if below:
        dgemm("N", "T", &below, &own, &width, &MINUS_ONE, top + own, &A.size, top, &A.size, &ONE,
              corner + own, &A.size)


def factor(Team threads not None, double[::1, :] lower not None):
    """Overwrites a lower triangle with its Cholesky factor. False if it has none."""
    cdef square A = square(&lower[0, 0], NULL, lower.shape[0], 0)
    cdef int width, rest, info = 0
    require(lower.shape[1] == A.size)
    while A.done < A.size:
        width = min(WIDTH, A.size - A.done)
        rest = A.size - A.done - width
        dpotrf("L", &width, &lower[A.done, A.done], &A.size, &info)
        if info:
            return False
        run(threads, solve_below, &A, rest, <double>rest * WIDTH * WIDTH)
        run(threads, update_panel, &A, rest, <double>rest * rest * WIDTH)
        A.done += WIDTH
    return True


cdef void invert_panel(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int first = chunk * WIDTH, own = min(WIDTH, A.size - first), rows = A.size - first, j
    for j in range(first, first + own):
        at(A.inverse, A.size, j, j)[0] = 1
    dtrsm("L", "L", "N", "N", &rows, &own, &ONE, at(A.values, A.size, first, first), &A.size,
          at(A.inverse, A.size, first, first), &A.size)


def inverse(Team threads not None, double[::1, :] lower not None):
    """Of a lower triangle."""
    result = np.zeros((lower.shape[0], lower.shape[0]), order="F")
    cdef double[::1, :] out = result
    cdef square A = square(&lower[0, 0], &out[0, 0], lower.shape[0], 0)
    require(lower.shape[1] == A.size)
    run(threads, invert_panel, &A, A.size, <double>A.size * A.size * A.size / 3)
    return result


cdef void multiply_rows(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef factors F = (<factors *>job)[0]
    cdef int first = chunk * WIDTH, rows = min(WIDTH, F.rows - first), one = 1
    cdef int skipped = first * F.left_is_upper
    cdef int inner = (first + rows if F.left_is_lower else F.inner) - skipped
    cdef int left_step = F.inner if F.left_by_rows else F.rows
    cdef int right_step = F.columns if F.right_by_rows else F.inner
    cdef double *left = (at(<double *>F.left, left_step, skipped, first) if F.left_by_rows
                         else at(<double *>F.left, left_step, first, skipped))
    cdef int64_t right_row = F.columns if F.right_by_rows else 1
    cdef double *right = <double *>F.right + skipped * right_row
    cdef char *left_form = b"T" if F.left_by_rows else b"N"
    cdef char *right_form = b"T" if F.right_by_rows else b"N"
    if F.columns == 1:
        dgemv(left_form, &inner if F.left_by_rows else &rows, &rows if F.left_by_rows else &inner,
              &ONE, left, &left_step, right, &one, &ZERO, F.out + first, &one)
    else:
        dgemm(left_form, right_form, &rows, &F.columns, &inner, &ONE, left, &left_step, right,
              &right_step, &ZERO, F.out + first, &F.rows)


cdef const double *start_of(const double[::1, :] values):
    return &values[0, 0]


def product(Team threads not None, left, right, triangle=None):
    """left @ right. The left may be a "lower" or an "upper" `triangle`, with zeros elsewhere."""
    require(left.ndim == right.ndim == 2 and left.shape[1] == len(right))
    require(triangle is None or len(left) == len(right))
    if len(left) <= LARGEST_WHOLE or not right.size:
        return left @ right
    left, right = [np.require(x, np.float64, "C" if x.flags.c_contiguous else "F")
                   for x in (left, right)]
    result = np.empty((len(left), right.shape[1]), order="F")
    cdef factors F
    F.rows, F.inner, F.columns = len(left), len(right), right.shape[1]
    F.left_by_rows, F.right_by_rows = left.flags.c_contiguous, right.flags.c_contiguous
    F.left_is_lower, F.left_is_upper = triangle == "lower", triangle == "upper"
    F.left = start_of(left.T if F.left_by_rows else left)
    F.right = start_of(right.T if F.right_by_rows else right)
    F.out = <double *>start_of(result)
    # Reading an element takes as long as some ten products.
    run(threads, multiply_rows, &F, F.rows, 2.0 * F.rows * F.inner * (F.columns + 10))
    return result
