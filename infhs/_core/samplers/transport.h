/* Carries the local scales along when their locations move.
 *
 * With m = sqrt(mu^2 + 1) and v = log(lambda / m), in units of s0, a Cauchy prior truncated to
 * lambda > 0 is nearly the same in e = sinh(v) sqrt(m / (m - mu)), whatever mu is. So holding e
 * fixed lets mu take long steps.
 *
 * But the data see a scale that is on: one that exceeds its location's positive part by more than
 * `reach`. That excess keeps its proportion to the reach. No other scale may end up on, or the move
 * could not be reversed.
 */
#pragma once

#include "runtime/team.h"

typedef struct {
    int64_t count;
    double s0, df, reach, new_reach;
    const double *from, *to, *scale;
    const double *square; /* of each coefficient, or NULL */
    double *carried;
} carry_job;

/* What the move adds to three sums over features. */
typedef struct {
    double log_prior; /* with the Jacobian. It is -infinity if a scale has become on */
    double log_scale; /* of log lambda */
    double quadratic; /* of square / lambda^2 */
} carry_change;

carry_change carry_scales(team *threads, const carry_job *job);
