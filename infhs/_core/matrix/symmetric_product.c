#include "matrix/symmetric_product.h"

#include <string.h>

#define COLUMNS_AT_ONCE 8 /* whose sums stay in registers */
#define COLUMNS_PER_SUM                                                                           \
    128                     /* at least, or a sum would take longer to clear and add than to fill \
                             */
#define MAX_PARTIAL_SUMS 32 /* whatever the threads, so that sums keep their order */
#define VECTOR_BYTES 64     /* of the widest vector */

/* Each partial sum takes every so manieth group of columns, so that they have equal work. */
typedef struct {
    int single;
    int64_t size, step, sums, sum_length;
    const void *matrix, *vector;
    void *partial;
} product_job;

#define DEFINE_FOR(real)                                                                       \
    /* A column below the diagonal counts twice: as itself, and as a row. */                   \
    INLINE void add_##real##_rows(const real *A, int64_t step, const real *x, span columns,    \
                                  span rows, real *y) {                                        \
        for (int64_t j = columns.start; j < columns.start + columns.count; j++)                \
            for (int64_t i = max_int(rows.start, j); i < rows.start + rows.count; i++) {       \
                y[i] += A[j * step + i] * x[j];                                                \
                if (i > j) y[j] += A[j * step + i] * x[i];                                     \
            }                                                                                  \
    }                                                                                          \
    INLINE void add_##real##_group(const product_job *job, span columns, real *restrict y) {   \
        enum { LANES = VECTOR_BYTES / sizeof(real) };                                          \
        const real *A = job->matrix, *x = job->vector, *first = A + columns.start * job->step; \
        int64_t below = columns.start + columns.count, i = below, step = job->step;            \
        real dots[COLUMNS_AT_ONCE][LANES] = {{0}};                                             \
        add_##real##_rows(A, step, x, columns, columns, y);                                    \
        for (; i + LANES <= job->size; i += LANES)                                             \
            _Pragma("omp simd") for (int l = 0; l < LANES; l++) {                              \
                real sum = y[i + l];                                                           \
                _Pragma("GCC unroll 8") for (int k = 0; k < COLUMNS_AT_ONCE; k++) {            \
                    sum += first[k * step + i + l] * x[columns.start + k];                     \
                    dots[k][l] += first[k * step + i + l] * x[i + l];                          \
                }                                                                              \
                y[i + l] = sum;                                                                \
            }                                                                                  \
        add_##real##_rows(A, step, x, columns, (span){i, job->size - i}, y);                   \
        for (int k = 0; k < columns.count; k++)                                                \
            for (int l = 0; l < LANES; l++) y[columns.start + k] += dots[k][l];                \
    }                                                                                          \
    INLINE void fill_##real##_sum(const product_job *job, int64_t chunk) {                     \
        real *y = (real *)job->partial + chunk * job->sum_length;                              \
        memset(y, 0, (size_t)job->size * sizeof *y);                                           \
        for (int64_t group = chunk; group * COLUMNS_AT_ONCE < job->size; group += job->sums)   \
            add_##real##_group(job, nth_piece(group, COLUMNS_AT_ONCE, job->size), y);          \
    }                                                                                          \
    static void add_##real##_sums(const product_job *job, real *restrict out) {                \
        memcpy(out, job->partial, (size_t)job->size * sizeof *out);                            \
        for (int64_t k = 1; k < job->sums; k++)                                                \
            for (int64_t i = 0; i < job->size; i++)                                            \
                out[i] += ((const real *)job->partial)[k * job->sum_length + i];               \
    }
DEFINE_FOR(float)
DEFINE_FOR(double)

INLINE void fill_sum(const product_job *job, int64_t chunk, int thread) {
    (void)thread;
    if (job->single) fill_float_sum(job, chunk);
    else fill_double_sum(job, chunk);
}
DEFINE_WIDE_TASK(fill_sum);

void symmetric_product(team *threads, int single, int64_t size, const void *matrix, int64_t step,
                       const void *vector, void *out) {
    int64_t sums = min_int(max_int(size / COLUMNS_PER_SUM & ~1, 1), MAX_PARTIAL_SUMS);
    product_job job = {single, size, step, sums, 16 * ceil_div(size, 16), matrix, vector, NULL};
    if (!(job.partial = team_scratch(threads, (size_t)(sums * job.sum_length)))) return;
    team_run(threads, fill_sum_task, &job, sums, 0.06 * (double)(size * size));
    if (single) add_float_sums(&job, out);
    else add_double_sums(&job, out);
}
