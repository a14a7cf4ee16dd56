/* Summaries of each column of X. */
#pragma once

#include "matrix/design.h"

/* The mean and standard deviation of each feature. One that varies by no more than its type's
 * rounding is constant, and gets exactly 0 for the second. */
void column_statistics(team *threads, const design *X, double *mean, double *sd);

/* The mean of each variant's calls that are not missing, or 0 if it has none. */
void genotype_means(team *threads, const uint8_t *calls, int64_t rows, int64_t columns,
                    int64_t column_step, double *mean);
