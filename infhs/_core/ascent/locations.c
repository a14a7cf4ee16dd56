#include "ascent/locations.h"

#include "elementary/vecmath.h"
#include "quadrature/moments.h"

#define CHUNK 128       /* features to a task */
#define LARGEST_LOG 700 /* below which exp does not overflow */

/* Each chunk leaves its sums in `partial`, to be added in order. */
typedef struct {
    location_prior prior;
    const double *in[4];
    double *out[2], scalar, *partial;
    const scale_job *scales;
    instruction_set instructions;
    double *workspaces;
} feature_job;

INLINE double weighted_sum(const feature_job *job, span part, const double *values) {
    const double *times = job->prior.multiplicity;
    return times ? dot_product(values, times + part.start, part.count) : sum_of(values, part.count);
}

INLINE void multiply_rows(const feature_job *job, span part, double *rows, int count) {
    for (int row = 0; row < count && job->prior.multiplicity; row++)
        for (int64_t j = part.start; j < part.start + part.count; j++)
            rows[row * job->prior.count + j] *= job->prior.multiplicity[j];
}

static void run(team *threads, task work, feature_job *job, int sums, double *totals,
                double nanoseconds) {
    int64_t chunks = ceil_div(job->prior.count, CHUNK), length = 8 * ceil_div(chunks * sums, 8);
    size_t spaces = job->scales ? (size_t)min_int(threads->count, chunks) * moments_workspace() : 0;
    job->partial = team_scratch(threads, (size_t)length + spaces);
    if (!job->partial) return;
    job->workspaces = job->partial + length;
    team_run(threads, work, job, chunks, nanoseconds * (double)job->prior.count);
    for (int k = 0; k < sums; k++) totals[k] = sum_of(job->partial + k * chunks, chunks);
}

INLINE void variances_of_chunk(const feature_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, CHUNK, job->prior.count);
    const double *log_lambda = job->in[0] + part.start, *location = job->in[1] + part.start;
    double *d = job->out[0] + part.start, log_d[CHUNK];
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double size = location[j] * location[j] + job->prior.s0_squared;
        double exponent = log_lambda[j] + job->scalar;
        d[j] = exp_in_range(clamp(exponent, -LARGEST_LOG, LARGEST_LOG)) * size;
        log_d[j] = exponent + log_positive(size);
    }
    job->partial[chunk] = weighted_sum(job, part, log_d);
}
DEFINE_TASK(variances_of_chunk);

double prior_variances(team *threads, const location_prior *prior, const double *log_lambda,
                       double log_tau, const double *location, double *d) {
    feature_job job = {*prior, {log_lambda, location}, {d}, .scalar = log_tau};
    double total = 0;
    run(threads, variances_of_chunk_task, &job, 1, &total, 6);
    return total;
}

INLINE void scales_of_chunk(const feature_job *work, int64_t chunk, int thread) {
    const scale_job *job = work->scales;
    int64_t p = work->prior.count, chunks = ceil_div(p, CHUNK);
    span part = nth_piece(chunk, CHUNK, p);
    const double *d = job->d + part.start, *score = job->score + part.start;
    const double *shrinkage = job->shrinkage + part.start, *log_phi = job->log_phi + part.start;
    const double *location = job->location + part.start;
    double *row[SCALE_ROWS], *gradients = job->gradients + part.start;
    for (int k = 0; k < SCALE_ROWS; k++) row[k] = job->scales + k * p + part.start;
    double a[CHUNK], b[CHUNK], c[CHUNK], squares[CHUNK], entropy[CHUNK], log_norm[CHUNK];
    double noise_variance = 1 / job->noise_precision, per_s0 = 1 / work->prior.s0_squared;
    double half_precision = 0.5 * job->noise_precision * job->tau_precision;
    /* q(lambda) is proportional to exp(-a / x^2 - b x^2 + c x) / x. */
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double weight = exp_in_range(clamp(-log_phi[j], -LARGEST_LOG, LARGEST_LOG)) * per_s0;
        squares[j] = d[j] * (d[j] * score[j] * score[j] + shrinkage[j] * noise_variance);
        a[j] = squares[j] * half_precision, b[j] = 0.5 * weight, c[j] = weight * location[j];
        row[SCALE_WEIGHT][j] = weight;
    }
    moments_job moments = {
        part.count,           a,       b,    c,   row[SCALE_MEAN], row[SCALE_VARIANCE],
        row[SCALE_PRECISION], entropy, NULL, NULL};
    if (job->inclusion)
        moments.log_norm = log_norm, moments.inclusion = job->inclusion + part.start;
    moments_here(work->instructions, &moments, work->workspaces + thread * moments_workspace());
#pragma omp simd
    for (int64_t j = 0; j < part.count; j++) {
        double weight = row[SCALE_WEIGHT][j], precision = row[SCALE_PRECISION][j];
        row[SCALE_WEIGHTED_MEAN][j] = weight * row[SCALE_MEAN][j];
        gradients[BY_LOCATION * p + j] = weight * (row[SCALE_MEAN][j] - location[j]);
        gradients[BY_LOG_VARIANCE * p + j] = a[j] * (1 / (job->tau_precision * d[j]) - precision);
        squares[j] *= precision;
    }
    work->partial[SUM_ENTROPY * chunks + chunk] = weighted_sum(work, part, entropy);
    work->partial[SUM_SCALED_SQUARES * chunks + chunk] = weighted_sum(work, part, squares);
    work->partial[SUM_BY_LOG_VARIANCE * chunks + chunk] =
        weighted_sum(work, part, gradients + BY_LOG_VARIANCE * p);
    multiply_rows(work, part, job->scales + SCALE_WEIGHT * p, SCALE_ROWS - SCALE_WEIGHT);
}
DEFINE_TASK(scales_of_chunk);

void update_scales(team *threads, const location_prior *prior, const scale_job *scales) {
    feature_job job = {*prior, .scales = scales, .instructions = threads->instructions};
    run(threads, scales_of_chunk_task, &job, SCALE_SUMS, scales->sums, 120);
}

INLINE void spreads_of_chunk(const feature_job *job, int64_t chunk, int thread) {
    (void)thread;
    int64_t p = job->prior.count;
    span part = nth_piece(chunk, CHUNK, p);
    const double *scales = job->in[0], *location = job->in[1], *variance = job->in[2];
    double *log_lambda = job->out[0], *log_phi = job->out[1], s0_squared = job->prior.s0_squared;
    double per_s0 = 1 / s0_squared, df = job->prior.df, per_shape = 1 / (df + 1), size[CHUNK];
#pragma omp simd
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        double gap = scales[SCALE_MEAN * p + j] - location[j];
        double deviation = gap * gap + scales[SCALE_VARIANCE * p + j] + variance[j];
        double relative =
            scales[SCALE_PRECISION * p + j] * (location[j] * location[j] + s0_squared);
        log_phi[j] = log_positive((df + deviation * per_s0) * per_shape);
        log_lambda[j] = -log_positive(relative);
        /* That logarithm would turn an overflow into a number. */
        size[j - part.start] = log_phi[j] + 0 * (deviation + relative);
    }
    job->partial[chunk] = weighted_sum(job, part, size);
}
DEFINE_TASK(spreads_of_chunk);

double update_spreads(team *threads, const location_prior *prior, const double *scales,
                      const double *location, const double *location_variance, double *log_lambda,
                      double *log_phi) {
    feature_job job = {*prior, {scales, location, location_variance}, .out = {log_lambda, log_phi}};
    double total = 0;
    run(threads, spreads_of_chunk_task, &job, 1, &total, 8);
    return total;
}

INLINE void newton_of_chunk(const feature_job *job, int64_t chunk, int thread) {
    (void)thread;
    int64_t p = job->prior.count;
    span part = nth_piece(chunk, CHUNK, p);
    const double *d = job->in[0], *precision = job->in[1], *location = job->in[2],
                 *gradients = job->in[3];
    double *out = job->out[0], s0_squared = job->prior.s0_squared, information[CHUNK];
#pragma omp simd
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        /* Between one coefficient's Fisher information and its bound for many that move together.
         */
        double dof = d[j] * precision[j], own = dof * (0.15 + 0.35 * dof);
        double size = location[j] * location[j] + s0_squared;
        double carry = 2 * location[j] / size; /* d log variance / d mu */
        double truncation = 5 * s0_squared / ((size + s0_squared) * (size + s0_squared));
        out[NEWTON_CURVATURE * p + j] = own * carry * carry + truncation;
        out[NEWTON_GRADIENT * p + j] =
            gradients[BY_LOCATION * p + j] + carry * gradients[BY_LOG_VARIANCE * p + j];
        out[NEWTON_COUPLING * p + j] = own * carry, information[j - part.start] = own;
    }
    multiply_rows(job, part, out, NEWTON_ROWS);
    job->partial[chunk] = weighted_sum(job, part, information);
}
DEFINE_TASK(newton_of_chunk);

double newton_terms(team *threads, const location_prior *prior, const double *d,
                    const double *precision, const double *location, const double *gradients,
                    double *out) {
    feature_job job = {*prior, {d, precision, location, gradients}, .out = {out}};
    double total = 0;
    run(threads, newton_of_chunk_task, &job, 1, &total, 5);
    return total;
}
