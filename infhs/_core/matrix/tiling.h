/* How a pass cuts X into cache-sized tiles. */
#pragma once

#include <string.h>

#include "matrix/passes.h"
#include "matrix/tile_products.h"

#define MAX_TILE_WIDTH (MAX_TILE_BYTES / 4) /* in floats */
#define MIN_SHARED_LENGTH 128               /* a shorter side is not cut among threads */

/* A tile holds up to `width` vectors. In single precision the fixed effects follow in tiles of
 * their own, which stay double. A thread's scratch has a tile with a spare row, and as much again
 * where a tall X's rows are turned round. */
typedef struct {
    const pass_input *input;
    instruction_set instructions;
    int64_t depth, length, tiles, single_tiles, single_length, single_width, width, per_thread;
    double *scratch;
} tiling;

INLINE int uses_blas(const tiling *plan) { return plan->instructions == PORTABLE; }

/* An even count keeps two threads equally busy on a small problem. */
INLINE int64_t even_width(int64_t length, int64_t widest, int64_t multiple) {
    int64_t count =
        length <= MIN_SHARED_LENGTH && length <= widest ? 1 : 2 * ceil_div(length, 2 * widest);
    return multiple * max_int(ceil_div(length, multiple * count), 1);
}

INLINE tiling plan_tiles(const team *threads, const pass_input *input, int64_t row_bytes) {
    int64_t rows = input->X->rows, columns = input->X->features + input->X->fixed;
    tiling plan = {.input = input, .instructions = threads->instructions};
    plan.depth = input->tall ? columns : rows;
    plan.length = input->tall ? rows : columns;
    plan.single_length = input->single ? input->X->features : 0;
    plan.single_width = even_width(plan.single_length, row_bytes / 4, TILE_PADDING / 4);
    plan.width = even_width(plan.length - plan.single_length, row_bytes / 8, TILE_PADDING / 8);
    plan.single_tiles = ceil_div(plan.single_length, plan.single_width);
    plan.tiles = plan.single_tiles + ceil_div(plan.length - plan.single_length, plan.width);
    int64_t step = max_int(plan.width, plan.single_width / 2) + 8;
    plan.per_thread = (plan.depth + 1) * step * (input->tall ? 2 : 1);
    return plan;
}

INLINE span tile_span(const tiling *plan, int64_t index) {
    if (index < plan->single_tiles)
        return nth_piece(index, plan->single_width, plan->single_length);
    span part =
        nth_piece(index - plan->single_tiles, plan->width, plan->length - plan->single_length);
    return (span){plan->single_length + part.start, part.count};
}

INLINE double pass_nanoseconds(const tiling *plan, int with_product) {
    return (double)plan->length * (double)plan->depth * (0.4 + with_product * plan->depth / 80.0);
}

INLINE tile load_tile(const tiling *plan, int64_t index, const double *factor, int thread) {
    span part = tile_span(plan, index), all = {0, plan->depth};
    int single = index < plan->single_tiles;
    double *values = plan->scratch + thread * plan->per_thread;
    /* Rows are an odd number of cache lines apart. */
    int64_t step = single ? plan->single_width + 16 : plan->width + 8, size = single ? 4 : 8;
    int64_t used = part.count * size, spare = -used & (TILE_PADDING - 1);
    for (int64_t i = 0; spare && i <= plan->depth; i++)
        memset((char *)values + i * step * size + used + spare - TILE_PADDING, 0, TILE_PADDING);
    if (plan->input->tall) {
        double *rows = values + (plan->depth + 1) * step;
        load_block(plan->input->X, plan->instructions,
                   (block){part, all, NULL, rows, plan->depth, 0});
        for (int64_t i = 0; i < plan->depth; i++)
            for (int64_t l = 0; l < part.count; l++)
                values[i * step + l] = rows[l * plan->depth + i] * (factor ? factor[l] : 1);
    } else {
        load_block(plan->input->X, plan->instructions,
                   (block){all, part, factor, values, step, single});
    }
    return (tile){values, plan->depth, part.count, step, single};
}
