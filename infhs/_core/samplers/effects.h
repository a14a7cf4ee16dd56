/* One scan of the sampler of sparse effects, which _selection/signals/sampler.py describes.
 *
 * With K the covariance of y given the effects in place, g = X' K^-1 y and h = diag(X' K^-1 X).
 * Taking an effect out, or putting one in, changes them by one rank.
 */
#pragma once

#include "runtime/team.h"

#define EMPTY_SLOT (-1)
#define MAX_SLOTS 256
#define MAX_SIZES 16

typedef struct {
    int64_t features, samples, slots, size_count;
    const double *X;          /* features x samples */
    const double *precision;  /* of each sample, with no effect in place */
    const double *log_weight; /* of each feature */
    const double *sizes, *size_prior;
    const double *log_birth; /* the prior odds of a filled slot, by the number of others filled */
    const double *uniform;   /* three for each slot */
    double freedom;          /* of y's unknown scale, or 0 if that is known */
    int64_t *place, *size;
    double *quadratic, *g, *h;
    double *mean, *covariance; /* of the slots' effects, with zeros for an empty one */
    double *coupling;          /* slots x features: X' diag(precision) x of each slot's feature */
    double *columns;           /* features x features: the same of any feature that is `known` */
    uint8_t *known;
    double *swaps, *effect_sums; /* features x features, and features. NULL records nothing */
    double *work;                /* 4 x features + samples */
} effects_job;

void scan_effects(team *threads, const effects_job *job);
