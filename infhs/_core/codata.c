#include "codata.h"

#include <string.h>

#define CHUNK 2048
#define MAX_PARTIAL_SUMS 64
#define PARTIAL_SUM_ELEMENTS (1 << 22)

static double nanoseconds(const codata *Z) {
    return (double)Z->features * (double)(Z->slots * (Z->slots + 3));
}

typedef struct {
    const codata *Z;
    const double *gamma, *covariance;
    double *mean, *variance;
} predict_job;

static inline void predict_chunk(const predict_job *job, int64_t chunk, int thread) {
    (void)thread;
    const codata *Z = job->Z;
    span part = nth_piece(chunk, CHUNK, Z->features);
    double *restrict mean = job->mean + part.start;
    double *restrict variance = job->covariance ? job->variance + part.start : NULL;
    memset(mean, 0, (size_t)part.count * sizeof *mean);
    if (variance) memset(variance, 0, (size_t)part.count * sizeof *variance);
    for (int64_t s = 0; s < Z->slots; s++) {
        const int32_t *column = Z->column + s * Z->features + part.start;
        const double *value = Z->value + s * Z->features + part.start;
        for (int64_t j = 0; j < part.count; j++) mean[j] += value[j] * job->gamma[column[j]];
        for (int64_t t = 0; t <= s && variance; t++) {
            const int32_t *other_column = Z->column + t * Z->features + part.start;
            const double *other = Z->value + t * Z->features + part.start, times = t < s ? 2 : 1;
            for (int64_t j = 0; j < part.count; j++)
                variance[j] += times * value[j] * other[j] *
                               job->covariance[column[j] * Z->columns + other_column[j]];
        }
    }
}
DEFINE_TASK(predict_chunk);

void codata_predict(team *crew, const codata *Z, const double *gamma, const double *covariance,
                    double *mean, double *variance) {
    predict_job job = {Z, gamma, covariance, mean, variance};
    team_run(crew, predict_chunk_task, &job, ceil_div(Z->features, CHUNK), nanoseconds(Z));
}

typedef struct {
    const codata *Z;
    const double *weight, *loading;
    double *partial;
    int64_t sums, sum_length;
} gram_job;

static inline void gram_chunk(const gram_job *job, int64_t chunk, int thread) {
    (void)thread;
    const codata *Z = job->Z;
    span part = nth_share(chunk, job->sums, Z->features);
    double *combined = job->partial + chunk * job->sum_length, *gram = combined + Z->columns;
    memset(combined, 0, (size_t)job->sum_length * sizeof *combined);
    for (int64_t j = part.start; j < part.start + part.count; j++)
        for (int64_t s = 0, at = j; s < Z->slots; s++, at += Z->features) {
            double *row = gram + Z->column[at] * Z->columns;
            double weighted = job->weight[j] * Z->value[at];
            combined[Z->column[at]] += job->loading[j] * Z->value[at];
            for (int64_t other = j; other <= at; other += Z->features)
                row[Z->column[other]] += weighted * Z->value[other];
        }
}
DEFINE_TASK(gram_chunk);

void codata_gram(team *crew, const codata *Z, const double *weight, const double *loading,
                 double *gram, double *combined) {
    int64_t M = Z->columns;
    gram_job job = {Z, weight, loading, .sum_length = 8 * (1 + (M + M * M) / 8)};
    job.sums = min_int(min_int(ceil_div(Z->features, CHUNK), MAX_PARTIAL_SUMS),
                       max_int(1, PARTIAL_SUM_ELEMENTS / job.sum_length));
    job.partial = team_scratch(crew, (size_t)(job.sums * job.sum_length));
    if (!job.partial) return;
    team_run(crew, gram_chunk_task, &job, job.sums, nanoseconds(Z));
    if (crew->status != TEAM_OK) return;
    for (int64_t k = 1; k < job.sums; k++)
        for (int64_t i = 0; i < job.sum_length; i++)
            job.partial[i] += job.partial[k * job.sum_length + i];
    for (int64_t r = 0; r < M; r++) {
        combined[r] = job.partial[r];
        for (int64_t c = 0; c <= r; c++) gram[r * M + c] = gram[c * M + r] = job.partial[M + r * M + c];
    }
}
