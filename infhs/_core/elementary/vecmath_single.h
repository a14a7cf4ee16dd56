/* vecmath.h's functions in single precision, which has twice the lanes. */
#pragma once

#include "elementary/vecmath.h"

#define SINGLE_LANES 16 /* floats in the widest vector */

INLINE float lesser_single(float a, float b) { return a < b ? a : b; }
INLINE float greater_single(float a, float b) { return a > b ? a : b; }

INLINE uint32_t single_to_bits(float x) {
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE float single_from_bits(uint32_t bits) {
    float x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(-x) for 0 <= x <= 87, to a relative error of 1e-5. */
INLINE float decay_single(float x) {
    const float rounder = 0x1.8p23f;
    float shifted = rounder - x * (float)M_LOG2E, r = (rounder - shifted) * (float)M_LN2 - x;
    float value = 1 + r * (1 + r * (0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120)))));
    return single_from_bits(single_to_bits(value) + (single_to_bits(shifted) << 23));
}

/* log(1 - u) for u < 1, which keeps its digits where u is small. */
INLINE float log_one_minus_single(float u) {
    const uint32_t root_half = 0x3f3504f3, one = 0x3f800000;
    float x = 1 - u;
    uint32_t bits = single_to_bits(x) + (one - root_half);
    float k = (float)((int32_t)(bits >> 23) - 127);
    float m = single_from_bits((bits & 0x007fffff) + root_half);
    float s = (m - 1) / (m + 1), s2 = s * s;
    float series = s * (2 + s2 * (2.f / 3 + s2 * (2.f / 5 + s2 * (2.f / 7))));
    return k * (float)M_LN2 + series + ((1 - x) - u);
}

/* These two take whole vectors. */
INLINE double sum_of_singles(const float *x, int64_t count) {
    float lanes[SINGLE_LANES] = {0};
    for (int64_t l = 0; l < count; l += SINGLE_LANES)
#pragma omp simd
        for (int k = 0; k < SINGLE_LANES; k++) lanes[k] += x[l + k];
    double halves[8];
    for (int k = 0; k < 8; k++) halves[k] = lanes[k] + lanes[k + 8];
    return sum_of_eight(halves);
}

INLINE float largest_of_singles(const float *x, int64_t count) {
    float lanes[SINGLE_LANES] = {0};
    for (int64_t l = 0; l < count; l += SINGLE_LANES)
#pragma omp simd
        for (int k = 0; k < SINGLE_LANES; k++) lanes[k] = greater_single(x[l + k], lanes[k]);
    for (int k = 1; k < SINGLE_LANES; k++) lanes[0] = greater_single(lanes[k], lanes[0]);
    return lanes[0];
}
