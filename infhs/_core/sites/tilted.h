/* Summaries of the mixture in mixture.h, for every feature. */
#pragma once

#include "sites/mixture.h"

enum {
    TILTED_RELATIVE_MEAN,     /* the mean over m */
    TILTED_RELATIVE_VARIANCE, /* the variance over v */
    TILTED_CAPPED_VARIANCE,   /* the same, as a site can match it */
    TILTED_GRADIENT,          /* of log Z along the log scale */
    TILTED_CURVATURE,         /* minus its second derivative */
    TILTED_SLAB_GRADIENT,
    TILTED_BASIC
};
/* log Z, and E[u / (u + v)], where u = (scale lambda)^2. */
enum { TILTED_LOG_NORM = TILTED_BASIC, TILTED_INCLUSION, TILTED_ALL };

#define MAX_OTHERS 4 /* components that other models add to a mixture */

typedef struct {
    const scale_grid *grid;
    int64_t count;
    const double *mean, *variance, *log_scale;
    int complete;
    double tail;
    const double *ridge; /* for the limits: the fraction of v that is a normal effect, or NULL */
    double *out;         /* a row per summary */
    /* For the limits, the mixture has this weight. Other normal components have theirs, and the
     * rest lies at 0. `others` is (weight, mean, variance) x other_count x count. */
    double weight;
    int64_t other_count;
    const double *others;
} tilted_job;

void tilted_moments(team *threads, const tilted_job *job);

/* The same on the calling thread, for another kernel. */
void tilt_here(instruction_set instructions, const tilted_job *job);

/* Two rows: the points that leave the probability `tail` below and above them. */
void tilted_limits(team *threads, const tilted_job *job);
