#include "matrix/design.h"

#include <float.h>

#include "elementary/vecmath.h"

#define MAX_RUN 512
#define ROWS_AHEAD 2

/* Neighbouring columns of X on their way into a block, as (x - centre) * scale. */
typedef struct {
    const design *X;
    span rows, columns;
    const double *centre, *scale;
    void *out;
    int single;
    int64_t offset, step;
} column_run;

INLINE double element(const void *values, element_type type, int64_t at) {
    switch (type) {
        case FLOAT64: return ((const double *)values)[at];
        case FLOAT32: return ((const float *)values)[at];
        case INT8: return ((const int8_t *)values)[at];
        default: return ((const uint8_t *)values)[at];
    }
}

INLINE void put(void *restrict out, int single, int64_t at, double value) {
    if (single) ((float *)out)[at] = (float)value;
    else ((double *)out)[at] = value;
}

INLINE void copy_dense(const column_run *run, element_type type, int single) {
    const void *values = run->X->values;
    const double *centre = run->centre, *scale = run->scale;
    int64_t down = run->X->row_step, across = run->X->column_step, width = run->columns.count;
    int64_t corner = run->rows.start * down + run->columns.start * across;
    void *out = run->out;
    if (across == 1) {
        int64_t size = type == FLOAT64 ? 8 : type == FLOAT32 ? 4 : 1;
        for (int64_t i = 0; i < run->rows.count; i++) {
            int64_t row = corner + i * down, to = run->offset + i * run->step;
            /* A tile's rows are too short for the processor to see them coming. */
            for (int64_t byte = 0; byte < width * size && i + ROWS_AHEAD < run->rows.count;
                 byte += 64)
                __builtin_prefetch((const char *)values + (row + ROWS_AHEAD * down) * size + byte);
#pragma omp simd
            for (int64_t j = 0; j < width; j++)
                put(out, single, to + j, (element(values, type, row + j) - centre[j]) * scale[j]);
        }
        return;
    }
    /* Eight columns at a time fill a cache line of the block from eight streams. */
    for (int64_t first = 0; first < width; first += 8) {
        int64_t count = min_int(8, width - first);
        for (int64_t i = 0; i < run->rows.count; i++) {
            int64_t row = corner + i * down, to = run->offset + i * run->step;
            if (count == 8)
                for (int64_t k = 0, j = first; k < 8; k++, j++)
                    put(out, single, to + j,
                        (element(values, type, row + j * across) - centre[j]) * scale[j]);
            else
                for (int64_t j = first; j < width; j++)
                    put(out, single, to + j,
                        (element(values, type, row + j * across) - centre[j]) * scale[j]);
        }
    }
}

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
        for (int64_t j = 0; j < run->columns.count; j++)
            put(run->out, single, to + j, (0 - run->centre[j]) * run->scale[j]);
    }
    for (int64_t j = 0; j < run->columns.count; j++) {
        int64_t column = run->columns.start + j, end = X->column_starts[column + 1];
        for (int64_t at = first_entry_from(X, column, run->rows.start); at < end; at++) {
            int64_t i = row_index(X, at) - run->rows.start;
            if (i >= run->rows.count) break;
            double value = element(X->values, X->type, at);
            put(run->out, single, run->offset + i * run->step + j,
                (value - run->centre[j]) * run->scale[j]);
        }
    }
}

/* Constant arguments let each loop be compiled for its types. */
INLINE void copy_as(const column_run *run, int single) {
    if (run->X->column_starts) copy_sparse(run, single);
    else if (run->X->type == FLOAT64) copy_dense(run, FLOAT64, single);
    else if (run->X->type == FLOAT32) copy_dense(run, FLOAT32, single);
    else if (run->X->type == INT8) copy_dense(run, INT8, single);
    else copy_dense(run, UINT8, single);
}

INLINE void copy_run(const column_run *run, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    if (run->single) copy_as(run, 1);
    else copy_as(run, 0);
}
DEFINE_TASK(copy_run);

static void load(const design *X, int vector, span rows, span columns, const double *factor,
                 void *out, int single, int64_t step) {
    int64_t features = min_int(columns.count, X->features - columns.start), j = 0;
    while (j < features) {
        double scale[MAX_RUN];
        const int64_t *kept = X->kept + columns.start + j;
        int64_t count = 0, most = min_int(MAX_RUN, features - j);
        for (; count < most && kept[count] == kept[0] + count; count++)
            scale[count] =
                X->inverse_scale[columns.start + j + count] * (factor ? factor[j + count] : 1);
        column_run run = {
            X, rows, {kept[0], count}, X->centre + columns.start + j, scale, out, single, j, step};
        (vector ? copy_run_task.vector : copy_run_task.portable)(&run, 0, 0);
        j += count;
    }
    for (; j < columns.count; j++) {
        const double *column = X->fixed_values + (columns.start + j - X->features);
        for (int64_t i = 0; i < rows.count; i++)
            put(out, single, i * step + j,
                column[(rows.start + i) * X->fixed] * (factor ? factor[j] : 1));
    }
}

void load_block(const design *X, int vector, span rows, span columns, const double *factor,
                double *out, int64_t step) {
    load(X, vector, rows, columns, factor, out, 0, step);
}

void load_single_block(const design *X, int vector, span rows, span columns, const double *factor,
                       float *out, int64_t step) {
    load(X, vector, rows, columns, factor, out, 1, step);
}

#define STATISTICS_COLUMNS 256
#define STATISTICS_ROWS 8

typedef struct {
    const design *X;
    int vector;
    double *mean, *sd;
} statistics_job;

INLINE void statistics_of_chunk(const statistics_job *job, int64_t chunk, int thread) {
    (void)thread;
    const design *X = job->X;
    span columns = nth_piece(chunk, STATISTICS_COLUMNS, X->features);
    double block[STATISTICS_ROWS][STATISTICS_COLUMNS], first[STATISTICS_COLUMNS];
    double reach[STATISTICS_COLUMNS] = {0}, per_reach[STATISTICS_COLUMNS];
    double *mean = job->mean + columns.start, *sd = job->sd + columns.start;
    load_block(X, job->vector, (span){0, 1}, columns, NULL, first, STATISTICS_COLUMNS);
    double rounding = 4 * (X->type == FLOAT32 ? FLT_EPSILON : DBL_EPSILON);
    for (int64_t j = 0; j < columns.count; j++) mean[j] = sd[j] = 0;
    /* Sums are taken from the first row, and squares over the range, to keep their digits. */
    for (int pass = 0; pass < 2; pass++) {
        for (int64_t piece = 0; piece < ceil_div(X->rows, STATISTICS_ROWS); piece++) {
            span rows = nth_piece(piece, STATISTICS_ROWS, X->rows);
            load_block(X, job->vector, rows, columns, NULL, block[0], STATISTICS_COLUMNS);
            for (int64_t i = 0; i < rows.count && pass == 0; i++)
                for (int64_t j = 0; j < columns.count; j++) {
                    mean[j] += block[i][j] - first[j];
                    reach[j] = greater(fabs(block[i][j] - first[j]), reach[j]);
                }
            for (int64_t i = 0; i < rows.count && pass == 1; i++)
                for (int64_t j = 0; j < columns.count; j++) {
                    double deviation = (block[i][j] - mean[j]) * per_reach[j];
                    sd[j] += deviation * deviation;
                }
        }
        for (int64_t j = 0; j < columns.count && pass == 0; j++) {
            mean[j] = first[j] + mean[j] / (double)X->rows;
            int varies = reach[j] > greater(rounding * fabs(first[j]), DBL_MIN);
            per_reach[j] = varies ? 1 / reach[j] : 0;
        }
    }
    for (int64_t j = 0; j < columns.count; j++) sd[j] = reach[j] * sqrt(sd[j] / (double)X->rows);
}
DEFINE_TASK(statistics_of_chunk);

void column_statistics(team *threads, const design *X, double *mean, double *sd) {
    statistics_job job = {X, threads->vector, mean, sd};
    team_run(threads, statistics_of_chunk_task, &job, ceil_div(X->features, STATISTICS_COLUMNS),
             2.0 * (double)X->rows * (double)X->features);
}
