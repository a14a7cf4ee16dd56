#include "matrix/statistics.h"

#include <float.h>

#include "elementary/vecmath.h"

#define STATISTICS_COLUMNS 256 /* to a task */
#define STATISTICS_ROWS 8      /* that are summed at once */

typedef struct {
    const design *X;
    instruction_set instructions;
    double *mean, *sd;
} statistics_job;

INLINE void statistics_of_chunk(const statistics_job *job, int64_t chunk, int thread) {
    (void)thread;
    const design *X = job->X;
    span columns = nth_piece(chunk, STATISTICS_COLUMNS, X->features);
    double values[STATISTICS_ROWS][STATISTICS_COLUMNS], first[STATISTICS_COLUMNS];
    double reach[STATISTICS_COLUMNS] = {0}, per_reach[STATISTICS_COLUMNS];
    double *mean = job->mean + columns.start, *sd = job->sd + columns.start;
    load_block(X, job->instructions, (block){{0, 1}, columns, NULL, first, STATISTICS_COLUMNS, 0});
    double rounding = 4 * (X->type == FLOAT32 ? FLT_EPSILON : DBL_EPSILON);
    for (int64_t j = 0; j < columns.count; j++) mean[j] = sd[j] = 0;
    /* Sums are taken from the first row, and squares over the range, to keep their digits. */
    for (int pass = 0; pass < 2; pass++) {
        for (int64_t piece = 0; piece < ceil_div(X->rows, STATISTICS_ROWS); piece++) {
            span rows = nth_piece(piece, STATISTICS_ROWS, X->rows);
            load_block(X, job->instructions,
                       (block){rows, columns, NULL, values, STATISTICS_COLUMNS, 0});
            for (int64_t i = 0; i < rows.count && pass == 0; i++)
                for (int64_t j = 0; j < columns.count; j++) {
                    mean[j] += values[i][j] - first[j];
                    reach[j] = greater(fabs(values[i][j] - first[j]), reach[j]);
                }
            for (int64_t i = 0; i < rows.count && pass == 1; i++)
                for (int64_t j = 0; j < columns.count; j++) {
                    double deviation = (values[i][j] - mean[j]) * per_reach[j];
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
DEFINE_WIDE_TASK(statistics_of_chunk);

void column_statistics(team *threads, const design *X, double *mean, double *sd) {
    statistics_job job = {X, threads->instructions, mean, sd};
    team_run(threads, statistics_of_chunk_task, &job, ceil_div(X->features, STATISTICS_COLUMNS),
             2.0 * (double)X->rows * (double)X->features);
}

typedef struct {
    const uint8_t *calls;
    int64_t rows, columns, column_step;
    double *mean;
} genotype_job;

INLINE void genotype_means_of_chunk(const genotype_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, STATISTICS_COLUMNS, job->columns);
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        const uint8_t *column = job->calls + j * job->column_step;
        int64_t copies = 0, missing = 0;
        for (int64_t first = 0; first < job->rows; first += 32) {
            int64_t count = min_int(32, job->rows - first);
            uint64_t word = 0, used = 0x5555555555555555ULL >> (64 - 2 * count);
            for (int64_t k = 0; k < ceil_div(count, 4); k++)
                word |= (uint64_t)column[first / 4 + k] << (8 * k);
            uint64_t low = word & used, high = word >> 1 & used;
            copies += __builtin_popcountll(used & ~low) + __builtin_popcountll(used & ~low & ~high);
            missing += __builtin_popcountll(low & ~high);
        }
        job->mean[j] = (double)copies / (double)max_int(job->rows - missing, 1);
    }
}
DEFINE_TASK(genotype_means_of_chunk);

void genotype_means(team *threads, const uint8_t *calls, int64_t rows, int64_t columns,
                    int64_t column_step, double *mean) {
    genotype_job job = {calls, rows, columns, column_step, mean};
    team_run(threads, genotype_means_of_chunk_task, &job, ceil_div(columns, STATISTICS_COLUMNS),
             0.2 * (double)rows * (double)columns);
}
