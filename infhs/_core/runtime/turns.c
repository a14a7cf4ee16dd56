#include "runtime/turns.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>

#include "runtime/helpers.h"

#define LONGEST_TURN 0.02      /* seconds, which is many times the Python between two kernels */
#define NAP_NANOSECONDS 200000 /* between looks, once a thread has waited long */

static int pass(python_turn *turn, uintptr_t from, uintptr_t to) {
    return __atomic_load_n(&turn->holder, __ATOMIC_RELAXED) == from &&
           __atomic_compare_exchange_n(&turn->holder, &from, to, 0, __ATOMIC_RELAXED,
                                       __ATOMIC_RELAXED);
}

void take_turn(python_turn *turn) {
    uintptr_t self = (uintptr_t)pthread_self();
    uint64_t seen = __atomic_load_n(&turn->count, __ATOMIC_RELAXED), count;
    for (double start = seconds_now(), since = start, now; !pass(turn, 0, self);) {
        now = seconds_now(), count = __atomic_load_n(&turn->count, __ATOMIC_RELAXED);
        if (count != seen) seen = count, since = now;
        if (now - since > LONGEST_TURN) {
            __atomic_store_n(&turn->holder, self, __ATOMIC_RELAXED);
            break;
        }
        if (now - start < SECONDS_BEFORE_SLEEP) sched_yield();
        else nanosleep(&(struct timespec){0, NAP_NANOSECONDS}, NULL);
    }
    __atomic_fetch_add(&turn->count, 1, __ATOMIC_RELAXED);
}

int give_up_turn(python_turn *turn) { return pass(turn, (uintptr_t)pthread_self(), 0); }
