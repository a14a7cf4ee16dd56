"""exp and log on all threads."""

from libc.stdint cimport int64_t

from infhs._core.runtime.team cimport Team, team

import numpy as np


cdef extern from "elementary/elementwise.h" nogil:
    void exp_array(team *, int64_t, const double *, double *)
    void log_array(team *, int64_t, const double *, double *)

ctypedef void (*function)(team *, int64_t, const double *, double *) noexcept nogil


cdef apply(function fill, Team threads, const double[::1] x):
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    with nogil:
        fill(&threads.state, x.shape[0], &x[0], &out[0])
    threads.check()
    return result


def exp(Team threads not None, x not None):
    return apply(exp_array, threads, x)


def log(Team threads not None, x not None):
    return apply(log_array, threads, x)
