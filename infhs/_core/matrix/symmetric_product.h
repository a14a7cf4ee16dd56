/* A symmetric matrix times a vector, from its lower triangle in one pass. */
#pragma once

#include "runtime/team.h"

/* The matrix is column-major, with columns `step` apart. All are floats if `single`, and otherwise
 * doubles. */
void symmetric_product(team *threads, int single, int64_t size, const void *matrix, int64_t step,
                       const void *vector, void *out);
