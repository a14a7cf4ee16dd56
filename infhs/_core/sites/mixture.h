/* A normal cavity N(m, v) times the regularised horseshoe: a mixture over log lambda.
 *
 * A node's prior variance w shrinks the cavity by rho = w / (v + w). Its component has the mean
 * m rho and the variance v rho.
 */
#pragma once

#include "elementary/vecmath.h"
#include "runtime/team.h"

/* The integrands level off as lambda^2 or 1 / lambda^2, and the prior's tails fall too. This far
 * past their transitions, lumping the tails into the end nodes errs by about 1e-5. */
#define MARGIN 3.8
#define MAX_NODES 288 /* in log lambda: to 43 or more on either side of 0 */

/* A site cannot widen its cavity, so the tilted variance is held under this fraction of the
 * cavity's. Below the knee it is left as it is. */
#define VARIANCE_CAP 0.95
#define VARIANCE_KNEE 0.7 /* where the cap starts to bend */

/* Equally spaced nodes in log lambda, with the prior's mass at, up to and from each. */
typedef struct {
    int64_t count;
    double first, spacing, slab;
    const double *inverse_square, *mass, *mass_below, *mass_above;
    const double
        *mass_gradient; /* d log mass / d log scale, at a fixed product of scale and lambda */
    /* One node that stands for all up to each, where the integrands are linear in lambda^2. */
    const double *lumped_inverse_square, *lumped_gradient;
    double highest_lump;
} scale_grid;

typedef struct {
    double ratio;    /* v / scale^2 */
    double floor;    /* v / slab^2 */
    double z_square; /* m^2 / v */
    double top;      /* the largest rho */
} cavity;

INLINE double inverse_square_of(double log_scale) {
    return exp_in_range(-2 * clamp(log_scale, -300, 300));
}

INLINE cavity cavity_of(double m, double v, double inverse_square_scale, double slab) {
    double floor = clamp(v / (slab * slab), 1e-80, 1e80);
    double ratio = clamp(v * inverse_square_scale, 1e-80, 1e80);
    return (cavity){ratio, floor, m * m / v, 1 / (1 + floor)};
}

/* The log lambda at which the prior starts to matter beside the cavity, and meets the slab. */
INLINE double lower_transition(cavity c) { return 0.5 * log_positive(c.ratio * c.top); }
INLINE double upper_transition(cavity c) {
    return 0.5 * log_positive(c.ratio * (1 / c.floor + c.z_square * c.top * c.top));
}

/* From `low` to well past `high`. */
INLINE span nodes_between(const scale_grid *grid, double low, double high) {
    double last = (double)(grid->count - 1), per_node = 1 / grid->spacing;
    int64_t from = (int64_t)clamp((low - grid->first) * per_node, 0, last - 1);
    int64_t to =
        (int64_t)clamp((greater(high, 0) + MARGIN - grid->first) * per_node, from + 1, last);
    return (span){from, to - from + 1};
}

INLINE double lumped_mass(const scale_grid *grid, span nodes, int64_t k) {
    if (k == nodes.start) return grid->mass_below[k];
    return k == nodes.start + nodes.count - 1 ? grid->mass_above[k] : grid->mass[k];
}

/* The node's likelihood is root * exp(-loss). Times `local` or the cavity's floor, `log_slope` is
 * the gradient of its logarithm along the log scale or the log slab. */
typedef struct {
    double rho, root, loss, local, log_gradient;
} node;

INLINE node node_of(cavity c, double inverse_square) {
    double local = c.ratio * inverse_square, x = lesser(local + c.floor, 1e150);
    double root = inverse_root(x * (1 + x)), per_both = root * root, rho = x * per_both;
    return (node){rho, x * root, 0.5 * c.z_square * c.top * local * rho, local,
                  rho * (c.z_square * rho - (1 + x) * per_both)};
}

/* The tilted variance over v, from E[rho] and E[rho^2]. */
INLINE double relative_variance_of(double z_square, double first, double second) {
    return first + z_square * greater(second - first * first, 0);
}

INLINE double capped(double relative_variance) {
    double excess = lesser(relative_variance - VARIANCE_KNEE, 1e6) / (VARIANCE_CAP - VARIANCE_KNEE);
    double softened =
        VARIANCE_KNEE + (VARIANCE_CAP - VARIANCE_KNEE) * excess / sqrt(1 + excess * excess);
    return excess > 0 ? softened : relative_variance;
}

/* One feature's mixture, with a vector lane to a node. The weights sum to 1.
 * `finer` carries the nodes that much further towards 0. */
INLINE int64_t mix(const scale_grid *grid, cavity c, double finer, double *restrict weight,
                   double *restrict rho) {
    span nodes =
        nodes_between(grid, lesser(lower_transition(c), 0) - MARGIN - finer, upper_transition(c));
    const double *inverse_square = grid->inverse_square + nodes.start;
    double mass[MAX_NODES];
    for (int64_t k = 0; k < nodes.count; k++) mass[k] = lumped_mass(grid, nodes, nodes.start + k);
#pragma omp simd
    for (int64_t k = 0; k < nodes.count; k++) {
        node at = node_of(c, inverse_square[k]);
        rho[k] = at.rho, weight[k] = at.root * decay(at.loss);
    }
    double per_total = 1 / dot_product(weight, mass, nodes.count);
    for (int64_t k = 0; k < nodes.count; k++) weight[k] *= mass[k] * per_total;
    return nodes.count;
}
