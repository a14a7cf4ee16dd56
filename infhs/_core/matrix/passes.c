#include "elementary/vecmath.h"
#include "matrix/tiling.h"

#define DIRECTIONS_AT_ONCE 4            /* whose sums stay in registers */
#define MAX_PARTIAL_SUMS 64             /* whatever the threads, so that sums keep their order */
#define PARTIAL_SUM_ELEMENTS (1 << 24)  /* 128 MB for all of them */
#define FLOPS_BETWEEN_POLLS 4e9         /* for Ctrl-C: a fraction of a second */
#define WHITENED_TILE_BYTES (256 << 10) /* half of a small L2 cache */

INLINE int uses_blas(const tiling *plan) { return plan->instructions == PORTABLE; }

/* Each partial sum owns a fixed range of tiles, whichever thread takes it. It is a square
 * matrix, in which the loadings are one more row of the tiles. */
typedef struct {
    tiling plan;
    const double *weight, *loading;
    double *partial, *gram, *combined;
    int64_t sums, sum_length, side;
    span round;
} gram_job;

INLINE void add_gram_by_blas(const gram_job *job, tile T, double *sum, int thread) {
    const tiling *plan = &job->plan;
    int depth = (int)T.depth, count = (int)T.count, step = (int)T.step;
    double one = 1;
    if (!T.single) {
        plan->input->blas.dsyrk("L", "T", &depth, &count, &one, T.values, &step, &one, sum, &depth);
        return;
    }
    float unit = 1, zero = 0;
    float *product = (float *)(plan->scratch + (thread + 1) * plan->per_thread) - T.depth * T.depth;
    plan->input->blas.ssyrk("L", "T", &depth, &count, &unit, T.values, &step, &zero, product,
                            &depth);
    for (int64_t j = 0; j < depth; j++)
        for (int64_t i = j; i < depth; i++) sum[j * depth + i] += product[j * depth + i];
}

INLINE void add_tile(const gram_job *job, int64_t index, double *sum, int thread) {
    const tiling *plan = &job->plan;
    span part = tile_span(plan, index);
    double root[MAX_TILE_WIDTH];
    for (int64_t l = 0; l < part.count; l++) root[l] = sqrt(job->weight[part.start + l]);
    tile T = load_tile(plan, index, root, thread);
    if (job->loading) {
        int64_t row = T.depth++ * T.step;
        for (int64_t l = 0; l < part.count; l++)
            root[l] = job->loading[part.start + l] / greater(root[l], 1e-300);
        for (int64_t l = 0; l < part.count && T.single; l++)
            ((float *)T.values)[row + l] = (float)root[l];
        if (!T.single) memcpy((double *)T.values + row, root, (size_t)part.count * sizeof *root);
    }
    if (uses_blas(plan)) add_gram_by_blas(job, T, sum, thread);
#ifdef HAVE_VECTOR_PATHS
    else add_tile_gram(plan->instructions, T, sum);
#endif
}

INLINE void add_tiles(const gram_job *job, int64_t chunk, int thread) {
    const tiling *plan = &job->plan;
    /* The small tiles of the fixed effects go with the last sum. */
    span own = nth_part(chunk, job->sums, plan->single_tiles ? plan->single_tiles : plan->tiles);
    if (chunk == job->sums - 1) own.count = plan->tiles - own.start;
    double *sum = job->partial + chunk * job->sum_length;
    if (job->round.start == 0) memset(sum, 0, (size_t)job->sum_length * sizeof *sum);
    int64_t end = min_int(own.count, job->round.start + job->round.count);
    for (int64_t k = job->round.start; k < end; k++) add_tile(job, own.start + k, sum, thread);
}
DEFINE_WIDE_TASK(add_tiles);

INLINE void add_partial_sums(const gram_job *job, int64_t offset, int64_t count,
                             double *restrict out) {
    memcpy(out, job->partial + offset, (size_t)count * sizeof *out);
    for (int64_t k = 1; k < job->sums; k++)
        for (int64_t i = 0; i < count; i++)
            out[i] += job->partial[k * job->sum_length + offset + i];
}

INLINE void total_columns(const gram_job *job, int64_t chunk, int thread) {
    (void)thread;
    int64_t depth = job->plan.depth;
    span columns = nth_piece(chunk, 8, depth);
    for (int64_t j = columns.start; j < columns.start + columns.count; j++) {
        memset(job->gram + j * depth, 0, (size_t)j * sizeof(double));
        add_partial_sums(job, j * job->side + j, depth - j, job->gram + j * depth + j);
        if (job->loading) add_partial_sums(job, j * job->side + depth, 1, job->combined + j);
    }
}
DEFINE_TASK(total_columns);

/* A sum of fewer vectors than about its own side would take longer to clear and add than to fill.
 */
static int64_t count_sums(const gram_job *job) {
    const tiling *plan = &job->plan;
    int64_t most = min_int(PARTIAL_SUM_ELEMENTS / job->sum_length, MAX_PARTIAL_SUMS);
    most = min_int(most, plan->length / (2 * plan->depth));
    return min_int(plan->single_tiles ? plan->single_tiles : plan->tiles, max_int(most & ~1, 2));
}

void gram_pass(team *threads, const pass_input *input, const double *weight, const double *loading,
               double *gram, double *combined) {
    gram_job job = {plan_tiles(threads, input, MAX_TILE_BYTES), weight, loading, .gram = gram,
                    .combined = combined};
    int64_t depth = job.plan.depth;
    job.side = depth + (loading != NULL);
    job.sum_length = 8 * ceil_div(job.side * job.side, 8);
    job.sums = count_sums(&job);
    if (input->single && uses_blas(&job.plan))
        job.plan.per_thread += 8 * ceil_div(job.sum_length, 16);
    int64_t tile_space = min_int(threads->count, job.sums) * job.plan.per_thread;
    job.plan.scratch = team_scratch(threads, (size_t)(tile_space + job.sums * job.sum_length));
    if (!job.plan.scratch) return;
    job.partial = job.plan.scratch + tile_space;
    /* Short rounds keep a huge pass open to Ctrl-C. */
    double tile_flops = MAX_TILE_WIDTH * (double)depth * (double)(depth + 100);
    job.round.count = 1 + (int64_t)(FLOPS_BETWEEN_POLLS / tile_flops);
    int64_t longest = ceil_div(job.plan.tiles, job.sums);
    if (job.plan.single_tiles) longest += job.plan.tiles - job.plan.single_tiles;
    for (; job.round.start < longest; job.round.start += job.round.count)
        team_run(threads, add_tiles_task, &job, job.sums, pass_nanoseconds(&job.plan, 1));
    team_run(threads, total_columns_task, &job, ceil_div(depth, 8),
             0.25 * (double)(job.sums * job.sum_length));
}

typedef struct {
    tiling plan;
    const double *whitener;
    int64_t count;
    const double *directions;
    double *square, *dot;
    void *single_whitener, *double_whitener; /* as the tile's kernel reads it */
} whiten_job;

/* Over a tile's rows: of their squares, and of each times its weight in a few directions. */
#define DEFINE_COLUMN_SUMS(prefix, real)                                             \
    INLINE void prefix##_squares(tile T, double *out) {                              \
        real sum[MAX_TILE_WIDTH] = {0};                                              \
        for (int64_t i = 0; i < T.depth; i++) {                                      \
            const real *row = (const real *)T.values + i * T.step;                   \
            for (int64_t k = 0; k < T.count; k++) sum[k] += row[k] * row[k];         \
        }                                                                            \
        for (int64_t k = 0; k < T.count; k++) out[k] = sum[k];                       \
    }                                                                                \
    INLINE void prefix##_dots(tile T, const double *weight, int count, double *out,  \
                              int64_t step) {                                        \
        enum { LANES = TILE_PADDING / sizeof(real) };                                \
        for (int64_t first = 0; first < T.count; first += LANES) {                   \
            real sum[DIRECTIONS_AT_ONCE][LANES] = {{0}};                             \
            for (int64_t i = 0; i < T.depth; i++) {                                  \
                const real *row = (const real *)T.values + i * T.step + first;       \
                _Pragma("GCC unroll 4") for (int r = 0; r < count; r++) {            \
                    real along = (real)weight[r * T.depth + i];                      \
                    _Pragma("omp simd") for (int k = 0; k < LANES; k++) sum[r][k] += \
                        row[k] * along;                                              \
                }                                                                    \
            }                                                                        \
            for (int r = 0; r < count; r++)                                          \
                for (int k = 0; k < min_int(LANES, T.count - first); k++)            \
                    out[r * step + first + k] = sum[r][k];                           \
        }                                                                            \
    }
DEFINE_COLUMN_SUMS(single, float)
DEFINE_COLUMN_SUMS(double, double)

INLINE void dots(const whiten_job *job, tile T, int64_t first, int count, int64_t start) {
    const double *directions = job->directions + first * T.depth;
    double *out = job->dot + first * job->plan.length + start;
    if (T.single) single_dots(T, directions, count, out, job->plan.length);
    else double_dots(T, directions, count, out, job->plan.length);
}

INLINE void squares_by_blas(const whiten_job *job, tile T, double *square) {
    const blas_routines *blas = &job->plan.input->blas;
    int depth = (int)T.depth, count = (int)T.count, step = (int)T.step;
    double one = 1;
    float unit = 1;
    if (T.single) {
        blas->strmm("R", "L", "T", "N", &count, &depth, &unit, job->single_whitener, &depth,
                    T.values, &step);
        single_squares(T, square);
    } else {
        blas->dtrmm("R", "L", "T", "N", &count, &depth, &one, job->double_whitener, &depth,
                    T.values, &step);
        double_squares(T, square);
    }
}

INLINE void whiten_tile(const whiten_job *job, int64_t chunk, int thread) {
    const tiling *plan = &job->plan;
    int64_t start = tile_span(plan, chunk).start;
    tile T = load_tile(plan, chunk, NULL, thread);
    int64_t k = 0;
    for (; k + DIRECTIONS_AT_ONCE <= job->count; k += DIRECTIONS_AT_ONCE)
        dots(job, T, k, DIRECTIONS_AT_ONCE, start);
    for (; k < job->count; k++) dots(job, T, k, 1, start);
    if (!job->whitener) return;
    if (uses_blas(plan)) squares_by_blas(job, T, job->square + start);
#ifdef HAVE_VECTOR_PATHS
    else
        whitened_squares(plan->instructions, T,
                         T.single ? job->single_whitener : job->double_whitener,
                         job->square + start);
#endif
}
DEFINE_WIDE_TASK(whiten_tile);

static void prepare_whitener(whiten_job *job, double *space) {
    const tiling *plan = &job->plan;
    int64_t depth = plan->depth;
    job->single_whitener = space;
    job->double_whitener = space + packed_length(depth) * plan->input->single;
    if (uses_blas(plan)) {
        job->double_whitener = (double *)job->whitener;
        for (int64_t i = 0; i < depth * depth * plan->input->single; i++)
            ((float *)space)[i] = (float)job->whitener[i];
        return;
    }
    int64_t length = pack_whitener(plan->instructions, job->whitener, depth, job->double_whitener);
    for (int64_t i = 0; i < length * plan->input->single; i++)
        ((float *)space)[i] = (float)((double *)job->double_whitener)[i];
}

void whiten_pass(team *threads, const pass_input *input, const double *whitener, int64_t count,
                 const double *directions, double *square, double *dot) {
    int64_t depth = input->tall ? input->X->features + input->X->fixed : input->X->rows;
    int64_t row_bytes =
        min_int(max_int(WHITENED_TILE_BYTES / depth, MAX_TILE_BYTES / 4), MAX_TILE_BYTES);
    whiten_job job = {plan_tiles(threads, input, row_bytes & -TILE_PADDING),
                      whitener,
                      count,
                      directions,
                      square,
                      dot,
                      NULL,
                      NULL};
    int64_t tile_space = min_int(threads->count, job.plan.tiles) * job.plan.per_thread;
    int64_t whitener_space = whitener ? packed_length(depth) * (1 + input->single) : 0;
    job.plan.scratch = team_scratch(threads, (size_t)(tile_space + whitener_space));
    if (!job.plan.scratch) return;
    if (whitener) prepare_whitener(&job, job.plan.scratch + tile_space);
    team_run(threads, whiten_tile_task, &job, job.plan.tiles,
             pass_nanoseconds(&job.plan, whitener != NULL));
}
