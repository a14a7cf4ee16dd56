#include "elementary/vecmath.h"
#include "matrix/tiling.h"

#define MAX_PARTIAL_SUMS 64
#define PARTIAL_SUM_ELEMENTS (1 << 24)
#define FLOPS_BETWEEN_POLLS 2e9

/* Each partial sum owns a fixed range of tiles, whichever thread takes it. */
typedef struct {
    tiling plan;
    const double *weight, *loading;
    double *partial, *gram, *combined;
    int64_t sums, sum_length;
    span round;
} gram_job;

INLINE void add_single_tile(const gram_job *job, span part, const double *root, int is_first,
                            double *sum, int thread) {
    const tiling *plan = &job->plan;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    float *tile = load_single_tile(plan, part, root, thread), one = 1, zero = 0;
    float *product = tile + plan->depth * plan->step, loading[MAX_TILE_WIDTH] = {0};
    if (is_first) memset(sum, 0, (size_t)job->sum_length * sizeof *sum);
    for (int l = 0; l < count && job->loading; l++)
        loading[l] = (float)(job->loading[part.start + l] / root[l]);
    for (int64_t i = 0; i < depth && job->loading; i++) {
        float lanes[16] = {0};
        for (int first = 0; first < count; first += 16)
#pragma omp simd
            for (int k = 0; k < 16; k++)
                lanes[k] += tile[i * step + first + k] * loading[first + k];
        for (int k = 0; k < 16; k++) sum[i] += lanes[k];
    }
    plan->input->blas.ssyrk("L", "T", &depth, &count, &one, tile, &step, &zero, product, &depth);
    for (int64_t j = 0; j < depth; j++)
        for (int64_t i = j; i < depth; i++) sum[depth + j * depth + i] += product[j * depth + i];
}

INLINE void add_tile(const gram_job *job, int64_t index, int is_first, double *sum, int thread) {
    const tiling *plan = &job->plan;
    span part = tile_span(plan, index);
    double root[MAX_TILE_WIDTH], loading[MAX_TILE_WIDTH];
    for (int64_t l = 0; l < part.count; l++)
        root[l] = job->weight ? sqrt(job->weight[part.start + l]) : 1;
    if (index < plan->single_tiles) {
        add_single_tile(job, part, root, is_first, sum, thread);
        return;
    }
    double *tile = load_tile(plan, part, root, thread);
    if (job->loading) {
        for (int64_t l = 0; l < part.count; l++)
            loading[l] = job->loading[part.start + l] / root[l];
        for (int64_t i = 0; i < plan->depth; i++)
            sum[i] =
                (is_first ? 0 : sum[i]) + dot_product(tile + i * plan->step, loading, part.count);
    }
    if (!job->weight) return;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    double one = 1, keep = !is_first;
    plan->input->blas.dsyrk("L", "T", &depth, &count, &one, tile, &step, &keep, sum + depth,
                            &depth);
}

INLINE void add_tiles(const gram_job *job, int64_t chunk, int thread) {
    span own = nth_part(chunk, job->sums, job->plan.tiles);
    int64_t end = min_int(own.count, job->round.start + job->round.count);
    for (int64_t k = job->round.start; k < end; k++)
        add_tile(job, own.start + k, k == 0, job->partial + chunk * job->sum_length, thread);
}
DEFINE_TASK(add_tiles);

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
        add_partial_sums(job, depth + j * depth + j, depth - j, job->gram + j * depth + j);
    }
}
DEFINE_TASK(total_columns);

void gram_pass(team *threads, const pass_input *input, const double *weight, const double *loading,
               double *gram, double *combined) {
    gram_job job = {plan_tiles(threads, input), weight, loading, .gram = gram,
                    .combined = combined};
    int64_t depth = job.plan.depth;
    job.sum_length = 8 * ceil_div(depth + (weight ? depth * depth : 0), 8);
    int64_t full_tiles = input->single ? job.plan.single_tiles : job.plan.tiles;
    job.sums = min_int(min_int(full_tiles, MAX_PARTIAL_SUMS),
                       max_int(2, PARTIAL_SUM_ELEMENTS / job.sum_length));
    int64_t tile_space = min_int(threads->count, job.sums) * job.plan.per_thread;
    job.plan.scratch = team_scratch(threads, (size_t)(tile_space + job.sums * job.sum_length));
    if (!job.plan.scratch) return;
    job.partial = job.plan.scratch + tile_space;
    /* Short rounds keep a huge pass open to Ctrl-C. */
    double tile_flops = (double)job.plan.width * (double)depth * (double)(depth + 30);
    job.round.count = 1 + (int64_t)(FLOPS_BETWEEN_POLLS / tile_flops);
    for (; job.round.start < ceil_div(job.plan.tiles, job.sums); job.round.start += job.round.count)
        team_run(threads, add_tiles_task, &job, job.sums,
                 pass_nanoseconds(&job.plan, weight != NULL));
    if (weight)
        team_run(threads, total_columns_task, &job, ceil_div(depth, 8),
                 0.25 * (double)(job.sums * job.sum_length));
    if (loading && threads->status == TEAM_OK) add_partial_sums(&job, 0, depth, combined);
}

typedef struct {
    tiling plan;
    const double *whitener, *direction;
    double *square, *dot;
    float *single_whitener;
} whiten_job;

INLINE void whiten_single_tile(const whiten_job *job, span part, int thread) {
    const tiling *plan = &job->plan;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    float *tile = load_single_tile(plan, part, NULL, thread), one = 1;
    float square[MAX_TILE_WIDTH] = {0}, dot[MAX_TILE_WIDTH] = {0};
    plan->input->blas.strmm("R", "L", "T", "N", &count, &depth, &one, job->single_whitener, &depth,
                            tile, &step);
    for (int64_t i = 0; i < depth; i++) {
        const float *row = tile + i * step, along = (float)job->direction[i];
#pragma omp simd
        for (int l = 0; l < count; l++) square[l] += row[l] * row[l], dot[l] += row[l] * along;
    }
    for (int l = 0; l < count; l++)
        job->square[part.start + l] = square[l], job->dot[part.start + l] = dot[l];
}

INLINE void whiten_tile(const whiten_job *job, int64_t chunk, int thread) {
    const tiling *plan = &job->plan;
    span part = tile_span(plan, chunk);
    if (chunk < plan->single_tiles) {
        whiten_single_tile(job, part, thread);
        return;
    }
    double *tile = load_tile(plan, part, NULL, thread), one = 1;
    int depth = (int)plan->depth, count = (int)part.count, step = (int)plan->step;
    if (job->whitener)
        plan->input->blas.dtrmm("R", "L", "T", "N", &count, &depth, &one, (double *)job->whitener,
                                &depth, tile, &step);
    for (int64_t first = 0; first < count; first += 16) {
        double square[16] = {0}, dot[16] = {0};
        int lanes = (int)min_int(16, count - first);
        for (int64_t i = 0; i < depth && lanes < 16; i++)
            for (int k = lanes; k < 16; k++) tile[i * step + first + k] = 0;
        for (int64_t i = 0; i < depth; i++) {
            const double *row = tile + i * step + first, along = job->direction[i];
#pragma omp simd simdlen(16)
            for (int k = 0; k < 16; k++) square[k] += row[k] * row[k], dot[k] += row[k] * along;
        }
        memcpy(job->dot + part.start + first, dot, (size_t)lanes * sizeof *dot);
        if (job->whitener)
            memcpy(job->square + part.start + first, square, (size_t)lanes * sizeof *square);
    }
}
DEFINE_TASK(whiten_tile);

void whiten_pass(team *threads, const pass_input *input, const double *whitener,
                 const double *direction, double *square, double *dot) {
    whiten_job job = {plan_tiles(threads, input), whitener, direction, square, dot, NULL};
    int64_t busy = min_int(threads->count, job.plan.tiles);
    int64_t tile_space = busy * job.plan.per_thread;
    int64_t entries = input->single ? job.plan.depth * job.plan.depth : 0;
    job.plan.scratch = team_scratch(threads, (size_t)(tile_space + entries));
    if (!job.plan.scratch) return;
    job.single_whitener = (float *)(job.plan.scratch + tile_space);
    for (int64_t i = 0; i < entries; i++) job.single_whitener[i] = (float)whitener[i];
    team_run(threads, whiten_tile_task, &job, job.plan.tiles,
             pass_nanoseconds(&job.plan, whitener != NULL));
}
