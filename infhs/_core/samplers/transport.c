#include "samplers/transport.h"

#include "elementary/vecmath.h"

#define BLOCK 256 /* features at a time */
#define PARTS 64  /* whatever the threads, so that sums keep their order */

typedef struct {
    const carry_job *job;
    int64_t parts;
    carry_change *partial;
} shared_job;

/* m - mu, without cancellation. */
INLINE double gap(double m, double mu) {
    double sum = m + fabs(mu), inverse = 1 / sum;
    return mu > 0 ? inverse : sum;
}

INLINE void carry_block(const carry_job *job, span part, carry_change *sum) {
    const double *from = job->from + part.start, *to = job->to + part.start;
    const double *scale = job->scale + part.start;
    double *carried = job->carried + part.start, s0 = job->s0, per_s0 = 1 / s0, df = job->df;
    double growth[BLOCK], jacobian[BLOCK], tail[BLOCK], ones[BLOCK], size[BLOCK], sinh_v[BLOCK];
    /* Short loops let the processor overlap their roots and divisions. */
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double mu = from[j] * per_s0, new_mu = to[j] * per_s0, x = scale[j] * per_s0;
        double m = sqrt(mu * mu + 1), new_m = sqrt(new_mu * new_mu + 1);
        double half = 0.5 * sqrt(gap(new_m, new_mu) * gap(m, -mu) / (new_m * x));
        size[j] = new_m, sinh_v[j] = (x - m) * half, jacobian[j] = (x + m) * half;
    }
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double cosh_v = sqrt(1 + sinh_v[j] * sinh_v[j]), root = gap(cosh_v, -sinh_v[j]);
        carried[j] = size[j] * root * root * s0, jacobian[j] /= cosh_v;
    }
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double before = (scale[j] - from[j]) * per_s0, after = (carried[j] - to[j]) * per_s0;
        growth[j] = carried[j] / scale[j], tail[j] = (df + before * before) / (df + after * after);
    }
    double power = 0.5 * (df + 1);
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        growth[j] = log_positive(growth[j]), ones[j] = 1;
        tail[j] = growth[j] + log_positive(jacobian[j]) + power * log_positive(tail[j]);
    }
    sum->log_scale += dot_product(growth, ones, part.count);
    sum->log_prior += dot_product(tail, ones, part.count);
    if (!job->square) return;
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++)
        tail[j] = 1 / (carried[j] * carried[j]) - 1 / (scale[j] * scale[j]);
    sum->quadratic += dot_product(tail, job->square + part.start, part.count);
}

INLINE void carry_part(const shared_job *work, int64_t chunk, int thread) {
    (void)thread;
    span own = nth_part(chunk, work->parts, work->job->count);
    carry_change sum = {0, 0, 0};
    for (int64_t done = 0; done < own.count; done += BLOCK)
        carry_block(work->job, (span){own.start + done, min_int(BLOCK, own.count - done)}, &sum);
    work->partial[chunk] = sum;
}
DEFINE_TASK(carry_part);

carry_change carry_scales(team *threads, const carry_job *job) {
    carry_change partial[PARTS] = {{0, 0, 0}}, total = {0, 0, 0};
    shared_job work = {job, min_int(PARTS, ceil_div(job->count, 4 * BLOCK)), partial};
    team_run(threads, carry_part_task, &work, work.parts, 15.0 * job->count);
    for (int64_t k = 0; k < work.parts; k++) {
        total.log_prior += partial[k].log_prior;
        total.log_scale += partial[k].log_scale;
        total.quadratic += partial[k].quadratic;
    }
    return total;
}
