"""The lasso's path from knot to knot (Osborne, Presnell and Turlach, 2000).

scikit-learn's `lars_path` gives the same, but spends nine tenths of its time in Python.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, hypot, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, dtrsv

from infhs._core.runtime.team cimport require

import numpy as np

cdef enum:
    FREE, ACTIVE, COLLINEAR

# Of a column's square and of the first penalty, under which only rounding error is left.
cdef double LEAST_PIVOT = 1e-12, LEAST_PENALTY = 1e-9


cdef class Homotopy:
    """Between knots, the active features' correlations with the residual are +-`level`."""

    cdef const double[::1, :] X
    cdef double[::1, :] upper  # Cholesky's factor of the active columns' Gram matrix
    cdef double[::1] coef, correlation, direction, fitted, change
    cdef int[::1] active, status
    cdef int rows, columns, count, most, left
    cdef double level

    def __init__(self, X, y, int steps):
        self.X, (self.rows, self.columns) = X, X.shape
        self.most, self.count, self.left = min(self.rows, self.columns, steps + 1), 0, -1
        self.upper = np.zeros((self.most, self.most), order="F")
        self.coef, self.change = np.zeros((2, self.columns))
        self.direction, self.fitted = np.zeros(self.most), np.zeros(self.rows)
        self.active, self.status = np.zeros(self.most, np.intc), np.zeros(self.columns, np.intc)
        self.correlation = y @ X
        self.level = np.abs(self.correlation).max()

    cdef void solve(self, char *form, double *values) noexcept nogil:
        cdef int one = 1
        if self.count:
            dtrsv("U", form, "N", &self.count, &self.upper[0, 0], &self.most, values, &one)

    cdef bint add(self, int j) noexcept nogil:
        cdef int one = 1, k
        self.status[j] = COLLINEAR
        if self.count == self.most:
            return False
        cdef double *x = <double *>&self.X[0, j]
        cdef double *new = &self.upper[0, self.count]
        cdef double square = ddot(&self.rows, x, &one, x, &one)
        for k in range(self.count):
            new[k] = ddot(&self.rows, x, &one, <double *>&self.X[0, self.active[k]], &one)
        self.solve("T", new)
        cdef double pivot = square - ddot(&self.count, new, &one, new, &one)
        if not pivot > LEAST_PIVOT * square:
            return False
        new[self.count], self.active[self.count], self.status[j] = sqrt(pivot), j, ACTIVE
        self.count += 1
        return True

    cdef void remove(self, int place) noexcept nogil:
        """Givens rotations make the factor triangular again."""
        cdef int i, k
        cdef double cosine, sine, length, top
        self.left = self.active[place]
        self.coef[self.left], self.status[self.left] = 0, FREE
        self.count -= 1
        for k in range(place, self.count):
            self.active[k] = self.active[k + 1]
            for i in range(k + 2):
                self.upper[i, k] = self.upper[i, k + 1]
        for i in range(place, self.count):
            length = hypot(self.upper[i, i], self.upper[i + 1, i])
            cosine, sine = self.upper[i, i] / length, self.upper[i + 1, i] / length
            for k in range(i, self.count):
                top = self.upper[i, k]
                self.upper[i, k] = cosine * top + sine * self.upper[i + 1, k]
                self.upper[i + 1, k] = cosine * self.upper[i + 1, k] - sine * top
        for k in range(self.columns):
            if self.status[k] == COLLINEAR:
                self.status[k] = FREE

    cdef void find_direction(self) noexcept nogil:
        """How the coefficients and all correlations change as the level falls by 1."""
        cdef int one = 1, k
        cdef double unit = 1, zero = 0
        for k in range(self.count):
            self.direction[k] = 1 if self.correlation[self.active[k]] > 0 else -1
        self.solve("T", &self.direction[0])
        self.solve("N", &self.direction[0])
        self.fitted[:] = 0
        for k in range(self.count):
            daxpy(&self.rows, &self.direction[k], <double *>&self.X[0, self.active[k]], &one,
                  &self.fitted[0], &one)
        dgemv("T", &self.rows, &self.columns, &unit, <double *>&self.X[0, 0], &self.rows,
              &self.fitted[0], &one, &zero, &self.change[0], &one)

    cdef int next_to_join(self, double *fall) noexcept nogil:
        """If any does before the level has fallen this far, which it then shortens."""
        cdef int j, side, found = -1
        cdef double gap, rate
        for j in range(self.columns):
            for side in range(-1, 2, 2):
                gap, rate = self.level - side * self.correlation[j], 1 - side * self.change[j]
                if self.status[j] != FREE or (j == self.left and side * self.correlation[j] > 0):
                    continue
                if rate > 0 and gap < fall[0] * rate:
                    fall[0], found = max(gap / rate, 0), j
        return found

    cdef void advance(self, double lowest) noexcept nogil:
        """To the next knot."""
        cdef int k, joining, leaving = -1, moving = self.count
        cdef double longest = self.level - lowest, fall, coef
        self.find_direction()
        for k in range(moving):
            coef = self.coef[self.active[k]]
            if coef * self.direction[k] < 0 and fabs(coef / self.direction[k]) < longest:
                longest, leaving = fabs(coef / self.direction[k]), k
        while True:
            fall = longest
            joining = self.next_to_join(&fall)
            if joining < 0 or self.add(joining):
                break
        for k in range(moving):
            self.coef[self.active[k]] += fall * self.direction[k]
        for k in range(self.columns):
            self.correlation[k] -= fall * self.change[k]
        self.level, self.left = self.level - fall, -1
        if joining < 0 and leaving >= 0:
            self.remove(leaving)
        elif joining < 0:
            self.level = lowest


def lasso_path(X, y, int steps, double least_penalty=0):
    """For mean((y - X b)^2) / 2 + penalty * sum(|b|), the penalty and b (column, knot) at each
    knot, from b = 0 down to the least penalty."""
    require(X.ndim == 2 and X.shape[0] == len(y) and steps >= 0)
    if X.size == 0:
        return np.zeros(1), np.zeros((X.shape[1], 1))
    cdef Homotopy path = Homotopy(np.asfortranarray(X, np.float64), y, steps)
    cdef double lowest = least_penalty * len(y), floor = max(lowest, LEAST_PENALTY * path.level)
    levels, coefs = [path.level], [np.zeros(path.columns)]
    path.add(np.abs(path.correlation).argmax())
    while len(levels) <= steps and path.level > floor:
        with nogil:
            path.advance(lowest)
        PyErr_CheckSignals()
        levels.append(path.level)
        coefs.append(np.array(path.coef))
    return np.array(levels) / len(y), np.array(coefs).T
