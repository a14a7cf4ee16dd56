#include "elementary/elementwise.h"

#include "elementary/vecmath.h"

#define CHUNK 2048

typedef struct {
    int64_t count;
    const double *x;
    double *out;
} array_job;

/* The C library redoes whatever lies outside the fast function's range. */
#define DEFINE_ARRAY(name, fast, exact, low, high)                                        \
    INLINE void name##_chunk(const array_job *job, int64_t chunk, int thread) {           \
        (void)thread;                                                                     \
        span part = nth_piece(chunk, CHUNK, job->count);                                  \
        const double *x = job->x + part.start;                                            \
        double *out = job->out + part.start;                                              \
        _Pragma("omp simd") for (int64_t j = 0; j < part.count; j++) out[j] = fast(x[j]); \
        for (int64_t j = 0; j < part.count; j++)                                          \
            if (!(x[j] > low && x[j] < high)) out[j] = exact(x[j]);                       \
    }                                                                                     \
    DEFINE_TASK(name##_chunk);                                                            \
    void name(team *threads, int64_t count, const double *x, double *out) {               \
        array_job job = {count, x, out};                                                  \
        team_run(threads, name##_chunk_task, &job, ceil_div(count, CHUNK), 2.5 * count);  \
    }

DEFINE_ARRAY(exp_array, exp_in_range, exp, -700, 700)
DEFINE_ARRAY(log_array, log_positive, log, 1e-300, 1e300)
