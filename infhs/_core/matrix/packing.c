#include "matrix/packing.h"

#define COLUMNS 256 /* to a task */
#define CALLS_PER_BYTE 4

typedef struct {
    const design *X;
    instruction_set instructions;
    uint8_t *calls;
    int *has_failed;
} packing_job;

INLINE void pack_chunk(const packing_job *job, int64_t chunk, int thread) {
    (void)thread;
    span columns = nth_piece(chunk, COLUMNS, job->X->features);
    int64_t bytes = ceil_div(job->X->rows, CALLS_PER_BYTE);
    for (int64_t byte = 0; byte < bytes; byte++) {
        if (__atomic_load_n(job->has_failed, __ATOMIC_RELAXED)) return;
        double values[CALLS_PER_BYTE][COLUMNS];
        int64_t codes[COLUMNS] = {0}, strays = 0;
        span rows = nth_piece(byte, CALLS_PER_BYTE, job->X->rows);
        load_block(job->X, job->instructions, (block){rows, columns, NULL, values, COLUMNS, 0});
        for (int64_t i = 0; i < rows.count; i++)
            for (int64_t j = 0; j < columns.count; j++) {
                /* The codes 0, 2 and 3 stand for two copies, one and none. */
                int64_t code = values[i][j] == 0 ? 3 : values[i][j] == 1 ? 2 : 0;
                strays |= (code == 0) & (values[i][j] != 2);
                codes[j] |= code << 2 * i;
            }
        for (int64_t j = 0; j < columns.count; j++)
            job->calls[(columns.start + j) * bytes + byte] = (uint8_t)codes[j];
        if (strays) __atomic_store_n(job->has_failed, 1, __ATOMIC_RELAXED);
    }
}
DEFINE_WIDE_TASK(pack_chunk);

int pack_calls(team *threads, const design *X, uint8_t *calls) {
    int has_failed = 0;
    packing_job job = {X, threads->instructions, calls, &has_failed};
    team_run(threads, pack_chunk_task, &job, ceil_div(X->features, COLUMNS),
             (double)X->rows * (double)X->features);
    return !has_failed;
}
