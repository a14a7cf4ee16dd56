/* Python's GIL changes hands at every operation on an array, which costs more than a small one
 * takes. So threads that run Python side by side take turns, which last until a kernel.
 *
 * Nothing's safety rests on a turn, as the GIL is still there. So one that lasts long is taken
 * away: its holder may be waiting for a lock of Python's that the next in line has.
 */
#pragma once

#include <stdint.h>

typedef struct {
    uintptr_t holder; /* or 0 */
    uint64_t count;   /* of the turns so far */
} python_turn;

/* Without the GIL. */
void take_turn(python_turn *turn);

/* Whether this thread still had it. */
int give_up_turn(python_turn *turn);
