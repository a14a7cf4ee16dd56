#include "matrix/tile_products.h"

#include <string.h>

INLINE int64_t panel_rows(instruction_set instructions) { return instructions == AVX512 ? 12 : 6; }

/* The panel that is not full comes first, where the triangle's rows are short. */
INLINE int64_t first_panel_end(int64_t depth, int64_t rows) { return (depth - 1) % rows + 1; }

int64_t pack_whitener(instruction_set instructions, const double *whitener, int64_t depth,
                      double *packed) {
    int64_t rows = panel_rows(instructions), at = 0;
    for (int64_t end = first_panel_end(depth, rows); end <= depth; end += rows)
        for (int64_t k = 0; k < end; k++, at += rows) {
            const double *column = whitener + k * depth + end;
            if (k <= end - rows)
                for (int64_t r = 0; r < rows; r += 6)
                    memcpy(packed + at + r, column - rows + r, 6 * sizeof *packed);
            else
                for (int64_t r = 0; r < rows; r++)
                    packed[at + r] = end - rows + r >= k ? column[r - rows] : 0;
        }
    return at;
}

#ifdef HAVE_VECTOR_PATHS
#include <immintrin.h>

#define ROWS_AHEAD 4
#define UNROLL _Pragma("GCC unroll 12")
/* Otherwise the compiler loads it again for each use. */
#define IN_REGISTER(x) __asm__("" : "+v"(x))

AVX2_TARGET INLINE __m256d four_double_totals(__m256d a, __m256d b, __m256d c, __m256d d) {
    __m256d left = _mm256_hadd_pd(a, b), right = _mm256_hadd_pd(c, d);
    return _mm256_blend_pd(left, right, 12) + _mm256_permute2f128_pd(left, right, 0x21);
}

AVX2_TARGET INLINE __m256d four_single_totals(__m256 a, __m256 b, __m256 c, __m256 d) {
    __m256 all = _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d));
    return _mm256_cvtps_pd(_mm256_castps256_ps128(all) + _mm256_extractf128_ps(all, 1));
}

AVX2_TARGET INLINE void add_four(double *out, int64_t room, __m256d values) {
    if (room >= 4) _mm256_storeu_pd(out, _mm256_loadu_pd(out) + values);
    else {
        __m256i used = _mm256_cmpgt_epi64(_mm256_set1_epi64x(room), _mm256_set_epi64x(3, 2, 1, 0));
        _mm256_maskstore_pd(out, used, _mm256_maskload_pd(out, used) + values);
    }
}

#define TARGET AVX2_TARGET
#define GRAM_ROWS 4
#define PANEL_ROWS 6

#define REAL double
#define VECTOR __m256d
#define NAMED(name) name##_double_avx2
#define HALVED(x) (x)
#define FOUR_TOTALS four_double_totals
#include "matrix/tile_kernels.h"

#define REAL float
#define VECTOR __m256
#define NAMED(name) name##_single_avx2
#define HALVED(x) (x)
#define FOUR_TOTALS four_single_totals
#include "matrix/tile_kernels.h"

#undef TARGET
#undef GRAM_ROWS
#undef PANEL_ROWS
#define TARGET AVX512_TARGET
#define GRAM_ROWS 8
#define PANEL_ROWS 12

#define REAL double
#define VECTOR __m512d
#define NAMED(name) name##_double_avx512
#define HALVED(x) (_mm512_castpd512_pd256(x) + _mm512_extractf64x4_pd(x, 1))
#define FOUR_TOTALS four_double_totals
#include "matrix/tile_kernels.h"

#define REAL float
#define VECTOR __m512
#define NAMED(name) name##_single_avx512
#define HALVED(x) (_mm512_castps512_ps256(x) + _mm512_extractf32x8_ps(x, 1))
#define FOUR_TOTALS four_single_totals
#include "matrix/tile_kernels.h"

#define CHOSEN(name)                                                                 \
    (instructions == AVX512 ? T.single ? name##_single_avx512 : name##_double_avx512 \
     : T.single             ? name##_single_avx2                                     \
                            : name##_double_avx2)

void add_tile_gram(instruction_set instructions, tile T, span columns, double *gram) {
    CHOSEN(add_gram)(T, columns, gram);
}

void whitened_squares(instruction_set instructions, tile T, const void *packed, double *square) {
    CHOSEN(squares)(T, packed, square);
}
#endif
