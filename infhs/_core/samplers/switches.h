/* Local scales that jump between their prior's bulk and its tail, with the coefficients integrated
 * out. _engines/gibbs/switches.py describes the move. */
#pragma once

#include <numpy/random/bitgen.h>

#include "runtime/team.h"

/* Each scale has the prior t_df(location, s0), above 0. It is on if it exceeds its location's
 * positive part by more than its reach. */
typedef struct {
    bitgen_t *stream;
    int64_t count;
    double s0, df, wanted; /* about that many proposals */
    const double *scale, *location, *reach;
    /* Room for `count` proposals, in a random order. `needed` is the gain in log likelihood from
     * which each is accepted. */
    int64_t *features;
    double *proposed, *needed;
} proposal_job;

/* Gives their number. */
int64_t propose_switches(team *threads, const proposal_job *job);

/* Proposal k adds change[k] a_k a_k' to a matrix L L', and the log likelihood is
 * -log det(L L') / 2 + f(Q). It takes sign * change * g^2 / (1 + change * h) off the quadratic Q,
 * where g = a' L^-T white and h = |L^-1 a|^2. */
typedef struct {
    int64_t rows, count;
    const double *lower, *white, *change, *needed;
    double *columns; /* the a_k, by rows. They are overwritten */
    double sign, quadratic;
    double shape, rate; /* f(Q) = -shape * log(rate + Q / 2), or -Q / 2 if the shape is 0 */
    int64_t *taken;
} acceptance_job;

/* Each proposal in turn, given those that were taken before it. Gives how many were. */
int64_t accept_switches(team *threads, const acceptance_job *job);
