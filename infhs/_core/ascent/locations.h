/* Coordinate ascent under the location prior, feature by feature. With mu = z'gamma, a feature's
 * state is log_lambda = -log E[1 / lambda^2] - log(mu^2 + s0^2) and log_phi = -log E[1 / phi^2]. */
#pragma once

#include "runtime/team.h"

typedef struct {
    int64_t count;
    double s0_squared, df;
    const double *multiplicity; /* in every sum and gradient, or NULL for 1 */
} location_prior;

/* d = exp(log_lambda + log_tau) (mu^2 + s0^2). Gives the sum of log d. */
double prior_variances(team *threads, const location_prior *prior, const double *log_lambda,
                       double log_tau, const double *location, double *d);

enum {
    SCALE_MEAN,
    SCALE_VARIANCE,
    SCALE_PRECISION, /* E[1 / lambda^2] */
    SCALE_WEIGHT,    /* E[1 / (s0 phi)^2] */
    SCALE_WEIGHTED_MEAN,
    SCALE_ROWS
};
/* The bound's derivatives, at the state that the sweep started from. */
enum { BY_LOCATION, BY_LOG_VARIANCE, GRADIENT_ROWS };
enum { SUM_ENTROPY, SUM_SCALED_SQUARES, SUM_BY_LOG_VARIANCE, SCALE_SUMS };

typedef struct {
    const double *d, *score, *shrinkage, *log_phi, *location;
    double noise_precision, tau_precision;
    double *scales, *gradients, *sums;
    double *inclusion; /* or NULL */
} scale_job;

/* q(lambda), given q(beta). */
void update_scales(team *threads, const location_prior *prior, const scale_job *job);

/* q(phi) and the new state, given the new mean and variance of mu. Gives the sum of log_phi. */
double update_spreads(team *threads, const location_prior *prior, const double *scales,
                      const double *location, const double *location_variance, double *log_lambda,
                      double *log_phi);

/* For a Newton step on tau and gamma that takes beta and lambda along: each feature's curvature and
 * gradient along mu, and its curvature between mu and log tau^2. Gives that along log tau^2. */
enum { NEWTON_CURVATURE, NEWTON_GRADIENT, NEWTON_COUPLING, NEWTON_ROWS };
double newton_terms(team *threads, const location_prior *prior, const double *d,
                    const double *precision, const double *location, const double *gradients,
                    double *out);
