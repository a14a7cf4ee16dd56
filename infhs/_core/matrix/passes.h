/* The two passes over X behind every sweep.
 *
 * X is read as many vectors a_l of the short side's length: its columns when it is wide,
 * and its rows when it is tall. Square matrices are column-major, in their lower triangle.
 */
#pragma once

#include "matrix/design.h"

typedef struct {
    void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                  double *, double *, int *);
    void (*sgemm)(char *, char *, int *, int *, int *, float *, float *, int *, float *, int *,
                  float *, float *, int *);
    void (*dsyrk)(char *, char *, int *, int *, double *, double *, int *, double *, double *,
                  int *);
    void (*dtrmm)(char *, char *, char *, char *, int *, int *, double *, double *, int *, double *,
                  int *);
    void (*ssyrk)(char *, char *, int *, int *, float *, float *, int *, float *, float *, int *);
    void (*strmm)(char *, char *, char *, char *, int *, int *, float *, float *, int *, float *,
                  int *);
} blas_routines;

typedef struct {
    const design *X;
    int tall;
    blas_routines blas;
    int single; /* wide X only: the features in single precision, but never the fixed effects */
} pass_input;

/* gram = sum of weight_l a_l a_l' and combined = sum of loading_l a_l.
 * A NULL loading skips the second. Where a weight is 0, so is the loading. */
void gram_pass(team *threads, const pass_input *input, const double *weight, const double *loading,
               double *gram, double *combined);

/* square_l = |whitener a_l|^2, and dot[k, l] = a_l'direction[k] for `count` directions.
 * A NULL whitener skips the squares. */
void whiten_pass(team *threads, const pass_input *input, const double *whitener, int64_t count,
                 const double *directions, double *square, double *dot);
