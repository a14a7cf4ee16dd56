/* exp and log of whole arrays. NumPy's use one thread, and no vector code short of AVX-512. */
#pragma once

#include "runtime/team.h"

void exp_array(team *threads, int64_t count, const double *x, double *out);
void log_array(team *threads, int64_t count, const double *x, double *out);
