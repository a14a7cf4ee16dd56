/* The couplings X' diag(precision) x, by which an effect at x changes what the data say of all. */
#pragma once

#include "elementary/vecmath_single.h"
#include "samplers/effects.h"

#define ROWS_AT_ONCE 8      /* that are added in one pass over the sum */
#define COLUMNS_AT_ONCE 512 /* of those rows, which stay in the L1 cache for a whole block */
#define BEING_FOUND (-1)

typedef struct {
    const float *row[ROWS_AT_ONCE];
    float weight[ROWS_AT_ONCE];
} weighted_rows;

INLINE void add_rows(const weighted_rows *terms, span columns, float *restrict sum) {
    const float *const *row = terms->row, *w = terms->weight;
#pragma omp simd
    for (int64_t j = columns.start; j < columns.start + (columns.count & -SINGLE_LANES); j++)
        sum[j] += (w[0] * row[0][j] + w[1] * row[1][j] + w[2] * row[2][j] + w[3] * row[3][j]) +
                  (w[4] * row[4][j] + w[5] * row[5][j] + w[6] * row[6][j] + w[7] * row[7][j]);
}

/* Of the effects in the support, each times its weight. */
INLINE void sum_couplings(const effects_chain *chain, const double *weight, float *restrict sum) {
    int64_t count = chain->state->count, stride = chain->model->stride;
    memset(sum, 0, (size_t)stride * sizeof *sum);
    for (int64_t s = 0; s < count; s += ROWS_AT_ONCE) {
        weighted_rows terms;
        for (int64_t k = 0; k < ROWS_AT_ONCE; k++) {
            terms.row[k] = chain->coupling[min_int(s + k, count - 1)];
            terms.weight[k] = s + k < count ? (float)weight[s + k] : 0;
        }
        add_rows(&terms, (span){0, stride}, sum);
    }
}

INLINE void find_couplings(const effects_model *model, int64_t ratio, span features, float *rows) {
    int64_t n = model->samples, stride = model->stride;
    int64_t width = features.count > 1 ? COLUMNS_AT_ONCE : stride;
    const double *precision = model->precision + ratio * n;
    memset(rows, 0, (size_t)(features.count * stride) * sizeof *rows);
    for (int64_t i = 0; i < n; i += ROWS_AT_ONCE)
        for (int64_t piece = 0; piece * width < stride; piece++)
            for (int64_t b = 0; b < features.count; b++) {
                const double *x = model->columns + (features.start + b) * n;
                weighted_rows terms;
                for (int64_t k = 0; k < ROWS_AT_ONCE; k++) {
                    int64_t at = min_int(i + k, n - 1);
                    terms.row[k] = model->X + at * stride;
                    terms.weight[k] =
                        i + k < n ? (float)(precision[at] * x[at] * model->per_unit) : 0;
                }
                add_rows(&terms, nth_piece(piece, width, stride), rows + b * stride);
            }
}

/* The first of the cache's rows for that block, if this chain is the one to fill them, or -1. */
INLINE int64_t claim_rows(coupling_cache *cache, int32_t *row_of, span block) {
    int32_t unknown = 0;
    if (__atomic_load_n(&cache->used, __ATOMIC_RELAXED) + block.count > cache->capacity ||
        !__atomic_compare_exchange_n(row_of + block.start, &unknown, BEING_FOUND, 0,
                                     __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        return -1;
    int64_t first = __atomic_fetch_add(&cache->used, block.count, __ATOMIC_RELAXED);
    return first + block.count <= cache->capacity ? first : -1;
}

/* Feature j's, from the cache or else in `own`. No chain waits for another. */
INLINE const float *coupling_of(const effects_chain *chain, int64_t j, float *own) {
    const effects_model *model = chain->model;
    coupling_cache *cache = chain->cache;
    int64_t ratio = chain->state->ratio;
    int32_t *row_of = cache->row_of + ratio * model->features;
    int32_t known = __atomic_load_n(row_of + j, __ATOMIC_ACQUIRE);
    if (known > 0) return cache->rows + (known - 1) * model->stride;

    span block = nth_piece(j / cache->block, cache->block, model->features);
    int64_t first = claim_rows(cache, row_of, block);
    if (first < 0) block = (span){j, 1};
    float *rows = first < 0 ? own : cache->rows + first * model->stride;
    find_couplings(model, ratio, block, rows);
    for (int64_t b = 0; b < block.count && first >= 0; b++)
        __atomic_store_n(row_of + block.start + b, (int32_t)(first + b + 1), __ATOMIC_RELEASE);
    return rows + (j - block.start) * model->stride;
}
