#include "matrix/anderson.h"

#include "elementary/vecmath.h"

#define CHUNK 2048 /* elements to a task */

typedef struct {
    history past;
    const double *image, *residual, *weights;
    double *out;
} history_job;

INLINE void record_chunk(const history_job *job, int64_t chunk, int thread) {
    (void)thread;
    const history *past = &job->past;
    span part = nth_piece(chunk, CHUNK, past->size);
    int64_t chunks = ceil_div(past->size, CHUNK);
    double *change = past->residual_changes + past->slot * past->size;
    float *image_change = past->image_changes + past->slot * past->size;
#pragma omp simd
    for (int64_t j = part.start; j < part.start + part.count; j++) {
        change[j] = job->residual[j] - past->residual[j], past->residual[j] = job->residual[j];
        image_change[j] = (float)(job->image[j] - past->image[j]), past->image[j] = job->image[j];
    }
    for (int k = 0; k < past->used; k++)
        job->out[k * chunks + chunk] =
            dot_product(past->residual_changes + k * past->size + part.start,
                        job->residual + part.start, part.count);
    job->out[past->used * chunks + chunk] =
        dot_product(change + part.start, change + part.start, part.count);
}
DEFINE_TASK(record_chunk);

void record_step(team *threads, const history *past, const double *image, const double *residual,
                 double *products) {
    int64_t chunks = ceil_div(past->size, CHUNK);
    history_job job = {*past, image, residual, NULL,
                       team_scratch(threads, (size_t)(chunks * (past->used + 1)))};
    if (!job.out) return;
    team_run(threads, record_chunk_task, &job, chunks, 5.0 * past->size);
    for (int k = 0; k <= past->used; k++) products[k] = sum_of(job.out + k * chunks, chunks);
}

INLINE void mix_chunk(const history_job *job, int64_t chunk, int thread) {
    (void)thread;
    span part = nth_piece(chunk, CHUNK, job->past.size);
    double *restrict out = job->out + part.start;
    memset(out, 0, (size_t)part.count * sizeof *out);
    for (int k = 0; k < job->past.used; k++) {
        const float *change = job->past.image_changes + k * job->past.size + part.start;
        for (int64_t j = 0; j < part.count; j++) out[j] -= job->weights[k] * change[j];
    }
}
DEFINE_TASK(mix_chunk);

void mix_steps(team *threads, const history *past, const double *weights, double *correction) {
    history_job job = {*past, .weights = weights, .out = correction};
    team_run(threads, mix_chunk_task, &job, ceil_div(past->size, CHUNK), 3.0 * past->size);
}
