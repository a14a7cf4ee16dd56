/* Fixed chunks of work shared among threads, with run-time choice of vector code. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "runtime/helpers.h"
#include "runtime/inline.h"
#include "runtime/turns.h"

#define PROJECTED_TEAMS 6 /* of 2, 4, ..., 64 threads */

typedef enum { TEAM_OK, TEAM_INTERRUPTED, TEAM_NO_MEMORY, TEAM_ABANDONED } team_status;
typedef enum { PORTABLE, AVX2, AVX512 } instruction_set;

/* The threads and scratch memory of one caller. Once the status is set, nothing more runs. */
typedef struct team {
    struct team *parent; /* for which this one runs a task, or NULL */
    python_turn turn;    /* of its own tasks */
    int count;
    instruction_set instructions;
    helpers *pool;
    int (*interrupted)(void);
    team_status status;
    double last_poll;
    /* For benchmarks on one thread: what each larger team would have saved, given the chunks. */
    double saved_seconds[PROJECTED_TEAMS];
    double *scratch;
    size_t scratch_length;
} team;

typedef void (*task_body)(const void *context, int64_t chunk, int thread);

typedef struct {
    task_body body[3]; /* for each instruction set */
} task;

#if defined(__x86_64__) && defined(__GNUC__)
#define HAVE_VECTOR_PATHS 1
#define AVX2_TARGET __attribute__((target("avx2,fma")))
#define AVX512_TARGET __attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")))
#else
#define AVX2_TARGET
#define AVX512_TARGET
#endif

#define TASK_BODY(name, suffix, target)                                               \
    target static void name##suffix(const void *context, int64_t chunk, int thread) { \
        name(context, chunk, thread);                                                 \
    }

/* Defines name_task, which holds the function `name` compiled portably and for AVX2. */
#define DEFINE_TASK(name)               \
    TASK_BODY(name, _portable, )        \
    TASK_BODY(name, _avx2, AVX2_TARGET) \
    static const task name##_task = {{name##_portable, name##_avx2, name##_avx2}}

/* And for AVX-512 too, where that was measured to pay. */
#define DEFINE_WIDE_TASK(name)              \
    TASK_BODY(name, _portable, )            \
    TASK_BODY(name, _avx2, AVX2_TARGET)     \
    TASK_BODY(name, _avx512, AVX512_TARGET) \
    static const task name##_task = {{name##_portable, name##_avx2, name##_avx512}}

typedef struct {
    int64_t start, count;
} span;

INLINE int64_t min_int(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t max_int(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }

/* Piece `index` of [0, total) cut into pieces of `size`. */
INLINE span nth_piece(int64_t index, int64_t size, int64_t total) {
    return (span){index * size, min_int(size, total - index * size)};
}

/* Piece `index` of [0, total) cut into `pieces` of nearly equal size. */
INLINE span nth_part(int64_t index, int64_t pieces, int64_t total) {
    int64_t start = total * index / pieces;
    return (span){start, total * (index + 1) / pieces - start};
}

instruction_set widest_instruction_set(void);
int built_with_openmp(void);
int openmp_max_threads(void);

/* Runs chunks 0 to chunks - 1. `nanoseconds` is a rough cost of them all on one thread. */
void team_run(team *threads, task work, const void *context, int64_t chunks, double nanoseconds);

/* Among fits side by side, a run gives up its turn at Python and then waits for the next. A kernel
 * of several runs does that once, around them all. */
int leave_python(team *threads, double nanoseconds);
void return_to_python(team *threads, int had_turn);

/* Whether to go on. A long chunk asks this often, so that Ctrl-C is seen. */
int team_goes_on(team *threads, int thread);

/* Memory that stays valid until the next call, or NULL with the status set. */
double *team_scratch(team *threads, size_t length);

void team_release(team *threads);
