#include "samplers/rescaling.h"

#include <string.h>

#include "samplers/transport.h"
#include "samplers/variates.h"

typedef struct {
    double factor, tau, reach;
    double squares; /* the sum of (coefficient / lambda)^2 */
    double *location, *scale;
} point;

/* Of the factor's logarithm and of log tau, which has a half-Cauchy prior. */
static double log_prior(const rescaling_job *job, const point *at) {
    const gamma_prior *prior = &job->prior;
    double relative = at->tau / job->tau_scale, square = at->factor * at->factor;
    double sum = (double)prior->columns * log(at->factor) - log(relative + 1 / relative);
    for (int64_t k = 0; k < prior->sources; k++)
        sum -= prior->shape[k] * log(prior->scale[k] + square * prior->half_squares[k]);
    return sum;
}

/* Fills in the point of `to->factor`, and gives the log of its Metropolis ratio. */
static double propose(team *threads, const rescaling_job *job, double mean_square,
                      const point *from, point *to) {
    double floor = job->s0 * job->s0;
    double growth = sqrt((floor + to->factor * to->factor * mean_square) /
                         (floor + from->factor * from->factor * mean_square));
    to->tau = from->tau / growth, to->reach = from->reach * growth;
    for (int64_t j = 0; j < job->count; j++) to->location[j] = to->factor * job->location[j];
    carry_job carrying = {job->count,     job->s0,      job->df,     from->reach, to->reach,
                          from->location, to->location, from->scale, job->square, to->scale};
    carry_change change = carry_scales(threads, &carrying);
    to->squares = from->squares + change.quadratic;
    /* The coefficients' normal prior. */
    double gain = (double)job->shrunk * log(growth) - change.log_scale -
                  (to->squares / (to->tau * to->tau) - from->squares / (from->tau * from->tau)) / 2;
    return gain + change.log_prior + log_prior(job, to) - log_prior(job, from);
}

rescaled rescale_locations(team *threads, const rescaling_job *job) {
    int64_t count = job->count;
    size_t bytes = (size_t)count * sizeof(double);
    double *room = team_scratch(threads, (size_t)(3 * count)), chances = 0;
    if (!room) return (rescaled){1, job->tau, 0};
    point now = {1, job->tau, job->reach, 0, memcpy(room, job->location, bytes), job->scale};
    point next = {.location = room + count, .scale = room + 2 * count};
    for (int64_t j = 0; j < job->shrunk; j++)
        now.squares += job->square[j] / (job->scale[j] * job->scale[j]);
    double mean_square = dot_product(job->location, job->location, count) / (double)count;
    int had_turn = leave_python(threads, 10.0 * (double)(count * job->moves));
    for (int64_t move = 0; move < job->moves && team_goes_on(threads, 0); move++) {
        /* Steps near their typical size waste fewer proposals than normal ones. */
        double step = job->step * (0.95 + 0.3 * random_standard_normal(job->stream));
        next.factor = now.factor * exp(uniform(job->stream) < 0.5 ? step : -step);
        double log_ratio = propose(threads, job, mean_square, &now, &next);
        double chance = isnan(log_ratio) ? 0 : exp(lesser(log_ratio, 0));
        chances += chance;
        if (uniform(job->stream) < chance) {
            point left = now;
            now = next, next = left;
        }
    }
    if (now.scale != job->scale) memcpy(job->scale, now.scale, bytes);
    return_to_python(threads, had_turn);
    return (rescaled){now.factor, now.tau, chances / (double)job->moves};
}
