/* Moments of the local-scale density by adaptive Gauss-Kronrod quadrature. */
#pragma once

#include "runtime/team.h"

typedef struct {
    int64_t count;
    const double *a, *b, *c;
    double *mean, *variance, *mean_inverse_square;
    double *log_entropy;          /* the entropy of log x */
    double *log_norm, *inclusion; /* E[x^2 / (1 + x^2)]; both NULL to skip them */
} moments_job;

void compute_moments(team *threads, const moments_job *job);

/* The same on the calling thread, for another kernel, in this many doubles of its scratch. */
size_t moments_workspace(void);
void moments_here(instruction_set instructions, const moments_job *job, double *space);
