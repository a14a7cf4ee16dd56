"""One scan of the sampler of sparse effects. effects.h describes the arrays."""

from libc.stdint cimport int64_t, uint8_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "samplers/effects.h" nogil:
    enum:
        MAX_SLOTS, MAX_SIZES

    ctypedef struct effects_job:
        int64_t features, samples, slots, size_count
        const double *X
        const double *precision
        const double *log_weight
        const double *sizes
        const double *size_prior
        const double *log_birth
        const double *uniform
        double freedom
        int64_t *place
        int64_t *size
        double *quadratic
        double *g
        double *h
        double *mean
        double *covariance
        double *coupling
        double *columns
        uint8_t *known
        double *swaps
        double *effect_sums
        double *work

    void scan_effects(team *, const effects_job *)


cdef double *start_of(array, int64_t size) except NULL:
    cdef const double[::1] view = array.reshape(-1)
    require(array.flags.c_contiguous and view.shape[0] == size > 0)
    return <double *>&view[0]


def scan(Team threads not None, state, uniform, bint record):
    """Updates every slot in turn. `state` has the job's arrays as attributes."""
    cdef effects_job job
    cdef int64_t[::1] place = state.place, size = state.size
    cdef uint8_t[::1] known = state.known
    cdef int64_t p = state.X.shape[0], slots = place.shape[0], slot
    job.features, job.samples, job.slots = p, state.X.shape[1], slots
    job.size_count, job.freedom = len(state.sizes), state.freedom
    require(size.shape[0] == slots <= min(MAX_SLOTS, p) and job.size_count <= MAX_SIZES)
    require(known.shape[0] == p)
    for slot in range(slots):
        require(-1 <= place[slot] < p and 0 <= size[slot] < job.size_count)
    work = np.empty(4 * p + job.samples)
    job.X, job.work = start_of(state.X, p * job.samples), start_of(work, len(work))
    job.precision = start_of(state.precision, job.samples)
    job.log_weight, job.log_birth = start_of(state.log_weight, p), start_of(state.log_birth, slots)
    job.sizes = start_of(state.sizes, job.size_count)
    job.size_prior = start_of(state.size_prior, job.size_count)
    job.uniform, job.quadratic = start_of(uniform, 3 * slots), start_of(state.quadratic, 1)
    job.g, job.h, job.mean = start_of(state.g, p), start_of(state.h, p), start_of(state.mean, slots)
    job.covariance = start_of(state.covariance, slots * slots)
    job.coupling, job.columns = start_of(state.coupling, slots * p), start_of(state.columns, p * p)
    job.place, job.size, job.known = &place[0], &size[0], &known[0]
    job.swaps = start_of(state.swaps, p * p) if record else NULL
    job.effect_sums = start_of(state.effect_sums, p)
    with nogil:
        scan_effects(&threads.state, &job)
    threads.check()
