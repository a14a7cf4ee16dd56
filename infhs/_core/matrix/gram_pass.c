/* The pass that sums X D X'. */
#include "elementary/vecmath.h"
#include "matrix/tiling.h"

#define MAX_PARTIAL_SUMS 64            /* whatever the threads, so that sums keep their order */
#define PARTIAL_SUM_ELEMENTS (1 << 24) /* 128 MB for all of them */
#define FLOPS_BETWEEN_POLLS 4e9        /* for Ctrl-C: a fraction of a second */

/* Each partial sum owns a fixed range of tiles, whichever thread takes it. It is a square
 * matrix, in which the loadings are one more row of the tiles. Of a large one there is room for too
 * few. Then there is one, and the threads share its bands of columns instead. */
typedef struct {
    tiling plan;
    const double *weight, *loading;
    double *partial, *gram, *combined;
    int64_t sums, sum_length, side;
    span round; /* of each partial sum's tiles */
    /* For the bands: the tile that is being loaded, and room for it and the one before. */
    int64_t next_tile;
    tile *loaded;
} gram_job;

/* A triangle on the diagonal, and the rectangle below it. */
INLINE void add_gram_by_blas(const gram_job *job, tile T, span columns, double *sum, int thread) {
    const tiling *plan = &job->plan;
    const blas_routines *blas = &plan->input->blas;
    int depth = (int)T.depth, count = (int)T.count, step = (int)T.step, own = (int)columns.count;
    int rows = depth - (int)columns.start, below = rows - own;
    double one = 1, *corner = sum + columns.start * (depth + 1);
    if (!T.single) {
        double *top = (double *)T.values + columns.start * step;
        blas->dsyrk("L", "T", &own, &count, &one, top, &step, &one, corner, &depth);
        blas->dgemm("T", "N", &below, &own, &count, &one, top + own * T.step, &step, top, &step,
                    &one, corner + own, &depth);
        return;
    }
    float unit = 1, zero = 0, *top = (float *)T.values + columns.start * step;
    float *product = (float *)(plan->scratch + (thread + 1) * plan->per_thread) - T.depth * own;
    blas->ssyrk("L", "T", &own, &count, &unit, top, &step, &zero, product, &depth);
    blas->sgemm("T", "N", &below, &own, &count, &unit, top + own * T.step, &step, top, &step, &zero,
                product + own, &depth);
    for (int64_t j = 0; j < own; j++)
        for (int64_t i = j; i < rows; i++) corner[j * depth + i] += product[j * depth + i];
}

/* Into that thread's scratch. */
INLINE tile load_weighted(const gram_job *job, int64_t index, int thread) {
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
    return T;
}

INLINE void add_tile(const gram_job *job, tile T, span columns, double *sum, int thread) {
    if (uses_blas(&job->plan)) add_gram_by_blas(job, T, columns, sum, thread);
#ifdef HAVE_VECTOR_PATHS
    else add_tile_gram(job->plan.instructions, T, columns, sum);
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
    for (int64_t k = job->round.start; k < end; k++)
        add_tile(job, load_weighted(job, own.start + k, thread), (span){0, job->side}, sum, thread);
}
DEFINE_WIDE_TASK(add_tiles);

/* Round k loads tile k, while the bands take the tile before it. */
INLINE void add_band(const gram_job *job, int64_t chunk, int thread) {
    int64_t k = job->next_tile;
    if (chunk == 0) {
        if (k < job->plan.tiles) job->loaded[k % 2] = load_weighted(job, k, k % 2);
        return;
    }
    span band = nth_piece(chunk - 1, BAND_ROWS, job->side);
    size_t bytes = (size_t)(band.count * job->side) * sizeof(double);
    if (k == 0) memset(job->partial + band.start * job->side, 0, bytes);
    else add_tile(job, job->loaded[(k - 1) % 2], band, job->partial, thread);
}
DEFINE_WIDE_TASK(add_band);

/* For that many tiles, and then the partial sums. BLAS's products have that many columns. */
static int reserve_scratch(team *threads, gram_job *job, int64_t tiles, int64_t columns) {
    tiling *plan = &job->plan;
    if (plan->input->single && uses_blas(plan))
        plan->per_thread += 8 * ceil_div(job->side * columns, 16);
    int64_t tile_space = tiles * plan->per_thread;
    plan->scratch = team_scratch(threads, (size_t)(tile_space + job->sums * job->sum_length));
    if (plan->scratch) job->partial = plan->scratch + tile_space;
    return plan->scratch != NULL;
}

static void sum_by_bands(team *threads, gram_job *job, int64_t bands) {
    /* BLAS also needs each thread's scratch, for its product. */
    int64_t tiles = uses_blas(&job->plan) ? 1 + min_int(threads->count, bands) : 2;
    job->sums = 1;
    if (!reserve_scratch(threads, job, tiles, BAND_ROWS)) return;
    double nanoseconds = pass_nanoseconds(&job->plan, 1) / (double)job->plan.tiles;
    for (; job->next_tile <= job->plan.tiles; job->next_tile++)
        team_run(threads, add_band_task, job, 1 + bands, nanoseconds);
}

/* Short rounds keep a huge pass open to Ctrl-C. */
static void sum_by_tiles(team *threads, gram_job *job) {
    const tiling *plan = &job->plan;
    if (!reserve_scratch(threads, job, min_int(threads->count, job->sums), job->side)) return;
    double tile_flops = MAX_TILE_WIDTH * (double)plan->depth * (double)(plan->depth + 100);
    job->round.count = 1 + (int64_t)(FLOPS_BETWEEN_POLLS / tile_flops);
    int64_t longest = ceil_div(plan->tiles, job->sums);
    if (plan->single_tiles) longest += plan->tiles - plan->single_tiles;
    for (; job->round.start < longest; job->round.start += job->round.count)
        team_run(threads, add_tiles_task, job, job->sums, pass_nanoseconds(plan, 1));
}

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
    tile loaded[2];
    gram_job job = {plan_tiles(threads, input, MAX_TILE_BYTES),
                    weight,
                    loading,
                    .gram = gram,
                    .combined = combined,
                    .loaded = loaded};
    int64_t depth = job.plan.depth;
    job.side = depth + (loading != NULL);
    job.sum_length = 8 * ceil_div(job.side * job.side, 8);
    job.sums = count_sums(&job);
    int64_t bands = ceil_div(job.side, BAND_ROWS);
    int had_turn = leave_python(threads, pass_nanoseconds(&job.plan, 1));
    /* The bands are uneven, and each reads all of a tile, so it takes several to match a sum. */
    if (bands >= 4 * max_int(job.sums, 2)) sum_by_bands(threads, &job, bands);
    else sum_by_tiles(threads, &job);
    team_run(threads, total_columns_task, &job, ceil_div(depth, 8),
             0.25 * (double)(job.sums * job.sum_length));
    return_to_python(threads, had_turn);
}
