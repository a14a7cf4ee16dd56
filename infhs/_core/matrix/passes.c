#include "elementary/vecmath.h"
#include "matrix/tiling.h"

#define DIRECTIONS_AT_ONCE 4            /* whose sums stay in registers */
#define WHITENED_TILE_BYTES (256 << 10) /* half of a small L2 cache */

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
