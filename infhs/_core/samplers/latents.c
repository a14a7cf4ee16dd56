#include "samplers/latents.h"

#include "samplers/variates.h"

void redraw_latents(bitgen_t *stream, int64_t count, const double *whitener, const double *sign,
                    double *w, double *white) {
    for (int64_t i = 0; i < count; i++) {
        const double *column = whitener + i * count + i;
        double precision = dot_product(column, column, count - i), root = sqrt(precision);
        double mean = w[i] - dot_product(column, white + i, count - i) / precision;
        double drawn = sign[i] * normal_excess(stream, -sign[i] * mean * root) / root;
        for (int64_t k = 0; k < count - i; k++) white[i + k] += (drawn - w[i]) * column[k];
        w[i] = drawn;
    }
}
