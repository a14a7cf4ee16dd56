"""What the last sweep says: "The horseshoe's estimates" in docs/methods.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.sites.tilted import Tilted
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate
from infhs._engines.ep.evidence import (
    log_evidence_given_hyperparameters,
    log_integral_over_hyperparameters,
)
from infhs._engines.ep.gamma_uncertainty import ScaleLikelihood, gamma_sds
from infhs._engines.ep.hyperparameters import Hyper
from infhs._engines.ep.leave_one_out import site_correction
from infhs._engines.ep.swaps import find_swaps
from infhs._engines.ep.sweep import Sweep
from infhs._linalg.gaussian_step import Observations
from infhs._models.inference.sample_sites import log_normal
from infhs._results.ep import Cavities
from infhs._support.types import Floats


@dataclass(frozen=True)
class CodataEstimate:
    """Any shared effects come first, and any sparse gene sets last."""

    gamma: Floats
    gamma_sd: Floats
    curves: dict[str, Mapping[str, Floats]]


@dataclass(frozen=True)
class HorseshoeSummary:
    """What stays the horseshoe's own when its `Estimate` is averaged with others."""

    tau: float
    codata: CodataEstimate
    log_evidence: float
    cavities: Cavities
    optimism_penalty: float
    likelihood_state: Floats
    pseudo_observations: Observations  # the data of the spike-and-slab model
    held_out_variance: Floats  # of each sample's predictor


def _sparse_squares(sweep: Sweep, tilted: Tilted) -> Floats:
    """E[b_j^2] = (m_j E[rho_j])^2 + v_j t_j."""
    mean, variance = sweep.matched.cavity_mean, sweep.matched.cavity_variance
    return (mean * tilted.relative_mean) ** 2 + variance * tilted.relative_variance


def _taken_by_ridge(sweep: Sweep) -> Floats:
    """phi_j = w_j / v_j: the ridge effect's part of what the sparse one leaves of m_j."""
    return (sweep.scales.ridge / sweep.matched.cavity_variance).clip(max=1 - 1e-12)


def _optimism_penalty(sweep: Sweep, tilted: Tilted) -> float:
    """Delta = sum of log(N(m_j; 0, v_j + E[b_j^2]) / Z_j): how far the sites have adapted to y."""
    matched = sweep.matched
    variance = matched.cavity_variance + _sparse_squares(sweep, tilted)
    return max(log_normal(matched.cavity_mean, variance) - float(tilted.log_norm.sum()), 0)


def _estimate(engine: Propagation, sweep: Sweep, tilted: Tilted) -> Estimate:
    p, state, posterior, copies = engine.p, sweep.state, sweep.posterior, engine.duplicates
    d, (_, fraction, ridge) = sweep.scales.variances(state), sweep.scales
    mean, variance = state.r + d * posterior.score, d * posterior.shrinkage
    # v_j (1 - phi_j) (phi_j + (1 - phi_j) t_j). The sites' variances are capped, and t_j is not.
    taken = _taken_by_ridge(sweep)
    variance[:p] = (1 - taken) * (taken + (1 - taken) * tilted.relative_variance)
    variance[:p] *= sweep.matched.cavity_variance
    variance = copies.divide(variance, fraction)
    if copies.found:
        # A sparse effect could sit on any one copy, and the ridge effects are free to cancel.
        sparse = copies.repeat(sweep.matched.cavity_mean * tilted.relative_mean)
        variance[: len(sparse)] += fraction * (1 - fraction) * (sparse**2 + copies.repeat(ridge))
    g, h = posterior.score[:p], posterior.precision[:p]
    ridge_squares = ridge @ (1 + ridge * (g * g - h))  # sum of E[a_j^2]
    return Estimate(
        mean=copies.divide(mean, fraction, signed=True),
        variance=variance,
        prior_variance=copies.divide(d, fraction),
        likelihood=state.likelihood,
        held_out=engine.likelihood.held_out(posterior) + site_correction(engine, sweep),
        inclusion=copies.repeat(tilted.inclusion) * fraction,
        squares=np.array([ridge_squares, _sparse_squares(sweep, tilted).sum()]),
    )


def _curvature(engine: Propagation, sweep: Sweep, tilted: Tilted) -> Floats:
    """chi_j, of the log evidence along each feature's log scale."""
    ridge = sweep.scales.ridge * sweep.posterior.precision[: engine.p]
    return engine.duplicates.divide(tilted.curvature + ridge * ridge / 2, sweep.scales.fraction)


def _theta_covariance(engine: Propagation, hyper: Hyper, curvature: Floats) -> tuple[Floats, float]:
    """(I_+ + P)^-1 and its log-determinant. Where the data's curvature is negative, the prior alone
    sets the width."""
    curvatures, axes = np.linalg.eigh(engine.model.information(curvature))
    information = np.asfortranarray(axes * np.maximum(curvatures, 0) @ axes.T)
    covariance, log_det = cholesky.inverse(information, engine.hyper.prior_precision(hyper))
    return covariance, -log_det


def _codata_effects(
    engine: Propagation, sweep: Sweep, tilted: Tilted, covariance: Floats
) -> tuple[CodataEstimate, float]:
    """And what any sparse gene sets add to the log evidence."""
    hyper, problem = engine.hyper.unpack(sweep.state.hyper), engine.problem
    gamma, laplace_sd = hyper.theta[1:], np.sqrt(covariance.diagonal()[1:])
    likelihood = ScaleLikelihood(engine, sweep, tilted)
    kappa_scale = engine.hyper.kappa_scale(hyper)
    widening = (
        gamma_sds(engine.model, hyper.theta, covariance, kappa_scale, likelihood) / laplace_sd
    )
    gamma_sd, of_sets = laplace_sd * widening, 0.0
    curves = problem.codata.describe_curves(
        gamma, covariance[1:, 1:] * widening * widening[:, None]
    )
    if engine.hyper.enrichment:
        sets = engine.hyper.enrichment.update(hyper.set_effects, sweep.gradients.by_log_scale)
        gamma, gamma_sd = np.append(gamma, hyper.set_effects), np.append(gamma_sd, sets.sd)
        of_sets = sets.log_evidence
    if problem.shared:
        shared = problem.shared.effects
        gamma, gamma_sd = np.append(shared.gamma, gamma), np.append(shared.gamma_sd, gamma_sd)
        curves = {**shared.curves, **curves}
    return CodataEstimate(gamma.copy(), gamma_sd, curves), of_sets


def _cavities(engine: Propagation, sweep: Sweep, tilted: Tilted, own_log_scale: Floats) -> Cavities:
    copies = engine.duplicates
    return Cavities(
        mean=copies.repeat(sweep.matched.cavity_mean, signed=True),
        variance=copies.repeat(sweep.matched.cavity_variance),
        log_scale=copies.repeat(sweep.scales.log_scale),
        slab=sweep.state.slab_width,
        duplicated=np.broadcast_to(sweep.scales.fraction < 1, engine.problem.p).copy(),
        dense=copies.repeat(_taken_by_ridge(sweep)),
        own_log_scale=own_log_scale,
        swaps=find_swaps(engine, sweep, tilted),
    )


def pseudo_observations(engine: Propagation, sweep: Sweep, held_out: Floats) -> Observations:
    """The data of the spike-and-slab model. Many covariates make a separable outcome's predictions
    too bold, and that model would blame their errors on features. So, as in quasi-likelihood, S is
    multiplied by the dispersion |K^-1 (y - X r)|^2 / tr K^-1 if that is over 1."""
    observed = engine.likelihood.as_normal(sweep.state.likelihood, sweep.posterior, held_out)
    if not engine.model.covariate_spread:
        return observed
    mean, variance = sweep.posterior.leave_one_out()
    precision = 1 / (observed.noise + variance)  # the diagonal of K^-1
    dispersion = np.sum((precision * (observed.y - mean)) ** 2) / precision.sum()
    return observed._replace(noise=observed.noise * max(dispersion, 1))


def summarise(engine: Propagation, sweep: Sweep) -> tuple[Estimate, HorseshoeSummary]:
    matched, state, gradients = sweep.matched, sweep.state, sweep.gradients
    tilted = engine.horseshoe.tilt(
        matched.cavity_mean,
        matched.cavity_variance,
        sweep.scales.log_scale,
        state.slab_width,
        complete=True,
    )
    estimate, hyper = _estimate(engine, sweep, tilted), engine.hyper.unpack(state.hyper)
    curvature = _curvature(engine, sweep, tilted)
    covariance, log_det = _theta_covariance(engine, hyper, curvature)
    own = engine.hyper.cavity_log_scales(hyper, covariance, gradients.by_log_scale, curvature)
    codata, of_sets = _codata_effects(engine, sweep, tilted, covariance)
    log_evidence = log_evidence_given_hyperparameters(engine, sweep, tilted.log_norm)
    log_evidence += log_integral_over_hyperparameters(
        engine.hyper, hyper, covariance, log_det, gradients
    )
    return estimate, HorseshoeSummary(
        tau=math.exp(hyper.theta[0]),
        codata=codata,
        log_evidence=float(log_evidence + of_sets),
        cavities=_cavities(engine, sweep, tilted, own),
        optimism_penalty=_optimism_penalty(sweep, tilted),
        likelihood_state=state.likelihood,
        pseudo_observations=pseudo_observations(engine, sweep, estimate.held_out),
        held_out_variance=sweep.posterior.leave_one_out()[1],
    )
