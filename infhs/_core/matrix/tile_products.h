/* The two products of a pass, on a tile where it lies.
 *
 * BLAS would first copy the tile into a layout of its own, and store a whitened tile of which only
 * the squares are wanted. With a few hundred rows that takes as long as the arithmetic.
 * These kernels exist for AVX2 and AVX-512. The portable path calls BLAS.
 */
#pragma once

#include "runtime/team.h"

#define MAX_TILE_BYTES 2048 /* of a row */
#define BAND_ROWS 120       /* of a tile, which stay in the L2 cache */
#define TILE_PADDING 128    /* bytes: a tile's rows go on with zeros up to a multiple of this */

/* Vectors side by side, in `depth` rows that are `step` apart and start on a cache line. */
typedef struct {
    void *values;
    int64_t depth, count, step;
    int single;
} tile;

/* Adds T T' to the lower triangle of a column-major matrix, and garbage to the upper one, in these
 * columns alone. */
void add_tile_gram(instruction_set instructions, tile T, span columns, double *gram);

/* In elements, with room to spare. */
INLINE int64_t packed_length(int64_t depth) { return (depth + 24) * (depth + 24) / 2; }

/* A column-major lower triangle, in the order in which `whitened_squares` reads it. Gives its
 * length. */
int64_t pack_whitener(instruction_set instructions, const double *whitener, int64_t depth,
                      double *packed);

/* The column sums of (W T)^2. */
void whitened_squares(instruction_set instructions, tile T, const void *packed, double *square);
