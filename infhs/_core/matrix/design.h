/* One view of X for all storage: chosen columns, centred and scaled, then the fixed effects. */
#pragma once

#include "runtime/team.h"

typedef enum { FLOAT64, FLOAT32, INT8, UINT8, GENOTYPES } element_type;

/* Of dense storage. */
INLINE double element(const void *values, element_type type, int64_t at) {
    switch (type) {
        case FLOAT64: return ((const double *)values)[at];
        case FLOAT32: return ((const float *)values)[at];
        case INT8: return ((const int8_t *)values)[at];
        default: return ((const uint8_t *)values)[at];
    }
}

INLINE int64_t size_of(element_type type) { return type == FLOAT64 ? 8 : type == FLOAT32 ? 4 : 1; }

typedef struct {
    element_type type;
    const void *values;
    int64_t row_step, column_step; /* dense storage, in elements */
    const int64_t *column_starts;  /* compressed sparse columns, or NULL */
    const void *row_indices;
    int wide_indices;
    /* GENOTYPES are PLINK's: four rows to a byte, and `column_step` bytes to a column. */
    const double *fill; /* for each column of X, the value of a missing call */

    int64_t rows, features, fixed;
    const int64_t *kept; /* the column of X behind each feature */
    const double *centre, *inverse_scale;
    const double *fixed_values; /* rows x fixed, by rows */
} design;

/* A block of the design, by rows that are `step` apart, in single or double precision. Each column
 * is multiplied by its `factor`, if given. */
typedef struct {
    span rows, columns;
    const double *factor;
    void *out;
    int64_t step;
    int single;
} block;

void load_block(const design *X, instruction_set instructions, block wanted);

/* These rows of a column of sparse X itself. */
void load_sparse_column(const design *X, int64_t column, span rows, double *out);
