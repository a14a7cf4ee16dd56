/* OpenMP's threads, which help a caller through its chunks for the length of a call.
 *
 * With a parallel region for each loop, idle threads would spin and meet at a barrier, and two
 * processes on the same cores would mostly wait for a thread that the other has displaced. So one
 * region stays open, and the caller never waits for a thread in it unless that holds a chunk.
 *
 * The region is opened by a thread of its own. The caller can then return to Python between loops,
 * and a forked child never meets a pool of OpenMP's whose threads it does not have.
 */
#pragma once

#define POLL_SECONDS 0.05 /* between looks for Ctrl-C */

/* Longer than the serial part of a sweep. A waiting thread yields all the while. */
#define SECONDS_BEFORE_SLEEP 2e-3

typedef struct helpers helpers;

/* Takes chunks until none is left. The caller is thread 0. */
typedef void (*shared_loop)(void *context, int thread);

/* Runs the loop here and on up to count - 1 helpers, which are started when first needed.
 * If the system refuses a thread, the others do its part. While the caller waits for them, it runs
 * the loop again now and then, which finds no chunk but can look for Ctrl-C. */
void share_loop(helpers **pool, int count, shared_loop loop, void *context);

void dismiss_helpers(helpers *pool);

double seconds_now(void);
