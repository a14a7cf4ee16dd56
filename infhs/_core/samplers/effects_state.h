/* The normal posterior of the effects in the support, as they come and go. */
#pragma once

#include "elementary/vecmath.h"
#include "samplers/effects.h"

INLINE double slab_variance_at(const effects_model *model, const effects_state *state,
                               int64_t slab) {
    return model->slab_variances[state->ratio * model->slab_count + slab];
}

INLINE void clear_effects(const effects_model *model, effects_state *state, int64_t ratio) {
    state->ratio = ratio, state->count = 0;
    state->quadratic = model->quadratic[ratio], state->log_det = 0;
}

/* The effects' mean and covariance gain that much of `direction` and of its square. */
INLINE void move_effects(effects_state *state, const double *direction, double mean,
                         double variance) {
    int64_t count = state->count;
    for (int64_t s = 0; s < count; s++) {
        double *restrict row = state->covariance[s], along = variance * direction[s];
        state->mean[s] += mean * direction[s];
#pragma omp simd
        for (int64_t t = 0; t < count; t++) row[t] += along * direction[t];
    }
}

/* It takes the last slot. `direction` becomes the effects' regression on it. */
INLINE void add_effect(const effects_model *model, effects_state *state, int64_t j, int64_t slab,
                       double *restrict weighted, double *restrict direction) {
    int64_t n = model->samples, last = state->count++, at = state->ratio * model->features + j;
    const double *precision = model->precision + state->ratio * n, *x = model->columns + j * n;
    double coupling[MAX_EFFECTS], prior = slab_variance_at(model, state, slab);
    double per_square = model->per_unit * model->per_unit;
    for (int64_t i = 0; i < n; i++) weighted[i] = precision[i] * x[i] * per_square;
    for (int64_t s = 0; s < last; s++)
        coupling[s] = dot_product(model->columns + state->support[s] * n, weighted, n);
    memset(direction, 0, (size_t)last * sizeof *direction);
    for (int64_t s = 0; s < last; s++)
#pragma omp simd
        for (int64_t t = 0; t < last; t++) direction[t] -= coupling[s] * state->covariance[s][t];
    double g = model->g[at] - dot_product(coupling, state->mean, last);
    double h = model->h[at] + dot_product(coupling, direction, last);
    h = greater(h, model->least_h[state->ratio]);
    for (int64_t s = 0; s <= last; s++) state->covariance[s][last] = state->covariance[last][s] = 0;
    direction[last] = 1, state->support[last] = j, state->slab[last] = slab, state->mean[last] = 0;
    double variance = 1 / (h + 1 / prior), effect = variance * g;
    state->quadratic = greater(state->quadratic - effect * g, 1e-15 * state->quadratic);
    state->log_det += log(prior / variance);
    move_effects(state, direction, effect, variance);
}

/* Holding an effect at 0 moves the others by their regression on it. */
INLINE void regression_on(const effects_state *state, int64_t slot, double *direction) {
    double precision = 1 / state->covariance[slot][slot];
    for (int64_t s = 0; s < state->count; s++)
        direction[s] = state->covariance[slot][s] * precision;
}

INLINE double quadratic_without(const effects_state *state, int64_t slot) {
    return state->quadratic + state->mean[slot] * state->mean[slot] / state->covariance[slot][slot];
}

/* The other effects' regression on this one stays as it is. */
INLINE void change_slab(const effects_model *model, effects_state *state, int64_t slot,
                        int64_t slab) {
    double direction[MAX_EFFECTS], mean = state->mean[slot],
                                   variance = state->covariance[slot][slot];
    double before = slab_variance_at(model, state, state->slab[slot]);
    double prior = slab_variance_at(model, state, slab), rest = quadratic_without(state, slot);
    double g = mean / variance,
           h = greater(1 / variance - 1 / before, model->least_h[state->ratio]);
    double new_variance = 1 / (h + 1 / prior), effect = new_variance * g;
    state->quadratic = greater(rest - effect * g, 1e-15 * rest);
    state->log_det += log(prior * variance / (before * new_variance));
    state->slab[slot] = slab;
    regression_on(state, slot, direction);
    move_effects(state, direction, effect - mean, new_variance - variance);
}

/* The last effect takes over its slot. */
INLINE void remove_effect(const effects_model *model, effects_state *state, int64_t slot) {
    double direction[MAX_EFFECTS], variance = state->covariance[slot][slot];
    state->quadratic = quadratic_without(state, slot);
    state->log_det -= log(slab_variance_at(model, state, state->slab[slot]) / variance);
    regression_on(state, slot, direction);
    move_effects(state, direction, -state->mean[slot], -variance);
    int64_t last = --state->count;
    for (int64_t s = 0; s < last; s++)
        state->covariance[slot][s] = state->covariance[s][slot] = state->covariance[last][s];
    state->covariance[slot][slot] = state->covariance[last][last];
    state->support[slot] = state->support[last], state->slab[slot] = state->slab[last];
    state->mean[slot] = state->mean[last];
}

INLINE double log_null_factor(const effects_model *model, int64_t ratio, int64_t count) {
    return ratio == 0 && count == 0 ? model->log_null_factor : 0;
}

/* Of the ridge component's variance ratio, given the support and its slab classes. */
INLINE double log_ratio_posterior(const effects_model *model, const effects_state *state) {
    double misfit = model->dof > 0 ? model->dof * log(state->quadratic) : state->quadratic;
    return model->log_prior[state->ratio] + log_null_factor(model, state->ratio, state->count) -
           (state->log_det + misfit) / 2;
}
