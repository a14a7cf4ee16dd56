"""Steps towards the equations of "Updating the hyperparameters" in docs/methods.md."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from infhs._core.matrix import cholesky
from infhs._core.runtime.blockwise import elementwise
from infhs._engines.ep.gene_sets import Enrichment
from infhs._engines.ep.tuning import EPTuning
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats

# The 0.1 in P. Far from its scale, tau's prior has no curvature of its own.
_LEAST_TAU_CURVATURE = 0.1
# The 1/2 in omega's equation. The mode of log omega has 1, and would keep a degree of freedom for a
# ridge component that is not there.
_RIDGE_PRIOR_DOF = 0.5
# Of a co-data effect's precision, which the other features are taken to leave even where their
# curvature is negative.
_LEAST_PRECISION_LEFT = 0.1


class Hyper(NamedTuple):
    """The hyperparameters, by name."""

    log_slab: float  # log c
    theta: Floats  # (log tau, gamma)
    gamma_precision: Floats  # pi_s = E[1 / kappa_s^2] of each source
    ridge_variance: float  # omega
    set_effects: Floats  # of the gene sets that have a sparse prior


class Gradients(NamedTuple):
    """Of the log evidence."""

    by_theta: Floats  # sum of e_j (1, z_j)
    information: Floats  # sum of iota_j (1, z_j) (1, z_j)'
    curvature: Floats  # that, raised until a Newton step is safe
    by_log_scale: Floats  # e_j
    by_log_slab: float
    slab_size: float  # the sum of the features' absolute gradients along log c
    ridge_squares: float  # A + A'. Twice the gradient along log omega is this, less the next
    ridge_dof: float  # B


@elementwise
def _without_own_part(
    log_scale: Floats, gradient: Floats, curvature: Floats, variance: Floats
) -> Floats:
    """log s_j - e_j Omega_j / max(1 - chi_j Omega_j, 0.1)."""
    left = np.maximum(1 - curvature * variance, _LEAST_PRECISION_LEFT)
    return log_scale - gradient * variance / left


class HyperUpdate:
    """Its vector has log c, theta, half the log of each pi_s, half of log omega if there is a ridge
    component, and the effects of any sparse gene sets. So all are in log units of a scale."""

    def __init__(self, model: ScaleModel, tuning: EPTuning) -> None:
        self.model, self.codata, self.tuning = model, model.codata, tuning
        self.kappa_shape = model.kappa_shape + self.codata.source_sizes / 2  # a_s
        sets = [x.membership for x in self.codata.sparse_sets]
        self.enrichment = Enrichment(sets, tuning) if sets else None
        self.learns_kappa = bool(model.kappa_is_learned.any())
        self.theta = slice(1, 2 + len(self.codata.names))
        self.kappa = slice(self.theta.stop, self.theta.stop + len(self.kappa_shape))
        self.sets = slice(self.kappa.stop + model.has_ridge, None)

    def start(self, redundancy: float) -> Floats:
        model, tuning = self.model, self.tuning
        precision = np.log(model.kappa_shape / model.kappa_scale) / 2
        first_ridge = tuning.first_ridge + tuning.first_ridge_by_redundancy * redundancy
        ridge = [math.log(model.ridge_scale * first_ridge)] * model.has_ridge
        sets = np.zeros(self.enrichment.count if self.enrichment else 0)
        return np.concatenate([[math.log(model.slab_width)], model.start(), precision, ridge, sets])

    def unpack(self, state: Floats) -> Hyper:
        ridge = math.exp(2 * state[self.kappa.stop]) if self.model.has_ridge else 0.0
        precision = np.exp(2 * state[self.kappa])
        return Hyper(float(state[0]), state[self.theta], precision, ridge, state[self.sets])

    def log_scales(self, hyper: Hyper) -> Floats:
        sets = self.enrichment.log_scales(hyper.set_effects) if self.enrichment else None
        return self.model.log_scales(hyper.theta, sets)

    def cavity_log_scales(
        self, hyper: Hyper, covariance: Floats, gradient: Floats, curvature: Floats
    ) -> Floats:
        """Each feature's log scale, had gamma been learned from the other features."""
        model, covariance = self.model, np.ascontiguousarray(covariance[1:, 1:])
        # Omega_j = z_j' C z_j, where z_j is the row less the mean row.
        along_centre = covariance @ model.centre
        cross, square = model.matrix.moments(model.team, along_centre, covariance)
        variance = square - 2 * cross + model.centre @ along_centre
        return _without_own_part(self.log_scales(hyper), gradient, curvature, variance)

    def tau_prior_pull(self, hyper: Hyper) -> float:
        """T = tanh(log(tau / tau_0)): minus the gradient of log tau's log prior."""
        return math.tanh(hyper.theta[0] - math.log(self.model.tau_scale))

    def prior_precision(self, hyper: Hyper) -> Floats:
        """The diagonal of P = diag(1.1 - T^2, Pi)."""
        precision = np.empty(len(hyper.theta))
        precision[0] = _LEAST_TAU_CURVATURE + 1 - self.tau_prior_pull(hyper) ** 2
        precision[1:] = hyper.gamma_precision[self.codata.source_of]
        return precision

    def kappa_scale(self, hyper: Hyper) -> Floats:
        """E[rho] k_s, of each source."""
        shape, rate = self.model.kappa_factor(hyper.gamma_precision)
        return self.model.kappa_scales(shape / rate)

    def kappa_rate(self, hyper: Hyper, covariance: Floats) -> Floats:
        """Lambda_s = E[rho] k_s + sum(gamma_k^2 + C_kk) / 2."""
        return self.codata.kappa_rate(self.kappa_scale(hyper), hyper.theta[1:], covariance[1:, 1:])

    def slab_derivatives(self, hyper: Hyper, gradients: Gradients) -> tuple[float, float]:
        """The gradient and curvature of the log posterior along log c."""
        model = self.model
        squares = model.slab_df * (model.slab_width * math.exp(-hyper.log_slab)) ** 2  # nu c0^2/c^2
        # A feature in the slab has the gradient z^2 - 1 and the curvature 2 z^2.
        curvature = 2 * (squares + gradients.slab_size)
        return gradients.by_log_slab + squares - model.slab_df, curvature

    def _slab_step(self, hyper: Hyper, gradients: Gradients) -> float:
        """Newton's, with no less curvature than the prior has at its mode."""
        gradient, curvature = self.slab_derivatives(hyper, gradients)
        return gradient / max(curvature, 2 * self.model.slab_df)

    def _kappa_step(self, hyper: Hyper, gradients: Gradients, covariance: Floats) -> Floats:
        """To pi_s = a_s / Lambda_s."""
        if not len(self.kappa_shape):
            return np.empty(0)
        if self.learns_kappa:
            covariance, _ = cholesky.inverse(gradients.information, self.prior_precision(hyper))
        precision = self.kappa_shape / self.kappa_rate(hyper, covariance)
        return np.log(precision / hyper.gamma_precision) / 2

    def _ridge_step(self, hyper: Hyper, gradients: Gradients) -> list[float]:
        """Omega is multiplied by (A + A' + 1/2) / (B + 2 omega / (omega + omega_0^2))."""
        if not self.model.has_ridge:
            return []
        tail = hyper.ridge_variance / (hyper.ridge_variance + self.model.ridge_scale**2)
        squares = gradients.ridge_squares + _RIDGE_PRIOR_DOF
        return [math.log(squares / (gradients.ridge_dof + 2 * tail)) / 2]

    def step(self, hyper: Hyper, gradients: Gradients) -> tuple[Floats, float]:
        """And how far gamma may still go. An effect that the data have not yet determined can
        creep over a plateau and then escape, so its step counts in proportion to its variance."""
        # Newton's step to sum(e_j) = T and sum(e_j z_j) = Pi gamma.
        prior = self.prior_precision(hyper)
        covariance, _ = cholesky.inverse(gradients.curvature, prior)
        gradient = gradients.by_theta - prior * hyper.theta
        gradient[0] = gradients.by_theta[0] - self.tau_prior_pull(hyper)
        theta_step = covariance @ gradient
        creep = np.abs(theta_step * covariance.diagonal())[1:].max(initial=0)

        sets = self.enrichment
        steps: tuple[ArrayLike, ...] = (
            [self._slab_step(hyper, gradients)],
            theta_step,
            self._kappa_step(hyper, gradients, covariance),
            self._ridge_step(hyper, gradients),
            sets.step(hyper.set_effects, gradients.by_log_scale) if sets else [],
        )
        return np.concatenate(steps), float(self.tuning.plateau_guard * creep)
