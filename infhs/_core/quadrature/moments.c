#include "quadrature/moments.h"

#include "quadrature/kronrod.h"
#include "quadrature/local_scale.h"

#define CHUNK (4 * BATCH) /* features to a task */
#define TAIL_DEPTH 20.0   /* nats below the peak, where the range ends */
#define MAX_PANELS 1024   /* waiting for one batch; when full, a panel is taken as it is */
#define MAX_ROUNDS 12
/* The 41-point rule's error is about the 20-point rule's to the power 1.5. */
#define GAUSS_TOLERANCE 2e-6

/* Integrals over u = log t of the density times 1, t - 1, (t - 1)^2, 1 / t^2, x^2 / (1 + x^2). */
enum { MASS, SHIFT, SQUARED_SHIFT, INVERSE, INCLUSION, INTEGRALS };

typedef struct {
    int count;
    int feature[MAX_PANELS];
    double low[MAX_PANELS], high[MAX_PANELS];
} panel_list;

typedef struct {
    double kronrod[INTEGRALS][BATCH], gauss[INTEGRALS][BATCH];
} estimates;

/* Each thread's, in the team's scratch: it would overflow musl's 128 KB stacks. */
typedef struct {
    panel_list lists[2];
    estimates found[MAX_PANELS / BATCH];
} workspace;

typedef struct {
    const moments_job *job;
    workspace *spaces;
} shared_job;

INLINE void add_panel(panel_list *list, int feature, double low, double high) {
    list->feature[list->count] = feature;
    list->low[list->count] = low;
    list->high[list->count++] = high;
}

/* Cuts each feature's range into the peak and, where a is small, the shelf to its left. */
INLINE void first_panels(int count, const scale_shapes *shape, panel_list *list) {
    double low[BATCH], high[BATCH];
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double A = shape->A[i], B = shape->B[i], wall = wall_left(A, TAIL_DEPTH + 3);
        /* The weight 1 / t^2 can raise the left tail by as much as 1 / wall^2. */
        double depth = TAIL_DEPTH - 2 * log_positive(wall);
        low[i] = greater(wall, 1 - sqrt(depth / (B + 3 * A)));
    }
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double A = shape->A[i], B = shape->B[i];
        double depth = TAIL_DEPTH + 1 + 6 / (1 + 0.1 * (A + B));
        high[i] = log_positive(1 + reach_right(A, B, depth));
        low[i] = log_positive(low[i]);
    }
    list->count = 0;
    for (int i = 0; i < count; i++) {
        if (shape->A[i] + shape->B[i] > NORMAL_CURVATURE) continue;
        if (low[i] > -3 && high[i] - low[i] < 5) {
            add_panel(list, i, low[i], high[i]);
            continue;
        }
        double split = -lesser(1.5, 3 / sqrt(shape->B[i]));
        split = greater(split, 0.5 * low[i]);
        add_panel(list, i, split, high[i]);
        int pieces = (int)clamp(ceil((split - low[i]) / 6), 1, 8);
        for (int k = 0; k < pieces; k++) {
            double width = (split - low[i]) / pieces;
            add_panel(list, i, low[i] + k * width, low[i] + (k + 1) * width);
        }
    }
}

/* Applies both rules to `count` panels of the list, one vector lane to a panel. */
INLINE void apply_rules(const panel_list *list, int first, int count, const scale_shapes *shape,
                        int with_inclusion, estimates *restrict out) {
    double A[BATCH], B[BATCH], half[BATCH], middle[BATCH], inverse_middle[BATCH];
    double mode[BATCH], grow[BATCH], left[BATCH], right[BATCH];
    int lanes = (count + 7) & ~7;
    for (int i = 0; i < lanes; i++) {
        int panel = first + (i < count ? i : 0), feature = list->feature[panel];
        A[i] = shape->A[feature], B[i] = shape->B[feature], mode[i] = shape->mode[feature];
        half[i] = 0.5 * (list->high[panel] - list->low[panel]);
        middle[i] = list->low[panel] + half[i];
    }
#pragma omp simd
    for (int i = 0; i < lanes; i++) {
        middle[i] = exp_in_range(middle[i]);
        inverse_middle[i] = 1 / middle[i];
    }
    memset(out, 0, sizeof *out);
    for (int pair = 0; pair < KRONROD_PAIRS; pair++) {
        double node = KRONROD_RULE[pair].node, shrink[BATCH];
#pragma omp simd
        for (int i = 0; i < lanes; i++) {
            grow[i] = exp_in_range(half[i] * node);
            shrink[i] = 1 / grow[i];
        }
#pragma omp simd
        for (int i = 0; i < lanes; i++) {
            right[i] = scale_drop(A[i], B[i], middle[i] * grow[i], inverse_middle[i] * shrink[i]);
            left[i] = scale_drop(A[i], B[i], middle[i] * shrink[i], inverse_middle[i] * grow[i]);
        }
#pragma omp simd
        for (int i = 0; i < lanes; i++) right[i] = decay(right[i]), left[i] = decay(left[i]);
        double kronrod = KRONROD_RULE[pair].kronrod, gauss = KRONROD_RULE[pair].gauss;
#pragma omp simd
        for (int i = 0; i < lanes; i++) {
            double up = middle[i] * grow[i] - 1, down = middle[i] * shrink[i] - 1;
            double over_up = inverse_middle[i] * shrink[i], over_down = inverse_middle[i] * grow[i];
            double mass = right[i] + left[i];
            double squared_shift = right[i] * up * up + left[i] * down * down;
            double inverse = right[i] * over_up * over_up + left[i] * over_down * over_down;
            out->kronrod[MASS][i] += kronrod * mass;
            out->kronrod[SHIFT][i] += kronrod * (right[i] * up + left[i] * down);
            out->kronrod[SQUARED_SHIFT][i] += kronrod * squared_shift;
            out->kronrod[INVERSE][i] += kronrod * inverse;
            out->gauss[MASS][i] += gauss * mass;
            out->gauss[SHIFT][i] += gauss * (right[i] * up + left[i] * down);
            out->gauss[INVERSE][i] += gauss * inverse;
        }
        if (!with_inclusion) continue;
#pragma omp simd
        for (int i = 0; i < lanes; i++) {
            double over_x = inverse_middle[i] / mode[i];
            double up = over_x * shrink[i], down = over_x * grow[i];
            double value = right[i] / (1 + up * up) + left[i] / (1 + down * down);
            out->kronrod[INCLUSION][i] += kronrod * value;
            out->gauss[INCLUSION][i] += gauss * value;
        }
    }
    for (int k = 0; k < INTEGRALS; k++)
        for (int i = 0; i < lanes; i++) out->kronrod[k][i] *= half[i], out->gauss[k][i] *= half[i];
}

/* Judged against the feature's totals, so a panel that adds little may be rough. */
INLINE int is_accurate(const estimates *panel, int i, double total[INTEGRALS][BATCH], int feature) {
    double error[INTEGRALS];
    for (int k = 0; k < INTEGRALS; k++) error[k] = fabs(panel->kronrod[k][i] - panel->gauss[k][i]);
    double mass = total[MASS][feature];
    return (error[MASS] <= GAUSS_TOLERANCE * mass) &
           (error[SHIFT] <= GAUSS_TOLERANCE * (mass + total[SHIFT][feature])) &
           (error[INVERSE] <= GAUSS_TOLERANCE * total[INVERSE][feature]) &
           (error[INCLUSION] <= GAUSS_TOLERANCE * total[INCLUSION][feature]);
}

INLINE void integrate(int count, const scale_shapes *shape, int with_inclusion,
                      workspace *restrict space, double sum[INTEGRALS][BATCH]) {
    panel_list *lists = space->lists;
    estimates *found = space->found;
    double total[INTEGRALS][BATCH];
    memset(sum, 0, sizeof total);
    first_panels(count, shape, &lists[0]);
    for (int round = 0; round < MAX_ROUNDS && lists[round % 2].count; round++) {
        const panel_list *list = &lists[round % 2];
        panel_list *next = &lists[1 - round % 2];
        for (int first = 0; first < list->count; first += BATCH)
            apply_rules(list, first, (int)min_int(BATCH, list->count - first), shape,
                        with_inclusion, &found[first / BATCH]);
        memcpy(total, sum, sizeof total);
        for (int i = 0; i < list->count; i++)
            for (int k = 0; k < INTEGRALS; k++)
                total[k][list->feature[i]] += found[i / BATCH].kronrod[k][i % BATCH];
        next->count = 0;
        for (int i = 0; i < list->count; i++) {
            int feature = list->feature[i];
            int must_stop = round == MAX_ROUNDS - 1 || next->count + 2 > MAX_PANELS;
            if (must_stop || is_accurate(&found[i / BATCH], i % BATCH, total, feature)) {
                for (int k = 0; k < INTEGRALS; k++)
                    sum[k][feature] += found[i / BATCH].kronrod[k][i % BATCH];
            } else {
                double middle = 0.5 * (list->low[i] + list->high[i]);
                add_panel(next, feature, list->low[i], middle);
                add_panel(next, feature, middle, list->high[i]);
            }
        }
    }
}

/* For a peak too narrow for any nodes. */
INLINE void use_normal_limit(const scale_shapes *shape, int i, double sum[INTEGRALS][BATCH]) {
    double variance = 0.5 / (shape->B[i] + 3 * shape->A[i]), mass = sqrt(2 * M_PI * variance);
    sum[MASS][i] = sum[INVERSE][i] = mass;
    sum[SQUARED_SHIFT][i] = mass * variance;
    sum[INCLUSION][i] = mass / (1 + 1 / (shape->mode[i] * shape->mode[i]));
}

INLINE void moments_of_batch(const moments_job *job, workspace *space, int64_t start, int count) {
    scale_shapes shape;
    double sum[INTEGRALS][BATCH], log_mass[BATCH];
    find_shapes(count, job->a + start, job->b + start, job->c + start, &shape);
    integrate(count, &shape, job->inclusion != NULL, space, sum);
    for (int i = 0; i < count; i++)
        if (shape.A[i] + shape.B[i] > NORMAL_CURVATURE) use_normal_limit(&shape, i, sum);
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double mode = shape.mode[i], per_mass = 1 / sum[MASS][i];
        double shift = sum[SHIFT][i] * per_mass, squared_shift = sum[SQUARED_SHIFT][i] * per_mass;
        double inverse = sum[INVERSE][i] * per_mass;
        /* E[drop], whose A term cancels to nothing in a narrow peak and is 3A (t - 1)^2 there. */
        double wall = squared_shift < 1e-8 ? 3 * squared_shift : inverse + 2 * shift - 1;
        log_mass[i] = log_positive(sum[MASS][i]);
        job->mean[start + i] = mode * (1 + shift);
        job->variance[start + i] = mode * (squared_shift - shift * shift) * mode;
        job->mean_inverse_square[start + i] = inverse / mode / mode;
        job->log_entropy[start + i] = log_mass[i] + shape.B[i] * squared_shift + shape.A[i] * wall;
    }
    if (!job->inclusion) return;
    for (int i = 0; i < count; i++) {
        job->log_norm[start + i] = log_mass[i] + shape.B[i] - 3 * shape.A[i];
        job->inclusion[start + i] = sum[INCLUSION][i] / sum[MASS][i];
    }
}

INLINE void moments_of_chunk(const shared_job *work, int64_t chunk, int thread) {
    const moments_job *job = work->job;
    span part = nth_piece(chunk, CHUNK, job->count);
    for (int64_t done = 0; done < part.count; done += BATCH)
        moments_of_batch(job, work->spaces + thread, part.start + done,
                         (int)min_int(BATCH, part.count - done));
}
DEFINE_WIDE_TASK(moments_of_chunk);

void compute_moments(team *threads, const moments_job *job) {
    int64_t chunks = ceil_div(job->count, CHUNK);
    size_t bytes = (size_t)min_int(threads->count, chunks) * sizeof(workspace);
    shared_job work = {job, (workspace *)team_scratch(threads, bytes / sizeof(double) + 1)};
    if (work.spaces) team_run(threads, moments_of_chunk_task, &work, chunks, 120.0 * job->count);
}

size_t moments_workspace(void) { return 8 * (sizeof(workspace) / 64 + 1); }

void moments_here(instruction_set instructions, const moments_job *job, double *space) {
    shared_job work = {job, (workspace *)space};
    for (int64_t chunk = 0; chunk < ceil_div(job->count, CHUNK); chunk++)
        moments_of_chunk_task.body[instructions](&work, chunk, 0);
}
