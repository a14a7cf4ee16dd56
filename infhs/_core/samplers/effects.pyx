"""The chains of the spike-and-slab sampler. effects.h describes the arrays."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int16_t, int32_t, int64_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np

from infhs._core.runtime.blockwise import BLOCK, fill_by_columns


cdef extern from "samplers/effects.h" nogil:
    enum:
        MAX_EFFECTS, MAX_EMPTY, MAX_CHOICES, RECORD_ROWS, WORK_ROWS

    ctypedef struct effects_model:
        int64_t features, stride, samples, ratios, slab_count, powers, most
        double dof, per_unit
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

    ctypedef struct coupling_cache:
        float *rows
        int32_t *row_of
        int64_t capacity, block

    ctypedef struct swap_table:
        int32_t *rows
        int16_t *row_of
        char *is_locked
        int16_t used
        float certain

    ctypedef struct effects_chain:
        const effects_model *model
        effects_state *state
        effects_state *spare
        float *work
        double *weighted
        coupling_cache *cache
        float **own_coupling
        bitgen_t *random
        int64_t scans
        const int64_t *empty
        double mean_empty
        int16_t *draws
        double *quadratics
        double *sums
        double *means
        swap_table *swaps

    void scan_effects(team *, effects_chain *, int64_t)

LINE = 16  # floats in a cache line
# Once X has outgrown the cache, a pass over it finds one more coupling for each so many samples
# at little cost.
SAMPLES_PER_COUPLING = 256
LARGEST_COUNT = 2.0**30  # of swaps, with room for rounding up


cdef void *start_of(array) except NULL:
    return <void *><size_t>array.ctypes.data


def aligned_floats(rows, stride):
    memory = np.empty(rows * stride + LINE, np.float32)
    start = -memory.ctypes.data // 4 % LINE
    return memory[start : start + rows * stride].reshape(rows, stride)


cdef class Effects:
    """Effects among the columns of X / unit, in a chain for each generator. Sums are by chain."""

    cdef Team threads
    cdef effects_model model
    cdef coupling_cache cache
    cdef swap_table table
    cdef effects_chain *chains
    cdef int64_t count, recorded_scans
    cdef list owned
    cdef readonly object sums, means, swaps, swaps_row

    def __init__(self, Team threads not None, X, double unit, ratios, slab_concentration,
                 log_weight, log_count, double log_null_factor, double dof, rngs):
        cdef effects_model *model = &self.model
        (n, p), count, powers = X.shape, len(ratios.log_prior), len(log_weight)
        self.threads, self.owned = threads, list(rngs)
        model.features, model.stride, model.samples = p, (p + LINE - 1) // LINE * LINE, n
        model.ratios, model.slab_count, model.powers = count, len(slab_concentration), powers
        model.most, model.dof = log_count.shape[1] - 1, dof
        model.log_null_factor = log_null_factor
        require(0 < model.most <= min(p, MAX_EFFECTS) and p < 1 << 15 and 0 < count < 1 << 7)
        require(0 < powers <= MAX_CHOICES and 0 < len(slab_concentration) <= MAX_CHOICES)
        rows, model.per_unit = aligned_floats(n, model.stride), 1 / unit
        rows[:, p:] = 0
        fill_by_columns(threads, rows[:, :p], lambda part: X[:, part] / unit, BLOCK)
        model.X, model.columns = <float *>self.own(rows), self.doubles(X.T, (p, n))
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
        self.count = chains = len(rngs)
        self.sums, self.means = np.zeros((chains, RECORD_ROWS, p)), np.zeros((chains, count, p))
        self.chains = <effects_chain *>self.zeros(chains * sizeof(effects_chain), np.uint8)
        self.prepare_cache()
        self.prepare_swaps()
        for number, rng in enumerate(rngs):
            self.prepare_chain(number, rng)

    cdef void *own(self, array) except NULL:
        self.owned.append(array)
        return start_of(array)

    cdef double *doubles(self, values, shape) except NULL:
        require(values.shape == shape)
        return <double *>self.own(np.ascontiguousarray(values, np.float64))

    cdef float *singles(self, values) except NULL:
        padded = aligned_floats(len(values), self.model.stride)
        padded[:, : self.model.features], padded[:, self.model.features :] = values, 0
        return <float *>self.own(padded)

    cdef void *zeros(self, shape, dtype) except NULL:
        return self.own(np.zeros(shape, dtype))

    cdef int prepare_cache(self) except -1:
        cdef effects_model *model = &self.model
        # A row costs more to find again the more samples there are, and so does X to keep.
        self.cache.capacity = min(max(2048, 3 * model.samples), 1 << 14)
        self.cache.block = max(model.samples // SAMPLES_PER_COUPLING, 1)
        self.cache.rows = <float *>self.own(aligned_floats(self.cache.capacity, model.stride))
        self.cache.row_of = <int32_t *>self.zeros((model.ratios, model.features), np.int32)
        return 0

    cdef int prepare_swaps(self) except -1:
        p = self.model.features
        self.swaps = np.empty((1 + p, p), np.int32)  # only the rows that are used take memory
        self.swaps[0], self.swaps_row = 0, np.zeros(p, np.int16)
        self.table.rows = <int32_t *>start_of(self.swaps)
        self.table.row_of = <int16_t *>start_of(self.swaps_row)
        self.table.is_locked = <char *>self.zeros(p, np.int8)
        self.table.certain = LARGEST_COUNT
        return 0

    cdef int make_room_for_swaps(self, int64_t scans) except -1:
        """A scan adds to a row once at the most. The unit doubles so that no count overflows."""
        self.recorded_scans += scans
        while self.recorded_scans * self.table.certain > LARGEST_COUNT:
            self.swaps[: self.table.used + 1] >>= 1
            self.table.certain /= 2
        return 0

    cdef int prepare_chain(self, int64_t number, rng) except -1:
        cdef effects_model *model = &self.model
        cdef effects_chain *chain = self.chains + number
        room = aligned_floats(WORK_ROWS + model.most, model.stride)
        room[:WORK_ROWS] = 0
        cdef float *rows = <float *>self.own(room)
        chain.model, chain.cache, chain.work = model, &self.cache, rows
        for slot in range(model.most):
            chain.own_coupling[slot] = rows + <int64_t>(WORK_ROWS + slot) * model.stride
        chain.state = <effects_state *>self.own(np.empty(2 * sizeof(effects_state), np.uint8))
        chain.spare = chain.state + 1
        chain.means = <double *>start_of(self.means[number])
        chain.swaps = &self.table
        chain.weighted = <double *>self.zeros(model.samples, np.float64)
        chain.random = <bitgen_t *>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")
        return 0

    def start(self, int64_t number, int64_t ratio, const int64_t[::1] support, int64_t slab):
        """That chain, with effects of one slab class at these features."""
        cdef int64_t s, count = support.shape[0]
        require(0 <= ratio < self.model.ratios and 0 <= slab < self.model.slab_count)
        require(0 <= number < self.count and count <= self.model.most)
        cdef effects_state *state = self.chains[number].state
        for s in range(count):
            require(0 <= support[s] < self.model.features)
            state.support[s], state.slab[s] = support[s], slab
        state.ratio, state.count = ratio, count

    def scan(self, const int64_t[:, ::1] empty, double mean_empty, bint record):
        """The draws and their quadratics, by chain, of a scan for each number of `empty` slots. To
        `record` is to add to `sums`, `means` and `swaps`."""
        cdef effects_chain *chain
        cdef int64_t number, scans = empty.shape[1]
        require(empty.shape[0] == self.count and 0 <= np.min(empty) <= np.max(empty) <= MAX_EMPTY)
        draws = np.zeros((self.count, scans, 2 + 2 * self.model.most), np.int16)
        quadratics = np.empty((self.count, scans))
        self.make_room_for_swaps(record * quadratics.size)
        for number in range(self.count):
            chain = self.chains + number
            chain.scans, chain.empty, chain.mean_empty = scans, &empty[number, 0], mean_empty
            chain.draws = <int16_t *>start_of(draws[number])
            chain.quadratics = <double *>start_of(quadratics[number])
            chain.sums = <double *>start_of(self.sums[number]) if record else NULL
        with nogil:
            scan_effects(&self.threads.state, self.chains, self.count)
        self.threads.check()
        return draws, quadratics
