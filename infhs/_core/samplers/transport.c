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
        double half = 0.5 * sqrt(gap(new_m, new_mu) * gap(m, -mu) / (new_m * m)) / x;
        size[j] = new_m, sinh_v[j] = (x - m) * (x + m) * half, jacobian[j] = (x * x + m * m) * half;
    }
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double cosh_v = sqrt(1 + sinh_v[j] * sinh_v[j]);
        carried[j] = size[j] * gap(cosh_v, -sinh_v[j]) * s0, jacobian[j] /= cosh_v;
    }
    double stretch = job->new_reach / job->reach;
    int64_t have_become_on = 0;
#pragma omp simd reduction(| : have_become_on)
    for (int64_t j = 0; j < part.count; j++) {
        double excess = scale[j] - greater(from[j], 0), base = greater(to[j], 0);
        int is_on = excess > job->reach;
        have_become_on |= !is_on & (carried[j] - base > job->new_reach);
        carried[j] = is_on ? base + stretch * excess : carried[j];
        growth[j] = carried[j] / scale[j];
        jacobian[j] = is_on ? stretch : jacobian[j] * growth[j];
    }
    if (have_become_on) sum->log_prior = -INFINITY;
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double before = (scale[j] - from[j]) * per_s0, after = (carried[j] - to[j]) * per_s0;
        tail[j] = (df + before * before) / (df + after * after);
    }
    double power = 0.5 * (df + 1);
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        growth[j] = log_positive(growth[j]), ones[j] = 1;
        tail[j] = log_positive(jacobian[j]) + power * log_positive(tail[j]);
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
DEFINE_WIDE_TASK(carry_part);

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
