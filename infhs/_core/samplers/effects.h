/* The spike-and-slab sampler, which _engines/spike_slab/sampler.py describes.
 *
 * With K the covariance of y given the effects in the support, g = X' K^-1 y, h = diag(X' K^-1 X)
 * and the quadratic is y' K^-1 y. Taking an effect out, or putting one in, changes K by one rank.
 * The effects in the support are known in double precision. What the other features would make of
 * an effect is known in single precision, so that it stays in the cache.
 *
 * Of a feature that those in the support nearly span, h is lost to rounding, and the largest
 * effects there would make their covariance singular. So h counts as at least `least_h`.
 */
#pragma once

#include <numpy/random/bitgen.h>

#include "runtime/team.h"

#define MAX_EFFECTS 160 /* above the prior's MOST_EFFECTS */
#define MAX_EMPTY 160   /* slots in a scan */
#define MAX_CHOICES 16  /* of slab classes, and of powers */

/* Rows of floats are `stride` long, in whole vectors, and go on with zeros after the features. */
typedef struct {
    int64_t features, stride, samples, ratios, slab_count, powers, most;
    double dof;            /* of y's unknown scale, or 0 if that is known */
    const float *X;        /* samples x stride */
    const double *columns; /* features x samples: the caller's own, which are X / per_unit */
    double per_unit;
    /* A row for each variance ratio of the ridge component, with an empty support. */
    const double *precision, *g, *h, *least_h, *quadratic, *log_prior, *slab_variances;
    const double *slab_concentration;
    double log_null_factor; /* on the prior of no effect at ratio 0, which has no ridge component */
    /* A row for each power of the co-data. */
    const float *weight;
    const double *log_weight, *log_count;
} effects_model;

typedef struct {
    int64_t ratio, count;
    int64_t support[MAX_EFFECTS], slab[MAX_EFFECTS];
    double mean[MAX_EFFECTS], covariance[MAX_EFFECTS][MAX_EFFECTS];
    double quadratic, log_det; /* of K, less that with an empty support */
} effects_state;

/* Each feature's coupling X' diag(precision) x at each ratio, once any chain has needed it. A row
 * has the same bits whichever chain found it, and whether or not there was room to keep it. */
typedef struct {
    float *rows;      /* capacity x stride */
    int32_t *row_of;  /* ratios x features: the row plus 1, or else 0 or BEING_FOUND */
    int64_t capacity; /* of which `used` rows are taken */
    int64_t used;
    int64_t block; /* neighbouring features whose rows are found in one pass over X */
} coupling_cache;

/* Sums over the updates of an effect, of where it would go and what it would be there. */
enum { RECORD_INCLUSION, RECORD_EFFECT, RECORD_SQUARE, RECORD_ROWS };

/* RECORD_INCLUSION, in a row for each feature that the effect had. All the chains add to one table.
 * It counts in whole numbers, whose sums do not depend on the order of the chains. */
typedef struct {
    int32_t *rows;   /* row 0 stays empty */
    int16_t *row_of; /* features */
    char *is_locked; /* features */
    int16_t used;
    float certain; /* the count for a probability of 1 */
} swap_table;

enum {
    WORK_G,
    WORK_H,
    WORK_SHIFT,
    WORK_G_WITHOUT,
    WORK_H_WITHOUT,
    WORK_ODDS,
    WORK_ROOT,
    WORK_ROWS
};

typedef struct {
    const effects_model *model;
    effects_state *state, *spare;
    int64_t power;
    float *work;      /* WORK_ROWS x stride */
    double *weighted; /* samples */
    coupling_cache *cache;
    /* For each slot: its feature's coupling, and room for that if the cache has none. */
    const float *coupling[MAX_EFFECTS];
    float *own_coupling[MAX_EFFECTS];
    bitgen_t *random;
    /* The scans to make, with a number of empty slots for each. */
    int64_t scans;
    const int64_t *empty;
    double mean_empty;
    /* A row for each scan: the ratio, the count, `most` features and `most` slab classes. */
    int16_t *draws;
    double *quadratics;
    double *sums;  /* RECORD_ROWS x features. NULL records nothing */
    double *means; /* ratios x features: the sum over the scans, of the effects in the support */
    swap_table *swaps;
} effects_chain;

/* The chains run side by side. Of a state, only the ratio, support and slab classes need be set. */
void scan_effects(team *threads, effects_chain *chains, int64_t count);
