"""The prior's own parameters: Newton steps to their mode, with the cavities held still."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from infhs._core.matrix import cholesky
from infhs._inference.metropolis import log_half_cauchy
from infhs._priors.scale.model import ScaleModel
from infhs._support.types import Floats

# tau's prior has no curvature far from its scale.
_LEAST_CURVATURE = 0.1


class Hyper(NamedTuple):
    log_slab: float
    theta: Floats
    gamma_precision: Floats  # E[1 / kappa^2] of each source


class HyperUpdate:
    """The state is log slab, theta, and half the log of each source's E[1 / kappa^2]."""

    def __init__(self, model: ScaleModel) -> None:
        self.model, self.codata = model, model.codata
        self.kappa_shape = model.kappa_shape + self.codata.source_sizes / 2
        self.theta = slice(1, 2 + len(self.codata.names))

    def start(self) -> Floats:
        model = self.model
        precision = np.log(model.kappa_shape / model.kappa_scale) / 2
        return np.concatenate([[math.log(model.slab_width)], model.start(), precision])

    def unpack(self, state: Floats) -> Hyper:
        return Hyper(state[0], state[self.theta], np.exp(2 * state[self.theta.stop :]))

    def _tau_prior_gradient(self, hyper: Hyper) -> float:
        """Minus the slope of tau's log prior along log tau."""
        return math.tanh(hyper.theta[0] - math.log(self.model.tau_scale))

    def _tau_curvature(self, hyper: Hyper) -> float:
        return _LEAST_CURVATURE + 1 - self._tau_prior_gradient(hyper) ** 2

    def covariance(self, hyper: Hyper, information: Floats) -> tuple[Floats, float]:
        """Of theta, and its log-determinant, given what the data tell of it."""
        prior = np.append(self._tau_curvature(hyper), hyper.gamma_precision[self.codata.source_of])
        lower, log_det = cholesky.factor(information, 1.0, prior)
        whitener = cholesky.invert(lower)
        return whitener.T @ whitener, -log_det

    def _kappa_rate(self, hyper: Hyper, covariance: Floats) -> Floats:
        squares = hyper.theta[1:] ** 2 + covariance.diagonal()[1:]
        return self.model.kappa_scale + self.codata.sum_by_source(squares) / 2

    def _slab_terms(self, hyper: Hyper, slab_slope: Floats) -> tuple[float, float]:
        squares = self.model.slab_df * (self.model.slab_width * math.exp(-hyper.log_slab)) ** 2
        # A feature in the slab has the slope z^2 - 1 and the curvature 2 z^2.
        curvature = 2 * (squares + np.abs(slab_slope).sum())
        return float(slab_slope.sum()) + squares - self.model.slab_df, curvature

    def step(self, hyper: Hyper, slope: Floats, curvature: Floats, slab_slope: Floats) -> Floats:
        covariance, _ = self.covariance(hyper, self.model.information(curvature))
        gradient = self.model.project(slope)
        gradient[0] -= self._tau_prior_gradient(hyper)
        gradient[1:] -= hyper.gamma_precision[self.codata.source_of] * hyper.theta[1:]
        slab_gradient, slab_curvature = self._slab_terms(hyper, slab_slope)
        slab_curvature = max(slab_curvature, 2 * self.model.slab_df)
        precision = self.kappa_shape / self._kappa_rate(hyper, covariance)
        kappa_step = np.log(precision / hyper.gamma_precision) / 2
        return np.concatenate([[slab_gradient / slab_curvature], covariance @ gradient, kappa_step])

    def _log_tau_integral(self, hyper: Hyper, variance: float) -> float:
        """A normal likelihood times tau's prior, whose tails Laplace's method would cut off."""
        log_tau, scale = hyper.theta[0], self.model.tau_scale
        slope, precision = (
            self._tau_prior_gradient(hyper),
            1 / variance - self._tau_curvature(hyper),
        )
        steps, spacing = np.linspace(-6, 6, 49, retstep=True)
        terms = [
            log_half_cauchy(log_tau + step, scale) + step * (slope - precision * step / 2)
            for step in steps * math.sqrt(variance)
        ]
        return float(logsumexp(terms)) + math.log(spacing)

    def log_evidence(
        self, hyper: Hyper, covariance: Floats, log_det: float, slab_slope: Floats
    ) -> float:
        """Laplace's method over the slab and gamma, and the mean-field bound over kappa."""
        model, precision = self.model, hyper.gamma_precision[self.codata.source_of]
        rate = self._kappa_rate(hyper, covariance)
        kappa = gammaln(self.kappa_shape) - self.kappa_shape * np.log(rate)
        kappa -= gammaln(model.kappa_shape) - model.kappa_shape * np.log(model.kappa_scale)
        slab_curvature = self._slab_terms(hyper, slab_slope)[1]
        slab = model.log_slab_prior(hyper.log_slab) + math.log(2 * math.pi / slab_curvature) / 2
        gamma = (log_det + precision @ covariance.diagonal()[1:]) / 2
        return self._log_tau_integral(hyper, covariance[0, 0]) + slab + gamma + kappa.sum()
