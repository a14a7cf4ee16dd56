#include "matrix/codata.h"

#include <string.h>

#include "elementary/vecmath.h"

#define CHUNK 2048                     /* features to a task */
#define MAX_PARTIAL_SUMS 64            /* whatever the threads, so that sums keep their order */
#define PARTIAL_SUM_ELEMENTS (1 << 22) /* 32 MB for all of them */

/* One slot of a run of features. A numeric source has one column for all, and vectorises. */
typedef struct {
    const int32_t *column;
    const double *value;
    int uniform;
} slot;

INLINE slot slot_from(const codata *Z, int64_t s, int64_t feature) {
    int64_t at = s * Z->features + feature;
    return (slot){Z->column + at, Z->value + at, Z->uniform[s]};
}

/* A slot that does not vectorise takes about four times as long. */
static double nanoseconds(const codata *Z) {
    int64_t cost = 0;
    for (int64_t s = 0; s < Z->slots; s++) cost += Z->uniform[s] ? 1 : 4;
    return 0.3 * (double)Z->features * (double)(cost * (Z->slots + 3));
}

typedef struct {
    const codata *Z;
    const double *gamma, *covariance;
    double *mean, *variance;
} predict_job;

INLINE void predict_chunk(const predict_job *job, int64_t chunk, int thread) {
    (void)thread;
    const codata *Z = job->Z;
    span part = nth_piece(chunk, CHUNK, Z->features);
    double *restrict mean = job->mean + part.start;
    double *restrict variance = job->covariance ? job->variance + part.start : NULL;
    memset(mean, 0, (size_t)part.count * sizeof *mean);
    if (variance) memset(variance, 0, (size_t)part.count * sizeof *variance);
    for (int64_t s = 0; s < Z->slots; s++) {
        slot u = slot_from(Z, s, part.start);
        double effect = job->gamma[u.column[0]];
        if (u.uniform)
            for (int64_t j = 0; j < part.count; j++) mean[j] += u.value[j] * effect;
        else
            for (int64_t j = 0; j < part.count; j++)
                mean[j] += u.value[j] * job->gamma[u.column[j]];
        for (int64_t t = 0; t <= s && variance; t++) {
            slot v = slot_from(Z, t, part.start);
            double times = t < s ? 2 : 1;
            double entry = times * job->covariance[u.column[0] * Z->columns + v.column[0]];
            if (u.uniform && v.uniform)
                for (int64_t j = 0; j < part.count; j++)
                    variance[j] += u.value[j] * v.value[j] * entry;
            else
                for (int64_t j = 0; j < part.count; j++)
                    variance[j] += times * u.value[j] * v.value[j] *
                                   job->covariance[u.column[j] * Z->columns + v.column[j]];
        }
    }
}
DEFINE_TASK(predict_chunk);

void codata_predict(team *threads, const codata *Z, const double *gamma, const double *covariance,
                    double *mean, double *variance) {
    predict_job job = {Z, gamma, covariance, mean, variance};
    team_run(threads, predict_chunk_task, &job, ceil_div(Z->features, CHUNK), nanoseconds(Z));
}

typedef struct {
    const codata *Z;
    const double *weight, *loading;
    double *partial;
    int64_t sums, sum_length;
} gram_job;

INLINE void add_slot(const gram_job *job, span part, int64_t s, double *combined) {
    const codata *Z = job->Z;
    const double *loading = job->loading + part.start;
    double weighted[CHUNK], *gram = combined + Z->columns;
    slot u = slot_from(Z, s, part.start);
    if (u.uniform) combined[u.column[0]] += dot_product(loading, u.value, part.count);
    else
        for (int64_t j = 0; j < part.count; j++) combined[u.column[j]] += loading[j] * u.value[j];
    if (!job->weight) return;
    for (int64_t j = 0; j < part.count; j++) weighted[j] = job->weight[part.start + j] * u.value[j];
    for (int64_t t = 0; t <= s; t++) {
        slot v = slot_from(Z, t, part.start);
        if (u.uniform && v.uniform)
            gram[u.column[0] * Z->columns + v.column[0]] +=
                dot_product(weighted, v.value, part.count);
        else
            for (int64_t j = 0; j < part.count; j++)
                gram[u.column[j] * Z->columns + v.column[j]] += weighted[j] * v.value[j];
    }
}

INLINE void gram_chunk(const gram_job *job, int64_t chunk, int thread) {
    (void)thread;
    span own = nth_part(chunk, job->sums, job->Z->features);
    double *combined = job->partial + chunk * job->sum_length;
    memset(combined, 0, (size_t)job->sum_length * sizeof *combined);
    for (int64_t done = 0; done < own.count; done += CHUNK)
        for (int64_t s = 0; s < job->Z->slots; s++)
            add_slot(job, (span){own.start + done, min_int(CHUNK, own.count - done)}, s, combined);
}
DEFINE_TASK(gram_chunk);

void codata_gram(team *threads, const codata *Z, const double *weight, const double *loading,
                 double *gram, double *combined) {
    int64_t M = Z->columns;
    gram_job job = {Z, weight, loading, .sum_length = 8 * (1 + (M + M * M) / 8)};
    job.sums = min_int(min_int(ceil_div(Z->features, CHUNK), MAX_PARTIAL_SUMS),
                       max_int(1, PARTIAL_SUM_ELEMENTS / job.sum_length));
    job.partial = team_scratch(threads, (size_t)(job.sums * job.sum_length));
    if (!job.partial) return;
    team_run(threads, gram_chunk_task, &job, job.sums, nanoseconds(Z));
    if (threads->status != TEAM_OK) return;
    for (int64_t k = 1; k < job.sums; k++)
        for (int64_t i = 0; i < job.sum_length; i++)
            job.partial[i] += job.partial[k * job.sum_length + i];
    for (int64_t r = 0; r < M; r++) {
        combined[r] = job.partial[r];
        for (int64_t c = 0; c <= r; c++)
            gram[r * M + c] = gram[c * M + r] = job.partial[M + r * M + c];
    }
}
