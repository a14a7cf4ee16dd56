"""Small triangular algebra without the GIL. Matrices are column-major and lower."""

from libc.math cimport isfinite, log
from scipy.linalg.cython_blas cimport dtrmm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from infhs._core.runtime.team cimport require

import numpy as np


def factor(const double[::1, :] matrix, double scale, const double[::1] diagonal,
           const double[::1, :] base=None):
    """L with L L' = scale * matrix + diag(diagonal) + base, and that sum's log-determinant."""
    cdef int size = matrix.shape[0], info = 0, i, j
    cdef double log_det = 0
    require(matrix.shape[1] == size and diagonal.shape[0] == size)
    require(base is None or base.shape[0] == base.shape[1] == size)
    result = np.zeros((size, size), order="F")
    if size == 0:
        return result, log_det
    cdef double[::1, :] lower = result
    with nogil:
        for j in range(size):
            for i in range(j, size):
                lower[i, j] = scale * matrix[i, j]
            lower[j, j] += diagonal[j]
            if base is not None:
                for i in range(j, size):
                    lower[i, j] += base[i, j]
        dpotrf("L", &size, &lower[0, 0], &size, &info)
        for j in range(size):
            log_det += 2 * log(lower[j, j])
    if info != 0 or not isfinite(log_det):
        raise np.linalg.LinAlgError("a covariance matrix is singular to working precision")
    return result, log_det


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


def invert(lower):
    """Overwrites a factor with its inverse, and returns it."""
    cdef double[::1, :] view = lower
    require(view.shape[0] == view.shape[1])
    if view.shape[0] > 0:
        with nogil:
            invert_block(&view[0, 0], view.shape[0], view.shape[0])
    return lower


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


def solve_both(lower, right):
    """The x with L L' x = right."""
    return solve(lower, solve(lower, right), True)
