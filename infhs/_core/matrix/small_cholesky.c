#include "matrix/small_cholesky.h"

#include <math.h>
#include <string.h>

#define ROWS 8    /* of the block that is held in registers */
#define COLUMNS 4 /* of the same */

/* Columns are made from the left. The steps that turn the matrix into L turn the identity into
 * U, the transpose of its inverse. Both are padded with the identity, and have `step` rows. */
typedef struct {
    int64_t size, step;
    double *matrix, *L, *U, *log_det;
} cholesky_job;

typedef struct {
    double below[COLUMNS][COLUMNS], inverse[COLUMNS];
} pivots;

/* Takes off what columns `from` to j - 1 of `done` explain of a block in columns j onward. */
INLINE void eliminate(const cholesky_job *job, const double *done, int64_t from, int64_t j,
                      double block[restrict COLUMNS][ROWS]) {
    const double *own = job->L + from * job->step + j, *end = job->L + j * job->step + j;
    for (done += from * job->step; own < end; own += job->step, done += job->step)
#pragma GCC unroll 4
        for (int c = 0; c < COLUMNS; c++)
#pragma omp simd
            for (int r = 0; r < ROWS; r++) block[c][r] -= done[r] * own[c];
}

INLINE pivots factor_corner(double block[COLUMNS][ROWS], int64_t row) {
    pivots found;
    for (int c = 0; c < COLUMNS; c++)
        for (int r = c; r < COLUMNS; r++) {
            double value = block[c][row + r];
            for (int e = 0; e < c; e++) value -= found.below[e][r] * found.below[e][c];
            if (r == c) found.inverse[c] = 1 / sqrt(value);
            found.below[c][r] = value * found.inverse[c];
        }
    return found;
}

INLINE void finish(const pivots *corner, double block[restrict COLUMNS][ROWS], double *out,
                   int64_t step) {
#pragma omp simd
    for (int r = 0; r < ROWS; r++)
#pragma GCC unroll 4
        for (int c = 0; c < COLUMNS; c++) {
#pragma GCC unroll 4
            for (int e = 0; e < c; e++) block[c][r] -= block[e][r] * corner->below[e][c];
            block[c][r] *= corner->inverse[c];
        }
    for (int c = 0; c < COLUMNS; c++) memcpy(out + c * step, block[c], sizeof block[c]);
}

INLINE void factor_columns(const cholesky_job *job, int64_t j) {
    int64_t step = job->step, first = j & -ROWS;
    pivots corner = {0};
    for (int64_t i = first; i < job->size; i += ROWS) {
        double block[COLUMNS][ROWS], *own = job->L + j * step + i;
        for (int c = 0; c < COLUMNS; c++) memcpy(block[c], own + c * step, sizeof block[c]);
        eliminate(job, job->L + i, 0, j, block);
        if (i == first) {
            double copy[COLUMNS][ROWS];
            memcpy(copy, block, sizeof copy);
            corner = factor_corner(copy, j - first);
        }
        finish(&corner, block, own, step);
    }
    *job->log_det -= 2 * (log(corner.inverse[0] * corner.inverse[1]) +
                          log(corner.inverse[2] * corner.inverse[3]));
    for (int64_t i = 0; job->U && i <= first; i += ROWS) {
        double block[COLUMNS][ROWS];
        for (int c = 0; c < COLUMNS; c++)
#pragma omp simd
            for (int r = 0; r < ROWS; r++) block[c][r] = (int)(i - j) + r == c;
        eliminate(job, job->U + i, i, j, block);
        finish(&corner, block, job->U + j * step + i, step);
    }
}

INLINE void factor_all(const cholesky_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    int64_t size = job->size, step = job->step;
    for (int64_t j = 0; j < COLUMNS * ceil_div(size, COLUMNS); j++) {
        double *column = job->L + j * step;
        memset(column + (j & -ROWS), 0, ROWS * sizeof *column);
        memset(column + ((size - 1) & -ROWS), 0, ROWS * sizeof *column);
        if (j < size)
            memcpy(column + j, job->matrix + j * size + j, (size_t)(size - j) * sizeof *column);
        else column[j] = 1;
    }
    for (int64_t j = 0; j < size; j += COLUMNS) factor_columns(job, j);
    for (int64_t j = 0; j < size; j++)
        if (job->U)
            for (int64_t i = j; i < size; i++) job->matrix[j * size + i] = job->U[i * step + j];
        else
            memcpy(job->matrix + j * size + j, job->L + j * step + j,
                   (size_t)(size - j) * sizeof(double));
}
DEFINE_WIDE_TASK(factor_all);

double small_cholesky(team *threads, int64_t size, double *matrix, int invert) {
    /* Columns are an odd number of cache lines apart. */
    int64_t step = ROWS * ceil_div(size, ROWS) | ROWS;
    double log_det = 0, *L = team_scratch(threads, (size_t)(2 * step * step));
    cholesky_job job = {size, step, matrix, L, invert ? L + step * step : NULL, &log_det};
    if (L) team_run(threads, factor_all_task, &job, 1, (double)(size * size * size) / 40);
    return log_det;
}
