"""The prior's own parameters in EP: steps to their mode, with the cavities held still."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from infhs._core.matrix import cholesky
from infhs._engines.ep.gene_sets import Enrichment
from infhs._models.inference.metropolis import log_half_cauchy
from infhs._models.priors.scale_model import KAPPA_LEVEL_SHAPE, ScaleModel
from infhs._support.types import Floats

# tau's prior has no curvature far from its scale.
_LEAST_CURVATURE = 0.1
# The mode of log omega would keep a degree of freedom for a dense part that is not there. That of
# a power of omega keeps twice this much.
_DENSE_POWER = 0.25
_FIRST_DENSE = 0.1
# On the flattest plateau of the paper's simulation at 100 x 20,000, a step times its variance is
# 0.007. This lifts that well over the default tolerance.
_CREEP = 5.0


class Hyper(NamedTuple):
    log_slab: float
    theta: Floats
    gamma_precision: Floats  # E[1 / kappa^2] of each source
    dense_variance: float  # omega
    set_effects: Floats


class Slopes(NamedTuple):
    """Of the log marginal likelihood."""

    by_theta: Floats
    information: Floats  # minus the second derivative of the same
    curvature: Floats  # that, raised until a Newton step is safe
    by_log_scale: Floats  # of each feature
    by_log_slab: float
    slab_size: float  # the sum of the features' absolute slopes along the log slab
    dense_squares: float  # twice the slope along log omega is this, less the next
    dense_freedom: float


class HyperUpdate:
    """The state is log slab, theta, half the log of each source's E[1 / kappa^2], half of log
    omega if there is a dense part, and the effects of any sparse gene sets."""

    def __init__(self, model: ScaleModel) -> None:
        self.model, self.codata = model, model.codata
        self.kappa_shape = model.kappa_shape + self.codata.source_sizes / 2
        sets = [x.membership for x in self.codata.sparse_sets]
        self.enrichment = Enrichment(sets) if sets else None
        self.learns_kappa = bool(model.kappa_is_learned.any())
        self.theta = slice(1, 2 + len(self.codata.names))
        self.kappa = slice(self.theta.stop, self.theta.stop + len(self.kappa_shape))
        self.sets = slice(self.kappa.stop + model.has_dense, None)

    def start(self, redundancy: float) -> Floats:
        model = self.model
        precision = np.log(model.kappa_shape / model.kappa_scale) / 2
        dense = [math.log(model.dense_scale * (_FIRST_DENSE + redundancy))] * model.has_dense
        sets = np.zeros(self.enrichment.count if self.enrichment else 0)
        return np.concatenate([[math.log(model.slab_width)], model.start(), precision, dense, sets])

    def unpack(self, state: Floats) -> Hyper:
        dense = math.exp(2 * state[self.kappa.stop]) if self.model.has_dense else 0.0
        precision = np.exp(2 * state[self.kappa])
        return Hyper(float(state[0]), state[self.theta], precision, dense, state[self.sets])

    def log_scales(self, hyper: Hyper) -> Floats:
        sets = self.enrichment.log_scales(hyper.set_effects) if self.enrichment else None
        return self.model.log_scales(hyper.theta, sets)

    def cavity_log_scales(
        self, hyper: Hyper, covariance: Floats, slope: Floats, curvature: Floats
    ) -> Floats:
        """Each feature's, had gamma been learned from the others. A Newton step takes out its slope
        and curvature along its log scale, whose co-data part is (z - mean z) gamma."""
        model, covariance = self.model, np.ascontiguousarray(covariance[1:, 1:])
        along_centre = covariance @ model.centre
        cross, square = model.matrix.moments(model.team, along_centre, covariance)
        variance = square - 2 * cross + model.centre @ along_centre
        # Where the others' curvature is negative, they would seem to leave no precision at all.
        left = np.maximum(1 - curvature * variance, 0.1)
        return self.log_scales(hyper) - slope * variance / left

    def _tau_prior_gradient(self, hyper: Hyper) -> float:
        """Minus the slope of tau's log prior along log tau."""
        return math.tanh(hyper.theta[0] - math.log(self.model.tau_scale))

    def _tau_curvature(self, hyper: Hyper) -> float:
        return _LEAST_CURVATURE + 1 - self._tau_prior_gradient(hyper) ** 2

    def covariance(self, hyper: Hyper, information: Floats) -> tuple[Floats, float]:
        """Of theta, and its log-determinant, given what the data tell of it."""
        covariance, log_det = cholesky.inverse(information, self._prior_precision(hyper))
        return covariance, -log_det

    def _prior_precision(self, hyper: Hyper) -> Floats:
        precision = np.empty(len(hyper.theta))
        precision[0] = self._tau_curvature(hyper)
        precision[1:] = hyper.gamma_precision[self.codata.source_of]
        return precision

    def kappa_scale(self, hyper: Hyper) -> Floats:
        shape, rate = self.model.kappa_level(hyper.gamma_precision)
        return self.model.kappa_scales(shape / rate)

    def _kappa_rate(self, hyper: Hyper, covariance: Floats) -> Floats:
        return self.codata.kappa_rate(self.kappa_scale(hyper), hyper.theta[1:], covariance[1:, 1:])

    def _slab_terms(self, hyper: Hyper, slopes: Slopes) -> tuple[float, float]:
        squares = self.model.slab_df * (self.model.slab_width * math.exp(-hyper.log_slab)) ** 2
        # A feature in the slab has the slope z^2 - 1 and the curvature 2 z^2.
        curvature = 2 * (squares + slopes.slab_size)
        return slopes.by_log_slab + squares - self.model.slab_df, curvature

    def _dense_step(self, hyper: Hyper, slopes: Slopes) -> list[float]:
        if not self.model.has_dense:
            return []
        tail = hyper.dense_variance / (hyper.dense_variance + self.model.dense_scale**2)
        squares = slopes.dense_squares + 2 * _DENSE_POWER
        return [math.log(squares / (slopes.dense_freedom + 2 * tail)) / 2]

    def step(self, hyper: Hyper, slopes: Slopes) -> tuple[Floats, float]:
        """And how far gamma may still go. An effect that the data have not yet determined can
        creep over a plateau and then escape, so its step counts in proportion to its variance."""
        prior = self._prior_precision(hyper)
        covariance, _ = cholesky.inverse(slopes.curvature, prior)
        gradient = slopes.by_theta - prior * hyper.theta
        gradient[0] = slopes.by_theta[0] - self._tau_prior_gradient(hyper)
        slab_gradient, slab_curvature = self._slab_terms(hyper, slopes)
        slab_step = slab_gradient / max(slab_curvature, 2 * self.model.slab_df)
        steps: list[Any] = [[slab_step], covariance @ gradient]
        creeping = _CREEP * np.abs(steps[1] * covariance.diagonal())[1:].max(initial=0)
        if len(self.kappa_shape):
            if self.learns_kappa:
                covariance, _ = cholesky.inverse(slopes.information, prior)
            precision = self.kappa_shape / self._kappa_rate(hyper, covariance)
            steps.append(np.log(precision / hyper.gamma_precision) / 2)
        steps.append(self._dense_step(hyper, slopes))
        if self.enrichment:
            steps.append(self.enrichment.step(hyper.set_effects, slopes.by_log_scale))
        return np.concatenate(steps), float(creeping)

    def _log_tau_integral(self, hyper: Hyper, variance: float) -> float:
        """A normal likelihood times tau's prior, whose tails Laplace's method would cut off."""
        log_tau, scale = hyper.theta[0], self.model.tau_scale
        slope = self._tau_prior_gradient(hyper)
        precision = 1 / variance - self._tau_curvature(hyper)
        steps, spacing = np.linspace(-6, 6, 49, retstep=True)
        terms = [
            log_half_cauchy(log_tau + step, scale) + step * (slope - precision * step / 2)
            for step in steps * math.sqrt(variance)
        ]
        return float(np.logaddexp.reduce(terms)) + math.log(spacing)

    def _log_dense_integral(self, hyper: Hyper, slopes: Slopes, n: int) -> float:
        """As if the dense part were alike in each of n directions, and the rest held still."""
        scale = self.model.dense_scale
        log_sd, spacing = np.linspace(-9, 4, 131, retstep=True)
        change = np.exp(2 * log_sd) * (scale**2 / hyper.dense_variance) - 1
        growth = 1 + change * min(slopes.dense_freedom / n, 0.999)
        log_likelihood = (slopes.dense_squares * change / growth - n * np.log(growth)) / 2
        return float(
            np.logaddexp.reduce(log_likelihood - np.log(np.pi * np.cosh(log_sd) / spacing))
        )

    def _mean_field_gap(self, hyper: Hyper, covariance: Floats) -> float:
        """What the bound loses by holding gamma, each kappa and their shared level apart: half the
        log of each one's curvature, over its curvature when the others follow. Without this, every
        source would cost most of a nat, even where the data say nothing of it."""
        unresolved = hyper.gamma_precision[self.codata.source_of] * covariance.diagonal()[1:]
        curvature = self.kappa_shape - self.codata.sum_by_source(unresolved**2) / 2
        # It is at least the prior's, but for a fit that has not converged.
        curvature = np.maximum(curvature, self.model.kappa_shape)
        shape, rate = self.model.kappa_level(hyper.gamma_precision)
        coupling = shape / rate * self.model.learned_scale * hyper.gamma_precision
        level_curvature = max(shape - np.sum(coupling**2 / curvature), KAPPA_LEVEL_SHAPE)
        return (np.log(self.kappa_shape / curvature).sum() + math.log(shape / level_curvature)) / 2

    def log_evidence(
        self, hyper: Hyper, covariance: Floats, log_det: float, slopes: Slopes
    ) -> float:
        """Laplace's method over the slab and gamma, and a corrected mean-field bound over kappa."""
        model, precision = self.model, hyper.gamma_precision[self.codata.source_of]
        rate = self._kappa_rate(hyper, covariance)
        kappa = gammaln(self.kappa_shape) - self.kappa_shape * np.log(rate)
        kappa -= gammaln(model.kappa_shape) - model.kappa_shape * np.log(model.kappa_scale)
        shape, level_rate = self.model.kappa_level(hyper.gamma_precision)
        level = (
            math.lgamma(shape)
            - shape * math.log(level_rate)
            + shape * (1 - KAPPA_LEVEL_SHAPE / level_rate)
        )
        level -= math.lgamma(KAPPA_LEVEL_SHAPE) - KAPPA_LEVEL_SHAPE * math.log(KAPPA_LEVEL_SHAPE)
        slab_curvature = self._slab_terms(hyper, slopes)[1]
        slab = model.log_slab_prior(hyper.log_slab) + math.log(2 * math.pi / slab_curvature) / 2
        gamma = (log_det + precision @ covariance.diagonal()[1:]) / 2
        tau = self._log_tau_integral(hyper, covariance[0, 0])
        dense = self._log_dense_integral(hyper, slopes, model.n) if model.has_dense else 0.0
        gap = self._mean_field_gap(hyper, covariance)
        return tau + slab + gamma + kappa.sum() + level + gap + dense
