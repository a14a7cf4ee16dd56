#include "samplers/effects.h"

#include "elementary/vecmath.h"

INLINE double log_bayes_factor(double freedom, double g, double h, double quadratic, double size) {
    double growth = 1 + size * greater(h, 0), gain = size * g * g / growth;
    double scaled = -freedom * log_positive(greater(1 - gain / quadratic, 1e-15));
    return 0.5 * ((freedom > 0 ? scaled : gain) - log_positive(growth));
}

/* Overwrites log weights with weights, and gives the log of what they were divided by. */
INLINE double exponentiate(int64_t count, double *values) {
    double top = -1e300;
    for (int64_t j = 0; j < count; j++) top = greater(values[j], top);
#pragma omp simd
    for (int64_t j = 0; j < count; j++) values[j] = decay(top - values[j]);
    return top;
}

INLINE int64_t draw_index(int64_t count, const double *weights, double point) {
    int64_t j = 0;
    while (j + 1 < count && (point -= weights[j]) >= 0) j++;
    return j;
}

/* shift = direction' coupling. */
INLINE void combine(const effects_job *job, const double *direction, double *restrict shift) {
    memset(shift, 0, (size_t)job->features * sizeof *shift);
    for (int64_t s = 0; s < job->slots; s++) {
        const double *row = job->coupling + s * job->features;
        if (direction[s] != 0)
            for (int64_t j = 0; j < job->features; j++) shift[j] += direction[s] * row[j];
    }
}

/* The effects' mean and covariance gain that much of `direction` and of its square. */
INLINE void move_effects(const effects_job *job, const double *direction, double mean,
                         double variance) {
    for (int64_t s = 0; s < job->slots; s++) {
        job->mean[s] += mean * direction[s];
        for (int64_t t = 0; t < job->slots; t++)
            job->covariance[s * job->slots + t] += variance * direction[s] * direction[t];
    }
}

INLINE const double *column_of(const effects_job *job, int64_t j) {
    double *column = job->columns + j * job->features;
    if (job->known[j]) return column;
    double *weighted = job->work + 4 * job->features;
    for (int64_t i = 0; i < job->samples; i++)
        weighted[i] = job->precision[i] * job->X[j * job->samples + i];
    for (int64_t k = 0; k < job->features; k++)
        column[k] = dot_product(job->X + k * job->samples, weighted, job->samples);
    job->known[j] = 1;
    return column;
}

INLINE void put_in(const effects_job *job, int64_t slot, int64_t j, int64_t size) {
    int64_t p = job->features;
    double direction[MAX_SLOTS], *shift = job->work;
    for (int64_t s = 0; s < job->slots; s++) {
        direction[s] = s == slot;
        for (int64_t t = 0; t < job->slots; t++)
            direction[s] -= job->covariance[s * job->slots + t] * job->coupling[t * p + j];
    }
    memcpy(job->coupling + slot * p, column_of(job, j), (size_t)p * sizeof(double));
    combine(job, direction, shift);
    double variance = 1 / (greater(job->h[j], 0) + 1 / job->sizes[size]);
    double effect = variance * job->g[j];
    *job->quadratic = greater(*job->quadratic - effect * job->g[j], 1e-15 * *job->quadratic);
    move_effects(job, direction, effect, variance);
    for (int64_t k = 0; k < p; k++)
        job->g[k] -= effect * shift[k], job->h[k] -= variance * shift[k] * shift[k];
    job->place[slot] = j, job->size[slot] = size;
}

INLINE void update_slot(const effects_job *job, int64_t slot) {
    int64_t p = job->features, slots = job->slots, old = job->place[slot], others = 0;
    double *shift = job->work, *g = shift + p, *h = g + p, *odds = h + p;
    double direction[MAX_SLOTS] = {0}, by_size[MAX_SIZES], freedom = job->freedom;
    const double *uniform = job->uniform + 3 * slot;
    double effect = job->mean[slot], variance = job->covariance[slot * slots + slot];
    double quadratic = *job->quadratic + (old == EMPTY_SLOT ? 0 : effect * effect / variance);
    for (int64_t s = 0; s < slots && old != EMPTY_SLOT; s++)
        direction[s] = job->covariance[slot * slots + s] / variance;
    combine(job, direction, shift);
    for (int64_t j = 0; j < p; j++)
        g[j] = job->g[j] + effect * shift[j], h[j] = job->h[j] + variance * shift[j] * shift[j];

    /* Effects tend to be of a size with one another. */
    memcpy(by_size, job->size_prior, (size_t)job->size_count * sizeof *by_size);
    for (int64_t s = 0; s < slots; s++)
        if (s != slot && job->place[s] != EMPTY_SLOT) by_size[job->size[s]]++, others++;
    for (int64_t k = 0; k < job->size_count; k++) {
        by_size[k] = log_positive(by_size[k]);
        if (old != EMPTY_SLOT)
            by_size[k] += log_bayes_factor(freedom, g[old], h[old], quadratic, job->sizes[k]);
    }
    exponentiate(job->size_count, by_size);
    int64_t size =
        draw_index(job->size_count, by_size, uniform[0] * sum_of(by_size, job->size_count));

    double own = job->sizes[size];
#pragma omp simd
    for (int64_t j = 0; j < p; j++)
        odds[j] = job->log_weight[j] + log_bayes_factor(freedom, g[j], h[j], quadratic, own);
    for (int64_t s = 0; s < slots; s++)
        if (s != slot && job->place[s] != EMPTY_SLOT) odds[job->place[s]] = -1e300;
    double top = exponentiate(p, odds), total = sum_of(odds, p);
    if (job->swaps && old != EMPTY_SLOT) {
        double *restrict swaps = job->swaps + old * p, per_total = 1 / total;
#pragma omp simd
        for (int64_t j = 0; j < p; j++) {
            swaps[j] += odds[j] * per_total;
            job->effect_sums[j] += odds[j] * per_total * g[j] / (greater(h[j], 0) + 1 / own);
        }
    }
    int filled = log(uniform[1] / (1 - uniform[1])) < top + log(total) + job->log_birth[others];
    int64_t place = filled ? draw_index(p, odds, uniform[2] * total) : EMPTY_SLOT;
    if (place == old && (!filled || size == job->size[slot])) return;
    if (old != EMPTY_SLOT) {
        move_effects(job, direction, -effect, -variance);
        for (int64_t s = 0; s < slots; s++)
            job->covariance[slot * slots + s] = job->covariance[s * slots + slot] = 0;
        job->mean[slot] = 0, job->place[slot] = EMPTY_SLOT, *job->quadratic = quadratic;
        memcpy(job->g, g, (size_t)p * sizeof *g);
        memcpy(job->h, h, (size_t)p * sizeof *h);
    }
    if (filled) put_in(job, slot, place, size);
}

INLINE void all_slots(const effects_job *job, int64_t chunk, int thread) {
    (void)chunk, (void)thread;
    for (int64_t slot = 0; slot < job->slots; slot++) update_slot(job, slot);
}
DEFINE_TASK(all_slots);

void scan_effects(team *threads, const effects_job *job) {
    team_run(threads, all_slots_task, job, 1, 0);
}
