/* Metropolis steps of the location prior that multiply gamma by a factor, given the coefficients.
 * The local scales are carried along, and tau keeps its product with the locations' size. */
#pragma once

#include <numpy/random/bitgen.h>

#include "runtime/team.h"

/* Source k adds -shape[k] log(scale[k] + half_squares[k]) to the log prior of gamma. */
typedef struct {
    int64_t sources, columns;
    const double *shape, *scale, *half_squares;
} gamma_prior;

typedef struct {
    bitgen_t *stream;
    int64_t count, moves;
    int64_t shrunk; /* coefficients that tau scales. Any beyond `count` have no location */
    double s0, df, tau_scale, reach;
    double step; /* typical of the factor's logarithm */
    gamma_prior prior;
    const double *location, *square; /* the latter of each coefficient */
    double *scale, tau;              /* the local scales are overwritten */
} rescaling_job;

typedef struct {
    double factor, tau;
    double chance; /* of acceptance, on average */
} rescaled;

rescaled rescale_locations(team *threads, const rescaling_job *job);
