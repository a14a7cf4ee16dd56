/* Threads that help a caller through its chunks, and that it never waits for unless they hold one.
 *
 * OpenMP's threads spin while idle, and meet at a barrier. Two processes on the same cores then
 * spend most of their time waiting for a thread that the other one has displaced.
 */
#pragma once

typedef struct helpers helpers;

/* Takes chunks until none is left. The caller is thread 0. */
typedef void (*shared_loop)(void *context, int thread);

/* Runs the loop here and on up to count - 1 helpers, which are started when first needed.
 * If the system refuses a thread, the others do its part. */
void share_loop(helpers **pool, int count, shared_loop loop, void *context);

void dismiss_helpers(helpers *pool);

double seconds_now(void);
