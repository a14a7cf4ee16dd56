/* Single draws from the distributions that the samplers are built of. All are exact. */
#pragma once

#include <numpy/random/distributions.h>

#include "elementary/vecmath.h"

/* Every rejection step accepts at least one proposal in ten, so only NaN can use these up. */
#define MAX_PROPOSALS 2000

INLINE double uniform(bitgen_t *stream) { return stream->next_double(stream->state); }

/* True with probability exp(-loss). The bounds on exp decide most cases without it. */
INLINE int accepts(bitgen_t *stream, double loss) {
    double u = uniform(stream);
    if (u < 1 - loss) return 1;
    return u * (1 + loss * (1 + 0.5 * loss)) < 1 && u < exp(-loss);
}

/* x - lower for a standard normal x above `lower`. The difference keeps its digits far out. */
INLINE double normal_excess(bitgen_t *stream, double lower) {
    if (!isfinite(lower)) return NAN;
    /* Robert's exponential proposal has the rate lower + gap. */
    double gap = 2 / (lower + hypot(lower, 2));
    for (int tried = 0; tried < MAX_PROPOSALS; tried++) {
        if (lower < -0.3) {
            double excess = random_standard_normal(stream) - lower;
            if (excess > 0) return excess;
        } else {
            double excess = random_standard_exponential(stream) * gap;
            if (accepts(stream, 0.5 * (excess - gap) * (excess - gap))) return excess;
        }
    }
    return NAN;
}

/* G3p, the density x^order exp(-b x^2 + c x), with what all its draws share. */
typedef struct {
    double order, mode, B; /* the mode in log x, and b times its square */
} g3p;

INLINE g3p g3p_of(double order, double root_b, double c) {
    double k = c / root_b, root = hypot(k, sqrt(8 * (order + 1)));
    double scaled = k > 0 ? (k + root) / 4 : 2 * (order + 1) / (root - k);
    return (g3p){order, scaled / root_b, scaled * scaled};
}

/* A tangent at the mode bounds -b x^2, which leaves a gamma, or order * log x, which leaves a
 * normal. The more curved term stays, so over half the proposals pass. */
INLINE double draw_g3p(bitgen_t *stream, g3p law) {
    double shape = law.order + 1;
    if (!isfinite(law.mode)) return NAN;
    for (int tried = 0; tried < MAX_PROPOSALS; tried++) {
        if (2 * law.B < shape + 1) {
            double t = random_standard_gamma(stream, shape) / shape;
            if (accepts(stream, law.B * (t - 1) * (t - 1))) return t * law.mode;
        } else {
            double sd = sqrt(0.5 / law.B), s = sd * (random_standard_normal(stream) - sd);
            if (s > -1 && (law.order == 0 || accepts(stream, law.order * (s - log1p(s)))))
                return (1 + s) * law.mode;
        }
    }
    return NAN;
}

/* The density x^(shape - 1) sqrt(x + floor) exp(-x), under sqrt(x) + sqrt(floor): two gammas.
 * `ratio` is Gamma(shape + 1/2) / Gamma(shape). */
INLINE double draw_root_tilted_gamma(bitgen_t *stream, double shape, double ratio, double floor) {
    double root_floor = sqrt(floor);
    if (!isfinite(root_floor)) return NAN;
    for (int tried = 0; tried < MAX_PROPOSALS; tried++) {
        int tilted = uniform(stream) * (ratio + root_floor) < ratio;
        double x = random_standard_gamma(stream, shape + 0.5 * tilted);
        if (uniform(stream) * (sqrt(x) + root_floor) < sqrt(x + floor)) return x;
    }
    return NAN;
}
