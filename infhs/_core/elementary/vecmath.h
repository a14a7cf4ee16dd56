/* Branch-free elementary functions, which the compiler vectorises inside a loop. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "runtime/inline.h"

#define LN2_HIGH 0x1.62e42fefa3800p-1 /* log 2, with low bits of 0 so that multiples are exact */
#define LN2_LOW 0x1.ef35793c76730p-45 /* the rest of it */

/* Both return their second argument when the first is NaN. */
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }
INLINE double clamp(double x, double low, double high) { return lesser(greater(x, low), high); }

INLINE uint64_t to_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(x) for |x| <= 708, to a relative error of 2e-16. */
INLINE double exp_in_range(double x) {
    const double rounder = 0x1.8p52;
    double shifted = x * M_LOG2E + rounder, k = shifted - rounder;
    double r = (x - k * LN2_HIGH) - k * LN2_LOW, r2 = r * r;
    double even = 2.7620088445409746e-07, odd = 2.510038549551032e-08;
    even = even * r2 + 2.4801521295954376e-05, odd = odd * r2 + 2.7557268459997064e-06;
    even = even * r2 + 0.0013888888917213717, odd = odd * r2 + 0.00019841269863053618;
    even = even * r2 + 0.04166666666662413, odd = odd * r2 + 0.008333333333330062;
    even = even * r2 + 0.5000000000000001, odd = odd * r2 + 0.16666666666666669;
    double value = 1 + (r + r2 * (even + r * odd));
    return from_bits(to_bits(value) + (to_bits(shifted) << 52));
}

/* exp(-x) for x >= 0, to a relative error of 4e-12, and never below exp(-700). */
INLINE double decay(double x) {
    const double rounder = 0x1.8p52;
    x = lesser(x, 700);
    double shifted = rounder - x * M_LOG2E;
    double r = (rounder - shifted) * M_LN2 - x, r2 = r * r;
    double even = 0.00019907582591325134, odd = 2.4867883453521802e-05;
    even = even * r2 + 0.008333283518768105, odd = odd * r2 + 0.001388883909064138;
    even = even * r2 + 0.1666666678638044, odd = odd * r2 + 0.041666666786337556;
    even = even * r2 + 0.9999999999955055, odd = odd * r2 + 0.4999999999995507;
    double value = 1 + (r * even + r2 * odd);
    return from_bits(to_bits(value) + (to_bits(shifted) << 52));
}

/* log(x) for a normal positive x, from the series of atanh((m - 1) / (m + 1)). */
INLINE double log_positive(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t bits = to_bits(x) + (one - root_half);
    double k = from_bits((bits >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023);
    double m = from_bits((bits & 0x000fffffffffffffULL) + root_half);
    double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    double even = (((2. / 19 * s4 + 2. / 15) * s4 + 2. / 11) * s4 + 2. / 7) * s4 + 2. / 3;
    double odd = ((2. / 17 * s4 + 2. / 13) * s4 + 2. / 9) * s4 + 2. / 5;
    return k * LN2_HIGH + (2 * s + (s * s2 * (even + s2 * odd) + k * LN2_LOW));
}

/* 1 / sqrt(x) for a normal positive x, by Newton's method from a halved exponent. Where a loop is
 * vectorised, this is several times as fast as a division and a root. */
INLINE double inverse_root(double x) {
    double y = from_bits(0x5fe6eb50c7b537a9ULL - (to_bits(x) >> 1)), half = 0.5 * x;
    y *= 1.5 - half * y * y, y *= 1.5 - half * y * y, y *= 1.5 - half * y * y;
    return y + y * (0.5 - half * y * y);
}

/* The order of the sum is fixed, so it vectorises without reordering. */
INLINE double dot_product(const double *x, const double *y, int64_t count) {
    double lanes[16] = {0}, sum = 0;
    int64_t l = 0;
    for (; l + 16 <= count; l += 16)
        for (int k = 0; k < 16; k++) lanes[k] += x[l + k] * y[l + k];
    for (; l < count; l++) sum += x[l] * y[l];
    for (int k = 0; k < 4; k++) sum += (lanes[k] + lanes[k + 4]) + (lanes[k + 8] + lanes[k + 12]);
    return sum;
}

INLINE double sum_of_eight(const double *x) {
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

INLINE double sum_of(const double *x, int64_t count) {
    double lanes[8] = {0};
    int64_t l = 0;
    for (; l + 8 <= count; l += 8)
#pragma omp simd
        for (int k = 0; k < 8; k++) lanes[k] += x[l + k];
    for (; l < count; l++) lanes[0] += x[l];
    return sum_of_eight(lanes);
}

/* Of numbers that are not negative. It passes over NaN. */
INLINE double largest_of(const double *x, int64_t count) {
    double lanes[8] = {0};
    int64_t l = 0;
    for (; l + 8 <= count; l += 8)
#pragma omp simd
        for (int k = 0; k < 8; k++) lanes[k] = greater(x[l + k], lanes[k]);
    for (; l < count; l++) lanes[0] = greater(x[l], lanes[0]);
    for (int k = 1; k < 8; k++) lanes[0] = greater(lanes[k], lanes[0]);
    return lanes[0];
}
