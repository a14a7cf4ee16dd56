#include "sites/tilted.h"

#define LANES 32          /* features that share their nodes */
#define CHUNK (8 * LANES) /* features to a task */
#define LINEAR_MARGIN \
    3.2 /* the same error as MARGIN, as the lowest node has the mean of the rest */
#define QUANTILE_STEPS 100
#define SPIKE_DEPTH 2.5 /* a quantile can fall inside the spike, where no moment looks */

typedef struct {
    double ratio[LANES], floor[LANES], z_square[LANES], top[LANES];
} cavities;

enum { MASS, FIRST, SECOND, GRADIENT, CURVATURE, SLAB_GRADIENT, INCLUSION, SUMS };

/* Spare lanes repeat the first feature. All share the nodes that any of them needs. */
INLINE span set_up(const tilted_job *job, int64_t start, int count, cavities *restrict c) {
    double m[LANES], v[LANES], log_scale[LANES], low[LANES], high[LANES];
    double slab = job->grid->slab, lowest = INFINITY, highest = 0;
    for (int i = 0; i < LANES; i++) {
        int64_t j = start + (i < count ? i : 0);
        m[i] = job->mean[j], v[i] = job->variance[j], log_scale[i] = job->log_scale[j];
    }
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        cavity one = cavity_of(m[i], v[i], inverse_square_of(log_scale[i]), slab);
        c->ratio[i] = one.ratio, c->floor[i] = one.floor;
        c->z_square[i] = one.z_square, c->top[i] = one.top;
        /* A large z brings the transition forward. */
        cavity earlier = {one.ratio / (1 + one.z_square * one.top / 8), .top = one.top};
        low[i] = lower_transition(earlier), high[i] = upper_transition(one);
    }
    for (int i = 0; i < LANES; i++)
        lowest = lesser(low[i], lowest), highest = greater(high[i], highest);
    return nodes_between(job->grid, lesser(lowest - LINEAR_MARGIN, job->grid->highest_lump),
                         highest);
}

INLINE void add_node(const cavities *c, double inverse_square, double mass, double mass_gradient,
                     int complete, double sum[restrict SUMS][LANES]) {
    double rho[LANES], weight[LANES], log_gradient[LANES], loss[LANES];
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        node at =
            node_of((cavity){c->ratio[i], c->floor[i], c->z_square[i], c->top[i]}, inverse_square);
        rho[i] = at.rho, weight[i] = mass * at.root, loss[i] = at.loss,
        log_gradient[i] = at.log_gradient;
    }
#pragma omp simd
    for (int i = 0; i < LANES; i++) weight[i] *= decay(loss[i]);
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        sum[MASS][i] += weight[i];
        sum[FIRST][i] += weight[i] * rho[i];
        sum[SECOND][i] += weight[i] * rho[i] * rho[i];
        sum[SLAB_GRADIENT][i] += weight[i] * log_gradient[i];
        sum[GRADIENT][i] += weight[i] * log_gradient[i] * inverse_square;
        sum[CURVATURE][i] += weight[i] * log_gradient[i] * (inverse_square * mass_gradient);
    }
    if (!complete) return;
#pragma omp simd
    for (int i = 0; i < LANES; i++)
        sum[INCLUSION][i] += weight[i] / (1 + c->ratio[i] * inverse_square);
}

INLINE void tilt_batch(const tilted_job *job, int64_t start, int count) {
    const scale_grid *grid = job->grid;
    cavities c;
    double sum[SUMS][LANES] = {{0}}, out[TILTED_ALL][LANES];
    span nodes = set_up(job, start, count, &c);
    for (int64_t k = nodes.start; k < nodes.start + nodes.count; k++) {
        int lowest = k == nodes.start;
        add_node(&c, (lowest ? grid->lumped_inverse_square : grid->inverse_square)[k],
                 lumped_mass(grid, nodes, k),
                 (lowest ? grid->lumped_gradient : grid->mass_gradient)[k], job->complete, sum);
    }
#pragma omp simd
    for (int i = 0; i < LANES; i++) {
        double per_mass = 1 / sum[MASS][i], relative_mean = sum[FIRST][i] * per_mass;
        double gradient = c.ratio[i] * sum[GRADIENT][i] * per_mass;
        out[TILTED_RELATIVE_MEAN][i] = relative_mean;
        out[TILTED_RELATIVE_VARIANCE][i] =
            relative_variance_of(c.z_square[i], relative_mean, sum[SECOND][i] * per_mass);
        out[TILTED_CAPPED_VARIANCE][i] = capped(out[TILTED_RELATIVE_VARIANCE][i]);
        out[TILTED_GRADIENT][i] = gradient;
        out[TILTED_CURVATURE][i] = gradient * gradient - c.ratio[i] * sum[CURVATURE][i] * per_mass;
        out[TILTED_SLAB_GRADIENT][i] = c.floor[i] * sum[SLAB_GRADIENT][i] * per_mass;
        out[TILTED_INCLUSION][i] = sum[INCLUSION][i] * per_mass;
    }
    for (int i = 0; i < count && job->complete; i++)
        out[TILTED_LOG_NORM][i] = log(sum[MASS][i] / sqrt(2 * M_PI * job->variance[start + i])) -
                                  0.5 * c.z_square[i] * c.floor[i] * c.top[i];
    for (int row = 0; row < (job->complete ? TILTED_ALL : TILTED_BASIC); row++)
        memcpy(job->out + row * job->count + start, out[row], (size_t)count * sizeof(double));
}

INLINE void tilt_chunk(const tilted_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, CHUNK, job->count);
    for (int64_t done = 0; done < part.count; done += LANES)
        tilt_batch(job, part.start + done, (int)min_int(LANES, part.count - done));
}
DEFINE_WIDE_TASK(tilt_chunk);

void tilted_moments(team *threads, const tilted_job *job) {
    team_run(threads, tilt_chunk_task, job, ceil_div(job->count, CHUNK), 70.0 * job->count);
}

void tilt_here(instruction_set instructions, const tilted_job *job) {
    for (int64_t chunk = 0; chunk < ceil_div(job->count, CHUNK); chunk++)
        tilt_chunk_task.body[instructions](job, chunk, 0);
}

/* Normal components, in units of the cavity's sd. What their weights leave lies at 0. */
typedef struct {
    int64_t count;
    double weight[MAX_NODES + MAX_OTHERS], mean[MAX_NODES + MAX_OTHERS];
    double per_sd[MAX_NODES + MAX_OTHERS];
} components;

INLINE double normal_below(double score) { return score > 9 ? 1 : 0.5 * erfc(-score * M_SQRT1_2); }

/* Of the components times `sign`. Newton's method, in asinh(x / unit) because their widths span
 * many orders, and bisection whenever it leaves the bracket. */
INLINE double lower_quantile(const components *c, double sign, double tail) {
    double unit = 0, reach = 0, at_zero = 1, negative = 0;
    for (int64_t k = 0; k < c->count; k++) {
        unit += c->weight[k] * c->per_sd[k], at_zero -= c->weight[k];
        reach = greater(fabs(c->mean[k]) + 10 / c->per_sd[k], reach);
    }
    if (at_zero > 1e-9) {
        for (int64_t k = 0; k < c->count; k++)
            negative += c->weight[k] * normal_below(-sign * c->mean[k] * c->per_sd[k]);
        if (negative <= tail && tail <= negative + at_zero) return 0;
        if (negative < tail) tail -= at_zero;
    }
    double high = asinh(reach * unit), low = -high, at = -1;
    for (int step = 0; step < QUANTILE_STEPS; step++) {
        double x = sinh(at) / unit, below = 0, density = 0;
        for (int64_t k = 0; k < c->count; k++) {
            double score = (x - sign * c->mean[k]) * c->per_sd[k];
            if (score < -9) continue;
            below += c->weight[k] * normal_below(score);
            density += c->weight[k] * c->per_sd[k] * decay(0.5 * score * score);
        }
        if (below < tail) low = at;
        else high = at;
        double next = at - log(below / tail) * below * sqrt(2 * M_PI) * unit / (density * cosh(at));
        if (fabs(next - at) < 1e-4 / greater(reach, 10)) return sinh(next) / unit;
        at = next > low && next < high ? next : 0.5 * (low + high);
    }
    return sinh(at) / unit;
}

INLINE void limits_of_chunk(const tilted_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, LANES, job->count);
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        components all;
        double rho[MAX_NODES], ridge = job->ridge ? job->ridge[j] : 0;
        double sd = sqrt(job->variance[j] * (1 - ridge)), z = job->mean[j] / sd;
        cavity c = cavity_of(job->mean[j], job->variance[j], inverse_square_of(job->log_scale[j]),
                             job->grid->slab);
        all.count = mix(job->grid, c, SPIKE_DEPTH, all.weight, rho);
        for (int64_t k = 0; k < all.count; k++) {
            /* The sum of both effects shrinks a cavity that has lost the ridge variance. */
            double shrinkage = rho[k] + ridge * (1 - rho[k]);
            all.weight[k] *= job->weight;
            all.mean[k] = z * shrinkage, all.per_sd[k] = 1 / sqrt(shrinkage);
        }
        for (int64_t k = 0, step = job->other_count * job->count; k < job->other_count; k++) {
            const double *other = job->others + k * job->count + j;
            if (!(other[0] > 1e-9 && other[2 * step] > 0)) continue;
            all.weight[all.count] = other[0], all.mean[all.count] = other[step] / sd;
            all.per_sd[all.count++] = sd / sqrt(other[2 * step]);
        }
        job->out[j] = sd * lower_quantile(&all, 1, job->tail);
        job->out[job->count + j] = 0 - sd * lower_quantile(&all, -1, job->tail);
    }
}
DEFINE_TASK(limits_of_chunk);

void tilted_limits(team *threads, const tilted_job *job) {
    team_run(threads, limits_of_chunk_task, job, ceil_div(job->count, LANES), 5000.0 * job->count);
}
