/* The sampler of sparse effects, which _signals/sampler.py describes.
 *
 * With K the covariance of y given the effects in place, g = X' K^-1 y, h = diag(X' K^-1 X) and
 * the quadratic is y' K^-1 y. Taking an effect out, or putting one in, changes K by one rank.
 */
#pragma once

#include <numpy/random/bitgen.h>

#include "runtime/team.h"

#define MAX_EFFECTS 160
#define MAX_EMPTY 160
#define MAX_SIZES 16

typedef struct {
    int64_t count;
    int64_t place[MAX_EFFECTS], size[MAX_EFFECTS];
    double mean[MAX_EFFECTS], covariance[MAX_EFFECTS][MAX_EFFECTS];
    double quadratic;
} effects_state;

/* Sums over the updates of an effect, of where it would go and what it would be there. */
enum { RECORD_PLACE, RECORD_EFFECT, RECORD_SQUARE, RECORD_ROWS };

typedef struct {
    int64_t features, samples, size_count, most;
    double freedom;          /* of y's unknown scale, or 0 if that is known */
    const double *X;         /* samples x features */
    const double *precision; /* of each sample, with no effect in place */
    const double *sizes, *size_prior;
    const double *weight;    /* of each feature */
    const double *log_birth; /* the prior odds of a filled slot, by the number of others filled */
    effects_state *state;
    double *g, *h;
    double *columns; /* features x features: X' diag(precision) x of each `known` feature */
    uint8_t *known;
    double *work; /* 5 x features + samples */
    bitgen_t *random;
    int64_t empty; /* slots in this scan */
    double *sums;  /* RECORD_ROWS x features. NULL records nothing */
    double *swaps; /* features x features: RECORD_PLACE, by the place that the effect had */
} effects_job;

/* Puts the state's effects in, given g, h and the quadratic without them. */
void restore_effects(team *threads, const effects_job *job);

/* Updates every effect and every empty slot, in a random order. */
void scan_effects(team *threads, const effects_job *job);
