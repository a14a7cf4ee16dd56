/* Arrays of draws. Stream k fills part k of the array, whichever thread runs it. */
#pragma once

#include <numpy/random/bitgen.h>

#include "runtime/team.h"

typedef struct {
    bitgen_t **streams;
    int64_t stream_count, count;
    double shape;
    const double *a, *b, *c;
    double *out;
    int64_t *proposals; /* one count per stream */
    int paper_only;
} draw_job;

void draw_normals(team *threads, const draw_job *job);

/* Gamma(shape, 1). */
void draw_gammas(team *threads, const draw_job *job);

/* x^(shape - 1) sqrt(x + a) exp(-x). */
void draw_root_tilted_gammas(team *threads, const draw_job *job);

/* x - a for a standard normal x above a. */
void draw_normal_excesses(team *threads, const draw_job *job);

/* x^a exp(-b^2 x^2 + c x). */
void draw_g3ps(team *threads, const draw_job *job);

/* exp(-a/x^2 - b x^2 + c x) / x. With `paper_only`, by the paper's step however poor it is. */
void draw_local_scales(team *threads, const draw_job *job);
