#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "runtime/helpers.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#ifdef _OPENMP
#include <omp.h>
#endif

#define MOST_HELPERS 1024     /* threads, which is the size of their table */
#define STACK_BYTES (8 << 20) /* as a main thread has, since a helper may run Python */

/* Helpers are added as loops grow large enough to need them, in a region each time. */
typedef struct {
    helpers *pool;
    pthread_t opener;
    int first, size;
    atomic_int is_pinned;
} region;

struct helpers {
    pthread_mutex_t lock;
    pthread_cond_t announced, vacated;
    pid_t process;
    int started, region_count;
    /* A helper reads these three only while it is `inside` an `open` loop. */
    shared_loop loop;
    void *context;
    int count;
    atomic_uint round;
    atomic_int open, inside, sleepers, caller_sleeps, dismissed;
    region regions[MOST_HELPERS];
};

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void wake(helpers *pool, pthread_cond_t *condition) {
    pthread_mutex_lock(&pool->lock);
    pthread_cond_broadcast(condition);
    pthread_mutex_unlock(&pool->lock);
}

static unsigned await_round(helpers *pool, unsigned last) {
    for (double end = seconds_now() + SECONDS_BEFORE_SLEEP; seconds_now() < end; sched_yield())
        if (pool->round != last) return pool->round;
    pthread_mutex_lock(&pool->lock);
    pool->sleepers++;
    while (pool->round == last) pthread_cond_wait(&pool->announced, &pool->lock);
    pool->sleepers--;
    pthread_mutex_unlock(&pool->lock);
    return pool->round;
}

static void await_vacancy(helpers *pool) {
    for (double end = seconds_now() + SECONDS_BEFORE_SLEEP; seconds_now() < end; sched_yield())
        if (!pool->inside) return;
    for (pool->caller_sleeps = 1; pool->inside; pool->loop(pool->context, 0)) {
        struct timespec until;
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_nsec += (long)(1e9 * POLL_SECONDS);
        until.tv_sec += until.tv_nsec / 1000000000, until.tv_nsec %= 1000000000;
        pthread_mutex_lock(&pool->lock);
        if (pool->inside) pthread_cond_timedwait(&pool->vacated, &pool->lock, &until);
        pthread_mutex_unlock(&pool->lock);
    }
    pool->caller_sleeps = 0;
}

static void help(helpers *pool, int thread) {
    for (unsigned round = 0;;) {
        round = await_round(pool, round);
        if (pool->dismissed) return;
        pool->inside++;
        if (pool->open && thread < pool->count) pool->loop(pool->context, thread);
        if (--pool->inside == 0 && pool->caller_sleeps) wake(pool, &pool->vacated);
    }
}

#ifdef _OPENMP
static void *wait_for_probe(void *lock) {
    pthread_mutex_lock(lock), pthread_mutex_unlock(lock);
    return NULL;
}

/* Of this many more. OpenMP would end the process if the system refused it one. */
static int available_threads(int wanted) {
    pthread_t probes[MOST_HELPERS];
    pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    int count = 0;
    pthread_mutex_lock(&lock);
    while (count < wanted && !pthread_create(probes + count, NULL, wait_for_probe, &lock)) count++;
    pthread_mutex_unlock(&lock);
    for (int k = 0; k < count; k++) pthread_join(probes[k], NULL);
    return count == wanted ? count : count / 2;
}

static void *open_region(void *argument) {
    region *own = argument;
    const int is_pinned = own->is_pinned;
#ifdef __linux__
    /* Under OMP_PROC_BIND, every process's threads would be pinned to the same cores. */
    cpu_set_t cpus;
    int has_cpus = !sched_getaffinity(0, sizeof cpus, &cpus);
#endif
#pragma omp parallel num_threads(1 + available_threads(own->size - 1))
    {
#ifdef __linux__
        if (has_cpus) sched_setaffinity(0, sizeof cpus, &cpus);
#endif
        if (is_pinned) {
#pragma omp barrier
            own->is_pinned = 0;
        }
        omp_set_num_threads(1); /* for this thread alone, in case BLAS runs on OpenMP */
        help(own->pool, own->first + omp_get_thread_num());
    }
    return NULL;
}
#else
static void *open_region(void *argument) {
    help(((region *)argument)->pool, ((region *)argument)->first);
    return NULL;
}
#endif

static void announce(helpers *pool) {
    pool->round++;
    if (pool->sleepers) wake(pool, &pool->announced);
}

static helpers *new_pool(void) {
    helpers *pool = calloc(1, sizeof *pool);
    if (!pool) return NULL;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->announced, NULL);
    pthread_cond_init(&pool->vacated, NULL);
    pool->process = getpid();
    return pool;
}

static void start_helpers(helpers *pool, int wanted) {
    pthread_attr_t attributes;
    sigset_t blocked, before;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    /* Signals are for Python's threads, and new threads inherit the mask. */
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV), sigdelset(&blocked, SIGBUS);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    while (pool->started < wanted && pool->started < MOST_HELPERS) {
        region *added = pool->regions + pool->region_count;
        *added = (region){.pool = pool, .first = 1 + pool->started, .size = 1};
#ifdef _OPENMP
        added->size = (wanted < MOST_HELPERS ? wanted : MOST_HELPERS) - pool->started;
        added->is_pinned = omp_get_proc_bind() != omp_proc_bind_false;
#endif
        if (pthread_create(&added->opener, &attributes, open_region, added)) break;
        /* A pinned thread may be waiting for this very core, to free itself. */
        while (added->is_pinned) sched_yield();
        pool->started += added->size, pool->region_count++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

void share_loop(helpers **kept, int count, shared_loop loop, void *context) {
    helpers *pool = *kept ? *kept : (*kept = new_pool());
    if (!pool) {
        loop(context, 0);
        return;
    }
    if (pool->started < count - 1) start_helpers(pool, count - 1);
    pool->loop = loop, pool->context = context, pool->count = count;
    pool->open = 1;
    announce(pool);
    loop(context, 0);
    pool->open = 0;
    await_vacancy(pool);
}

void dismiss_helpers(helpers *pool) {
    /* A forked child has none of its parent's threads. */
    if (pool && pool->process == getpid()) {
        pool->dismissed = 1;
        announce(pool);
        for (int k = 0; k < pool->region_count; k++) pthread_join(pool->regions[k].opener, NULL);
        pthread_mutex_destroy(&pool->lock);
        pthread_cond_destroy(&pool->announced);
        pthread_cond_destroy(&pool->vacated);
    }
    free(pool);
}
