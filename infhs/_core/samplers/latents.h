/* The latent normals of a binary outcome, with beta integrated out (Holmes and Held, 2006). */
#pragma once

#include <numpy/random/bitgen.h>
#include <stdint.h>

/* Redraws each w_i given the others, where w ~ N(0, K) and sign_i w_i > 0. The whitener is the
 * column-major inverse of K's lower factor, and `white` holds whitener w on entry and exit. */
void redraw_latents(bitgen_t *stream, int64_t count, const double *whitener, const double *sign,
                    double *w, double *white);
