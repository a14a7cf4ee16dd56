/* Expectation propagation on a few sites in turn, while all the others stand still.
 *
 * The state is H = X' K^-1 X and g = X' K^-1 (y - X r) for those features alone, so that an
 * update costs count^2 operations, whatever n and p are.
 */
#pragma once

#include "mixture.h"

#define MAX_SEQUENTIAL 512

typedef struct {
    const scale_grid *grid;
    int64_t count, passes;
    double mean_step, variance_step;
    const double *log_scale;
    const double *shrink, *spread; /* at the start, as tilted_moments found them */
    double *H, *g, *r, *d;
} sequential_job;

void update_in_turn(team *crew, const sequential_job *job);
