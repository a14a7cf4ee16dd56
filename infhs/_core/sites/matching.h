/* What a sweep does for each feature, once the Gaussian step has given h = x' K^-1 x and the score
 * g = x' K^-1 (y - X r). A relative mean or variance is over the cavity's. */
#pragma once

#include "sites/tilted.h"

enum {
    MATCH_CAVITY_MEAN,
    MATCH_CAVITY_VARIANCE,
    MATCH_RELATIVE_VARIANCE, /* of the posterior */
    MATCH_RELATIVE_MEAN,     /* of the tilted distribution */
    MATCH_CAPPED_VARIANCE,
    MATCH_MEAN_GAP,    /* the tilted mean less the posterior's */
    MATCH_GRADIENT,    /* of the evidence along the log scale, which the ridge variance follows */
    MATCH_INFORMATION, /* minus its second derivative */
    MATCH_CURVATURE,   /* that, raised until a Newton step is safe */
    MATCH_ROWS
};

/* Sums over the features, with w the ridge variance, and last the largest undamped change. */
enum {
    TOTAL_RIDGE_SQUARES, /* w g^2 */
    TOTAL_RIDGE_DOF,     /* w h */
    TOTAL_SPARSE_DOF,
    TOTAL_CAPPED, /* the relative variance that the caps take */
    TOTAL_SLAB_GRADIENT,
    TOTAL_SLAB_SIZE, /* of the absolute gradients */
    TOTAL_RESIDUAL,
    TOTALS
};

typedef struct {
    const scale_grid *grid;
    int64_t count;
    const double *precision, *score, *shrinkage, *r, *d, *ridge, *log_scale;
    const double *multiplicity; /* of the gradients, curvatures and sums, or NULL for 1 */
    double *out;                /* MATCH_ROWS rows */
    double *totals;
} matching_job;

void match_sites(team *threads, const matching_job *job);

/* The sites N(r, d) that go this fraction of the way to the tilted moments. It is taken in the
 * space of moments, where a site's variance stays positive. */
void update_in_parallel(team *threads, int64_t count, const double *matched, double damping,
                        double *r, double *d);
