"""The local scales, carried along with their locations."""

from libc.stdint cimport int64_t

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

Carried = namedtuple("Carried", "scales log_prior log_scale quadratic")


def carry(Team threads not None, double s0, double df, double reach, double new_reach,
          const double[::1] source, const double[::1] to, const double[::1] scale,
          const double[::1] square=None):
    """The new scales, and the changes in their log prior, sum of logs and sum(square / x^2)."""
    cdef int64_t count = scale.shape[0]
    require(source.shape[0] == to.shape[0] == count > 0)
    require(square is None or square.shape[0] == count)
    result = np.empty(count)
    cdef double[::1] out = result
    cdef carry_job job = carry_job(
        count, s0, df, reach, new_reach, &source[0], &to[0], &scale[0], NULL, &out[0]
    )
    cdef carry_change change
    if square is not None:
        job.square = &square[0]
    with nogil:
        change = carry_scales(&threads.state, &job)
    threads.check()
    return Carried(result, change.log_prior, change.log_scale, change.quadratic)
