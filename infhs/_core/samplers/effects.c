#include <sched.h>

#include "samplers/couplings.h"
#include "samplers/effects_state.h"

#define NOWHERE (-1)             /* an empty slot, or no feature */
#define BLOCK (4 * SINGLE_LANES) /* weights that a draw skips at a time */
#define SCANS_PER_REBUILD 8      /* so that rounding errors do not add up */
#define SCANS_PER_LEAP 4         /* as most leaps are refused, and steps are needed too */

/* What the data say of each feature, with one effect or none taken out. */
typedef struct {
    const float *g, *h;
    double quadratic;
} evidence;

INLINE double uniform(const effects_chain *chain) {
    return chain->random->next_double(chain->random->state);
}

INLINE float *work(const effects_chain *chain, int row) {
    return chain->work + row * chain->model->stride;
}

/* An effect's Bayes factor is root * exp(exponent), and its posterior variance slab * root^2. */
typedef struct {
    float root, exponent;
} bayes_factor;

INLINE bayes_factor bayes_factor_of(int scaled, float dof, float g, float h, float quadratic,
                                    float slab) {
    float root = sqrtf(1 / (1 + slab * h)), gain = slab * (g * root) * (g * root);
    if (scaled)
        gain = -dof * log_one_minus_single(lesser_single(gain * (1 / quadratic), 1 - 0x1p-23f));
    return (bayes_factor){root, 0.5f * gain};
}

/* The floor keeps products clear of subnormal numbers, which are slow. */
INLINE float relative_odds(float log_odds, float top) {
    return decay_single(lesser_single(top - log_odds, 40));
}

/* A weight of 0 is never drawn, whatever the rounding. The weights come in whole vectors. */
INLINE int64_t draw_index(const effects_chain *chain, const float *weights, int64_t count,
                          double total) {
    int64_t drawn = NOWHERE, j = 0;
    double point = uniform(chain) * total;
    for (double sum; j + BLOCK < count && (sum = sum_of_singles(weights + j, BLOCK)) < point;
         j += BLOCK)
        point -= sum;
    for (; j < count && point >= 0; j++)
        if (weights[j] > 0) drawn = j, point -= weights[j];
    return drawn;
}

INLINE int64_t draw_choice(const effects_chain *chain, const float weights[MAX_CHOICES]) {
    return max_int(draw_index(chain, weights, MAX_CHOICES, sum_of_singles(weights, MAX_CHOICES)),
                   0);
}

/* g and h, had the effect in this slot been taken out (sign 1) or now that it is put in (-1).
 * WORK_SHIFT has the couplings' sum along the effects' regression on that one. */
INLINE void shift_evidence(const effects_chain *chain, int64_t slot, double sign, evidence from,
                           float *g, float *h) {
    const effects_state *state = chain->state;
    int64_t stride = chain->model->stride & -SINGLE_LANES;
    const float *shift = work(chain, WORK_SHIFT);
    float effect = (float)(sign * state->mean[slot]);
    float variance = (float)(sign * state->covariance[slot][slot]);
#pragma omp simd
    for (int64_t j = 0; j < stride; j++)
        g[j] = from.g[j] + effect * shift[j], h[j] = from.h[j] + variance * shift[j] * shift[j];
}

INLINE evidence with_all(const effects_chain *chain) {
    return (evidence){work(chain, WORK_G), work(chain, WORK_H), chain->state->quadratic};
}

INLINE void put_in(effects_chain *chain, int64_t j, int64_t slab) {
    double direction[MAX_EFFECTS];
    int64_t slot = chain->state->count;
    add_effect(chain->model, chain->state, j, slab, chain->weighted, direction);
    chain->coupling[slot] = coupling_of(chain, j, chain->own_coupling[slot]);
    sum_couplings(chain, direction, work(chain, WORK_SHIFT));
    shift_evidence(chain, slot, -1, with_all(chain), work(chain, WORK_G), work(chain, WORK_H));
}

INLINE evidence without(const effects_chain *chain, int64_t slot) {
    if (slot == NOWHERE) return with_all(chain);
    double direction[MAX_EFFECTS];
    float *g = work(chain, WORK_G_WITHOUT), *h = work(chain, WORK_H_WITHOUT);
    regression_on(chain->state, slot, direction);
    sum_couplings(chain, direction, work(chain, WORK_SHIFT));
    shift_evidence(chain, slot, 1, with_all(chain), g, h);
    return (evidence){g, h, quadratic_without(chain->state, slot)};
}

INLINE void take_out(effects_chain *chain, int64_t slot, evidence rest) {
    size_t bytes = (size_t)chain->model->stride * sizeof(float);
    remove_effect(chain->model, chain->state, slot);
    memcpy(work(chain, WORK_G), rest.g, bytes), memcpy(work(chain, WORK_H), rest.h, bytes);
    int64_t last = chain->state->count;
    float *freed = chain->own_coupling[slot];
    chain->coupling[slot] = chain->coupling[last];
    chain->own_coupling[slot] = chain->own_coupling[last], chain->own_coupling[last] = freed;
}

/* From Polya's urn, as effects tend to be of a size with one another. */
INLINE int64_t draw_slab(const effects_chain *chain, int64_t slot, evidence rest) {
    const effects_model *model = chain->model;
    const effects_state *state = chain->state;
    float weight[MAX_CHOICES] = {0};
    for (int64_t k = 0; k < model->slab_count; k++) weight[k] = (float)model->slab_concentration[k];
    for (int64_t s = 0; s < state->count; s++) weight[state->slab[s]] += s != slot;
    if (slot == NOWHERE) return draw_choice(chain, weight);
    /* One slab can be far likelier than the next, so this takes double precision. */
    double variance = state->covariance[slot][slot], g = state->mean[slot] / variance;
    double h = greater(1 / variance - 1 / slab_variance_at(model, state, state->slab[slot]), 0);
    double log_factor[MAX_CHOICES], top = -INFINITY;
    for (int64_t k = 0; k < model->slab_count; k++) {
        double slab = slab_variance_at(model, state, k), growth = 1 + slab * h,
               gain = slab * g * g / growth;
        if (model->dof > 0)
            gain = -model->dof * log_positive(greater(1 - gain / rest.quadratic, 1e-15));
        log_factor[k] = (gain - log_positive(growth)) / 2;
    }
    for (int64_t k = 0; k < model->slab_count; k++) top = greater(log_factor[k], top);
    for (int64_t k = 0; k < model->slab_count; k++)
        weight[k] *= relative_odds((float)(log_factor[k] - top), 0);
    return draw_choice(chain, weight);
}

/* Fills in each feature's odds of the effect, and gives the log of what they were divided by. */
INLINE double feature_odds(const effects_chain *chain, int scaled, int64_t slot, evidence rest,
                           float slab) {
    const effects_state *state = chain->state;
    int64_t stride = chain->model->stride & -SINGLE_LANES;
    float dof = (float)chain->model->dof, quadratic = (float)rest.quadratic;
    float least_h = (float)chain->model->least_h[state->ratio];
    float *restrict odds = work(chain, WORK_ODDS), *restrict root = work(chain, WORK_ROOT);
#pragma omp simd
    for (int64_t j = 0; j < stride; j++) {
        float h = greater_single(rest.h[j], least_h);
        bayes_factor factor = bayes_factor_of(scaled, dof, rest.g[j], h, quadratic, slab);
        root[j] = factor.root, odds[j] = factor.exponent;
    }
    for (int64_t s = 0; s < state->count; s++)
        if (s != slot) odds[state->support[s]] = root[state->support[s]] = 0;
    float top = largest_of_singles(odds, stride);
    const float *weight = chain->model->weight + chain->power * stride;
#pragma omp simd
    for (int64_t j = 0; j < stride; j++)
        odds[j] = weight[j] * root[j] * relative_odds(odds[j], top);
    return top;
}

INLINE void record_swaps(const effects_chain *chain, int64_t old, float per_total) {
    swap_table *table = chain->swaps;
    int64_t p = chain->model->features;
    const float *odds = work(chain, WORK_ODDS), certain = table->certain;
    while (__atomic_test_and_set(table->is_locked + old, __ATOMIC_ACQUIRE)) sched_yield();
    if (!table->row_of[old]) {
        table->row_of[old] = __atomic_add_fetch(&table->used, 1, __ATOMIC_RELAXED);
        memset(table->rows + table->row_of[old] * p, 0, (size_t)p * sizeof(int32_t));
    }
    int32_t *restrict row = table->rows + table->row_of[old] * p;
#pragma omp simd
    for (int64_t j = 0; j < p; j++)
        row[j] += (int32_t)lesser_single(odds[j] * per_total * certain + 0.5f, certain);
    __atomic_clear(table->is_locked + old, __ATOMIC_RELEASE);
}

INLINE void record(effects_chain *chain, int64_t old, double total, evidence rest, float slab) {
    const effects_model *model = chain->model;
    int64_t p = model->features;
    const float *odds = work(chain, WORK_ODDS), *root = work(chain, WORK_ROOT);
    float per_total = (float)(1 / total);
    record_swaps(chain, old, per_total);
    double *restrict sums = chain->sums;
    int is_scaled = model->dof > 0;
    float quadratic = (float)rest.quadratic, per_dof = is_scaled ? (float)(1 / model->dof) : 0;
#pragma omp simd
    for (int64_t j = 0; j < p; j++) {
        float probability = odds[j] * per_total;
        float variance = slab * root[j] * root[j], effect = variance * rest.g[j];
        /* The noise's factor is Q / f, of the state in which the effect is at j. */
        float left = greater_single(quadratic - effect * rest.g[j], 0x1p-23f * quadratic);
        float scale = left * per_dof + (float)!is_scaled;
        sums[RECORD_INCLUSION * p + j] += probability;
        sums[RECORD_EFFECT * p + j] += (double)probability * effect;
        sums[RECORD_SQUARE * p + j] += probability * ((double)effect * effect + scale * variance);
    }
}

/* Of the effect at the feature `old`, or of an empty slot. */
INLINE void update_slot(effects_chain *chain, int64_t old) {
    const effects_model *model = chain->model;
    const effects_state *state = chain->state;
    int64_t slot = NOWHERE;
    for (int64_t s = 0; s < state->count; s++) slot = state->support[s] == old ? s : slot;
    int64_t others = state->count - (slot != NOWHERE);
    if (others == model->most) return;

    evidence rest = without(chain, slot);
    int64_t slab = draw_slab(chain, slot, rest);
    float variance = (float)slab_variance_at(model, state, slab), *odds = work(chain, WORK_ODDS);
    double top = model->dof > 0 ? feature_odds(chain, 1, slot, rest, variance)
                                : feature_odds(chain, 0, slot, rest, variance);
    double total = sum_of_singles(odds, model->stride);
    if (chain->sums && slot != NOWHERE) record(chain, old, total, rest, variance);

    const double *log_count = model->log_count + chain->power * (model->most + 1) + others;
    double log_prior = log_count[0] - log_count[1] + log_null_factor(model, state->ratio, others);
    double odds_against = chain->mean_empty * exp(log_prior - top) / total;
    int filled = uniform(chain) * (1 + odds_against) < 1;
    int64_t feature = filled ? draw_index(chain, odds, model->stride, total) : NOWHERE;
    if (feature != old) {
        if (slot != NOWHERE) take_out(chain, slot, rest);
        if (feature != NOWHERE) put_in(chain, feature, slab);
    } else if (slot != NOWHERE && slab != state->slab[slot]) {
        change_slab(model, chain->state, slot, slab);
        shift_evidence(chain, slot, -1, rest, work(chain, WORK_G), work(chain, WORK_H));
    }
}

/* The effects and that many empty slots, in a random order. */
INLINE void update_slots(effects_chain *chain, int64_t empty) {
    int64_t order[MAX_EFFECTS + MAX_EMPTY], count = chain->state->count;
    for (int64_t s = 0; s < count + empty; s++) {
        int64_t other = (int64_t)(uniform(chain) * (double)(s + 1));
        if (other < s) order[s] = order[other];
        order[other] = s < count ? chain->state->support[s] : NOWHERE;
    }
    for (int64_t s = 0; s < count + empty; s++) update_slot(chain, order[s]);
}

INLINE int64_t draw_power(const effects_chain *chain) {
    const effects_model *model = chain->model;
    const effects_state *state = chain->state;
    double log_prior[MAX_CHOICES], top = -INFINITY;
    float weight[MAX_CHOICES] = {0};
    for (int64_t k = 0; k < model->powers; k++) {
        log_prior[k] = model->log_count[k * (model->most + 1) + state->count];
        for (int64_t s = 0; s < state->count; s++)
            log_prior[k] += model->log_weight[k * model->features + state->support[s]];
        top = greater(log_prior[k], top);
    }
    for (int64_t k = 0; k < model->powers; k++)
        weight[k] = relative_odds((float)(log_prior[k] - top), 0);
    return draw_choice(chain, weight);
}

/* Metropolis and Hastings's choice. `log_reverse` is log q(current | ratio) / q(ratio | current).
 */
INLINE int64_t try_ratio(const effects_chain *chain, int64_t ratio, double log_reverse) {
    const effects_model *model = chain->model;
    const effects_state *state = chain->state;
    if (ratio < 0 || ratio >= model->ratios || ratio == state->ratio) return state->ratio;
    double direction[MAX_EFFECTS];
    clear_effects(model, chain->spare, ratio);
    for (int64_t s = 0; s < state->count; s++)
        add_effect(model, chain->spare, state->support[s], state->slab[s], chain->weighted,
                   direction);
    double gain = log_ratio_posterior(model, chain->spare) - log_ratio_posterior(model, state);
    return log(uniform(chain)) < gain + log_reverse ? ratio : state->ratio;
}

/* To one of the two nearest points on either side. */
INLINE int64_t step_ratio(const effects_chain *chain) {
    int64_t step = (int64_t)(4 * uniform(chain)) - 2;
    return try_ratio(chain, chain->state->ratio + step + (step >= 0), 0);
}

/* Where a few directions hold most of X, a large ridge component and none can both fit well, though
 * a middling one does not. Half of the proposals are of none, and the rest are spread evenly. */
INLINE int64_t leap_ratio(const effects_chain *chain) {
    double points = greater((double)chain->model->ratios - 1, 1);
    int64_t ratio = uniform(chain) < 0.5 ? 0 : 1 + (int64_t)(points * uniform(chain));
    return try_ratio(chain, ratio, ((chain->state->ratio == 0) - (ratio == 0)) * log(points));
}

INLINE void rebuild(effects_chain *chain, int64_t ratio) {
    const effects_model *model = chain->model;
    effects_state *state = chain->state;
    int64_t count = state->count, p = model->features;
    for (int64_t j = 0; j < p; j++) {
        work(chain, WORK_G)[j] = (float)model->g[ratio * p + j];
        work(chain, WORK_H)[j] = (float)model->h[ratio * p + j];
    }
    clear_effects(model, state, ratio);
    for (int64_t s = 0; s < count; s++) put_in(chain, state->support[s], state->slab[s]);
}

INLINE void keep_draw(const effects_chain *chain, int64_t scan) {
    const effects_state *state = chain->state;
    int64_t most = chain->model->most;
    int16_t *row = chain->draws + scan * (2 + 2 * most);
    row[0] = (int16_t)state->ratio, row[1] = (int16_t)state->count;
    for (int64_t s = 0; s < state->count; s++)
        row[2 + s] = (int16_t)state->support[s], row[2 + most + s] = (int16_t)state->slab[s];
    chain->quadratics[scan] = state->quadratic;
    if (!chain->sums) return;
    double *means = chain->means + state->ratio * chain->model->features;
    for (int64_t s = 0; s < state->count; s++) means[state->support[s]] += state->mean[s];
}

typedef struct {
    team *threads;
    effects_chain *chains;
} scan_job;

INLINE void run_chain(const scan_job *job, int64_t chunk, int thread) {
    effects_chain *chain = job->chains + chunk;
    for (int64_t scan = 0; scan < chain->scans && team_goes_on(job->threads, thread); scan++) {
        /* Through the warm-up's first half, a crowded start thins out with the ridge component
         * that it was given. A move also needs the state that the first scan builds. */
        int moves = (chain->sums || 2 * scan >= chain->scans) && scan % SCANS_PER_REBUILD;
        int64_t ratio = chain->state->ratio;
        if (moves) ratio = scan % SCANS_PER_LEAP == 1 ? leap_ratio(chain) : step_ratio(chain);
        if (ratio != chain->state->ratio || scan % SCANS_PER_REBUILD == 0) rebuild(chain, ratio);
        chain->power = draw_power(chain);
        update_slots(chain, chain->empty[scan]);
        keep_draw(chain, scan);
    }
}
DEFINE_WIDE_TASK(run_chain);

void scan_effects(team *threads, effects_chain *chains, int64_t count) {
    const effects_model *model = chains->model;
    coupling_cache *cache = chains->cache;
    if (cache->used + cache->block > cache->capacity) { /* it is full of what earlier scans met */
        memset(cache->row_of, 0, (size_t)(model->ratios * model->features) * sizeof(int32_t));
        cache->used = 0;
    }
    scan_job job = {threads, chains};
    double updates = (double)(count * chains->scans) * (chains->mean_empty + 1);
    team_run(threads, run_chain_task, &job, count, 2 * updates * (double)(model->stride + 100));
}
