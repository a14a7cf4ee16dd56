/* X times one vector, from either side, at the speed of the memory.
 *
 * A dense X is read where it lies, along its rows or its columns. Each sum runs in eight lanes, to
 * which its terms are dealt in turn. Either layout can follow that order, and gets the same bits.
 */
#pragma once

#include "matrix/design.h"

/* out = X vector, or X' vector if `transposed`. */
void vector_product(team *threads, const design *X, int transposed, const double *vector,
                    double *out);
