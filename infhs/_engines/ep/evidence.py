"""EP's estimate of log p(y), term by term as in "Evidence" in docs/methods.md."""

import math

import numpy as np
from scipy.special import gammaln

from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.hyperparameters import Gradients, Hyper, HyperUpdate
from infhs._engines.ep.sweep import Sweep
from infhs._models.inference.metropolis import log_half_cauchy
from infhs._models.inference.sample_sites import log_normal
from infhs._models.priors.scale_model import KAPPA_FACTOR_SHAPE
from infhs._support.types import Floats


def log_evidence_given_hyperparameters(engine: Propagation, sweep: Sweep, log_z: Floats) -> float:
    """With the family's terms, which include the integral over sigma."""
    state, posterior, p = sweep.state, sweep.posterior, engine.p
    # log N(y; X r, K), in the caller's units. Its quadratic form is summed over the terms of K.
    _, noise, nuisance = posterior.observed
    variances = sweep.scales.variances(state)
    quadratic = posterior.residual**2 @ (1 / noise) + variances @ posterior.score**2
    if nuisance is not None:
        quadratic += np.sum((posterior.residual / noise @ nuisance) ** 2)
    constant = engine.problem.n * math.log(2 * math.pi * engine.problem.scaling.y_scale**2)
    # sum of log N(m_j; r_j, v_j + d_j)
    sites = log_normal(
        sweep.matched.cavity_mean - state.r[:p], sweep.matched.cavity_variance + state.d[:p]
    )
    family = engine.likelihood.log_evidence(state.likelihood, posterior)
    if spread := engine.model.covariate_spread:  # log Xi
        family += spread.at(sweep.scales.log_scale, state.slab_width, sweep.scales.ridge).log_factor
    return float(log_z.sum() - sites + family - (constant + posterior.log_det + quadratic) / 2)


def _over_slab(update: HyperUpdate, hyper: Hyper, gradients: Gradients) -> float:
    """Laplace's method."""
    curvature = update.slab_derivatives(hyper, gradients)[1]
    return update.model.log_slab_prior(hyper.log_slab) + math.log(2 * math.pi / curvature) / 2


def _over_tau(update: HyperUpdate, hyper: Hyper, variance: float) -> float:
    """A normal likelihood times tau's prior, whose tails Laplace's method would cut off."""
    log_tau, scale = hyper.theta[0], update.model.tau_scale
    gradient = update.tau_prior_pull(hyper)  # T, which the likelihood's balances at the mode
    precision = 1 / variance - update.prior_precision(hyper)[0]
    sds, spacing = np.linspace(-6, 6, 49, retstep=True)
    terms = [
        log_half_cauchy(log_tau + step, scale) + step * (gradient - precision * step / 2)
        for step in sds * math.sqrt(variance)
    ]
    return float(np.logaddexp.reduce(terms)) + math.log(spacing)


def _over_ridge(update: HyperUpdate, hyper: Hyper, gradients: Gradients) -> float:
    """As if the ridge component were alike in each of n directions, and the rest held still."""
    if not update.model.has_ridge:
        return 0.0
    scale, n = update.model.ridge_scale, update.model.n
    log_sd, spacing = np.linspace(-9, 4, 131, retstep=True)  # over the prior's scale
    change = np.exp(2 * log_sd) * (scale**2 / hyper.ridge_variance) - 1  # delta
    growth = 1 + change * min(gradients.ridge_dof / n, 0.999)  # G
    log_likelihood = (gradients.ridge_squares * change / growth - n * np.log(growth)) / 2
    # The log of a half-Cauchy variable has the density 1 / (pi cosh).
    return float(np.logaddexp.reduce(log_likelihood - np.log(np.pi * np.cosh(log_sd) / spacing)))


def _over_kappa(update: HyperUpdate, hyper: Hyper, covariance: Floats) -> float:
    """The mean-field bound: log Gamma(a_s) - a_s log Lambda_s, less the same of the prior."""
    model, shape = update.model, update.kappa_shape
    terms = gammaln(shape) - shape * np.log(update.kappa_rate(hyper, covariance))
    terms -= gammaln(model.kappa_shape) - model.kappa_shape * np.log(model.kappa_scale)
    return float(terms.sum())


def _over_rho(update: HyperUpdate, hyper: Hyper) -> float:
    """The same bound for the factor that the sources share."""
    shape, rate = update.model.kappa_factor(hyper.gamma_precision)  # a_rho and b_rho
    term = math.lgamma(shape) - shape * math.log(rate) + shape * (1 - KAPPA_FACTOR_SHAPE / rate)
    of_prior = math.lgamma(KAPPA_FACTOR_SHAPE) - KAPPA_FACTOR_SHAPE * math.log(KAPPA_FACTOR_SHAPE)
    return term - of_prior


def _mean_field_gap(update: HyperUpdate, hyper: Hyper, covariance: Floats) -> float:
    """What the bound loses by holding gamma, each kappa and rho apart: half the log of each one's
    curvature, over its curvature when the others follow. Without this, every source would cost
    most of a nat, even where the data say nothing of it."""
    model, codata = update.model, update.codata
    # a'_s is at least the prior's shape, but for a fit that has not converged.
    unresolved = hyper.gamma_precision[codata.source_of] * covariance.diagonal()[1:]
    curvature = update.kappa_shape - codata.sum_by_source(unresolved**2) / 2
    curvature = np.maximum(curvature, model.kappa_shape)
    shape, rate = model.kappa_factor(hyper.gamma_precision)
    coupling = shape / rate * model.learned_scale * hyper.gamma_precision
    rho_curvature = max(shape - np.sum(coupling**2 / curvature), KAPPA_FACTOR_SHAPE)  # a'_rho
    return (np.log(update.kappa_shape / curvature).sum() + math.log(shape / rho_curvature)) / 2


def log_integral_over_hyperparameters(
    update: HyperUpdate, hyper: Hyper, covariance: Floats, log_det: float, gradients: Gradients
) -> float:
    """`covariance` is that of (log tau, gamma), and `log_det` is its log-determinant."""
    precision = hyper.gamma_precision[update.codata.source_of]
    over_gamma = (log_det + precision @ covariance.diagonal()[1:]) / 2
    return float(
        _over_tau(update, hyper, covariance[0, 0])
        + _over_slab(update, hyper, gradients)
        + over_gamma
        + _over_kappa(update, hyper, covariance)
        + _over_rho(update, hyper)
        + _mean_field_gap(update, hyper, covariance)
        + _over_ridge(update, hyper, gradients)
    )
