/* Exact draws from the local-scale density, in the t = x / x0 and u = log t of local_scale.h. */
#include "quadrature/local_scale.h"
#include "samplers/draws.h"
#include "samplers/variates.h"

/* Between these values of A the paper's step accepts over half its proposals. Below them it
 * stalls, and above them its ratio cancels. */
#define PAPER_FROM 0.75
#define PAPER_TO 1e4
/* The B term of the drop is convex in u down to t = 1/2, and nearly flat below this. */
#define SHELF_EDGE 0.125
/* Past this curvature the sd is within a few roundings of the mode. */
#define POINT_CURVATURE 1e28

/* The paper's step: a G3p proposal whose order puts its mode at the density's mode in x. */
INLINE double paper_step(bitgen_t *stream, double A, double B, int64_t limit, int64_t *proposals) {
    double top = 1;
    for (int step = 0; step < 3 && A > 0.25; step++) {
        double wall = 2 * A / (top * top), gradient = 2 * top * (B * (1 - top) - A);
        top *= 1 + (wall + gradient - 1) / (2 * wall - gradient + 2 * B * top * top);
        top = clamp(top, 0.25, 1);
    }
    double order = greater(round(2 * A / (top * top) - 1), 0);
    g3p proposal = g3p_of(order, sqrt(B), 2 * (B - A));
    for (int64_t tried = 0; tried < limit; tried++) {
        double t = draw_g3p(stream, proposal), ratio = 2 * A / ((order + 1) * t * t);
        ++*proposals;
        if (accepts(stream, 0.5 * (order + 1) * (ratio - 1 - log(ratio)))) return t;
    }
    return NAN;
}

/* A lower bound on the drop in five straight pieces. From the right: a tangent, the flat top,
 * a slope, the shelf that a small A leaves, and a tangent to the wall that ends it. */
enum { RIGHT, TOP, SLOPE, SHELF, WALL, PIECES };

typedef struct {
    double edge[PIECES][BATCH], drop[PIECES][BATCH], slope[PIECES][BATCH];
    double mass[PIECES][BATCH], slope_share[BATCH];
} envelopes;

INLINE double wall_slope(double A, double t) { return 2 * A * (1 - t * t * t) / (t * t); }

INLINE void build_envelopes(int count, const scale_shapes *shape, envelopes *restrict e) {
    double t[PIECES][BATCH];
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double A = shape->A[i], B = shape->B[i];
        t[RIGHT][i] = 1 + reach_right(A, B, 0.8);
        t[WALL][i] = wall_left(A, 1);
        t[SHELF][i] = greater(t[WALL][i], SHELF_EDGE);
        t[SLOPE][i] = greater(t[SHELF][i], 1 - sqrt(0.8 / (B + 3 * A)));
    }
    for (int k = 0; k < PIECES; k++) {
        if (k == TOP) continue;
#pragma omp simd
        for (int i = 0; i < count; i++) {
            e->edge[k][i] = log_positive(t[k][i]);
            e->drop[k][i] = scale_drop(shape->A[i], shape->B[i], t[k][i], 1 / t[k][i]);
        }
#pragma omp simd
        for (int i = 0; i < count; i++) e->mass[k][i] = exp_in_range(-lesser(e->drop[k][i], 700));
    }
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double A = shape->A[i], B = shape->B[i], right = t[RIGHT][i];
        double near = t[SLOPE][i], far = t[SHELF][i];
        double length = e->edge[SLOPE][i] - e->edge[SHELF][i];
        /* A curve that is convex and then concave stays above its tangent or its chord. */
        double chord = (near - far) * (2 - near - far) / greater(length, 1e-300);
        double slope = wall_slope(A, near) + B * lesser(chord, 2 * near * (1 - near));
        e->slope[SLOPE][i] = slope;
        e->slope_share[i] = 1 - exp_in_range(-lesser(slope * length, 700));
        e->slope[RIGHT][i] = 2 * (right - 1) * (B * right + A * (right + 1 + 1 / right) / right);
        e->slope[WALL][i] = wall_slope(A, t[WALL][i]);
        /* The masses are cumulative. */
        e->mass[RIGHT][i] /= e->slope[RIGHT][i];
        e->mass[TOP][i] = e->mass[RIGHT][i] + e->edge[RIGHT][i] - e->edge[SLOPE][i];
        e->mass[SLOPE][i] = e->mass[TOP][i] + e->mass[SLOPE][i] * e->slope_share[i] / slope;
        e->mass[SHELF][i] =
            e->mass[SLOPE][i] + e->mass[SHELF][i] * (e->edge[SHELF][i] - e->edge[WALL][i]);
        e->mass[WALL][i] = e->mass[SHELF][i] + e->mass[WALL][i] / e->slope[WALL][i];
    }
}

INLINE double envelope_step(bitgen_t *stream, double A, double B, const envelopes *e, int i,
                            int64_t *proposals) {
    for (int tried = 0; tried < MAX_PROPOSALS; tried++) {
        double pick = uniform(stream) * e->mass[WALL][i], u, bound;
        if (pick < e->mass[RIGHT][i]) {
            double fall = random_standard_exponential(stream);
            u = e->edge[RIGHT][i] + fall / e->slope[RIGHT][i], bound = e->drop[RIGHT][i] + fall;
        } else if (pick < e->mass[TOP][i]) {
            u = e->edge[SLOPE][i] + (pick - e->mass[RIGHT][i]), bound = 0;
        } else if (pick < e->mass[SLOPE][i]) {
            double fall = -log_positive(1 - uniform(stream) * e->slope_share[i]);
            u = e->edge[SLOPE][i] - fall / e->slope[SLOPE][i], bound = e->drop[SLOPE][i] + fall;
        } else if (pick < e->mass[SHELF][i]) {
            u = e->edge[WALL][i] + uniform(stream) * (e->edge[SHELF][i] - e->edge[WALL][i]);
            bound = e->drop[SHELF][i];
        } else {
            double fall = random_standard_exponential(stream);
            u = e->edge[WALL][i] - fall / e->slope[WALL][i], bound = e->drop[WALL][i] + fall;
        }
        double t = exp_in_range(clamp(u, -700, 700));
        ++*proposals;
        if (accepts(stream, scale_drop(A, B, t, 1 / t) - bound)) return t;
    }
    return NAN;
}

INLINE void scales_of_share(const draw_job *job, int64_t chunk, int thread) {
    (void)thread;
    bitgen_t *stream = job->streams[chunk];
    span own = nth_part(chunk, job->stream_count, job->count);
    int64_t proposals = 0, limit = job->paper_only ? 1000000 : MAX_PROPOSALS;
    for (int64_t start = own.start; start < own.start + own.count; start += BATCH) {
        int count = (int)min_int(BATCH, own.start + own.count - start);
        scale_shapes shape;
        envelopes e;
        find_shapes(count, job->a + start, job->b + start, job->c + start, &shape);
        build_envelopes(count, &shape, &e);
        for (int i = 0; i < count; i++) {
            double A = shape.A[i], B = shape.B[i], t;
            if (!isfinite(shape.mode[i])) t = NAN;
            else if (A + B > POINT_CURVATURE)
                t = 1 + random_standard_normal(stream) * sqrt(0.5 / (B + 3 * A));
            else if (job->paper_only || (A > PAPER_FROM && A < PAPER_TO))
                t = paper_step(stream, A, B, limit, &proposals);
            else t = envelope_step(stream, A, B, &e, i, &proposals);
            job->out[start + i] = t * shape.mode[i];
        }
    }
    job->proposals[chunk] += proposals;
}
DEFINE_TASK(scales_of_share);

void draw_local_scales(team *threads, const draw_job *job) {
    team_run(threads, scales_of_share_task, job, job->stream_count, 80.0 * job->count);
}
