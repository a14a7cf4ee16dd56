"""The local scales, carried along with their locations."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

from collections import namedtuple

import numpy as np


cdef extern from "samplers/transport.h" nogil:
    ctypedef struct carry_job:
        int64_t count
        double s0
        double df
        double reach
        double new_reach
        const double *source "from"
        const double *to
        const double *scale
        const double *square
        double *carried

    ctypedef struct carry_change:
        double log_prior
        double log_scale
        double quadratic

    carry_change carry_scales(team *, const carry_job *)

cdef extern from "samplers/rescaling.h" nogil:
    ctypedef struct gamma_prior:
        int64_t sources
        int64_t columns
        const double *shape
        const double *scale
        const double *half_squares

    ctypedef struct rescaling_job:
        bitgen_t *stream
        int64_t count
        int64_t moves
        int64_t shrunk
        double s0
        double df
        double tau_scale
        double reach
        double step
        gamma_prior prior
        const double *location
        const double *square
        double *scale
        double tau

    ctypedef struct rescaled:
        double factor
        double tau
        double chance

    rescaled rescale_locations(team *, const rescaling_job *)

Carried = namedtuple("Carried", "scales log_prior")


def carry(Team threads not None, double s0, double df, double reach, double new_reach,
          const double[::1] source, const double[::1] to, const double[::1] scale):
    """The new scales, and the change in their log prior, with the Jacobian."""
    cdef int64_t count = scale.shape[0]
    require(source.shape[0] == to.shape[0] == count > 0)
    result = np.empty(count)
    cdef double[::1] out = result
    cdef carry_job job = carry_job(
        count, s0, df, reach, new_reach, &source[0], &to[0], &scale[0], NULL, &out[0]
    )
    cdef carry_change change
    with nogil:
        change = carry_scales(&threads.state, &job)
    threads.check()
    return Carried(result, change.log_prior)


cdef class Rescaling:
    """Steps that multiply gamma by a factor. rescaling.h describes them."""

    cdef rescaling_job job
    cdef Team threads
    cdef object rng
    cdef const double[::1] shape, scale

    def __init__(self, Team threads not None, rng, prior, const double[::1] shape,
                 const double[::1] scale):
        require(shape.shape[0] == scale.shape[0])
        self.threads, self.rng, self.shape, self.scale = threads, rng, shape, scale
        self.job.stream = <bitgen_t *>PyCapsule_GetPointer(
            rng.bit_generator.capsule, "BitGenerator"
        )
        self.job.s0, self.job.df, self.job.tau_scale = prior.s0, prior.df, prior.tau_scale

    def run(self, int64_t moves, double step, double tau, double reach,
            const double[::1] location, const double[::1] square, double[::1] scales,
            const double[::1] half_squares, int64_t columns):
        """The factor, the new tau and the mean chance of acceptance. It overwrites the scales."""
        cdef rescaling_job job = self.job
        cdef rescaled found
        job.count, job.shrunk = location.shape[0], scales.shape[0]
        require(square.shape[0] == job.shrunk >= job.count > 0 and moves > 0)
        require(half_squares.shape[0] == self.shape.shape[0] > 0)
        job.moves, job.step, job.tau, job.reach = moves, step, tau, reach
        job.location, job.square, job.scale = &location[0], &square[0], &scales[0]
        job.prior = gamma_prior(
            half_squares.shape[0], columns, &self.shape[0], &self.scale[0], &half_squares[0]
        )
        with nogil:
            found = rescale_locations(&self.threads.state, &job)
        self.threads.check()
        return found.factor, found.tau, found.chance
