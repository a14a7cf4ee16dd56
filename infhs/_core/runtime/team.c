#include "runtime/team.h"

#include <stdlib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

/* With less work than this, waking a thread costs more than it saves. */
#define NANOSECONDS_PER_THREAD 12e3
#define POLL_SECONDS 0.05 /* between looks for Ctrl-C */

instruction_set widest_instruction_set(void) {
#ifdef HAVE_VECTOR_PATHS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return PORTABLE;
    int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
    return wide ? AVX512 : AVX2;
#else
    return PORTABLE;
#endif
}

int built_with_openmp(void) {
#ifdef _OPENMP
    return 1;
#else
    return 0;
#endif
}

int openmp_max_threads(void) {
#ifdef _OPENMP
    return omp_get_max_threads();
#else
    return 1;
#endif
}

typedef struct {
    team *threads;
    task_body body;
    const void *context;
    int64_t chunks, next;
} chunk_queue;

static void take_chunks(void *context, int thread) {
    chunk_queue *queue = context;
    team *threads = queue->threads;
    int64_t chunk;
    while ((chunk = __atomic_fetch_add(&queue->next, 1, __ATOMIC_RELAXED)) < queue->chunks &&
           __atomic_load_n(&threads->status, __ATOMIC_RELAXED) == TEAM_OK) {
        queue->body(queue->context, chunk, thread);
        /* Only the calling thread can see Python's signals. */
        if (thread == 0 && seconds_now() - threads->last_poll > POLL_SECONDS) {
            if (threads->interrupted())
                __atomic_store_n(&threads->status, TEAM_INTERRUPTED, __ATOMIC_RELAXED);
            threads->last_poll = seconds_now();
        }
    }
}

void team_run(team *threads, task work, const void *context, int64_t chunks, double nanoseconds) {
    chunk_queue queue = {threads, work.body[threads->instructions], context, chunks, 0};
    int64_t worth = min_int(chunks, (int64_t)(nanoseconds / NANOSECONDS_PER_THREAD));
    int count = (int)min_int(worth, threads->count);
    double start = threads->last_poll = seconds_now();
    if (count > 1) share_loop(&threads->pool, count, take_chunks, &queue);
    else take_chunks(&queue, 0);
    if (worth > 1) threads->shared_seconds += seconds_now() - start;
}

double *team_scratch(team *threads, size_t length) {
    if (length > threads->scratch_length || !threads->scratch) {
        free(threads->scratch);
        threads->scratch = aligned_alloc(64, (length / 8 + 1) * 64);
        threads->scratch_length = threads->scratch ? length : 0;
        if (!threads->scratch) threads->status = TEAM_NO_MEMORY;
    }
    return threads->scratch;
}

void team_release(team *threads) {
    dismiss_helpers(threads->pool);
    free(threads->scratch);
}
