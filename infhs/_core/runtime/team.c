#include "runtime/team.h"

#include <stdlib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

/* With less work than this, waking a thread costs more than it saves. */
#define NANOSECONDS_PER_THREAD 12e3
#define NANOSECONDS_FOR_TURN 10e3 /* in a shorter kernel, another thread's Python gets nowhere */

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

static team_status status_of(const team *threads) {
    return __atomic_load_n(&threads->status, __ATOMIC_RELAXED);
}

int team_goes_on(team *threads, int thread) {
    if (thread != 0 || status_of(threads) != TEAM_OK) return status_of(threads) == TEAM_OK;
    team_status status = TEAM_OK;
    for (const team *above = threads->parent; above; above = above->parent)
        if (status_of(above) != TEAM_OK) status = TEAM_ABANDONED;
    /* Only the calling thread can see Python's signals. */
    if (status == TEAM_OK && seconds_now() - threads->last_poll > POLL_SECONDS) {
        if (threads->interrupted()) status = TEAM_INTERRUPTED;
        threads->last_poll = seconds_now();
    }
    if (status != TEAM_OK) __atomic_store_n(&threads->status, status, __ATOMIC_RELAXED);
    return status == TEAM_OK;
}

static void take_chunks(void *context, int thread) {
    chunk_queue *queue = context;
    int64_t chunk;
    while (team_goes_on(queue->threads, thread) &&
           (chunk = __atomic_fetch_add(&queue->next, 1, __ATOMIC_RELAXED)) < queue->chunks)
        queue->body(queue->context, chunk, thread);
}

/* Were the chunks equal, each thread would take this many of them, in turn. */
static void project(team *threads, double seconds, int64_t chunks, int64_t worth) {
    for (int k = 0; k < PROJECTED_TEAMS; k++) {
        int64_t each = ceil_div(chunks, min_int(worth, 2 << k));
        threads->saved_seconds[k] += seconds * (1 - (double)each / (double)chunks);
    }
}

int leave_python(team *threads, double nanoseconds) {
    return threads->parent && nanoseconds > NANOSECONDS_FOR_TURN &&
           give_up_turn(&threads->parent->turn);
}

void return_to_python(team *threads, int had_turn) {
    if (had_turn) take_turn(&threads->parent->turn);
}

void team_run(team *threads, task work, const void *context, int64_t chunks, double nanoseconds) {
    chunk_queue queue = {threads, work.body[threads->instructions], context, chunks, 0};
    int64_t worth = min_int(chunks, (int64_t)(nanoseconds / NANOSECONDS_PER_THREAD));
    int count = (int)min_int(worth, threads->count);
    int had_turn = leave_python(threads, nanoseconds);
    double start = threads->last_poll = seconds_now();
    if (count > 1) share_loop(&threads->pool, count, take_chunks, &queue);
    else take_chunks(&queue, 0);
    if (worth > 1 && threads->count == 1) project(threads, seconds_now() - start, chunks, worth);
    return_to_python(threads, had_turn);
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
