/* The kernels of tile_products.c, which includes this once for each precision and instruction set.
 * Each keeps a block of sums in registers: GRAM_ROWS x 3 of them, or PANEL_ROWS x 2. */

#define LANES ((int)(sizeof(VECTOR) / sizeof(REAL)))

TARGET static void NAMED(add_gram)(tile T, span columns, double *gram) {
    const REAL *values = T.values;
    int64_t depth = T.depth, last = depth - 1, stop = columns.start + columns.count;
    for (int64_t band = columns.start; band < stop; band += BAND_ROWS)
        for (int64_t top = band; top < depth; top += GRAM_ROWS) {
            const REAL *held[GRAM_ROWS];
            for (int r = 0; r < GRAM_ROWS; r++) held[r] = values + min_int(top + r, last) * T.step;
            int64_t end = min_int(min_int(top + GRAM_ROWS, band + BAND_ROWS), stop);
            for (int64_t left = band; left < end; left += 3) {
                const REAL *passing[3];
                VECTOR sum[3][GRAM_ROWS];
                UNROLL for (int c = 0; c < 3; c++) {
                    passing[c] = values + min_int(left + c, last) * T.step;
                    __builtin_prefetch(gram + (left + c) * depth + top);
                    __builtin_prefetch(gram + (left + c) * depth + top + GRAM_ROWS - 1);
                    UNROLL for (int r = 0; r < GRAM_ROWS; r++) sum[c][r] = (VECTOR){0};
                }
                for (int64_t l = 0; l < T.count; l += LANES) {
                    VECTOR column[3];
                    UNROLL for (int c = 0; c < 3; c++) column[c] =
                        *(const VECTOR *)(passing[c] + l);
                    UNROLL for (int r = 0; r < GRAM_ROWS; r++) {
                        VECTOR row = *(const VECTOR *)(held[r] + l);
                        IN_REGISTER(row);
                        UNROLL for (int c = 0; c < 3; c++) sum[c][r] += row * column[c];
                    }
                }
                UNROLL for (int c = 0; c < 3; c++) {
                    UNROLL for (int r = 0; r < GRAM_ROWS; r += 4) {
                        if (left + c >= end) continue;
                        add_four(gram + (left + c) * depth + top + r, depth - top - r,
                                 FOUR_TOTALS(HALVED(sum[c][r]), HALVED(sum[c][r + 1]),
                                             HALVED(sum[c][r + 2]), HALVED(sum[c][r + 3])));
                    }
                }
            }
        }
}

TARGET static void NAMED(squares)(tile T, const void *packed, double *square) {
    const REAL *panel = packed;
    VECTOR total[MAX_TILE_BYTES / sizeof(VECTOR)];
    int64_t vectors = 2 * ceil_div(T.count, 2 * LANES);
    for (int64_t v = 0; v < vectors; v++) total[v] = (VECTOR){0};
    for (int64_t end = first_panel_end(T.depth, PANEL_ROWS); end <= T.depth; end += PANEL_ROWS) {
        for (int64_t v = 0; v < vectors; v += 2) {
            const REAL *row = (const REAL *)T.values + v * LANES;
            VECTOR sum[PANEL_ROWS][2];
            UNROLL for (int r = 0; r < PANEL_ROWS; r++) sum[r][0] = sum[r][1] = (VECTOR){0};
            for (int64_t k = 0; k < end; k++, row += T.step) {
                VECTOR first = ((const VECTOR *)row)[0], second = ((const VECTOR *)row)[1];
                __builtin_prefetch(row + ROWS_AHEAD * T.step);
                if (sizeof first == 64) __builtin_prefetch(row + ROWS_AHEAD * T.step + LANES);
                UNROLL for (int r = 0; r < PANEL_ROWS; r++) {
                    REAL weight = panel[k * PANEL_ROWS + r];
                    sum[r][0] += weight * first, sum[r][1] += weight * second;
                }
            }
            UNROLL for (int c = 0; c < 2; c++) {
                VECTOR even = total[v + c], odd = {0};
                UNROLL for (int r = 0; r < PANEL_ROWS; r += 2) even += sum[r][c] * sum[r][c],
                    odd += sum[r + 1][c] * sum[r + 1][c];
                total[v + c] = even + odd;
            }
        }
        panel += end * PANEL_ROWS;
    }
    for (int64_t l = 0; l < T.count; l++) square[l] = total[l / LANES][l % LANES];
}

#undef LANES
#undef REAL
#undef VECTOR
#undef NAMED
#undef HALVED
#undef FOUR_TOTALS
