"""The state of the sampler of sparse effects. effects.h describes the arrays."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uint8_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "samplers/effects.h" nogil:
    enum:
        MAX_EFFECTS, MAX_EMPTY, MAX_SIZES, RECORD_ROWS

    ctypedef struct effects_state:
        int64_t count
        int64_t *place
        int64_t *size
        double quadratic

    ctypedef struct effects_job:
        int64_t features, samples, size_count, most
        double freedom
        const double *X
        const double *precision
        const double *sizes
        const double *size_prior
        const double *weight
        const double *log_birth
        effects_state *state
        double *g
        double *h
        double *columns
        uint8_t *known
        double *work
        bitgen_t *random
        int64_t empty
        double *sums
        double *swaps

    void restore_effects(team *, const effects_job *)
    void scan_effects(team *, const effects_job *)


cdef double *start_of(array, int64_t size) except NULL:
    cdef const double[::1] view = array.reshape(-1)
    require(array.flags.c_contiguous and view.shape[0] == size > 0)
    return <double *>&view[0]


cdef copy_of(const int64_t *values, int64_t count):
    result = np.empty(count, np.int64)
    cdef int64_t[::1] out = result
    cdef int64_t s
    for s in range(count):
        out[s] = values[s]
    return result


cdef class Effects:
    """At most `most` effects among the columns of X."""

    cdef Team threads
    cdef effects_state state
    cdef effects_job job
    cdef object owned, precision, sizes
    cdef readonly object g, h, columns, known, swaps

    def __init__(self, Team threads not None, X, size_prior, double freedom, int64_t most, rng):
        samples, p = X.shape
        require(0 < most <= min(p, MAX_EFFECTS) and len(size_prior) <= MAX_SIZES)
        work = np.empty(5 * p + samples)
        self.threads, self.owned = threads, (X, size_prior, work, rng)
        self.g, self.h, self.known = np.empty(p), np.empty(p), np.zeros(p, np.uint8)
        self.columns, self.swaps = np.empty((p, p)), np.zeros((p, p))
        cdef effects_job *job = &self.job
        cdef uint8_t[::1] known = self.known
        job.features, job.samples, job.size_count, job.most = p, samples, len(size_prior), most
        job.freedom, job.state, job.known = freedom, &self.state, &known[0]
        job.X, job.size_prior = start_of(X, X.size), start_of(size_prior, job.size_count)
        job.g, job.h, job.work = start_of(self.g, p), start_of(self.h, p), start_of(work, len(work))
        job.columns, job.swaps = start_of(self.columns, p * p), start_of(self.swaps, p * p)
        job.random = <bitgen_t *>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")

    @property
    def place(self):
        return copy_of(self.state.place, self.state.count)

    @property
    def size(self):
        return copy_of(self.state.size, self.state.count)

    @property
    def quadratic(self):
        return self.state.quadratic

    def restore(self, const int64_t[::1] place, const int64_t[::1] size, precision, sizes, g, h,
                double quadratic):
        """With these effects in place, given g, h and the quadratic without them. After a change
        of `precision`, the caller clears what is `known`."""
        cdef int64_t s, count = place.shape[0]
        require(count == size.shape[0] <= self.job.most)
        self.job.precision = start_of(precision, self.job.samples)
        self.job.sizes = start_of(sizes, self.job.size_count)
        self.precision, self.sizes, self.g[:], self.h[:] = precision, sizes, g, h
        self.state.count = 0
        for s in range(count):
            require(0 <= place[s] < self.job.features and 0 <= size[s] < self.job.size_count)
            self.state.place[s], self.state.size[s] = place[s], size[s]
        self.state.count, self.state.quadratic = count, quadratic
        with nogil:
            restore_effects(&self.threads.state, &self.job)
        self.threads.check()

    def scan(self, int64_t empty, const double[::1] weight, const double[::1] log_birth,
             double[:, ::1] sums=None):
        """Adds to `sums` and `swaps`, if the first is given."""
        require(self.precision is not None and weight.shape[0] == self.job.features)
        require(0 <= empty <= MAX_EMPTY and log_birth.shape[0] == self.job.most)
        require(sums is None or sums.shape[0] == RECORD_ROWS and sums.shape[1] == self.job.features)
        self.job.empty, self.job.sums = empty, NULL if sums is None else &sums[0, 0]
        self.job.weight, self.job.log_birth = &weight[0], &log_birth[0]
        with nogil:
            scan_effects(&self.threads.state, &self.job)
        self.threads.check()
