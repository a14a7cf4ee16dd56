#include "samplers/draws.h"

#include "samplers/variates.h"

/* Defines `name`, which sets each out[j] to `expression`, at about `cost` nanoseconds each. */
#define DEFINE_DRAWS(name, cost, set_up, expression)                                          \
    INLINE void name##_share(const draw_job *job, int64_t chunk, int thread) {                \
        (void)thread;                                                                         \
        bitgen_t *stream = job->streams[chunk];                                               \
        span own = nth_part(chunk, job->stream_count, job->count);                            \
        set_up;                                                                               \
        for (int64_t j = own.start; j < own.start + own.count; j++) job->out[j] = expression; \
    }                                                                                         \
    DEFINE_TASK(name##_share);                                                                \
    void name(team *threads, const draw_job *job) {                                           \
        team_run(threads, name##_share_task, job, job->stream_count, cost * job->count);      \
    }

INLINE double gamma_ratio(double shape) {
    int sign;
    return exp(lgamma_r(shape + 0.5, &sign) - lgamma_r(shape, &sign));
}

DEFINE_DRAWS(draw_normals, 8.0, , random_standard_normal(stream))
DEFINE_DRAWS(draw_gammas, 10.0, , random_standard_gamma(stream, job->shape))
DEFINE_DRAWS(draw_root_tilted_gammas, 30.0, double ratio = gamma_ratio(job->shape),
             draw_root_tilted_gamma(stream, job->shape, ratio, job->a[j]))
DEFINE_DRAWS(draw_normal_excesses, 30.0, , normal_excess(stream, job->a[j]))
DEFINE_DRAWS(draw_g3ps, 60.0, , draw_g3p(stream, g3p_of(job->a[j], job->b[j], job->c[j])))
