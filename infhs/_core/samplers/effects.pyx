"""The chain of the spike-and-slab sampler. effects.h describes the arrays."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int16_t, int64_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "samplers/effects.h" nogil:
    enum:
        MAX_EFFECTS, MAX_EMPTY, MAX_CHOICES, RECORD_ROWS, WORK_ROWS

    ctypedef struct effects_model:
        int64_t features, stride, samples, ratios, slab_count, powers, most
        double dof
        const float *X
        const double *columns
        const double *precision
        const double *g
        const double *h
        const double *least_h
        const double *quadratic
        const double *log_prior
        const double *slab_variances
        const double *slab_concentration
        double log_null_factor
        const float *weight
        const double *log_weight
        const double *log_count

    ctypedef struct effects_state:
        int64_t ratio, count
        int64_t *support
        int64_t *slab

    ctypedef struct effects_chain:
        const effects_model *model
        effects_state *state
        effects_state *spare
        float *work
        double *weighted
        float *couplings
        int16_t *coupling_of
        int64_t coupling_rows
        bitgen_t *random
        int64_t scans
        const int64_t *empty
        double mean_empty
        int16_t *draws
        double *quadratics
        double *sums
        double *means
        float *swaps

    void scan_effects(team *, effects_chain *)

LINE = 16  # floats in a cache line


cdef void *start_of(array) except NULL:
    return <void *><size_t>array.ctypes.data


def aligned_floats(rows, stride):
    memory = np.zeros(rows * stride + LINE, np.float32)
    start = -memory.ctypes.data // 4 % LINE
    return memory[start : start + rows * stride].reshape(rows, stride)


cdef class Effects:
    """Effects among the columns of X."""

    cdef Team threads
    cdef effects_model model
    cdef effects_chain chain
    cdef effects_state state, spare
    cdef list owned
    cdef readonly object sums, means, swaps

    def __init__(self, Team threads not None, X, ratios, slab_concentration, log_weight, log_count,
                 double log_null_factor, double dof, rng):
        cdef effects_model *model = &self.model
        (n, p), count, powers = X.shape, len(ratios.log_prior), len(log_weight)
        self.threads, self.owned = threads, [rng]
        model.features, model.stride, model.samples = p, (p + LINE - 1) // LINE * LINE, n
        model.ratios, model.slab_count, model.powers = count, len(slab_concentration), powers
        model.most, model.dof = log_count.shape[1] - 1, dof
        model.log_null_factor = log_null_factor
        require(0 < model.most <= min(p, MAX_EFFECTS) and p < 1 << 15 and 0 < count < 1 << 7)
        require(0 < powers <= MAX_CHOICES and 0 < len(slab_concentration) <= MAX_CHOICES)
        model.X, model.columns = self.singles(X), self.doubles(X.T, (p, n))
        model.precision = self.doubles(ratios.precision, (count, n))
        model.g, model.h = self.doubles(ratios.g, (count, p)), self.doubles(ratios.h, (count, p))
        model.least_h = self.doubles(ratios.least_h, (count,))
        model.quadratic = self.doubles(ratios.quadratic, (count,))
        model.log_prior = self.doubles(ratios.log_prior, (count,))
        model.slab_variances = self.doubles(ratios.slab_variances, (count, len(slab_concentration)))
        model.slab_concentration = self.doubles(slab_concentration, (len(slab_concentration),))
        model.log_weight = self.doubles(log_weight, (powers, p))
        model.weight = self.singles(np.exp(log_weight))
        model.log_count = self.doubles(log_count, (powers, model.most + 1))
        self.sums, self.means = np.zeros((RECORD_ROWS, p)), np.zeros((count, p))
        self.swaps = np.zeros((p, p), np.float32)
        self.prepare(&self.chain, rng)

    cdef void *own(self, array) except NULL:
        self.owned.append(array)
        return start_of(array)

    cdef double *doubles(self, values, shape) except NULL:
        require(values.shape == shape)
        return <double *>self.own(np.ascontiguousarray(values, np.float64))

    cdef float *singles(self, values) except NULL:
        padded = aligned_floats(len(values), self.model.stride)
        padded[:, : self.model.features] = values
        return <float *>self.own(padded)

    cdef int prepare(self, effects_chain *chain, rng) except -1:
        cdef effects_model *model = &self.model
        chain.model, chain.state, chain.spare = model, &self.state, &self.spare
        chain.means, chain.swaps = <double *>start_of(self.means), <float *>start_of(self.swaps)
        chain.work = <float *>self.own(aligned_floats(WORK_ROWS, model.stride))
        chain.weighted = <double *>self.own(np.empty(model.samples))
        # A row costs more to find again the more samples there are, and so does X to keep.
        chain.coupling_rows = min(max(2048, 2 * model.samples), 1 << 14)
        chain.couplings = <float *>self.own(aligned_floats(chain.coupling_rows, model.stride))
        chain.coupling_of = <int16_t *>self.own(np.zeros((model.ratios, model.features), np.int16))
        chain.random = <bitgen_t *>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
        return 0

    def start(self, int64_t ratio, const int64_t[::1] support, int64_t slab):
        """With effects of one slab class at these features."""
        cdef int64_t s, count = support.shape[0]
        require(0 <= ratio < self.model.ratios and 0 <= slab < self.model.slab_count)
        require(count <= self.model.most)
        for s in range(count):
            require(0 <= support[s] < self.model.features)
            self.state.support[s], self.state.slab[s] = support[s], slab
        self.state.ratio, self.state.count = ratio, count

    def scan(self, const int64_t[::1] empty, double mean_empty, bint record):
        """The draws and their quadratics, of a scan for each number of `empty` slots. To `record`
        is to add to `sums`, `means` and `swaps`."""
        cdef effects_chain *chain = &self.chain
        require(0 <= np.min(empty) <= np.max(empty) <= MAX_EMPTY)
        chain.scans, chain.empty, chain.mean_empty = empty.shape[0], &empty[0], mean_empty
        draws = np.zeros((chain.scans, 2 + 2 * self.model.most), np.int16)
        quadratics = np.empty(chain.scans)
        chain.draws, chain.quadratics = <int16_t *>start_of(draws), <double *>start_of(quadratics)
        chain.sums = <double *>start_of(self.sums) if record else NULL
        with nogil:
            scan_effects(&self.threads.state, chain)
        self.threads.check()
        return draws, quadratics
