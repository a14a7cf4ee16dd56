/* The long vectors of Anderson's method: how the image and the residual changed at each step. */
#pragma once

#include "runtime/team.h"

#define LONGEST_MEMORY 8 /* secants, whose sums are kept on the stack */

typedef struct {
    int64_t size;
    int used, slot;
    double *residual_changes;
    float *image_changes;     /* a correction is only a proposal, so half the memory will do */
    double *image, *residual; /* the last ones */
} history;

/* Fills the slot. Gives the products of every change in the residual with the new residual, and
 * then the square of the new change. */
void record_step(team *threads, const history *past, const double *image, const double *residual,
                 double *products);

/* The changes of the image, weighted and negated. */
void mix_steps(team *threads, const history *past, const double *weights, double *correction);
