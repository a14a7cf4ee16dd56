/* How a pass cuts X into cache-sized tiles. */
#pragma once

#include "matrix/passes.h"

#define TILE_ELEMENTS 32768 /* half of a small L2 cache */
#define MIN_TILE_WIDTH 128
#define MAX_TILE_WIDTH 512

/* A tile holds up to `width` vectors side by side: `depth` rows, `step` apart. In single
 * precision the unshrunk columns follow in tiles of their own, which stay double. */
typedef struct {
    const pass_input *input;
    int vector;
    int64_t depth, length, width, step, tiles, single_tiles, single_length, per_thread;
    double *scratch;
} tiling;

INLINE tiling plan_tiles(const team *threads, const pass_input *input) {
    int64_t rows = input->X->rows, columns = input->X->features + input->X->fixed;
    tiling plan = {.input = input, .vector = threads->vector};
    plan.depth = input->tall ? columns : rows;
    plan.length = input->tall ? rows : columns;
    int64_t widest = min_int(max_int(TILE_ELEMENTS / plan.depth, MIN_TILE_WIDTH), MAX_TILE_WIDTH);
    if (input->single) widest = min_int(2 * widest, MAX_TILE_WIDTH);
    widest &= ~15;
    /* An even count keeps two threads equally busy on a small problem. */
    int64_t count = plan.length <= MIN_TILE_WIDTH ? 1 : 2 * ceil_div(plan.length, 2 * widest);
    plan.width = 16 * ceil_div(plan.length, 16 * count);
    plan.step = plan.width | (input->single ? 16 : 8); /* an odd number of cache lines */
    plan.single_length = input->single ? input->X->features : 0;
    plan.single_tiles = ceil_div(plan.single_length, plan.width);
    plan.tiles = plan.single_tiles + ceil_div(plan.length - plan.single_length, plan.width);
    plan.per_thread = plan.depth * plan.step * (input->tall ? 2 : 1);
    /* A single-precision tile takes half its space, and its product follows it. */
    if (input->single) plan.per_thread += 8 * ceil_div(plan.depth * plan.depth, 16);
    return plan;
}

INLINE span tile_span(const tiling *plan, int64_t index) {
    if (index < plan->single_tiles) return nth_piece(index, plan->width, plan->single_length);
    span part =
        nth_piece(index - plan->single_tiles, plan->width, plan->length - plan->single_length);
    return (span){plan->single_length + part.start, part.count};
}

INLINE double pass_nanoseconds(const tiling *plan, int with_blas) {
    return (double)plan->length * (double)plan->depth * (0.4 + with_blas * plan->depth / 30.0);
}

INLINE double *load_tile(const tiling *plan, span part, const double *factor, int thread) {
    double *tile = plan->scratch + thread * plan->per_thread;
    span all = {0, plan->depth};
    if (!plan->input->tall) {
        load_block(plan->input->X, plan->vector, all, part, factor, tile, plan->step);
        return tile;
    }
    double *rows = tile + plan->depth * plan->step;
    load_block(plan->input->X, plan->vector, part, all, NULL, rows, plan->depth);
    for (int64_t i = 0; i < plan->depth; i++)
        for (int64_t l = 0; l < part.count; l++)
            tile[i * plan->step + l] = rows[l * plan->depth + i] * (factor ? factor[l] : 1);
    return tile;
}

/* The lanes past the last vector are zero, up to a multiple of 16. */
INLINE float *load_single_tile(const tiling *plan, span part, const double *factor, int thread) {
    float *tile = (float *)(plan->scratch + thread * plan->per_thread);
    load_single_block(plan->input->X, plan->vector, (span){0, plan->depth}, part, factor, tile,
                      plan->step);
    for (int64_t i = 0; i < plan->depth; i++)
        for (int64_t l = part.count; l % 16; l++) tile[i * plan->step + l] = 0;
    return tile;
}
