#include "matrix/design.h"

#include <string.h>

#define MAX_RUN 512     /* columns that are converted together, on the stack */
#define ROWS_AHEAD 2    /* that are prefetched */
#define STRIP_COLUMNS 8 /* a cache line of doubles */
#define STRIP_ROWS 128  /* so that a strip and its transpose stay in L1 */

/* Columns of X on their way into a block, as (x - centre) * scale. */
typedef struct {
    const design *X;
    span rows;
    int64_t width;
    const int64_t *kept;
    const double *centre, *scale;
    void *out;
    int single;
    int64_t offset, step;
} column_run;

INLINE void put(void *restrict out, int single, int64_t at, double value) {
    if (single) ((float *)out)[at] = (float)value;
    else ((double *)out)[at] = value;
}

INLINE int are_neighbours(const column_run *run) {
    int64_t gaps = 0;
    for (int64_t j = 0; j < run->width; j++) gaps |= run->kept[j] - run->kept[0] - j;
    return !gaps && run->X->column_step == 1;
}

/* As the copy that a solver keeps of a small X is, which needs no detour through doubles. */
INLINE int is_uncentred(const column_run *run) {
    int64_t centred = 0;
    for (int64_t j = 0; j < run->width; j++) centred |= run->centre[j] != 0;
    return !centred;
}

INLINE void scale_floats(const column_run *run) {
    float scale[MAX_RUN];
    for (int64_t j = 0; j < run->width; j++) scale[j] = (float)run->scale[j];
    for (int64_t i = 0; i < run->rows.count; i++) {
        const float *row =
            (const float *)run->X->values + run->kept[0] + (run->rows.start + i) * run->X->row_step;
        float *out = (float *)run->out + run->offset + i * run->step;
#pragma omp simd
        for (int64_t j = 0; j < run->width; j++) out[j] = row[j] * scale[j];
    }
}

/* Row by row. Columns that are not neighbours are first brought together, as they are. */
INLINE void copy_by_rows(const column_run *run, element_type type, int single) {
    const double *centre = run->centre, *scale = run->scale;
    int64_t size = size_of(type), width = run->width, down = run->X->row_step * size;
    int64_t start[MAX_RUN], first = run->kept[0] * run->X->column_step * size;
    int64_t reach = (run->kept[width - 1] - run->kept[0] + 1) * size;
    int neighbours = are_neighbours(run);
    if (run->X->column_step != 1 || reach > 4 * width * size) reach = 0;
    for (int64_t j = 0; j < width && !neighbours; j++)
        start[j] = run->kept[j] * run->X->column_step * size;
    void *out = run->out;
    for (int64_t i = 0; i < run->rows.count; i++) {
        const char *row = (const char *)run->X->values + (run->rows.start + i) * down;
        /* A tile's rows are too short for the processor to see them coming. */
        for (int64_t byte = 0; byte < reach && i + ROWS_AHEAD < run->rows.count; byte += 64)
            __builtin_prefetch(row + first + ROWS_AHEAD * down + byte);
        union {
            double doubles[MAX_RUN];
            float floats[MAX_RUN];
            char bytes[8 * MAX_RUN];
        } together;
        if (!neighbours)
#pragma GCC unroll 4
            for (int64_t j = 0; j < width; j++)
                memcpy(together.bytes + j * size, row + start[j], (size_t)size);
        const void *values = neighbours ? row + first : together.bytes;
        int64_t to = run->offset + i * run->step;
#pragma omp simd
        for (int64_t j = 0; j < width; j++)
            put(out, single, to + j, (element(values, type, j) - centre[j]) * scale[j]);
    }
}

/* Where each column is contiguous, a strip of them is converted and then turned round. */
INLINE void copy_by_columns(const column_run *run, element_type type, int single) {
    double strip[STRIP_COLUMNS][STRIP_ROWS], turned[STRIP_ROWS][STRIP_COLUMNS];
    for (int64_t first = 0; first < run->width; first += STRIP_COLUMNS)
        for (int64_t top = 0; top < run->rows.count; top += STRIP_ROWS) {
            int64_t width = min_int(STRIP_COLUMNS, run->width - first);
            int64_t height = min_int(STRIP_ROWS, run->rows.count - top);
            for (int64_t k = 0; k < STRIP_COLUMNS; k++) {
                int64_t j = first + min_int(k, width - 1), row = run->rows.start + top;
                int64_t at = run->kept[j] * run->X->column_step + row;
                int64_t next =
                    run->kept[min_int(j + STRIP_COLUMNS, run->width - 1)] * run->X->column_step +
                    row;
                for (int64_t byte = 0; byte < height * size_of(type); byte += 64)
                    __builtin_prefetch((const char *)run->X->values + next * size_of(type) + byte,
                                       0, 2);
                double centre = run->centre[j], scale = run->scale[j];
#pragma omp simd
                for (int64_t i = 0; i < height; i++)
                    strip[k][i] = (element(run->X->values, type, at + i) - centre) * scale;
            }
            for (int64_t i = 0; i < height; i++)
                for (int k = 0; k < STRIP_COLUMNS; k++) turned[i][k] = strip[k][i];
            for (int64_t i = 0; i < height; i++) {
                int64_t to = run->offset + (top + i) * run->step + first;
                if (width == STRIP_COLUMNS)
#pragma omp simd
                    for (int k = 0; k < STRIP_COLUMNS; k++)
                        put(run->out, single, to + k, turned[i][k]);
                else
                    for (int k = 0; k < width; k++) put(run->out, single, to + k, turned[i][k]);
            }
        }
}

INLINE void copy_dense(const column_run *run, element_type type, int single) {
    if (run->X->row_step == 1 && run->rows.count >= STRIP_COLUMNS)
        copy_by_columns(run, type, single);
    else copy_by_rows(run, type, single);
}

/* The calls of 16 rows, of which the file may end with fewer. */
INLINE uint32_t sixteen_calls(const uint8_t *column, int64_t byte, int64_t bytes) {
    const uint8_t *at = column + byte;
    if (byte + 4 <= bytes)
        return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
    uint32_t calls = 0;
    for (int64_t k = 0; k < bytes - byte; k++) calls |= (uint32_t)at[k] << (8 * k);
    return calls;
}

/* The codes 0 to 3 stand for two copies of the first allele, a missing call, one copy and none. */
#define DEFINE_COPY_GENOTYPES(name, real)                                                     \
    INLINE void name(const column_run *run) {                                                 \
        const design *X = run->X;                                                             \
        int64_t width = run->width, end = run->rows.start + run->rows.count;                  \
        real two[MAX_RUN], missing[MAX_RUN], one[MAX_RUN], none[MAX_RUN];                     \
        uint32_t calls[MAX_RUN];                                                              \
        for (int64_t j = 0; j < width; j++) {                                                 \
            double centre = run->centre[j], scale = run->scale[j];                            \
            two[j] = (real)((2 - centre) * scale), one[j] = (real)((1 - centre) * scale);     \
            none[j] = (real)((0 - centre) * scale);                                           \
            missing[j] = (real)((X->fill[run->kept[j]] - centre) * scale);                    \
        }                                                                                     \
        for (int64_t i = run->rows.start; i < end; i++) {                                     \
            for (int64_t j = 0; (i % 16 == 0 || i == run->rows.start) && j < width; j++)      \
                calls[j] =                                                                    \
                    sixteen_calls((const uint8_t *)X->values + run->kept[j] * X->column_step, \
                                  i / 16 * 4, ceil_div(X->rows, 4));                          \
            real *out = (real *)run->out + run->offset + (i - run->rows.start) * run->step;   \
            uint32_t low = 1u << (i % 16 * 2), high = low << 1;                               \
            _Pragma("omp simd") for (int64_t j = 0; j < width; j++) {                         \
                real a = two[j], b = missing[j], c = one[j], d = none[j];                     \
                real under = calls[j] & low ? b : a, over = calls[j] & low ? d : c;           \
                out[j] = calls[j] & high ? over : under;                                      \
            }                                                                                 \
        }                                                                                     \
    }
DEFINE_COPY_GENOTYPES(copy_single_genotypes, float)
DEFINE_COPY_GENOTYPES(copy_double_genotypes, double)

INLINE int64_t row_index(const design *X, int64_t at) {
    return X->wide_indices ? ((const int64_t *)X->row_indices)[at]
                           : ((const int32_t *)X->row_indices)[at];
}

INLINE int64_t first_entry_from(const design *X, int64_t column, int64_t row) {
    int64_t low = X->column_starts[column], high = X->column_starts[column + 1];
    while (row > 0 && low < high) {
        int64_t middle = low + (high - low) / 2;
        if (row_index(X, middle) < row) low = middle + 1;
        else high = middle;
    }
    return low;
}

INLINE void copy_sparse(const column_run *run, int single) {
    const design *X = run->X;
    for (int64_t i = 0; i < run->rows.count; i++) {
        int64_t to = run->offset + i * run->step;
#pragma omp simd
        for (int64_t j = 0; j < run->width; j++)
            put(run->out, single, to + j, (0 - run->centre[j]) * run->scale[j]);
    }
    for (int64_t j = 0; j < run->width; j++) {
        int64_t column = run->kept[j], end = X->column_starts[column + 1];
        for (int64_t at = first_entry_from(X, column, run->rows.start); at < end; at++) {
            int64_t i = row_index(X, at) - run->rows.start;
            if (i >= run->rows.count) break;
            double value = element(X->values, X->type, at);
            put(run->out, single, run->offset + i * run->step + j,
                (value - run->centre[j]) * run->scale[j]);
        }
    }
}

void load_sparse_column(const design *X, int64_t column, span rows, double *out) {
    memset(out, 0, (size_t)rows.count * sizeof *out);
    for (int64_t at = first_entry_from(X, column, rows.start); at < X->column_starts[column + 1];
         at++) {
        int64_t i = row_index(X, at) - rows.start;
        if (i >= rows.count) break;
        out[i] = element(X->values, X->type, at);
    }
}

/* Constant arguments let each loop be compiled for its types. */
INLINE void copy_as(const column_run *run, int single) {
    if (run->X->column_starts) copy_sparse(run, single);
    else if (run->X->type == GENOTYPES && single) copy_single_genotypes(run);
    else if (run->X->type == GENOTYPES) copy_double_genotypes(run);
    else if (run->X->type == FLOAT64) copy_dense(run, FLOAT64, single);
    else if (run->X->type == FLOAT32 && single && is_uncentred(run) && are_neighbours(run))
        scale_floats(run);
    else if (run->X->type == FLOAT32) copy_dense(run, FLOAT32, single);
    else if (run->X->type == INT8) copy_dense(run, INT8, single);
    else copy_dense(run, UINT8, single);
}

INLINE void copy_run(const column_run *run, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    if (run->single) copy_as(run, 1);
    else copy_as(run, 0);
}
DEFINE_WIDE_TASK(copy_run);

void load_block(const design *X, instruction_set instructions, block wanted) {
    span rows = wanted.rows, columns = wanted.columns;
    const double *factor = wanted.factor;
    int64_t features = min_int(columns.count, X->features - columns.start), j = 0;
    while (j < features) {
        double scale[MAX_RUN];
        int64_t first = columns.start + j, width = min_int(MAX_RUN, features - j);
        for (int64_t k = 0; k < width; k++)
            scale[k] = X->inverse_scale[first + k] * (factor ? factor[j + k] : 1);
        column_run run = {
            X,          rows,          width, X->kept + first, X->centre + first, scale,
            wanted.out, wanted.single, j,     wanted.step};
        copy_run_task.body[instructions](&run, 0, 0);
        j += width;
    }
    for (; j < columns.count; j++) {
        const double *column = X->fixed_values + (columns.start + j - X->features);
        for (int64_t i = 0; i < rows.count; i++)
            put(wanted.out, wanted.single, i * wanted.step + j,
                column[(rows.start + i) * X->fixed] * (factor ? factor[j] : 1));
    }
}
