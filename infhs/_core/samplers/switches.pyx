"""Jumps of local scales. switches.h describes the arrays."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "samplers/switches.h" nogil:
    ctypedef struct proposal_job:
        bitgen_t *stream
        int64_t count
        double s0
        double df
        double wanted
        const double *scale
        const double *location
        const double *reach
        int64_t *features
        double *proposed
        double *needed

    ctypedef struct acceptance_job:
        int64_t rows
        int64_t count
        const double *lower
        const double *white
        const double *change
        const double *needed
        double *columns
        double sign
        double quadratic
        double shape
        double rate
        int64_t *taken

    int64_t propose_switches(team *, const proposal_job *)
    int64_t accept_switches(team *, const acceptance_job *)


def propose(Team threads not None, rng, const double[::1] scale, const double[::1] location,
            const double[::1] reach, double s0, double df, double wanted):
    """The features, their proposed scales, and the gains in log likelihood that they need."""
    cdef int64_t made, count = scale.shape[0]
    require(location.shape[0] == reach.shape[0] == count > 0)
    features, proposed, needed = np.empty(count, np.int64), np.empty(count), np.empty(count)
    cdef int64_t[::1] features_out = features
    cdef double[::1] proposed_out = proposed, needed_out = needed
    cdef proposal_job job = proposal_job(
        <bitgen_t *>PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator"),
        count, s0, df, wanted, &scale[0], &location[0], &reach[0],
        &features_out[0], &proposed_out[0], &needed_out[0],
    )
    with nogil:
        made = propose_switches(&threads.state, &job)
    threads.check()
    return features[:made], proposed[:made], needed[:made]


def accept(Team threads not None, const double[::1, :] lower, const double[::1] white,
           double[:, ::1] columns, const double[::1] change, const double[::1] needed, double sign,
           double quadratic, double shape, double rate):
    """The positions of the proposals that are taken. It overwrites the columns."""
    cdef int64_t rows = columns.shape[0], count = columns.shape[1]
    require(lower.shape[0] == lower.shape[1] == white.shape[0] == rows > 0)
    require(change.shape[0] == needed.shape[0] == count > 0)
    taken = np.empty(count, np.int64)
    cdef int64_t[::1] taken_out = taken
    cdef acceptance_job job = acceptance_job(
        rows, count, &lower[0, 0], &white[0], &change[0], &needed[0], &columns[0, 0],
        sign, quadratic, shape, rate, &taken_out[0],
    )
    with nogil:
        count = accept_switches(&threads.state, &job)
    threads.check()
    return taken[:count]
