#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "runtime/team.h"

#include <sched.h>
#include <stdlib.h>
#include <time.h>
#ifdef _OPENMP
#include <omp.h>
#endif

/* With less work than this, waking a thread costs more than it saves. */
#define NANOSECONDS_PER_THREAD 25e3
#define POLL_SECONDS 0.05

int cpu_has_vector_path(void) {
#ifdef HAVE_AVX2_PATH
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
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

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void run_chunk(team *threads, task_body body, const void *context, int64_t chunk,
                      int thread) {
    if (__atomic_load_n(&threads->status, __ATOMIC_RELAXED) != TEAM_OK) return;
    body(context, chunk, thread);
    /* Only the calling thread can see Python's signals. */
    if (thread == 0 && seconds_now() - threads->last_poll > POLL_SECONDS) {
        if (threads->interrupted())
            __atomic_store_n(&threads->status, TEAM_INTERRUPTED, __ATOMIC_RELAXED);
        threads->last_poll = seconds_now();
    }
}

#ifdef _OPENMP
static void run_in_parallel(team *threads, task_body body, const void *context, int64_t chunks,
                            int count) {
#ifdef __linux__
    cpu_set_t callers;
    int unpin = threads->unpin && sched_getaffinity(0, sizeof callers, &callers) == 0;
#endif
#pragma omp parallel num_threads(count)
    {
#ifdef __linux__
        if (unpin) sched_setaffinity(0, sizeof callers, &callers);
#endif
#pragma omp for schedule(dynamic) nowait
        for (int64_t chunk = 0; chunk < chunks; chunk++)
            run_chunk(threads, body, context, chunk, omp_get_thread_num());
    }
}
#endif

void team_run(team *threads, task work, const void *context, int64_t chunks, double nanoseconds) {
    task_body body = threads->vector ? work.vector : work.portable;
    int64_t worth = min_int(chunks, (int64_t)(nanoseconds / NANOSECONDS_PER_THREAD));
    double start = seconds_now();
    threads->last_poll = start;
#ifdef _OPENMP
    if (worth > 1 && threads->count > 1)
        run_in_parallel(threads, body, context, chunks, (int)min_int(worth, threads->count));
    else
#endif
        for (int64_t chunk = 0; chunk < chunks; chunk++)
            run_chunk(threads, body, context, chunk, 0);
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
