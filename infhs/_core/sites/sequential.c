#include "sites/sequential.h"

#define LANES 8        /* left-out samples that are updated side by side */
#define MOST_PENDING 8 /* updates of rank one that are applied together */

/* H's lower triangle is worked on in panels of LANES rows, each of which is stored by columns. */
INLINE double *entry(double *H, int64_t row, int64_t column) {
    int64_t panel = row / LANES;
    return H + LANES * (LANES * panel * (panel + 1) / 2 + column) + row % LANES;
}

INLINE int64_t padded(int64_t count) { return LANES * ceil_div(count, LANES); }

INLINE int64_t panels_length(int64_t count) { return padded(count) * (padded(count) + LANES) / 2; }

/* Less the outer product of `left` and `right`, if those are given. */
static void fill_panels(const sequential_job *job, const double *left, const double *right,
                        double *H) {
    int64_t count = job->count;
    memset(H, 0, (size_t)panels_length(count) * sizeof *H);
    for (int64_t k = 0; k < count; k++)
        for (int64_t start = k & -LANES; start < count; start += LANES) {
            double *to = entry(H, start, k);
            for (int64_t i = start; i < min_int(start + LANES, count); i++)
                to[i - start] = job->H[k * count + i] - (left ? left[i] * right[k] : 0);
        }
}

typedef struct {
    double m, v, relative_mean, relative_variance;
} site_view;

/* What stays the same from pass to pass. The nodes come in whole vectors. */
typedef struct {
    double inverse_square_scale, mean_correction, variance_correction;
    span nodes;
} site_plan;

INLINE site_plan plan_site(const sequential_job *job, int64_t j) {
    double h = *entry(job->H, j, j), inverse_square = inverse_square_of(job->log_scale[j]);
    cavity c = cavity_of(job->r[j] + job->g[j] / h, (1 - job->d[j] * h) / h, inverse_square,
                         job->grid->slab);
    span nodes =
        nodes_between(job->grid, lesser(lower_transition(c), 0) - MARGIN, upper_transition(c));
    nodes.count = LANES * ceil_div(nodes.count, LANES);
    nodes.start = min_int(nodes.start, job->grid->count - nodes.count);
    return (site_plan){inverse_square, 1, 1, nodes};
}

INLINE site_view look_at(const sequential_job *job, int64_t j, double h, const site_plan *plan) {
    const scale_grid *grid = job->grid;
    double per_h = 1 / h, m = job->r[j] + job->g[j] * per_h;
    double v = per_h - job->d[j], sum[3][LANES] = {{0}};
    cavity c = cavity_of(m, v, plan->inverse_square_scale, grid->slab);
    int64_t first = plan->nodes.start, last = first + plan->nodes.count - 1;
    double below = grid->mass_below[first], above = grid->mass_above[last];
    for (int64_t start = first; start <= last; start += LANES)
#pragma omp simd
        for (int64_t i = 0; i < LANES; i++) {
            node at = node_of(c, grid->inverse_square[start + i]);
            double mass = grid->mass[start + i];
            mass = start + i == first ? below : start + i == last ? above : mass;
            double weight = mass * at.root * decay(at.loss);
            sum[0][i] += weight, sum[1][i] += weight * at.rho,
                sum[2][i] += weight * at.rho * at.rho;
        }
    double total[3];
    for (int k = 0; k < 3; k++) total[k] = sum_of_eight(sum[k]);
    double per_mass = 1 / total[0], mean = total[1] * per_mass;
    return (site_view){m, v, mean,
                       capped(relative_variance_of(c.z_square, mean, total[2] * per_mass))};
}

/* H is still to lose weight * column column' for each. Taken together, they read H only once. */
typedef struct {
    int count;
    double weight[MOST_PENDING];
    _Alignas(64) double column[MOST_PENDING][MAX_SEQUENTIAL];
} pending_updates;

INLINE void apply_updates(const sequential_job *job, pending_updates *restrict updates) {
    double *restrict H = job->H;
    for (int64_t start = 0; start < job->count; start += LANES) {
        double weighted[MOST_PENDING][LANES];
        for (int t = 0; t < MOST_PENDING; t++)
#pragma omp simd
            for (int i = 0; i < LANES; i++)
                weighted[t][i] = updates->weight[t] * updates->column[t][start + i];
        for (int64_t k = 0; k < start + LANES; k++, H += LANES)
#pragma omp simd
            for (int i = 0; i < LANES; i++) {
                double value = H[i];
#pragma GCC unroll 8
                for (int t = 0; t < MOST_PENDING; t++)
                    value -= weighted[t][i] * updates->column[t][k];
                H[i] = value;
            }
    }
    updates->count = 0;
}

INLINE void set_site(const sequential_job *job, int64_t j, double r, double d,
                     pending_updates *updates) {
    int64_t count = padded(job->count), diagonal = j & -LANES;
    double *column = updates->column[updates->count], change = d - job->d[j];
    const double *row = entry(job->H, j, 0);
    for (int64_t i = 0; i < diagonal; i++) column[i] = row[i * LANES];
    for (int64_t start = diagonal; start < count; start += LANES)
        memcpy(column + start, entry(job->H, start, j), LANES * sizeof *column);
    for (int t = 0; t < updates->count; t++) {
        double weight = updates->weight[t] * updates->column[t][j];
#pragma omp simd
        for (int64_t i = 0; i < count; i++) column[i] -= weight * updates->column[t][i];
    }
    double per_growth = 1 / (1 + change * column[j]);
    double score_change = (change * job->g[j] + r - job->r[j]) * per_growth;
    job->r[j] = r, job->d[j] = d;
#pragma omp simd
    for (int64_t k = 0; k < job->count; k++) job->g[k] -= score_change * column[k];
    updates->weight[updates->count++] = change * per_growth;
    if (updates->count == MOST_PENDING) apply_updates(job, updates);
}

INLINE void all_passes(const sequential_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    site_plan plans[MAX_SEQUENTIAL];
    pending_updates updates;
    updates.count = 0;
    for (int64_t j = 0; j < job->count; j++) {
        plans[j] = plan_site(job, j);
        if (!job->relative_mean) continue;
        /* The two quadratures end at different nodes. Matching them gives one fixed point. A larger
         * gap is that of a site whose cavity a low-rank sweep knew only roughly. */
        site_view site = look_at(job, j, *entry(job->H, j, j), plans + j);
        plans[j].mean_correction = clamp(job->relative_mean[j] / site.relative_mean, 0.999, 1.001);
        plans[j].variance_correction =
            clamp(job->relative_variance[j] / site.relative_variance, 0.999, 1.001);
    }
    for (int64_t pass = 0; pass < job->passes; pass++)
        for (int64_t j = 0; j < job->count; j++) {
            double h = *entry(job->H, j, j);
            for (int t = 0; t < updates.count; t++)
                h -= updates.weight[t] * updates.column[t][j] * updates.column[t][j];
            site_view site = look_at(job, j, h, plans + j);
            double relative_variance = job->d[j] * h;
            double mean = job->r[j] + job->d[j] * job->g[j];
            mean +=
                job->mean_damping * (site.m * site.relative_mean * plans[j].mean_correction - mean);
            relative_variance +=
                job->variance_damping *
                (site.relative_variance * plans[j].variance_correction - relative_variance);
            double per_shrinkage = 1 / (1 - relative_variance);
            double r = (mean - site.m * relative_variance) * per_shrinkage;
            double d = site.v * relative_variance * per_shrinkage;
            if (site.v > 0 && d > 0 && isfinite(r + d)) set_site(job, j, r, d, &updates);
        }
}
DEFINE_WIDE_TASK(all_passes);

void update_sequentially(team *threads, const sequential_job *job) {
    sequential_job own = *job;
    if (!(own.H = team_scratch(threads, (size_t)panels_length(job->count)))) return;
    fill_panels(job, NULL, NULL, own.H);
    team_run(threads, all_passes_task, &own, 1,
             (double)(job->passes * job->count) * (100 + job->count));
}

typedef struct {
    const left_out_job *job;
    instruction_set instructions;
    double *scratch;
    int64_t per_thread;
} shared_job;

static void refit_without(const void *context, int64_t sample, int thread) {
    const shared_job *work = context;
    const left_out_job *job = work->job;
    sequential_job own = job->sites;
    int64_t count = own.count;
    const double *solved = job->solved + sample * count,
                 *unexplained = job->unexplained + sample * count;
    own.H = work->scratch + thread * work->per_thread;
    own.g = own.H + panels_length(count), own.r = own.g + count, own.d = own.r + count;
    fill_panels(&job->sites, unexplained, solved, own.H);
    for (int64_t k = 0; k < count; k++) {
        *entry(own.H, k, k) = greater(*entry(own.H, k, k), 1e-9 * job->sites.H[k * count + k]);
        own.g[k] = job->sites.g[k] - unexplained[k] * job->dual[sample];
        own.r[k] = job->sites.r[k], own.d[k] = job->sites.d[k];
    }
    all_passes_task.body[work->instructions](&own, 0, thread);
    double change = 0;
    for (int64_t k = 0; k < count; k++)
        change +=
            unexplained[k] * (own.r[k] - job->sites.r[k] + (own.d[k] - job->sites.d[k]) * own.g[k]);
    job->change[sample] = change;
}

void refit_left_out(team *threads, const left_out_job *job) {
    int64_t count = job->sites.count, per_thread = panels_length(count) + padded(3 * count);
    shared_job work = {job, threads->instructions,
                       team_scratch(threads, (size_t)(per_thread * threads->count)), per_thread};
    task each = {{refit_without, refit_without, refit_without}};
    if (work.scratch)
        team_run(threads, each, &work, job->samples, 1e3 * (double)(job->samples * count));
}
