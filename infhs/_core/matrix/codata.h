/* Products with the co-data matrix Z, stored as a few (column, value) slots per feature,
 * so that a source with hundreds of levels costs no more than one with two. */
#pragma once

#include "runtime/team.h"

typedef struct {
    int64_t features, slots, columns;
    const int32_t *column; /* slots x features; within a feature, ascending */
    const double *value;
    const uint8_t *uniform; /* whether a slot has the same column for every feature */
} codata;

/* mean_j = z_j'gamma and, if a covariance is given, variance_j = z_j' covariance z_j. */
void codata_predict(team *threads, const codata *Z, const double *gamma, const double *covariance,
                    double *mean, double *variance);

/* gram = Z' diag(weight) Z and combined = Z' loading. A NULL weight is 0. */
void codata_gram(team *threads, const codata *Z, const double *weight, const double *loading,
                 double *gram, double *combined);
