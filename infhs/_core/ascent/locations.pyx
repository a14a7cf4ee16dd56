"""The local scales of the location prior, as locations.h describes them."""

from libc.stdint cimport int64_t

from infhs._core.runtime.team cimport Team, require, team

from collections import namedtuple

import numpy as np


cdef extern from "ascent/locations.h" nogil:
    enum:
        SCALE_WEIGHT, SCALE_WEIGHTED_MEAN, SCALE_ROWS, GRADIENT_ROWS, SCALE_SUMS, NEWTON_ROWS

    ctypedef struct location_prior:
        int64_t count
        double s0_squared
        double df
        const double *multiplicity

    ctypedef struct scale_job:
        const double *d
        const double *score
        const double *shrinkage
        const double *log_phi
        const double *location
        double noise_precision
        double tau_precision
        double *scales
        double *gradients
        double *sums
        double *inclusion

    double prior_variances(team *, const location_prior *, const double *, double, const double *,
                           double *)
    void update_scales(team *, const location_prior *, const scale_job *)
    double update_spreads(team *, const location_prior *, const double *, const double *,
                          const double *, double *, double *)
    double newton_terms(team *, const location_prior *, const double *, const double *,
                        const double *, const double *, double *)

ScaleFactors = namedtuple(
    "ScaleFactors",
    "rows weight weighted_mean gradients entropy scaled_squares by_log_variance",
)


cdef class LocalScales:
    """Of `count` features. An array may go on past them."""

    cdef Team threads
    cdef location_prior prior
    cdef const double[::1] multiplicity

    def __init__(self, Team threads not None, int64_t count, double s0, double df,
                 const double[::1] multiplicity=None):
        require(count > 0)
        self.threads, self.multiplicity = threads, multiplicity
        self.prior = location_prior(count, s0 * s0, df, NULL)
        if multiplicity is not None:
            self.prior.multiplicity = self.first(multiplicity)

    cdef const double *first(self, const double[::1] values) except NULL:
        require(values.shape[0] >= self.prior.count)
        return &values[0]

    cdef const double *rows(self, const double[:, ::1] values, int count) except NULL:
        require(values.shape[0] == count and values.shape[1] == self.prior.count)
        return &values[0, 0]

    def variances(self, log_lambda, double log_tau, location, double[::1] d):
        """Overwrites d, and gives the sum of its logarithms."""
        cdef const double *state = self.first(log_lambda)
        cdef const double *mean = self.first(location)
        cdef double *out = <double *>self.first(d)
        cdef double total
        with nogil:
            total = prior_variances(&self.threads.state, &self.prior, state, log_tau, mean, out)
        self.threads.check()
        return total

    def update(self, d, score, shrinkage, log_phi, location, double noise_precision,
               double tau_precision, double[::1] inclusion=None):
        """Overwrites `inclusion`, if it is given."""
        scales = np.empty((SCALE_ROWS, self.prior.count))
        gradients = np.empty((GRADIENT_ROWS, self.prior.count))
        cdef double sums[SCALE_SUMS]
        cdef scale_job job = scale_job(
            self.first(d), self.first(score), self.first(shrinkage), self.first(log_phi),
            self.first(location), noise_precision, tau_precision,
            <double *>self.rows(scales, SCALE_ROWS), <double *>self.rows(gradients, GRADIENT_ROWS),
            &sums[0], NULL,
        )
        if inclusion is not None:
            job.inclusion = <double *>self.first(inclusion)
        with nogil:
            update_scales(&self.threads.state, &self.prior, &job)
        self.threads.check()
        return ScaleFactors(scales, scales[<int>SCALE_WEIGHT], scales[<int>SCALE_WEIGHTED_MEAN],
                            gradients, sums[0], sums[1], sums[2])

    def new_state(self, factors, location, location_variance, double[::1] log_lambda,
                  double[::1] log_phi):
        """Overwrites the last two, and gives the sum of log_phi."""
        cdef const double *scales = self.rows(factors.rows, SCALE_ROWS)
        cdef const double *mean = self.first(location)
        cdef const double *variance = self.first(location_variance)
        cdef double total
        require(min(log_lambda.shape[0], log_phi.shape[0]) >= self.prior.count)
        with nogil:
            total = update_spreads(&self.threads.state, &self.prior, scales, mean, variance,
                                   &log_lambda[0], &log_phi[0])
        self.threads.check()
        return total

    def newton(self, d, precision, location, gradients):
        """The curvature along log tau^2, and rows for mu: curvature, gradient and coupling."""
        terms = np.empty((NEWTON_ROWS, self.prior.count))
        cdef const double *variance = self.first(d)
        cdef const double *h = self.first(precision)
        cdef const double *mean = self.first(location)
        cdef const double *known = self.rows(gradients, GRADIENT_ROWS)
        cdef double *out = <double *>self.rows(terms, NEWTON_ROWS)
        cdef double total
        with nogil:
            total = newton_terms(&self.threads.state, &self.prior, variance, h, mean, known, out)
        self.threads.check()
        return total, terms
