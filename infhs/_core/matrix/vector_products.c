#include "matrix/vector_products.h"

#include <string.h>

#define SIDE 1024 /* of a block */
#define LANES 8
#define AT_ONCE 4        /* lines, whose sums stay in registers */
#define LOADED_LINES 64  /* that are converted at a time */
#define VECTOR_BYTES 64  /* of the widest vector */
#define ENOUGH_CHUNKS 64 /* for the most threads */

/* The rows or columns of a block, each of which is contiguous. */
typedef struct {
    const void *values;
    element_type type;
    int are_rows;
    int64_t count, length, step;
    const double *centre; /* of each column */
    const int64_t *place; /* of each line, in steps */
    int has_gaps;
    const int64_t *within; /* the places along a row that has gaps */
} lines;

INLINE double centred(lines L, int64_t line, int64_t k) {
    int64_t at = L.place[line] * L.step + (L.has_gaps ? L.within[k] : k);
    return element(L.values, L.type, at) - L.centre[L.are_rows ? k : line];
}

/* Adds each line's product with the weights to its total. */
INLINE void sum_along(lines L, const double *weight, double *restrict total) {
    const int64_t stretch = VECTOR_BYTES / size_of(L.type);
    for (int64_t first = 0; first < L.count; first += AT_ONCE) {
        double lanes[AT_ONCE][LANES] = {{0}}, values[AT_ONCE][VECTOR_BYTES];
        int64_t line[AT_ONCE], start = 0;
        for (int r = 0; r < AT_ONCE; r++) line[r] = min_int(first + r, L.count - 1);
        for (; start + stretch <= L.length; start += stretch) {
            for (int r = 0; r < AT_ONCE; r++)
#pragma omp simd
                for (int k = 0; k < stretch; k++) values[r][k] = centred(L, line[r], start + k);
            for (int k = 0; k < stretch; k += LANES)
#pragma omp simd
                for (int i = 0; i < LANES; i++)
#pragma GCC unroll 4
                    for (int r = 0; r < AT_ONCE; r++)
                        lanes[r][i] += values[r][k + i] * weight[start + k + i];
        }
        for (int r = 0; r < min_int(AT_ONCE, L.count - first); r++) {
            for (int64_t k = start; k < L.length; k++)
                lanes[r][k % LANES] += centred(L, line[r], k) * weight[k];
            for (int i = 0; i < LANES; i++) total[line[r]] += lanes[r][i];
        }
    }
}

/* Adds each line, times its weight, to its lane. */
INLINE void sum_across(lines L, const double *weight, double (*restrict lanes)[SIDE]) {
    for (int64_t first = 0; first < L.count; first += AT_ONCE * LANES)
        for (int i = 0; i < min_int(LANES, L.count - first); i++) {
            int64_t line[AT_ONCE];
            double own[AT_ONCE];
            for (int r = 0; r < AT_ONCE; r++) {
                int64_t wanted = first + r * LANES + i;
                line[r] = min_int(wanted, L.count - 1);
                own[r] = wanted < L.count ? weight[wanted] : 0;
            }
#pragma omp simd
            for (int64_t k = 0; k < L.length; k++) {
                double sum = lanes[i][k];
#pragma GCC unroll 4
                for (int r = 0; r < AT_ONCE; r++) sum += centred(L, line[r], k) * own[r];
                lanes[i][k] = sum;
            }
        }
}

typedef struct {
    double lanes[LANES][SIDE], weight[SIDE], total[SIDE], loaded[LOADED_LINES * SIDE];
} workspace;

/* A chunk has one piece of the result, and one part of the blocks that are summed for it. */
typedef struct {
    const design *X;
    instruction_set instructions;
    int transposed, by_rows;
    const double *vector;
    int64_t row_pieces, column_pieces, parts, length;
    workspace *work;
    double *partial;
    double ones[SIDE], zeros[SIDE];
    int64_t in_order[SIDE];
} product_job;

/* Constant arguments let each loop be compiled for its type and layout. */
INLINE void sum_as(lines L, element_type type, int along, const double *weight, workspace *work,
                   int64_t first) {
    L.type = type;
    lines gapped = L, rows = L, columns = L;
    gapped.are_rows = rows.are_rows = gapped.has_gaps = 1;
    columns.are_rows = rows.has_gaps = columns.has_gaps = 0;
    int has_gaps = L.has_gaps && size_of(type) > 1;
    if (along && has_gaps) sum_along(gapped, weight, work->total + first);
    else if (has_gaps) sum_across(gapped, weight + first, work->lanes);
    else if (along && L.are_rows) sum_along(rows, weight, work->total + first);
    else if (along) sum_along(columns, weight, work->total + first);
    else if (L.are_rows) sum_across(rows, weight + first, work->lanes);
    else sum_across(columns, weight + first, work->lanes);
}

INLINE int is_dense(const design *X) { return !X->column_starts && X->type != GENOTYPES; }

/* A block's lines from `first` on: all of them where they lie, or else a copy of the next few. */
INLINE lines lines_of(const product_job *job, span rows, span features, int64_t first,
                      workspace *work) {
    const design *X = job->X;
    const int64_t *kept = X->kept + features.start;
    int by_rows = job->by_rows;
    lines L = {.values = work->loaded,
               .type = FLOAT64,
               .are_rows = by_rows,
               .count = by_rows ? rows.count : features.count,
               .length = by_rows ? features.count : rows.count,
               .step = SIDE,
               .centre = X->centre + features.start + (by_rows ? 0 : first),
               .place = job->in_order};
    int gaps = 0;
    for (int64_t j = 0; j < features.count && by_rows; j++) gaps |= kept[j] != kept[0] + j;
    /* Single bytes are widened faster as a block than as they are picked. */
    int is_scattered = by_rows && (X->column_step != 1 || (gaps && size_of(X->type) == 1));
    if (is_dense(X) && !is_scattered) {
        int64_t corner = rows.start * X->row_step + (by_rows && !gaps) * kept[0];
        L.has_gaps = gaps, L.within = kept;
        L.values = (const char *)X->values + corner * size_of(X->type), L.type = X->type;
        L.step = by_rows ? X->row_step : X->column_step, L.place = by_rows ? job->in_order : kept;
        return L;
    }
    L.count = min_int(LOADED_LINES, L.count - first);
    if (X->column_starts) {
        for (int64_t j = 0; j < L.count; j++)
            load_sparse_column(X, kept[first + j], rows, work->loaded + j * SIDE);
        return L;
    }
    design raw = *X;
    raw.kept = kept, raw.features = features.count;
    raw.centre = job->zeros, raw.inverse_scale = job->ones;
    span some = {rows.start + first, L.count};
    load_block(&raw, job->instructions,
               (block){some, {0, features.count}, NULL, work->loaded, SIDE, 0});
    return L;
}

INLINE void add_block(const product_job *job, span rows, span features, workspace *work,
                      double *sum) {
    const double *scale = job->X->inverse_scale + features.start;
    int transposed = job->transposed, along = job->by_rows != transposed;
    span result = transposed ? features : rows;
    memset(work->total, 0, (size_t)result.count * sizeof(double));
    for (int i = 0; i < LANES && !along; i++)
        memset(work->lanes[i], 0, (size_t)result.count * sizeof(double));
    for (int64_t j = 0; j < features.count && !transposed; j++)
        work->weight[j] = job->vector[features.start + j] * scale[j];
    const double *weight = transposed ? job->vector + rows.start : work->weight;

    for (int64_t first = 0; first < (job->by_rows ? rows.count : features.count);) {
        lines L = lines_of(job, rows, features, first, work);
        if (L.type == FLOAT64) sum_as(L, FLOAT64, along, weight, work, first);
        else if (L.type == FLOAT32) sum_as(L, FLOAT32, along, weight, work, first);
        else if (L.type == INT8) sum_as(L, INT8, along, weight, work, first);
        else sum_as(L, UINT8, along, weight, work, first);
        first += L.count;
    }
    for (int i = 0; i < LANES && !along; i++)
        for (int64_t k = 0; k < result.count; k++) work->total[k] += work->lanes[i][k];
    const double *factor = transposed ? scale : job->ones;
    for (int64_t k = 0; k < result.count; k++) sum[result.start + k] += work->total[k] * factor[k];
}

INLINE void multiply_chunk(const product_job *job, int64_t chunk, int thread) {
    int64_t piece = chunk / job->parts, part = chunk % job->parts;
    span own = nth_part(part, job->parts, job->transposed ? job->row_pieces : job->column_pieces);
    for (int64_t k = own.start; k < own.start + own.count; k++)
        add_block(job, nth_part(job->transposed ? k : piece, job->row_pieces, job->X->rows),
                  nth_part(job->transposed ? piece : k, job->column_pieces, job->X->features),
                  job->work + thread, job->partial + part * job->length);
}
DEFINE_WIDE_TASK(multiply_chunk);

static void add_fixed_effects(const design *X, int transposed, const double *vector, double *out) {
    for (int64_t i = 0; i < X->rows; i++) {
        const double *row = X->fixed_values + i * X->fixed;
        for (int64_t k = 0; k < X->fixed; k++)
            if (transposed) out[X->features + k] += row[k] * vector[i];
            else out[i] += row[k] * vector[X->features + k];
    }
}

void vector_product(team *threads, const design *X, int transposed, const double *vector,
                    double *out) {
    product_job job = {X, threads->instructions, transposed, .vector = vector,
                       .length = transposed ? X->features : X->rows};
    memset(out, 0, (size_t)(job.length + transposed * X->fixed) * sizeof *out);
    add_fixed_effects(X, transposed, vector, out);
    if (!X->rows || !X->features) return;

    job.by_rows = !X->column_starts && !(is_dense(X) && X->row_step == 1);
    for (int k = 0; k < SIDE; k++) job.ones[k] = 1, job.in_order[k] = k;
    job.row_pieces = ceil_div(X->rows, SIDE), job.column_pieces = ceil_div(X->features, SIDE);
    int64_t pieces = transposed ? job.column_pieces : job.row_pieces;
    job.parts =
        min_int(transposed ? job.row_pieces : job.column_pieces, ceil_div(ENOUGH_CHUNKS, pieces));
    int64_t chunks = pieces * job.parts, summed = job.parts > 1 ? job.parts * job.length : 0;
    int64_t own = min_int(threads->count, chunks) * (int64_t)(sizeof(workspace) / sizeof(double));
    double *scratch = team_scratch(threads, (size_t)(own + summed));
    if (!scratch) return;
    job.work = (workspace *)scratch, job.partial = summed ? scratch + own : out;
    memset(scratch + own, 0, (size_t)summed * sizeof *scratch);
    team_run(threads, multiply_chunk_task, &job, chunks,
             0.3 * (double)X->rows * (double)X->features);
    for (int64_t first = 0; first < summed; first += job.length)
        for (int64_t k = 0; k < job.length; k++) out[k] += job.partial[first + k];
}
