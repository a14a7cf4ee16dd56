#include "samplers/switches.h"

#include "samplers/variates.h"

#define LEAST_ROOT_ODDS 1e-100 /* whose square and logarithm are still finite */
#define LEAST_GROWTH 1e-13     /* of the determinant, below which only rounding errors are left */
#define STRIP 16               /* columns that are whitened together */
#define ROWS_AT_ONCE 4         /* of a strip, whose sums stay in registers */
#define PROPOSALS_PER_POLL 64  /* for Ctrl-C */

/* Of a standard t, without its constant. */
INLINE double log_t_kernel(double x, double df) { return -(df + 1) / 2 * log1p(x * x / df); }

/* Of the proposal for a scale that is off: the size of a draw from the prior before its truncation.
 * This is the log of its density over the prior's. */
INLINE double log_folding(const proposal_job *job, double scale, double location) {
    double own = (scale - location) / job->s0, mirrored = (scale + location) / job->s0;
    double ratio = (job->df + own * own) / (job->df + mirrored * mirrored);
    return log1p(job->df == 1 ? ratio : pow(ratio, (job->df + 1) / 2));
}

/* The same for a scale that is on, whose proposal is a Pareto tail from the reach on. */
INLINE double log_tail(const proposal_job *job, int64_t j, double scale, double log_constant) {
    double df = job->df, reach = job->reach[j], excess = scale - greater(job->location[j], 0);
    double log_proposal = log(df / excess) + df * log(reach / excess);
    return log_proposal - log_constant - log_t_kernel((scale - job->location[j]) / job->s0, df);
}

INLINE double log_t_constant(double s0, double df) {
    int sign;
    return lgamma_r((df + 1) / 2, &sign) - lgamma_r(df / 2, &sign) - log(sqrt(df * M_PI) * s0);
}

typedef struct {
    const proposal_job *job;
    double *root_odds;
    int64_t *made;
} proposing;

/* A scale that is off is offered a switch in proportion to the root of its prior odds. One that is
 * on always is. Thinning both alike leaves the ratio, and bounds the work if most are on. */
INLINE void propose_all(const proposing *work, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    const proposal_job *job = work->job;
    bitgen_t *stream = job->stream;
    double *root_odds = work->root_odds, df = job->df;
    for (int64_t j = 0; j < job->count; j++) root_odds[j] = sqrt(job->s0 / job->reach[j]);
    for (int64_t j = 0; j < job->count && df != 1; j++) root_odds[j] = pow(root_odds[j], df);
    for (int64_t j = 0; j < job->count; j++) root_odds[j] = clamp(root_odds[j], LEAST_ROOT_ODDS, 1);
    double expected_on = dot_product(root_odds, root_odds, job->count);
    double per_root = job->wanted / sum_of(root_odds, job->count);
    double thinning = lesser(job->wanted / expected_on, 1), constant = log_t_constant(job->s0, df);
    int64_t made = 0;
    for (int64_t j = 0; j < job->count; j++) {
        double scale = job->scale[j], location = job->location[j], base = greater(location, 0);
        double offered = lesser(root_odds[j] * per_root, 0.5), limit = base + job->reach[j];
        int is_on = scale > limit;
        if (uniform(stream) >= thinning * (is_on ? 1 : offered)) continue;
        double proposed =
            is_on ? fabs(location + job->s0 * random_standard_t(stream, df))
                  : base + job->reach[j] * exp(random_standard_exponential(stream) / df);
        if ((proposed > limit) == is_on || !(proposed > 0)) continue;
        double on = is_on ? scale : proposed, off = is_on ? proposed : scale;
        double log_odds_on =
            log_folding(job, off, location) - log_tail(job, j, on, constant) - log(offered);
        double needed = (is_on ? log_odds_on : -log_odds_on) - random_standard_exponential(stream);
        int64_t at = min_int((int64_t)(uniform(stream) * (double)(made + 1)), made);
        if (at < made) {
            job->features[made] = job->features[at];
            job->proposed[made] = job->proposed[at], job->needed[made] = job->needed[at];
        }
        job->features[at] = j, job->proposed[at] = proposed, job->needed[at] = needed, made++;
    }
    *work->made = made;
}
DEFINE_TASK(propose_all);

int64_t propose_switches(team *threads, const proposal_job *job) {
    int64_t made = 0;
    proposing work = {job, team_scratch(threads, (size_t)job->count), &made};
    if (work.root_odds)
        team_run(threads, propose_all_task, &work, 1, 10.0 * job->count + 80 * job->wanted);
    return made;
}

typedef struct {
    const acceptance_job *job;
    team *threads;
    double *strips, *g, *h, *coupling; /* there is a strip for each thread */
    int64_t *taken;
} accepting;

/* With w the whitened column k, the later ones are multiplied by the root of
 * I - change w w' / growth, which is I - shrink w w'. So they stay whitened. */
INLINE void take(const accepting *work, int64_t k, double growth) {
    const acceptance_job *job = work->job;
    double *coupling = work->coupling, weight = job->change[k] / growth;
    double shrink = job->change[k] / (growth + sqrt(growth));
    memset(coupling, 0, (size_t)job->count * sizeof *coupling);
    for (int64_t i = 0; i < job->rows; i++) {
        const double *row = job->columns + i * job->count, along = row[k];
#pragma omp simd
        for (int64_t l = k + 1; l < job->count; l++) coupling[l] += along * row[l];
    }
    for (int64_t i = 0; i < job->rows; i++) {
        double *row = job->columns + i * job->count, along = shrink * row[k];
#pragma omp simd
        for (int64_t l = k + 1; l < job->count; l++) row[l] -= along * coupling[l];
    }
    for (int64_t l = k + 1; l < job->count; l++) {
        work->g[l] -= weight * coupling[l] * work->g[k];
        work->h[l] -= weight * coupling[l] * coupling[l];
    }
}

/* Those rows of L^-1 times a strip, by forward substitution. dtrsm takes twice as long. */
INLINE void substitute(const acceptance_job *job, int64_t first, int rows, double (*strip)[STRIP]) {
    const double *L = job->lower + first;
    double sum[ROWS_AT_ONCE][STRIP];
    for (int r = 0; r < rows; r++) memcpy(sum[r], strip[first + r], sizeof sum[r]);
    for (int64_t k = 0; k < first; k++)
#pragma GCC unroll 4
        for (int r = 0; r < rows; r++)
#pragma omp simd
            for (int c = 0; c < STRIP; c++) sum[r][c] -= L[k * job->rows + r] * strip[k][c];
#pragma GCC unroll 4
    for (int r = 0; r < rows; r++) {
        double per_pivot = 1 / L[(first + r) * job->rows + r];
#pragma GCC unroll 4
        for (int k = 0; k < r; k++)
#pragma omp simd
            for (int c = 0; c < STRIP; c++) sum[r][c] -= L[(first + k) * job->rows + r] * sum[k][c];
#pragma omp simd
        for (int c = 0; c < STRIP; c++) strip[first + r][c] = sum[r][c] *= per_pivot;
    }
}

INLINE void whiten_strip(const accepting *work, int64_t chunk, int thread) {
    const acceptance_job *job = work->job;
    span own = nth_piece(chunk, STRIP, job->count);
    double(*strip)[STRIP] = (double(*)[STRIP])work->strips + thread * job->rows;
    double *columns = job->columns + own.start, g[STRIP] = {0}, h[STRIP] = {0};
    for (int64_t i = 0; i < job->rows; i++)
#pragma omp simd
        for (int c = 0; c < STRIP; c++)
            strip[i][c] = c < own.count ? columns[i * job->count + c] : 0;
    int64_t i = 0;
    for (; i + ROWS_AT_ONCE <= job->rows; i += ROWS_AT_ONCE)
        substitute(job, i, ROWS_AT_ONCE, strip);
    for (; i < job->rows; i++) substitute(job, i, 1, strip);
    for (i = 0; i < job->rows; i++) {
#pragma omp simd
        for (int c = 0; c < STRIP; c++) {
            g[c] += job->white[i] * strip[i][c], h[c] += strip[i][c] * strip[i][c];
            if (c < own.count) columns[i * job->count + c] = strip[i][c];
        }
    }
    memcpy(work->g + own.start, g, (size_t)own.count * sizeof *g);
    memcpy(work->h + own.start, h, (size_t)own.count * sizeof *h);
}
DEFINE_WIDE_TASK(whiten_strip);

INLINE void accept_all(const accepting *work, int64_t chunk, int thread) {
    (void)chunk;
    const acceptance_job *job = work->job;
    double quadratic = job->quadratic;
    for (int64_t k = 0; k < job->count; k++) {
        if (k % PROPOSALS_PER_POLL == 0 && !team_goes_on(work->threads, thread)) return;
        double growth = 1 + job->change[k] * work->h[k];
        double fall = job->sign * job->change[k] * work->g[k] * work->g[k] / growth;
        double gain =
            job->shape > 0 ? -job->shape * log1p(-fall / (2 * job->rate + quadratic)) : fall / 2;
        /* NaN is a rejection. */
        if (!(growth > LEAST_GROWTH && fall < quadratic && gain - log(growth) / 2 > job->needed[k]))
            continue;
        take(work, k, growth);
        quadratic -= fall, job->taken[(*work->taken)++] = k;
    }
}
DEFINE_WIDE_TASK(accept_all);

int64_t accept_switches(team *threads, const acceptance_job *job) {
    int64_t taken = 0, count = job->count, strips = ceil_div(count, STRIP);
    int64_t strip_space = min_int(threads->count, strips) * STRIP * job->rows;
    double *scratch = team_scratch(threads, (size_t)(strip_space + 3 * count));
    if (!scratch) return 0;
    double *g = scratch + strip_space;
    accepting work = {job, threads, scratch, g, g + count, g + 2 * count, &taken};
    double nanoseconds = (double)count * (double)job->rows * (1 + (double)job->rows / 60);
    int had_turn = leave_python(threads, nanoseconds);
    team_run(threads, whiten_strip_task, &work, strips, nanoseconds);
    team_run(threads, accept_all_task, &work, 1, 0);
    return_to_python(threads, had_turn);
    return taken;
}
