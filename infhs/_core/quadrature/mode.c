#include "quadrature/mode.h"

#include "quadrature/local_scale.h"

#define MAX_STEPS 200 /* so that the loop ends on NaN too */

/* The quartic over t^2. It is negative near 0 and equals 1 at t = 1, so all roots lie between. */
static double quartic(double A, double B, double t) {
    return 1 - 2 * (1 - t) * (B * t + A * (1 + t + t * t) / (t * t));
}

/* Newton's method in log t, which bisects whenever a step leaves the bracket. */
static double rising_root(double A, double B, double low, double high, double t) {
    for (int step = 0; step < MAX_STEPS; step++) {
        double value = quartic(A, B, t);
        if (value < 0) low = t;
        else high = t;
        double slope = 2 * B * t * (2 * t - 1) + 2 * A * (2 / (t * t) + t);
        double change = value / slope, next = t * (1 - change);
        if (slope > 0 && fabs(change) < 1e-9) return next;
        if (high - low <= 4e-16 * high) break;
        t = slope > 0 && next > low && next < high ? next : sqrt(low) * sqrt(high);
    }
    return t;
}

static double log_density(double A, double B, double t) {
    return -scale_drop(A, B, t, 1 / t) - log(t);
}

double highest_mode(double A, double B) {
    double low = lesser(0.5, sqrt(A));
    /* Times t^2, the quartic turns where 4B t^2 - 3(B - A) t + 1 = 0. */
    double gap = 3 * (B - A), discriminant = 1 - 16 * (B / gap) / gap;
    if (!(gap > 0 && discriminant > 0)) return rising_root(A, B, low, 1, A < 0.25 ? low : 1);
    double dip = gap * (1 + sqrt(discriminant)) / (8 * B), crest = 0.25 / B / dip;
    if (quartic(A, B, dip) >= 0) return rising_root(A, B, low, crest, low);
    double right = rising_root(A, B, dip, 1, 1);
    if (quartic(A, B, crest) <= 0) return right;
    double left = rising_root(A, B, low, crest, low);
    return log_density(A, B, left) > log_density(A, B, right) ? left : right;
}

double density_mode(double a, double b, double c) {
    scale_shapes shape;
    find_shapes(1, &a, &b, &c, &shape);
    return shape.mode[0] * highest_mode(shape.A[0], shape.B[0]);
}
