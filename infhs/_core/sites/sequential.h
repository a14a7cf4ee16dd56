/* Expectation propagation on a few sites in turn, while all the others stand still.
 *
 * The state is H = X' K^-1 X and g = X' K^-1 (y - X r) for those features alone, so that an
 * update costs count^2 operations, whatever n and p are.
 */
#pragma once

#include "sites/mixture.h"

#define MAX_SEQUENTIAL 256 /* sites, which is the most that any damping asks for */

typedef struct {
    const scale_grid *grid;
    int64_t count, passes;
    double mean_damping, variance_damping;
    const double *log_scale;
    /* At the start, as tilted_moments found them, or NULL. */
    const double *relative_mean, *relative_variance;
    double *H, *g, *r, *d;
} sequential_job;

void update_sequentially(team *threads, const sequential_job *job);

/* The same passes without each of some samples. With x a site's column, `solved` has (K^-1 x)_i,
 * and `unexplained` that over (K^-1)_ii, in a row for each sample i. The sites stay as they are. */
typedef struct {
    sequential_job sites;
    int64_t samples;
    const double *solved, *unexplained, *dual;
    double *change; /* in what the other samples predict of each */
} left_out_job;

void refit_left_out(team *threads, const left_out_job *job);
