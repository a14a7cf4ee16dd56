/* Expectation propagation on a few sites in turn, while all the others stand still.
 *
 * The state is H = X' K^-1 X and g = X' K^-1 (y - X r) for those features alone, so that an
 * update costs count^2 operations, whatever n and p are.
 */
#pragma once

#include "sites/mixture.h"

#define MAX_SEQUENTIAL 512

typedef struct {
    const scale_grid *grid;
    int64_t count, passes;
    double mean_damping, variance_damping;
    const double *log_scale;
    /* At the start, as tilted_moments found them. */
    const double *relative_mean, *relative_variance;
    double *H, *g, *r, *d;
} sequential_job;

void update_sequentially(team *threads, const sequential_job *job);
