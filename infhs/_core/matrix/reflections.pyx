"""The steps of a symmetric eigendecomposition that LAPACK would take on one thread.

Matrices are column-major, and in single or double precision. Householder's reflections are stored
as LAPACK stores them. _linalg/eigen.py puts the steps together.
"""

from cython cimport floating
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm, dgemv, sgemm, sgemv
from scipy.linalg.cython_lapack cimport (
    dlaed4, dlaed8, dlarfb, dlarfg, dlarft, slaed4, slaed8, slarfb, slarfg, slarft,
)

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "matrix/symmetric_product.h" nogil:
    void symmetric_product(team *, int, int64_t, const void *, int64_t, const void *, void *)


cdef void add_product(char *form, int rows, int columns, floating scale, floating *matrix, int step,
                      floating *vector, int vector_step, floating keep,
                      floating *out) noexcept nogil:
    cdef int one = 1
    if floating is float:
        sgemv(form, &rows, &columns, &scale, matrix, &step, vector, &vector_step, &keep, out, &one)
    else:
        dgemv(form, &rows, &columns, &scale, matrix, &step, vector, &vector_step, &keep, out, &one)


def reflect_panel(Team threads not None, floating[::1, :] A, int first, floating[::1, :] W,
                  floating[::1] off_diagonal, floating[::1] tau):
    """Makes as many columns tridiagonal as W has, from `first` on. They become the reflections V,
    and the rest of the matrix is still to lose V W' + W V' (Dongarra et al., 1989)."""
    cdef int n = A.shape[0], count = W.shape[1], one = 1, i, j, k, rest
    cdef floating along
    require(A.shape[1] == W.shape[0] == n and 0 <= first and first + count < n)
    require(off_diagonal.shape[0] == tau.shape[0] == n - 1)
    cdef floating[::1] overlap = np.empty(count, np.asarray(A).dtype)
    cdef floating *v
    cdef floating *w
    for i in range(count):
        j = first + i
        rest, v, w = n - j - 1, &A[j + 1, j], &W[j + 1, i]
        with nogil:
            # The column takes the panel's earlier reflections, and gives its own.
            add_product(b"N", n - j, i, <floating>-1, &A[j, first], n, &W[j, 0], n, 1, &A[j, j])
            add_product(b"N", n - j, i, <floating>-1, &W[j, 0], n, &A[j, first], n, 1, &A[j, j])
            if floating is float:
                slarfg(&rest, v, v + 1, &one, &tau[j])
            else:
                dlarfg(&rest, v, v + 1, &one, &tau[j])
            off_diagonal[j], v[0] = v[0], 1
            # w = tau (A - V W' - W V') v, less tau (w'v) v / 2
            symmetric_product(&threads.state, floating is float, rest, &A[j + 1, j + 1], n, v, w)
            add_product(b"T", rest, i, <floating>1, &W[j + 1, 0], n, v, 1, 0, &overlap[0])
            add_product(b"N", rest, i, <floating>-1, &A[j + 1, first], n, &overlap[0], 1, 1, w)
            add_product(b"T", rest, i, <floating>1, &A[j + 1, first], n, v, 1, 0, &overlap[0])
            add_product(b"N", rest, i, <floating>-1, &W[j + 1, 0], n, &overlap[0], 1, 1, w)
            add_product(b"T", rest, 1, tau[j] * tau[j] / 2, w, rest, v, 1, 0, &along)
            for k in range(rest):
                w[k] = tau[j] * w[k] - along * v[k]
        threads.check()


def subtract_below(floating[::1, :] A, const floating[::1, :] left, const floating[::1, :] right,
                   int first, int last):
    """Those columns of A lose left @ right.T, from row `first` down."""
    cdef int n = A.shape[0], rows = n - first, columns = last - first, inner = left.shape[1]
    cdef floating one = 1, minus_one = -1
    require(0 <= first < last <= n == A.shape[1] == left.shape[0] == right.shape[0])
    require(right.shape[1] == inner > 0)
    cdef floating *from_left = <floating *>&left[first, 0]
    cdef floating *from_right = <floating *>&right[first, 0]
    with nogil:
        if floating is float:
            sgemm("N", "T", &rows, &columns, &inner, &minus_one, from_left, &n, from_right, &n,
                  &one, &A[first, first], &n)
        else:
            dgemm("N", "T", &rows, &columns, &inner, &minus_one, from_left, &n, from_right, &n,
                  &one, &A[first, first], &n)


def block_factor(floating[::1, :] A, floating[::1] tau, int first, int last):
    """The T with which those reflections together are I - V T V'."""
    cdef int n = A.shape[0], rows = n - first - 1, count = last - first
    require(0 <= first < last <= tau.shape[0] == n - 1 and A.shape[1] == n)
    result = np.zeros((count, count), np.asarray(A).dtype, "F")
    cdef floating[::1, :] T = result
    with nogil:
        if floating is float:
            slarft("F", "C", &rows, &count, &A[first + 1, first], &n, &tau[first], &T[0, 0], &count)
        else:
            dlarft("F", "C", &rows, &count, &A[first + 1, first], &n, &tau[first], &T[0, 0], &count)
    return result


def apply_block(floating[::1, :] A, floating[::1, :] T, int first, floating[::1, :] vectors):
    """Multiplies the vectors by that block of reflections."""
    cdef int n = A.shape[0], rows = n - first - 1, count = T.shape[0], columns = vectors.shape[1]
    require(0 <= first and first + count < n == A.shape[1] == vectors.shape[0] and columns > 0)
    cdef floating[::1] work = np.empty(columns * count, np.asarray(A).dtype)
    with nogil:
        if floating is float:
            slarfb("L", "N", "F", "C", &rows, &columns, &count, &A[first + 1, first], &n, &T[0, 0],
                   &count, &vectors[first + 1, 0], &n, &work[0], &columns)
        else:
            dlarfb("L", "N", "F", "C", &rows, &columns, &count, &A[first + 1, first], &n, &T[0, 0],
                   &count, &vectors[first + 1, 0], &n, &work[0], &columns)


def deflate(floating[::1] values, floating[::1, :] Q, int half, floating coupling):
    """Q has the eigenvectors of two halves on its diagonal. Those that the coupling leaves alone
    move to its last columns, and their `values` likewise. It gives the others, and the d, z and rho
    with which the whole is diag(d) + rho z z' in their basis."""
    cdef int n = Q.shape[0], with_vectors = 1, count = 0, rotations = 0, info = 0
    require(0 < half < n == Q.shape[1] == values.shape[0])
    own, whole = np.asarray(values), np.asarray(Q)
    cdef floating[::1] z = np.append(whole[half - 1, :half], whole[half, half:])
    cdef int[::1] order = np.append(own[:half].argsort(), own[half:].argsort()).astype(np.intc) + 1
    cdef int[:, ::1] places = np.empty((4, 2 * n), np.intc)
    cdef floating[:, ::1] work = np.empty((3, 2 * n), own.dtype)
    cdef floating[::1, :] kept = np.empty((n, n), own.dtype, "F")
    with nogil:
        if floating is float:
            slaed8(&with_vectors, &count, &n, &n, &values[0], &Q[0, 0], &n, &order[0], &coupling,
                   &half, &z[0], &work[0, 0], &kept[0, 0], &n, &work[1, 0], &places[0, 0],
                   &rotations, &places[1, 0], &work[2, 0], &places[2, 0], &places[3, 0], &info)
        else:
            dlaed8(&with_vectors, &count, &n, &n, &values[0], &Q[0, 0], &n, &order[0], &coupling,
                   &half, &z[0], &work[0, 0], &kept[0, 0], &n, &work[1, 0], &places[0, 0],
                   &rotations, &places[1, 0], &work[2, 0], &places[2, 0], &places[3, 0], &info)
    return np.asarray(kept)[:, :count], *np.asarray(work)[:2, :count], coupling


def secular_roots(floating[::1] d, floating[::1] z, floating rho, floating[::1] values,
                  floating[::1, :] gaps, int first, int last):
    """Those eigenvalues of diag(d) + rho z z', and in a column for each, d less that value. If
    there are only one or two, the column is the eigenvector instead."""
    cdef int n = d.shape[0], number, info = 0
    require(0 <= first <= last <= n == z.shape[0] == gaps.shape[0] == gaps.shape[1] <= len(values))
    with nogil:
        for number in range(first + 1, last + 1):
            if floating is float:
                slaed4(&n, &number, &d[0], &z[0], &gaps[0, number - 1], &rho, &values[number - 1],
                       &info)
            else:
                dlaed4(&n, &number, &d[0], &z[0], &gaps[0, number - 1], &rho, &values[number - 1],
                       &info)
            if info:
                break
    if info:
        raise np.linalg.LinAlgError("an eigenvalue did not converge")
