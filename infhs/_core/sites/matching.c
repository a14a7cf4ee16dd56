#include "sites/matching.h"

#define CHUNK 128              /* features to a task, whose terms are kept on the stack */
#define LONG_CHUNK 8192        /* the same, for an update that costs far less */
#define LEAST_PRECISION 1e-150 /* whose inverse can still be squared */
/* Correlated features answer a change of scale together, which still cavities do not show. This
 * much curvature per degree of freedom allows for that. */
#define SPARSE_CURVATURE 0.5
#define RIDGE_CURVATURE 0.25 /* the same, for a ridge effect */

typedef struct {
    const matching_job *job;
    instruction_set instructions;
    double *partial;
} shared_job;

INLINE void match_chunk(const shared_job *work, int64_t chunk, int thread) {
    (void)thread;
    const matching_job *job = work->job;
    span part = nth_piece(chunk, CHUNK, job->count);
    int64_t count = part.count, at = part.start;
    const double *h = job->precision + at, *g = job->score + at, *w = job->ridge + at;
    const double *r = job->r + at, *d = job->d + at, *shrinkage = job->shrinkage + at;
    double *out[MATCH_ROWS], tilted[TILTED_BASIC * CHUNK], term[TOTALS][CHUNK];
    for (int row = 0; row < MATCH_ROWS; row++) out[row] = job->out + row * job->count + at;
    double *m = out[MATCH_CAVITY_MEAN], *v = out[MATCH_CAVITY_VARIANCE];
    double *relative = out[MATCH_RELATIVE_VARIANCE];
    /* The sparse effect's cavity is N(r + g / h, 1 / h - d). */
#pragma omp simd
    for (int64_t j = 0; j < count; j++) {
        double precision = h[j] < LEAST_PRECISION ? LEAST_PRECISION : h[j], total = 1 / precision;
        m[j] = r[j] + g[j] * total, v[j] = shrinkage[j] * total + w[j];
        relative[j] = d[j] * precision;
    }
    tilt_here(work->instructions,
              &(tilted_job){job->grid, count, m, v, job->log_scale + at, .out = tilted});
#pragma omp simd
    for (int64_t j = 0; j < count; j++) {
        double mean = tilted[TILTED_RELATIVE_MEAN * count + j];
        double variance = tilted[TILTED_CAPPED_VARIANCE * count + j];
        double gradient = tilted[TILTED_GRADIENT * count + j];
        double gap = m[j] * mean - r[j] - d[j] * g[j];
        double squares = w[j] * g[j] * g[j], dof = w[j] * h[j],
               ridge_gradient = (squares - dof) / 2;
        double information = greater(gradient * gradient, tilted[TILTED_CURVATURE * count + j]) +
                             ridge_gradient * ridge_gradient;
        double wider = greater(relative[j], variance);
        out[MATCH_RELATIVE_MEAN][j] = mean, out[MATCH_CAPPED_VARIANCE][j] = variance;
        out[MATCH_MEAN_GAP][j] = gap, out[MATCH_GRADIENT][j] = gradient + ridge_gradient;
        /* iota_j, as in "Updating the hyperparameters" in docs/methods.md. */
        out[MATCH_INFORMATION][j] = information + relative[j] * relative[j];
        out[MATCH_CURVATURE][j] =
            information + SPARSE_CURVATURE * relative[j] + RIDGE_CURVATURE * dof;
        term[TOTAL_RIDGE_SQUARES][j] = squares, term[TOTAL_RIDGE_DOF][j] = dof;
        term[TOTAL_SPARSE_DOF][j] = relative[j];
        term[TOTAL_CAPPED][j] = tilted[TILTED_RELATIVE_VARIANCE * count + j] - variance;
        term[TOTAL_SLAB_GRADIENT][j] = tilted[TILTED_SLAB_GRADIENT * count + j];
        term[TOTAL_SLAB_SIZE][j] = fabs(term[TOTAL_SLAB_GRADIENT][j]);
        /* A change of the mean counts in posterior sds, and one of the sd in the cavity's. */
        double widening = (variance - relative[j]) * (variance - relative[j]) / 4;
        term[TOTAL_RESIDUAL][j] = greater(widening, gap * gap / v[j]) / wider;
    }
    if (job->multiplicity) {
        const double *times = job->multiplicity + at;
        for (int row = MATCH_GRADIENT; row < MATCH_ROWS; row++)
            for (int64_t j = 0; j < count; j++) out[row][j] *= times[j];
        for (int k = 0; k < TOTAL_RESIDUAL; k++)
            for (int64_t j = 0; j < count; j++) term[k][j] *= times[j];
    }
    double *totals = work->partial + chunk * TOTALS;
    for (int k = 0; k < TOTALS; k++) totals[k] = sum_of(term[k], count);
    /* A sum passes on the NaN that a maximum would drop. */
    totals[TOTAL_RESIDUAL] = 0 * (totals[TOTAL_RESIDUAL] + totals[TOTAL_CAPPED]) +
                             sqrt(largest_of(term[TOTAL_RESIDUAL], count));
}
DEFINE_WIDE_TASK(match_chunk);

void match_sites(team *threads, const matching_job *job) {
    int64_t chunks = ceil_div(job->count, CHUNK);
    shared_job work = {job, threads->instructions,
                       team_scratch(threads, (size_t)(chunks * TOTALS))};
    if (!work.partial) return;
    team_run(threads, match_chunk_task, &work, chunks, 70.0 * job->count);
    double *totals = job->totals;
    memset(totals, 0, TOTALS * sizeof *totals);
    for (int64_t chunk = 0; chunk < chunks; chunk++) {
        const double *own = work.partial + chunk * TOTALS;
        for (int k = 0; k < TOTAL_RESIDUAL; k++) totals[k] += own[k];
        if (own[TOTAL_RESIDUAL] > totals[TOTAL_RESIDUAL] || isnan(own[TOTAL_RESIDUAL]))
            totals[TOTAL_RESIDUAL] = own[TOTAL_RESIDUAL];
    }
}

typedef struct {
    int64_t count;
    const double *matched;
    double damping, *r, *d;
} update_job;

INLINE void update_chunk(const update_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, LONG_CHUNK, job->count);
    const double *row[MATCH_ROWS];
    for (int k = 0; k < MATCH_ROWS; k++) row[k] = job->matched + k * job->count;
    double damping = job->damping, *r = job->r, *d = job->d;
#pragma omp simd
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        double relative = row[MATCH_RELATIVE_VARIANCE][j];
        relative += damping * (row[MATCH_CAPPED_VARIANCE][j] - relative);
        double shift = row[MATCH_CAVITY_MEAN][j] * (row[MATCH_RELATIVE_MEAN][j] - relative) -
                       (1 - damping) * row[MATCH_MEAN_GAP][j];
        /* Undamped, d = v t / (1 - t) and r = m (E[rho] - t) / (1 - t), with t capped. */
        double per_shrinkage = 1 / greater(1 - relative, 1e-12);
        r[j] = shift * per_shrinkage,
        d[j] = row[MATCH_CAVITY_VARIANCE][j] * relative * per_shrinkage;
    }
}
DEFINE_TASK(update_chunk);

void update_in_parallel(team *threads, int64_t count, const double *matched, double damping,
                        double *r, double *d) {
    update_job job = {count, matched, damping, r, d};
    team_run(threads, update_chunk_task, &job, ceil_div(count, LONG_CHUNK), 3.0 * count);
}
