#include "samplers/effects.h"

#include "elementary/vecmath.h"

#define NOWHERE (-1)

/* What the data say of each feature, with one effect or none taken out. */
typedef struct {
    const double *g, *h;
    double quadratic;
} evidence;

INLINE double uniform(const effects_job *job) {
    return job->random->next_double(job->random->state);
}

/* An effect's Bayes factor is root * exp(exponent), and its posterior variance size * root^2. */
typedef struct {
    double root, exponent;
} bayes_factor;

INLINE bayes_factor bayes_factor_of(int scaled, double freedom, double g, double h,
                                    double quadratic, double size) {
    double root = inverse_root(1 + size * greater(h, 0)), gain = size * (g * root) * (g * root);
    if (scaled) gain = -freedom * log_positive(greater(1 - gain * (1 / quadratic), 1e-15));
    return (bayes_factor){root, 0.5 * gain};
}

/* A weight of 0 is never drawn, whatever the rounding of `point`. */
INLINE int64_t draw_index(int64_t count, const double *weights, double point) {
    int64_t drawn = NOWHERE, j = 0;
    for (double block; j + 64 < count && (block = sum_of(weights + j, 64)) < point; j += 64)
        point -= block;
    for (; j < count && point >= 0; j++)
        if (weights[j] > 0) drawn = j, point -= weights[j];
    return drawn;
}

/* The weighted sum of rows of a matrix: those listed, or else the first. */
INLINE void sum_rows(const double *matrix, int64_t length, const int64_t *rows, int64_t count,
                     const double *weight, double *restrict sum) {
    memset(sum, 0, (size_t)length * sizeof *sum);
    for (int64_t s = 0; s < count; s += 4) {
        const double *row[4];
        double w[4];
        for (int64_t k = 0; k < 4; k++) {
            int64_t at = min_int(s + k, count - 1);
            row[k] = matrix + (rows ? rows[at] : at) * length,
            w[k] = s + k < count ? weight[at] : 0;
        }
#pragma omp simd
        for (int64_t j = 0; j < length; j++)
            sum[j] += (w[0] * row[0][j] + w[1] * row[1][j]) + (w[2] * row[2][j] + w[3] * row[3][j]);
    }
}

INLINE const double *column_of(const effects_job *job, int64_t j) {
    double *column = job->columns + j * job->features, *weighted = job->work + 5 * job->features;
    if (job->known[j]) return column;
    for (int64_t i = 0; i < job->samples; i++)
        weighted[i] = job->precision[i] * job->X[i * job->features + j];
    sum_rows(job->X, job->features, NULL, job->samples, weighted, column);
    job->known[j] = 1;
    return column;
}

/* The effects' columns, weighted by `direction`. */
INLINE void combine(const effects_job *job, const double *direction, double *shift) {
    sum_rows(job->columns, job->features, job->state->place, job->state->count, direction, shift);
}

/* The effects' mean and covariance gain that much of `direction` and of its square. */
INLINE void move_effects(effects_state *state, const double *direction, double mean,
                         double variance) {
    for (int64_t s = 0; s < state->count; s++) {
        state->mean[s] += mean * direction[s];
        for (int64_t t = 0; t < state->count; t++)
            state->covariance[s][t] += variance * direction[s] * direction[t];
    }
}

INLINE void put_in(const effects_job *job, int64_t j, int64_t size) {
    effects_state *state = job->state;
    int64_t last = state->count++;
    const double *column = column_of(job, j);
    double direction[MAX_EFFECTS], coupling[MAX_EFFECTS], *shift = job->work;
    for (int64_t s = 0; s < last; s++) coupling[s] = column[state->place[s]];
    for (int64_t s = 0; s < last; s++)
        direction[s] = -dot_product(state->covariance[s], coupling, last);
    for (int64_t s = 0; s <= last; s++) state->covariance[s][last] = state->covariance[last][s] = 0;
    direction[last] = 1, state->place[last] = j, state->size[last] = size, state->mean[last] = 0;
    combine(job, direction, shift);
    double variance = 1 / (greater(job->h[j], 0) + 1 / job->sizes[size]);
    double effect = variance * job->g[j];
    state->quadratic = greater(state->quadratic - effect * job->g[j], 1e-15 * state->quadratic);
    move_effects(state, direction, effect, variance);
    for (int64_t k = 0; k < job->features; k++)
        job->g[k] -= effect * shift[k], job->h[k] -= variance * shift[k] * shift[k];
}

/* Holding an effect at 0 moves the others by their regression on it. */
INLINE void regression_on(const effects_state *state, int64_t slot, double *direction) {
    for (int64_t s = 0; s < state->count; s++)
        direction[s] = state->covariance[slot][s] / state->covariance[slot][slot];
}

INLINE evidence without(const effects_job *job, int64_t slot) {
    const effects_state *state = job->state;
    if (slot == NOWHERE) return (evidence){job->g, job->h, state->quadratic};
    double direction[MAX_EFFECTS], *shift = job->work;
    double *g = shift + job->features, *h = g + job->features;
    double effect = state->mean[slot], variance = state->covariance[slot][slot];
    regression_on(state, slot, direction);
    combine(job, direction, shift);
    for (int64_t j = 0; j < job->features; j++)
        g[j] = job->g[j] + effect * shift[j], h[j] = job->h[j] + variance * shift[j] * shift[j];
    return (evidence){g, h, state->quadratic + effect * effect / variance};
}

/* The last effect takes over its slot. */
INLINE void take_out(const effects_job *job, int64_t slot, evidence rest) {
    effects_state *state = job->state;
    double direction[MAX_EFFECTS];
    regression_on(state, slot, direction);
    move_effects(state, direction, -state->mean[slot], -state->covariance[slot][slot]);
    int64_t last = --state->count;
    for (int64_t s = 0; s < last; s++)
        state->covariance[slot][s] = state->covariance[s][slot] = state->covariance[last][s];
    state->covariance[slot][slot] = state->covariance[last][last];
    state->place[slot] = state->place[last], state->size[slot] = state->size[last];
    state->mean[slot] = state->mean[last], state->quadratic = rest.quadratic;
    memcpy(job->g, rest.g, (size_t)job->features * sizeof *job->g);
    memcpy(job->h, rest.h, (size_t)job->features * sizeof *job->h);
}

/* From Polya's urn, as effects tend to be of a size with one another. */
INLINE int64_t draw_size(const effects_job *job, int64_t slot, evidence rest) {
    const effects_state *state = job->state;
    double weight[MAX_SIZES];
    memcpy(weight, job->size_prior, (size_t)job->size_count * sizeof *weight);
    for (int64_t s = 0; s < state->count; s++) weight[state->size[s]] += s != slot;
    if (slot != NOWHERE) {
        double g = rest.g[state->place[slot]], h = rest.h[state->place[slot]];
        bayes_factor factor[MAX_SIZES];
        double top = 0;
        for (int64_t k = 0; k < job->size_count; k++) {
            factor[k] = bayes_factor_of(job->freedom > 0, job->freedom, g, h, rest.quadratic,
                                        job->sizes[k]);
            top = greater(factor[k].exponent, top);
        }
        for (int64_t k = 0; k < job->size_count; k++)
            weight[k] *= factor[k].root * decay(top - factor[k].exponent);
    }
    double point = uniform(job) * sum_of(weight, job->size_count);
    return max_int(draw_index(job->size_count, weight, point), 0);
}

/* Fills in each feature's odds of the effect, and gives the log of what they were divided by. */
INLINE double place_odds(const effects_job *job, int scaled, int64_t slot, evidence rest,
                         double size, double *restrict odds, double *restrict root) {
    const effects_state *state = job->state;
    double freedom = job->freedom;
#pragma omp simd
    for (int64_t j = 0; j < job->features; j++) {
        bayes_factor factor =
            bayes_factor_of(scaled, freedom, rest.g[j], rest.h[j], rest.quadratic, size);
        root[j] = factor.root, odds[j] = factor.exponent;
    }
    for (int64_t s = 0; s < state->count; s++)
        if (s != slot) odds[state->place[s]] = root[state->place[s]] = 0;
    double top = largest_of(odds, job->features);
    const double *weight = job->weight;
    /* The floor keeps the products clear of subnormal numbers, which are slow. */
#pragma omp simd
    for (int64_t j = 0; j < job->features; j++)
        odds[j] = weight[j] * root[j] * decay(lesser(top - odds[j], 300));
    return top;
}

INLINE void record(const effects_job *job, int64_t old, const double *odds, const double *root,
                   double total, evidence rest, double size) {
    int64_t p = job->features;
    double *restrict swaps = job->swaps + old * p, *restrict sums = job->sums;
    double scale = job->freedom > 0 ? job->state->quadratic / job->freedom : 1;
#pragma omp simd
    for (int64_t j = 0; j < p; j++) {
        double probability = odds[j] * (1 / total);
        double variance = size * root[j] * root[j], effect = variance * rest.g[j];
        swaps[j] += probability;
        sums[RECORD_PLACE * p + j] += probability;
        sums[RECORD_EFFECT * p + j] += probability * effect;
        sums[RECORD_SQUARE * p + j] += probability * (effect * effect + scale * variance);
    }
}

/* Of the effect at the feature `old`, or of an empty slot. */
INLINE void update_slot(const effects_job *job, int64_t old) {
    const effects_state *state = job->state;
    int64_t p = job->features, slot = NOWHERE;
    for (int64_t s = 0; s < state->count; s++) slot = state->place[s] == old ? s : slot;
    int64_t others = state->count - (slot != NOWHERE);
    if (others == job->most) return;

    evidence rest = without(job, slot);
    int64_t size = draw_size(job, slot, rest);
    double *odds = job->work + 3 * p, *root = odds + p, variance = job->sizes[size];
    double top = job->freedom > 0 ? place_odds(job, 1, slot, rest, variance, odds, root)
                                  : place_odds(job, 0, slot, rest, variance, odds, root);
    double total = sum_of(odds, p);
    if (job->sums && slot != NOWHERE) record(job, old, odds, root, total, rest, variance);

    double odds_against = exp(-(top + log(total) + job->log_birth[others]));
    int filled = uniform(job) * (1 + odds_against) < 1;
    int64_t place = filled ? draw_index(p, odds, uniform(job) * total) : NOWHERE;
    if (place == old && (slot == NOWHERE || size == state->size[slot])) return;
    if (slot != NOWHERE) take_out(job, slot, rest);
    if (place != NOWHERE) put_in(job, place, size);
}

INLINE void all_slots(const effects_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    int64_t order[MAX_EFFECTS + MAX_EMPTY], count = job->state->count;
    for (int64_t s = 0; s < count + job->empty; s++) {
        int64_t other = (int64_t)(uniform(job) * (double)(s + 1));
        if (other < s) order[s] = order[other];
        order[other] = s < count ? job->state->place[s] : NOWHERE;
    }
    for (int64_t s = 0; s < count + job->empty; s++) update_slot(job, order[s]);
}
DEFINE_WIDE_TASK(all_slots);

INLINE void all_effects(const effects_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    effects_state *state = job->state;
    int64_t count = state->count;
    for (state->count = 0; state->count < count;)
        put_in(job, state->place[state->count], state->size[state->count]);
}
DEFINE_WIDE_TASK(all_effects);

void restore_effects(team *threads, const effects_job *job) {
    team_run(threads, all_effects_task, job, 1, 0);
}

void scan_effects(team *threads, const effects_job *job) {
    team_run(threads, all_slots_task, job, 1, 0);
}
