"""Anderson acceleration of a fixed-point iteration x -> g(x)."""

from libc.math cimport isfinite
from libc.stdint cimport int64_t
from scipy.linalg.cython_lapack cimport dposv

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "matrix/anderson.h" nogil:
    enum:
        LONGEST_MEMORY

    ctypedef struct history:
        int64_t size
        int used
        int slot
        double *residual_changes
        float *image_changes
        double *image
        double *residual

    void record_step(team *, const history *, const double *, const double *, double *)
    void mix_steps(team *, const history *, const double *, double *)

cdef double RIDGE = 1e-10
# A long vector gets a shorter memory, so that the history stays near this many numbers.
HISTORY_ELEMENTS, LEAST_MEMORY = 1 << 23, 4


cdef class Anderson:
    """Remembers how the last few residuals g(x) - x changed, and mixes them to cancel the next."""

    cdef Team threads
    cdef history past
    cdef double[:, ::1] vectors
    cdef float[:, ::1] image_changes
    cdef double gram[LONGEST_MEMORY][LONGEST_MEMORY]
    cdef double overlap[LONGEST_MEMORY]
    cdef int memory
    cdef readonly int added

    def __init__(self, Team threads not None, int64_t size, int memory):
        require(size > 0 and 0 < memory <= LONGEST_MEMORY)
        self.threads, self.added = threads, -1
        self.memory = min(memory, max(HISTORY_ELEMENTS // size, LEAST_MEMORY))
        self.vectors = np.empty((2 + self.memory, size))
        self.image_changes = np.empty((self.memory, size), dtype=np.float32)
        self.past = history(size, 0, 0, &self.vectors[2, 0], &self.image_changes[0, 0],
                            &self.vectors[0, 0], &self.vectors[1, 0])

    def restart(self):
        self.added = -1

    cdef bint solve(self, const double *products, double *weights):
        cdef int used = self.past.used, slot = self.past.slot, one = 1, info = 0, i, k
        cdef double matrix[LONGEST_MEMORY * LONGEST_MEMORY]
        # The new row of the Gram matrix is a difference of overlaps, which saves a pass.
        for k in range(used):
            self.gram[slot][k] = self.gram[k][slot] = products[k] - self.overlap[k]
            weights[k] = self.overlap[k] = products[k]
        self.gram[slot][slot] = products[used]
        for k in range(used):
            for i in range(used):
                matrix[k * used + i] = self.gram[k][i] * (1 + RIDGE * (i == k))
        dposv("L", &used, &one, matrix, &used, weights, &used, &info)
        return info == 0 and isfinite(weights[0])

    def correction(self, const double[::1] image, const double[::1] residual):
        """What to add to the image g(x), or None while there is no history."""
        cdef double products[LONGEST_MEMORY + 1]
        cdef double weights[LONGEST_MEMORY]
        require(image.shape[0] == residual.shape[0] == self.past.size)
        self.added += 1
        if self.added == 0:
            self.vectors[0, :] = image
            self.vectors[1, :] = residual
            return None
        self.past.slot = (self.added - 1) % self.memory
        self.past.used = min(self.added, self.memory)
        with nogil:
            record_step(&self.threads.state, &self.past, &image[0], &residual[0], products)
        self.threads.check()
        if not self.solve(products, weights):
            self.restart()
            return None
        result = np.empty(self.past.size)
        cdef double[::1] out = result
        with nogil:
            mix_steps(&self.threads.state, &self.past, weights, &out[0])
        self.threads.check()
        return result
