/* One view of X for all storage: chosen columns, centred and scaled, then the unshrunk ones. */
#pragma once

#include "runtime/team.h"

typedef enum { FLOAT64, FLOAT32, INT8, UINT8 } element_type;

typedef struct {
    element_type type;
    const void *values;
    int64_t row_step, column_step; /* dense storage, in elements */
    const int64_t *column_starts;  /* compressed sparse columns, or NULL */
    const void *row_indices;
    int wide_indices;

    int64_t rows, features, fixed;
    const int64_t *kept; /* the column of X behind each feature, ascending */
    const double *centre, *inverse_scale;
    const double *fixed_values; /* rows x fixed, by rows */
} design;

/* Writes a block by rows, `step` apart. Each column is multiplied by its `factor`, if given. */
void load_block(const design *X, int vector, span rows, span columns, const double *factor,
                double *out, int64_t step);

/* The same in single precision. */
void load_single_block(const design *X, int vector, span rows, span columns, const double *factor,
                       float *out, int64_t step);

/* The mean and standard deviation of each feature. One that varies by no more than its type's
 * rounding is constant, and gets exactly 0 for the second. */
void column_statistics(team *threads, const design *X, double *mean, double *sd);
