"""Modes and moments of the local-scale density."""

from libc.stdint cimport int64_t

from infhs._core.runtime.team cimport Team, require, team

from collections import namedtuple

import numpy as np


cdef extern from "quadrature/moments.h" nogil:
    ctypedef struct moments_job:
        int64_t count
        const double *a
        const double *b
        const double *c
        double *mean
        double *variance
        double *mean_inverse_square
        double *log_entropy
        double *log_norm
        double *inclusion

    void compute_moments(team *, const moments_job *)

cdef extern from "quadrature/mode.h" nogil:
    double density_mode(double a, double b, double c)

Moments = namedtuple(
    "Moments", "mean variance mean_inverse_square log_entropy log_norm inclusion",
    defaults=(None, None),
)


def local_scale_moments(Team threads not None, const double[::1] a, const double[::1] b,
                        const double[::1] c, bint complete):
    """As moments.h defines them. The last two only if `complete`."""
    cdef int64_t count = a.shape[0]
    require(b.shape[0] == count and c.shape[0] == count)
    result = np.empty((6 if complete else 4, count))
    if count == 0:
        return Moments(*result)
    cdef double[:, ::1] out = result
    cdef moments_job job = moments_job(
        count, &a[0], &b[0], &c[0], &out[0, 0], &out[1, 0], &out[2, 0], &out[3, 0], NULL, NULL
    )
    if complete:
        job.log_norm, job.inclusion = &out[4, 0], &out[5, 0]
    with nogil:
        compute_moments(&threads.state, &job)
    threads.check()
    return Moments(*result)


def local_scale_mode(double a, double b, double c):
    """The higher of the density's one or two modes."""
    return density_mode(a, b, c)
