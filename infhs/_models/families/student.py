"""A continuous outcome with heavy-tailed noise: Student's t, with a little room for gross errors.

Sample i has the variance sigma^2 / w_i, and w_i comes from a mixture of two gamma distributions.
Under one t alone, each outlier inflates sigma as much as df + 1 ordinary samples, which is too
much where the features leave the noise few degrees of freedom.
"""

import math

import numpy as np
from scipy.special import gammaln, ndtr, stdtrit

from infhs._data.columns import Column
from infhs._data.outcome import Response
from infhs._data.problem import Problem
from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.families.base import Predictor
from infhs._models.families.continuous import (
    NOISE_WEIGHT,
    Continuous,
    NoiseSampler,
    log_noise_integral,
    robust_sd,
    widening,
)
from infhs._models.inference.likelihoods import EPLikelihood, GibbsLikelihood, SiteUpdate
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.sample_sites import SampleSites, TiltedSamples, mix
from infhs._support.reporting import warn
from infhs._support.types import Floats

DF = 6.0  # of the ordinary noise
# The mixture's components are t distributions: their fractions, degrees of freedom and scales.
FRACTIONS, DFS, SCALES = np.array([[0.95, 0.05], [DF, 1.0], [1.0, 20.0]])[..., None]
_SPACING = 0.6  # in log w, for an error of about 1e-5
# An outlier widens its cavity, which no site can do. Its site keeps about this fraction of the
# curvature that it would have if w were known.
_LEAST_CURVATURE = 0.1
_GROSS_ERROR = 3.5  # in predictive sds
# For the unit of y: the robust sds at which it is clipped, and the steps of its robust regression.
_CLIPPED_AT, _REWEIGHTINGS = 3.0, 10
_MOST_TIED = 0.4  # of y. From a half, the best fit can have no noise at all


def _weight_grid(farthest: float) -> tuple[Floats, Floats]:
    """Columns of w and its log mass, down to where a residual of that many sigmas needs them."""
    lowest = -10 - 2 * math.log(SCALES.max() + min(farthest, 1e100))
    log_w = np.arange(3.0, lowest, -_SPACING)
    rate = DFS * SCALES**2 / 2
    log_density = DFS / 2 * (log_w + np.log(rate)) - rate * np.exp(log_w) - gammaln(DFS / 2)
    log_mass = mix(np.log(FRACTIONS) + log_density)[0][:, None]
    return np.exp(log_w)[:, None], log_mass - mix(log_mass)[0]


def _weight_posterior(errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Given errors in sigmas: each component's probability, and its shape and rate for w."""
    shape, rate = (DFS + 1) / 2, (DFS * SCALES**2 + errors**2) / 2
    log_density = DFS / 2 * np.log(DFS * SCALES**2 / 2) - shape * np.log(rate)
    log_density += gammaln(shape) - gammaln(DFS / 2)
    return mix(np.log(FRACTIONS) + log_density)[1], shape, rate


def _first_weights(y: Floats) -> Floats:
    """With more features than samples, an outlier that is fitted once stays fitted."""
    probability, shape, rate = _weight_posterior(y)
    return (probability * shape / rate).sum(axis=0)


class _HeavyTailSites(SampleSites):
    """Its own parameter is log sigma^2, at its posterior mode."""

    def __init__(self, problem: Problem, prior: NoisePrior) -> None:
        super().__init__(problem.n)
        self.y, self.prior = problem.standard_y, prior

    def start(self) -> Floats:
        return np.concatenate([np.log(0.5 / _first_weights(self.y)), self.y, [math.log(0.4)]])

    def _mixture(
        self, mean: Floats, variance: Floats, own: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """log Z, and for each w its weight, the precision of y, and the gradient along the mean."""
        error, sigma = self.y - mean, math.exp(own[0] / 2)
        w, log_mass = _weight_grid(float(np.fmax.reduce(np.abs(error), initial=0)) / sigma)
        precision = 1 / (variance + sigma**2 / w)
        gradients = error * precision
        log_norm, weight = mix(log_mass + (np.log(precision / (2 * np.pi)) - error * gradients) / 2)
        return log_norm, weight, precision, gradients

    def tilt(self, mean: Floats, variance: Floats, own: Floats) -> TiltedSamples:
        log_norm, weight, precision, gradients = self._mixture(mean, variance, own)
        gradient, given_w = (weight * gradients).sum(axis=0), (weight * precision).sum(axis=0)
        fraction = 1 - (weight * (gradients - gradient) ** 2).sum(axis=0) / given_w
        # A smooth maximum, which leaves a fraction near 1 as it is.
        floor, excess = _LEAST_CURVATURE, fraction - _LEAST_CURVATURE
        fraction = np.minimum(
            floor + floor * np.logaddexp(0, excess / floor), np.maximum(fraction, 0.9)
        )
        return TiltedSamples(log_norm, gradient, fraction * given_w)

    def _noise_terms(self, state: Floats, posterior: Posterior) -> tuple[float, float]:
        """Twice the gradient along log sigma^2 is the first, less the second."""
        (mean, variance), own = self.cavities(state, posterior), self.own(state)
        _, weight, precision, gradients = self._mixture(mean, variance, own)
        dof = weight * (1 - variance * precision)
        squares = np.sum(dof * gradients * (self.y - mean)) + 2 * self.prior.rate_given(
            math.exp(-own[0])
        ) / math.exp(own[0])
        return float(squares), float(dof.sum()) + 2 * self.prior.shape

    def update_own(self, state: Floats, posterior: Posterior, tilted: TiltedSamples) -> SiteUpdate:
        squares, dof = self._noise_terms(state, posterior)
        step = math.log(squares / dof)
        return SiteUpdate(self.own(state) + step, abs(step), np.array([NOISE_WEIGHT]))

    def as_normal(self, state: Floats, posterior: Posterior, held_out: Floats) -> Observations:
        """y with its expected weight. An outlier's site lies sds beyond y, and would inflate the
        noise."""
        variance = posterior.leave_one_out()[1]
        _, weight, precision, _ = self._mixture(held_out, variance, self.own(state))
        noise = 1 / np.sum(weight * precision, axis=0) - variance
        return Observations(self.y, np.maximum(noise, self.least_noise))

    def calibration(self, state: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
        squares = (self.y - mean) ** 2 / (variance + math.exp(state[-1]) * DF / (DF - 2))
        return widening(squares[squares < _GROSS_ERROR**2])

    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        dof = self._noise_terms(state, posterior)[1] * DF / (DF + 3)
        noise = log_noise_integral(self.prior, state[-1], dof)
        return super().log_evidence(state, posterior) + noise

    def sigma(self, state: Floats) -> float:
        return math.exp(state[-1] / 2)

    def with_noise_times(self, state: Floats, factor: float) -> Floats:
        sites, shift = self.sites(state), math.log(factor)
        return np.concatenate([np.log(sites.noise) + shift, sites.y, self.own(state) + shift])


class WeightSampler(NoiseSampler):
    def __init__(self, problem: Problem, prior: NoisePrior, source: Source) -> None:
        super().__init__(problem, prior, source)
        self.weight = _first_weights(self.y / math.sqrt(problem.y_variance))
        self.set_variance(1.0)

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        probability, shape, rate = _weight_posterior((self.y - fitted) / self.sigma)
        gross = self.source.rng.random(len(fitted)) < probability[1]
        shape, rate = (np.where(gross, x[1], x[0]) for x in (shape, rate))
        self.weight = self.source.rng.standard_gamma(shape) / rate
        super().update(fitted, beta, variances)


class Student(Continuous):
    name, engines = "student", ("ep", "gibbs")

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        response = super().response(columns, offset)
        values, counts = np.unique(response.values, return_counts=True)
        if counts.max() > max(_MOST_TIED * counts.sum(), 3):
            message = (
                f"{counts.max() / counts.sum():.0%} of y is {values[counts.argmax()]:g}, as at a "
                "floor, and family='student' can take all the rest for outliers and find nothing; "
                "use 'gaussian', or 'probit' for whether y leaves that value"
            )
            warn(UserWarning(message))
        return response

    def location_and_scale(self, values: Floats) -> tuple[float, float]:
        """Of the values, with the outliers pulled in."""
        middle = float(np.median(values))
        reach = _CLIPPED_AT * robust_sd(values - middle) or np.inf
        clipped = values.clip(middle - reach, middle + reach)
        return float(clipped.mean()), float(clipped.std())

    def regress(self, terms: Floats, y: Floats) -> Floats:
        """By reweighted least squares, with Cauchy's weights."""
        effects = super().regress(terms, y)
        for _ in range(_REWEIGHTINGS):
            residual = y - terms @ effects
            if not (reach := _CLIPPED_AT * robust_sd(residual)):
                break
            root = 1 / np.hypot(1, residual / reach)
            effects = effects + super().regress(terms * root[:, None], residual * root)
        return effects

    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood:
        return _HeavyTailSites(problem, noise)

    def for_gibbs(self, problem: Problem, noise: NoisePrior, source: Source) -> GibbsLikelihood:
        return WeightSampler(problem, noise, source)

    def noise_quantile(self, probability: Floats) -> Floats:
        return stdtrit(DF, probability)

    def normal_plus_noise(self, variance: Floats, sigma: float, tails: Floats) -> Floats:
        """Without gross errors. Newton's method rises to the quantile without overshooting."""
        log_w = np.arange(3.0, -12, -_SPACING)[:, None]
        mass = mix(DF / 2 * (log_w - np.exp(log_w)))[1]
        sd, x = np.sqrt(variance + sigma**2 * np.exp(-log_w)), np.zeros(len(variance))
        for _ in range(100):
            density = (mass * np.exp(-((x / sd) ** 2) / 2) / sd).sum(axis=0) / math.sqrt(
                2 * math.pi
            )
            x += (step := ((mass * ndtr(-x / sd)).sum(axis=0) - tails[0]) / density)
            if (np.abs(step) <= 1e-9 * (x + sigma)).all():
                break
        return np.column_stack([-x, x])

    def describe(self, predictor: Predictor) -> str:
        return f"{super().describe(predictor)}, the scale of the t noise"

    def simulate(self, rng: np.random.Generator, predictor: Floats, noise: float) -> Floats:
        return predictor + noise * rng.standard_t(DF, len(predictor))
