#include "sites/sequential.h"

typedef struct {
    double m, v, relative_mean, relative_variance;
} site_view;

INLINE site_view look_at(const sequential_job *job, int64_t j) {
    double weight[MAX_NODES], rho[MAX_NODES], h = job->H[j * job->count + j];
    double m = job->r[j] + job->g[j] / h, v = (1 - job->d[j] * h) / h;
    cavity c = cavity_of(m, v, job->log_scale[j], job->grid->slab);
    int64_t count = mix(job->grid, c, 0, weight, rho);
    double relative_mean = dot_product(weight, rho, count);
    for (int64_t k = 0; k < count; k++) weight[k] *= rho[k];
    return (site_view){
        m, v, relative_mean,
        capped(relative_variance_of(c.z_square, relative_mean, dot_product(weight, rho, count)))};
}

/* Only H's lower triangle is kept, by columns. */
INLINE void set_site(const sequential_job *job, int64_t j, double r, double d) {
    int64_t count = job->count;
    double column[MAX_SEQUENTIAL], change = d - job->d[j];
    for (int64_t i = 0; i < count; i++) column[i] = job->H[i < j ? i * count + j : j * count + i];
    double per_growth = 1 / (1 + change * column[j]);
    double score_change = (change * job->g[j] + r - job->r[j]) * per_growth;
    job->r[j] = r, job->d[j] = d;
    for (int64_t k = 0; k < count; k++) {
        double *restrict H = job->H + k * count, weight = change * per_growth * column[k];
        job->g[k] -= score_change * column[k];
#pragma omp simd
        for (int64_t i = k & ~3; i < count; i++) H[i] -= weight * column[i];
    }
}

INLINE void all_passes(const sequential_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    /* The two quadratures end at different nodes. Matching them gives one fixed point. */
    double mean_correction[MAX_SEQUENTIAL], variance_correction[MAX_SEQUENTIAL];
    for (int64_t j = 0; j < job->count; j++) {
        site_view site = look_at(job, j);
        mean_correction[j] = job->relative_mean[j] / site.relative_mean,
        variance_correction[j] = job->relative_variance[j] / site.relative_variance;
    }
    for (int64_t pass = 0; pass < job->passes; pass++)
        for (int64_t j = 0; j < job->count; j++) {
            site_view site = look_at(job, j);
            double relative_variance = job->d[j] / (job->d[j] + site.v);
            double mean = job->r[j] + job->d[j] * job->g[j];
            mean += job->mean_damping * (site.m * site.relative_mean * mean_correction[j] - mean);
            relative_variance +=
                job->variance_damping *
                (site.relative_variance * variance_correction[j] - relative_variance);
            double r = (mean - site.m * relative_variance) / (1 - relative_variance);
            double d = site.v * relative_variance / (1 - relative_variance);
            if (site.v > 0 && d > 0 && isfinite(r + d)) set_site(job, j, r, d);
        }
}
DEFINE_TASK(all_passes);

void update_sequentially(team *threads, const sequential_job *job) {
    team_run(threads, all_passes_task, job, 1, 0);
}
