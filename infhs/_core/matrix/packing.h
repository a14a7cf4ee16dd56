/* Dense genotypes to PLINK's two bits each. */
#pragma once

#include "matrix/design.h"

/* Fills a row of `calls` for each feature, and gives 1. At the first value that is not 0, 1 or 2 it
 * gives up, and gives 0. */
int pack_calls(team *threads, const design *X, uint8_t *calls);
