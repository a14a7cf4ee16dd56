/* Cholesky's factor and its inverse, at sizes where LAPACK spends most of its time on calls. */
#pragma once

#include "runtime/team.h"

#define LARGEST_SMALL_CHOLESKY 256 /* rows, above which LAPACK is faster */

/* Overwrites the lower triangle of a column-major matrix with its factor, or with that factor's
 * inverse. Gives the matrix's log-determinant, which is not finite if it is singular. */
double small_cholesky(team *threads, int64_t size, double *matrix, int invert);
