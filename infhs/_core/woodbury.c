#include "woodbury.h"

#include "vecmath.h"

#define TILE_ELEMENTS 32768 /* half of a small L2 cache */
#define MIN_TILE_WIDTH 128
#define MAX_TILE_WIDTH 512
#define MAX_PARTIAL_SUMS 64
#define PARTIAL_SUM_ELEMENTS (1 << 24)
#define FLOPS_BETWEEN_POLLS 2e9

/* A tile holds `width` vectors side by side: `depth` rows, `step` apart. */
typedef struct {
    const pass_input *input;
    int vector;
    int64_t depth, length, width, step, tiles, per_thread;
    double *scratch;
} tiling;

static tiling plan_tiles(const team *crew, const pass_input *input) {
    int64_t rows = input->X->rows, columns = input->X->features + input->X->fixed;
    tiling plan = {.input = input, .vector = crew->vector};
    plan.depth = input->tall ? columns : rows;
    plan.length = input->tall ? rows : columns;
    int64_t widest = min_int(max_int(TILE_ELEMENTS / plan.depth, MIN_TILE_WIDTH), MAX_TILE_WIDTH);
    /* An even count keeps two threads equally busy on a small problem. */
    int64_t count = plan.length <= MIN_TILE_WIDTH ? 1 : 2 * ceil_div(plan.length, 2 * widest);
    plan.width = 8 * ceil_div(plan.length, 8 * count);
    plan.step = plan.width | 8; /* an odd number of cache lines spreads rows over the cache */
    plan.tiles = ceil_div(plan.length, plan.width);
    plan.per_thread = plan.depth * plan.step * (input->tall ? 2 : 1);
    return plan;
}

static double pass_nanoseconds(const tiling *plan, int with_blas) {
    return (double)plan->length * (double)plan->depth * (0.4 + with_blas * plan->depth / 30.0);
}

static inline double *load_tile(const tiling *plan, span part, const double *factor, int thread) {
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

/* Each partial sum owns a fixed range of tiles, whichever thread takes it. */
typedef struct {
    tiling plan;
    const double *weight, *loading;
    double *partial, *gram, *combined;
    int64_t sums, sum_length;
    span round;
} gram_job;

static inline void add_tile(const gram_job *job, int64_t index, int is_first, double *sum,
                            int thread) {
    const tiling *plan = &job->plan;
    span part = nth_piece(index, plan->width, plan->length);
    double root[MAX_TILE_WIDTH], loading[MAX_TILE_WIDTH];
    for (int64_t l = 0; l < part.count; l++)
        root[l] = job->weight ? sqrt(job->weight[part.start + l]) : 1;
    double *tile = load_tile(plan, part, root, thread);
    if (job->loading) {
        for (int64_t l = 0; l < part.count; l++) loading[l] = job->loading[part.start + l] / root[l];
        for (int64_t i = 0; i < plan->depth; i++)
            sum[i] = (is_first ? 0 : sum[i]) + dot_product(tile + i * plan->step, loading, part.count);
    }
    if (!job->weight) return;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    double one = 1, keep = !is_first;
    plan->input->blas.dsyrk("L", "T", &depth, &count, &one, tile, &step, &keep, sum + depth, &depth);
}

static inline void add_tiles(const gram_job *job, int64_t chunk, int thread) {
    span own = nth_share(chunk, job->sums, job->plan.tiles);
    int64_t end = min_int(own.count, job->round.start + job->round.count);
    for (int64_t k = job->round.start; k < end; k++)
        add_tile(job, own.start + k, k == 0, job->partial + chunk * job->sum_length, thread);
}
DEFINE_TASK(add_tiles);

static inline void add_partial_sums(const gram_job *job, int64_t offset, int64_t count,
                                    double *restrict out) {
    memcpy(out, job->partial + offset, (size_t)count * sizeof *out);
    for (int64_t k = 1; k < job->sums; k++)
        for (int64_t i = 0; i < count; i++) out[i] += job->partial[k * job->sum_length + offset + i];
}

static inline void total_columns(const gram_job *job, int64_t chunk, int thread) {
    (void)thread;
    int64_t depth = job->plan.depth;
    span columns = nth_piece(chunk, 8, depth);
    for (int64_t j = columns.start; j < columns.start + columns.count; j++) {
        memset(job->gram + j * depth, 0, (size_t)j * sizeof(double));
        add_partial_sums(job, depth + j * depth + j, depth - j, job->gram + j * depth + j);
    }
}
DEFINE_TASK(total_columns);

void gram_pass(team *crew, const pass_input *input, const double *weight, const double *loading,
               double *gram, double *combined) {
    gram_job job = {plan_tiles(crew, input), weight, loading, .gram = gram, .combined = combined};
    int64_t depth = job.plan.depth;
    job.sum_length = 8 * ceil_div(depth + (weight ? depth * depth : 0), 8);
    job.sums = min_int(min_int(job.plan.tiles, MAX_PARTIAL_SUMS),
                       max_int(2, PARTIAL_SUM_ELEMENTS / job.sum_length));
    int64_t tile_space = min_int(crew->threads, job.sums) * job.plan.per_thread;
    job.plan.scratch = team_scratch(crew, (size_t)(tile_space + job.sums * job.sum_length));
    if (!job.plan.scratch) return;
    job.partial = job.plan.scratch + tile_space;
    /* Short rounds keep a huge pass open to Ctrl-C. */
    double tile_flops = (double)job.plan.width * (double)depth * (double)(depth + 30);
    job.round.count = 1 + (int64_t)(FLOPS_BETWEEN_POLLS / tile_flops);
    for (; job.round.start < ceil_div(job.plan.tiles, job.sums); job.round.start += job.round.count)
        team_run(crew, add_tiles_task, &job, job.sums, pass_nanoseconds(&job.plan, weight != NULL));
    if (weight)
        team_run(crew, total_columns_task, &job, ceil_div(depth, 8),
                 0.25 * (double)(job.sums * job.sum_length));
    if (loading && crew->status == TEAM_OK) add_partial_sums(&job, 0, depth, combined);
}

typedef struct {
    tiling plan;
    const double *whitener, *direction;
    double *square, *dot;
} whiten_job;

static inline void whiten_tile(const whiten_job *job, int64_t chunk, int thread) {
    const tiling *plan = &job->plan;
    span part = nth_piece(chunk, plan->width, plan->length);
    double *tile = load_tile(plan, part, NULL, thread), one = 1;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    if (job->whitener)
        plan->input->blas.dtrmm("R", "L", "T", "N", &count, &depth, &one, (double *)job->whitener,
                                &depth, tile, &step);
    for (int64_t first = 0; first < count; first += 8) {
        double square[8] = {0}, dot[8] = {0};
        int lanes = (int)min_int(8, count - first);
        for (int64_t i = 0; i < depth && lanes < 8; i++)
            for (int k = lanes; k < 8; k++) tile[i * step + first + k] = 0;
        for (int64_t i = 0; i < depth; i++) {
            const double *row = tile + i * step + first;
#pragma omp simd
            for (int k = 0; k < 8; k++) square[k] += row[k] * row[k], dot[k] += row[k] * job->direction[i];
        }
        memcpy(job->dot + part.start + first, dot, (size_t)lanes * sizeof *dot);
        if (job->whitener)
            memcpy(job->square + part.start + first, square, (size_t)lanes * sizeof *square);
    }
}
DEFINE_TASK(whiten_tile);

void whiten_pass(team *crew, const pass_input *input, const double *whitener,
                 const double *direction, double *square, double *dot) {
    whiten_job job = {plan_tiles(crew, input), whitener, direction, square, dot};
    int64_t threads = min_int(crew->threads, job.plan.tiles);
    job.plan.scratch = team_scratch(crew, (size_t)(threads * job.plan.per_thread));
    if (!job.plan.scratch) return;
    team_run(crew, whiten_tile_task, &job, job.plan.tiles,
             pass_nanoseconds(&job.plan, whitener != NULL));
}
