"""Algebra on large matrices, shared among the team in panels that never depend on its size."""

from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, dtrsm, sgemm
from scipy.linalg.cython_lapack cimport dgetrs, dpotrf

from infhs._core.runtime.team cimport Team, require, task, task_body, team_run

import numpy as np

# Rows of a factor, up to which the core's own kernel or one call to LAPACK is as fast.
LARGEST_WHOLE = 384
# Operations, of which fewer are over before another thread has read the factors.
LEAST_SHARED = 1e7
cdef double ONE = 1, ZERO = 0, MINUS_ONE = -1
cdef float SINGLE_ONE = 1, SINGLE_ZERO = 0


cdef int panel_width(int size) noexcept:
    """Each panel reads the other factor anew, so there are few, but an even number."""
    cdef int widest = 256 if size > 2048 else 128
    cdef int count = 2 * ((size + 2 * widest - 1) // (2 * widest))
    return max((size + 16 * count - 1) // (16 * count), 1) * 16 if size else 1


def ranges_of(int size):
    """The panels of that many rows or columns."""
    width = panel_width(size)
    return [slice(first, min(first + width, size)) for first in range(0, size, width)]


cdef struct square:
    double *values
    double *inverse
    int size, width, done  # the panel from column `done` on is factored last


cdef struct factors:
    const char *left
    const char *right
    char *out
    int rows, inner, columns, width, bytes
    bint left_by_rows, right_by_rows, left_is_lower, left_is_upper


cdef int run(Team threads, task_body body, const void *job, int size, int width,
             double flops) except -1:
    cdef task work
    work.body[0] = work.body[1] = work.body[2] = body
    with nogil:
        team_run(&threads.state, work, job, (size + width - 1) // width, flops / 30)
    return threads.check()


cdef inline double *at(double *values, int size, int row, int column) noexcept nogil:
    return values + row + <int64_t>column * size


cdef void solve_below(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int width = A.width, first = A.done + (chunk + 1) * width
    cdef int rows = min(width, A.size - first)
    dtrsm("R", "L", "T", "N", &rows, &width, &ONE, at(A.values, A.size, A.done, A.done), &A.size,
          at(A.values, A.size, first, A.done), &A.size)


cdef void update_panel(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int width = A.width, first = A.done + (chunk + 1) * width
    cdef int own = min(width, A.size - first), below = A.size - first - own
    cdef double *top = at(A.values, A.size, first, A.done)
    cdef double *corner = at(A.values, A.size, first, first)
    dsyrk("L", "N", &own, &width, &MINUS_ONE, top, &A.size, &ONE, corner, &A.size)
    if below:
        dgemm("N", "T", &below, &own, &width, &MINUS_ONE, top + own, &A.size, top, &A.size, &ONE,
              corner + own, &A.size)


def factor(Team threads not None, double[::1, :] lower not None):
    """Overwrites a lower triangle with its Cholesky factor. False if it has none."""
    cdef square A = square(&lower[0, 0], NULL, lower.shape[0], panel_width(len(lower)), 0)
    cdef int width, rest, info = 0
    require(lower.shape[1] == A.size)
    while A.done < A.size:
        width = min(A.width, A.size - A.done)
        rest = A.size - A.done - width
        dpotrf("L", &width, &lower[A.done, A.done], &A.size, &info)
        if info:
            return False
        run(threads, solve_below, &A, rest, A.width, <double>rest * A.width * A.width)
        run(threads, update_panel, &A, rest, A.width, <double>rest * rest * A.width)
        A.done += A.width
    return True


cdef void invert_panel(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<square *>job)[0]
    cdef int first = chunk * A.width, own = min(A.width, A.size - first), rows = A.size - first, j
    for j in range(first, first + own):
        at(A.inverse, A.size, j, j)[0] = 1
    dtrsm("L", "L", "N", "N", &rows, &own, &ONE, at(A.values, A.size, first, first), &A.size,
          at(A.inverse, A.size, first, first), &A.size)


def inverse(Team threads not None, double[::1, :] lower not None):
    """Of a lower triangle."""
    result = np.zeros((lower.shape[0], lower.shape[0]), order="F")
    cdef double[::1, :] out = result
    # The first panels are the longest, so all are narrow.
    cdef square A = square(&lower[0, 0], &out[0, 0], len(lower), panel_width(len(lower)) // 2, 0)
    require(lower.shape[1] == A.size)
    run(threads, invert_panel, &A, A.size, A.width, <double>A.size * A.size * A.size / 3)
    return result


cdef struct pivoted:
    square matrix
    int *pivots


cdef void solve_panel(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef square A = (<pivoted *>job).matrix
    cdef int first = chunk * A.width, own = min(A.width, A.size - first), info
    dgetrs("N", &A.size, &own, A.values, &A.size, (<pivoted *>job).pivots,
           at(A.inverse, A.size, 0, first), &A.size, &info)


def inverse_of_lu(Team threads not None, double[::1, :] both not None, pivots):
    """Of the matrix that scipy.linalg.lu_factor has factored."""
    cdef int size = both.shape[0]
    cdef int[::1] from_one = np.asarray(pivots, np.intc) + 1
    require(both.shape[1] == from_one.shape[0] == size > 0)
    require(0 <= pivots.min() <= pivots.max() < size)
    result = np.eye(size, order="F")
    cdef double[::1, :] out = result
    cdef square A = square(&both[0, 0], &out[0, 0], size, panel_width(size), 0)
    cdef pivoted job = pivoted(A, &from_one[0])
    run(threads, solve_panel, &job, size, A.width, 2.0 * size * size * size)
    return result


cdef void multiply_rows(const void *job, int64_t chunk, int thread) noexcept nogil:
    cdef factors F = (<factors *>job)[0]
    if F.left_is_lower:  # the longest first
        chunk = (F.rows - 1) // F.width - chunk
    cdef int first = chunk * F.width, rows = min(F.width, F.rows - first), one = 1
    cdef int64_t skipped = first * F.left_is_upper
    cdef int inner = (first + rows if F.left_is_lower else F.inner) - skipped
    cdef int left_step = F.inner if F.left_by_rows else F.rows
    cdef int right_step = F.columns if F.right_by_rows else F.inner
    cdef int64_t corner = (<int64_t>first * left_step + skipped if F.left_by_rows
                           else skipped * left_step + first)
    cdef const char *left = F.left + F.bytes * corner
    cdef const char *right = F.right + F.bytes * skipped * (F.columns if F.right_by_rows else 1)
    cdef char *out = F.out + F.bytes * first
    cdef char *left_form = b"T" if F.left_by_rows else b"N"
    cdef char *right_form = b"T" if F.right_by_rows else b"N"
    if F.bytes == sizeof(float):
        sgemm(left_form, right_form, &rows, &F.columns, &inner, &SINGLE_ONE, <float *>left,
              &left_step, <float *>right, &right_step, &SINGLE_ZERO, <float *>out, &F.rows)
    elif F.columns == 1:
        dgemv(left_form, &inner if F.left_by_rows else &rows, &rows if F.left_by_rows else &inner,
              &ONE, <double *>left, &left_step, <double *>right, &one, &ZERO, <double *>out, &one)
    else:
        dgemm(left_form, right_form, &rows, &F.columns, &inner, &ONE, <double *>left, &left_step,
              <double *>right, &right_step, &ZERO, <double *>out, &F.rows)


cdef char *start_of(array):
    return <char *><size_t>array.ctypes.data


def operations(left, right):
    """Reading an element takes as long as some ten products."""
    return 2.0 * left.shape[0] * left.shape[1] * (right.shape[1] + 10)


def is_shared(left, right):
    return operations(left, right) >= LEAST_SHARED and right.size > 0


def product(Team threads not None, left, right, triangle=None):
    """left @ right, in single precision if both are. The left may be a "lower" or an "upper"
    `triangle`, with zeros elsewhere."""
    require(left.ndim == right.ndim == 2 and left.shape[1] == len(right))
    require(triangle is None or len(left) == len(right))
    if triangle is None and len(left) < right.shape[1]:  # the longer side is cut
        return product(threads, right.T, left.T).T
    if not is_shared(left, right):
        return left @ right
    dtype = np.result_type(left, right, np.float32)
    left, right = [np.require(x, dtype, "C" if x.strides[1] == x.itemsize else "F")
                   for x in (left, right)]
    result = np.empty((len(left), right.shape[1]), dtype, "F")
    cdef factors F
    F.rows, F.inner, F.columns = len(left), len(right), right.shape[1]
    F.width, F.bytes = panel_width(F.rows), result.itemsize
    F.left_by_rows, F.right_by_rows = left.flags.c_contiguous, right.flags.c_contiguous
    F.left_is_lower, F.left_is_upper = triangle == "lower", triangle == "upper"
    F.left, F.right, F.out = start_of(left), start_of(right), start_of(result)
    run(threads, multiply_rows, &F, F.rows, F.width, operations(left, right))
    return result
