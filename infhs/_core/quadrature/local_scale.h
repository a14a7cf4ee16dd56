/* The local-scale density exp(-a/x^2 - b x^2 + c x) / x, in the form that the kernels use.
 *
 * In u = log x it has a single mode x0, the positive root of 2b x^4 - c x^3 - 2a. With
 * t = x / x0, A = a / x0^2 and B = b x0^2, the log density in u lies below its top by
 *
 *     drop(t) = (t - 1)^2 (B + A (2t + 1) / t^2),
 *
 * which has no cancellation however large the parameters are.
 */
#pragma once

#include "elementary/vecmath.h"

/* Features go through the kernels in batches, with one vector lane to a feature. */
#define BATCH 64

/* The log density has curvature 2B + 6A at the mode. Past this it is normal to rounding. */
#define NORMAL_CURVATURE 1e13

typedef struct {
    double mode[BATCH], A[BATCH], B[BATCH];
} scale_shapes;

INLINE double scale_drop(double A, double B, double t, double inverse_t) {
    return (t - 1) * (t - 1) * (B + A * inverse_t * (2 + inverse_t));
}

/* With x = y (a/b)^(1/4) the quartic is y - k - 1/y^3, which rises and is concave. The start
 * is within a factor 1.4 of the root, so five Newton steps reach rounding error. */
INLINE void find_shapes(int count, const double *a, const double *b, const double *c,
                        scale_shapes *restrict out) {
    double unit[BATCH], k[BATCH], y[BATCH], root_ab[BATCH];
#pragma omp simd
    for (int i = 0; i < count; i++) {
        double root_a = sqrt(a[i]), root_b = sqrt(b[i]);
        unit[i] = sqrt(root_a / root_b);
        root_ab[i] = root_a * root_b;
        k[i] = clamp(c[i] / (2 * b[i] * unit[i]), -1e300, 1e300);
    }
#pragma omp simd
    for (int i = 0; i < count; i++) {
        /* Dividing the exponent by 3 gives 1 / cbrt(-k) to 4%. */
        uint32_t high = (uint32_t)(to_bits(greater(-k[i], 1)) >> 32);
        double inverse_cbrt = from_bits((uint64_t)(0x553ef0ffu - high / 3) << 32);
        y[i] = k[i] > 1 ? k[i] : inverse_cbrt;
    }
    for (int step = 0; step < 5; step++) {
#pragma omp simd
        for (int i = 0; i < count; i++) {
            double capped = lesser(y[i], 1e50), cube = capped * capped * capped;
            y[i] -= capped * (cube * (y[i] - k[i]) - 1) / (cube * capped + 3);
        }
    }
#pragma omp simd
    for (int i = 0; i < count; i++) {
        out->mode[i] = unit[i] * y[i];
        out->A[i] = clamp(root_ab[i] / y[i] / y[i], 1e-280, 1e300);
        out->B[i] = clamp(root_ab[i] * y[i] * y[i], 1e-280, 1e300);
    }
}

/* An upper bound, and a close one, on the s > 0 at which drop(1 + s) = depth. */
INLINE double reach_right(double A, double B, double depth) {
    double k = depth / (2 * A), s = lesser(sqrt(depth / B), k + sqrt(k)), r = 1 / (1 + s);
    return sqrt(depth / (B + A * r * (2 + r)));
}

/* A lower bound on the t < 1 at which the A term of drop(t) alone reaches depth. */
INLINE double wall_left(double A, double depth) {
    double ratio = depth / A, t = 1 / (1 + sqrt(ratio));
    return 1 / (1 + sqrt(ratio / (1 + 2 * t)));
}
