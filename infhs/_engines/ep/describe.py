"""From the last sweep to an estimate, and to the fields of a result that are EP's own."""

import math
from typing import Any

import numpy as np

from infhs._core.sites.tilted import Tilted
from infhs._engines.ep.engine import Propagation
from infhs._engines.ep.estimate import Estimate
from infhs._engines.ep.gamma_uncertainty import gamma_sds
from infhs._engines.ep.hyperparameters import Hyper
from infhs._engines.ep.leave_one_out import site_correction
from infhs._engines.ep.swaps import find_swaps
from infhs._engines.ep.sweep import Sweep
from infhs._models.inference.sample_sites import log_normal
from infhs._results.ep import Cavities
from infhs._support.types import Floats

_SITES_FOR_GAMMA = 100


def log_evidence_given_prior(engine: Propagation, sweep: Sweep, log_norm: Floats) -> float:
    state = sweep.state
    posterior = sweep.posterior
    p = engine.p
    d = sweep.scales.variances(sweep.state)
    _, noise, nuisance = posterior.observed
    # (y - X r)' K^-1 (y - X r), term by term of K.
    quadratic = posterior.residual**2 @ (1 / noise) + d @ posterior.score**2
    if nuisance is not None:
        quadratic += np.sum((posterior.residual / noise @ nuisance) ** 2)
    constant = engine.problem.n * math.log(2 * math.pi * engine.problem.scaling.y_scale**2)
    sites = log_normal(
        sweep.matched.cavity_mean - state.r[:p], sweep.matched.cavity_variance + state.d[:p]
    )
    family = engine.likelihood.log_evidence(state.likelihood, posterior)
    return float(log_norm.sum() - sites + family - (constant + posterior.log_det + quadratic) / 2)


class _ScaleLikelihood:
    """With the cavities held still, from the largest sites and an even sample of the rest."""

    def __init__(self, engine: Propagation, sweep: Sweep, tilted: Tilted) -> None:
        self.engine, self.sweep, self.tilted = engine, sweep, tilted
        self.largest = np.sort(sweep.largest_sites(_SITES_FOR_GAMMA))

    def __call__(self, change: Floats, steps: Floats) -> Floats:
        engine, sweep, (log_scale, fraction, dense) = self.engine, self.sweep, self.sweep.scales
        weight, stride = np.zeros(engine.p), -(-engine.p // _SITES_FOR_GAMMA)
        change = engine.duplicates.total(change * fraction)
        weight[np.argsort(change + log_scale, kind="stable")[stride // 2 :: stride]] = stride
        weight[self.largest] = 1
        at = np.flatnonzero(weight)
        shifts = steps[:, :1] * change[at] + steps[:, 1:]
        mean, variance = (np.tile(x[at], len(steps)) for x in sweep.matched[:2])
        slab = math.exp(sweep.state.hyper[0])
        shifted = engine.horseshoe.tilt(
            mean, variance, (log_scale[at] + shifts).ravel(), slab, True
        )
        # The sample gets the slope wrong, and the dense part has a slope and a curvature too.
        exact, sampled = engine.duplicates.total(sweep.slopes.by_log_scale), self.tilted.slope[at]
        sampled = sampled * weight[at]
        missed = exact @ change - sampled @ change[at], exact.sum() - sampled.sum()
        centred = change - np.average(change, weights=dense + 1e-300)
        curvature = np.sum((dense * sweep.posterior.precision[: engine.p] * centred) ** 2) / 2
        return (
            shifted.log_norm.reshape(shifts.shape) @ weight[at]
            + np.tanh(steps / 2) * 2 @ missed
            - steps[:, 0] ** 2 * curvature / 2
        )


def _curvature(engine: Propagation, sweep: Sweep, tilted: Tilted) -> Floats:
    """Of the evidence along each feature's log scale."""
    dense = sweep.scales.dense * sweep.posterior.precision[: engine.p]
    return engine.duplicates.divide(tilted.curvature + dense * dense / 2, sweep.scales.fraction)


def _theta_covariance(engine: Propagation, hyper: Hyper, curvature: Floats) -> tuple[Floats, float]:
    # Where the data's curvature is negative, the prior alone sets the width.
    curvatures, axes = np.linalg.eigh(engine.model.information(curvature))
    information = np.asfortranarray(axes * np.maximum(curvatures, 0) @ axes.T)
    return engine.hyper.covariance(hyper, information)


def _describe_prior(
    engine: Propagation, sweep: Sweep, tilted: Tilted, covariance: Floats, log_det: float
) -> dict[str, Any]:
    hyper, codata = engine.hyper.unpack(sweep.state.hyper), engine.problem.codata
    log_evidence = log_evidence_given_prior(engine, sweep, tilted.log_norm)
    log_evidence += engine.hyper.log_evidence(hyper, covariance, log_det, sweep.slopes)
    gamma, gamma_sd = hyper.theta[1:], np.sqrt(covariance.diagonal()[1:])
    likelihood = _ScaleLikelihood(engine, sweep, tilted)
    kappa_scale = engine.hyper.kappa_scale(hyper)
    widening = gamma_sds(engine.model, hyper.theta, covariance, kappa_scale, likelihood) / gamma_sd
    gamma_sd = gamma_sd * widening
    curves = codata.describe_curves(gamma, covariance[1:, 1:] * widening * widening[:, None])
    if engine.hyper.enrichment:
        sets = engine.hyper.enrichment.update(hyper.set_effects, sweep.slopes.by_log_scale)
        gamma, gamma_sd = np.append(gamma, hyper.set_effects), np.append(gamma_sd, sets.sd)
        log_evidence += sets.log_evidence
    if engine.problem.shared:
        shared = engine.problem.shared.effects
        gamma, gamma_sd = np.append(shared.gamma, gamma), np.append(shared.gamma_sd, gamma_sd)
        curves = {**shared.curves, **curves}
    return {
        "gamma": gamma.copy(),
        "gamma_sd": gamma_sd,
        "codata_curves": curves,
        "tau": math.exp(hyper.theta[0]),
        "log_evidence": float(log_evidence),
    }


def tilt(engine: Propagation, sweep: Sweep) -> Tilted:
    matched, slab = sweep.matched, math.exp(sweep.state.hyper[0])
    return engine.horseshoe.tilt(
        matched.cavity_mean, matched.cavity_variance, sweep.scales.log_scale, slab, complete=True
    )


def _sparse_squares(sweep: Sweep, tilted: Tilted) -> Floats:
    mean, variance = sweep.matched.cavity_mean, sweep.matched.cavity_variance
    return (mean * tilted.relative_mean) ** 2 + variance * tilted.relative_variance


def _taken_by_dense(sweep: Sweep) -> Floats:
    """The dense effect takes this fraction of what the sparse one leaves of the cavity's mean."""
    return (sweep.scales.dense / sweep.matched.cavity_variance).clip(max=1 - 1e-12)


def cost_of_choice(sweep: Sweep, tilted: Tilted) -> float:
    """How far the sites have adapted to y, in nats: what the log evidence would gain if each
    effect's size had been known beforehand. It is about log(p / k) for each of k clear effects."""
    matched = sweep.matched
    known = log_normal(
        matched.cavity_mean, matched.cavity_variance + _sparse_squares(sweep, tilted)
    )
    return max(known - float(tilted.log_norm.sum()), 0)


def estimate_of(engine: Propagation, sweep: Sweep, tilted: Tilted) -> Estimate:
    p, state, posterior, copies = engine.p, sweep.state, sweep.posterior, engine.duplicates
    d, (_, fraction, dense) = sweep.scales.variances(state), sweep.scales
    mean, variance = state.r + d * posterior.score, d * posterior.shrinkage
    # The sites' variances are capped, and the tilted ones are not.
    taken = _taken_by_dense(sweep)
    variance[:p] = (1 - taken) * (taken + (1 - taken) * tilted.relative_variance)
    variance[:p] *= sweep.matched.cavity_variance
    variance = copies.divide(variance, fraction)
    if copies.found:
        # A sparse effect could sit on any one copy, and the dense ones are free to cancel.
        sparse = copies.repeat(sweep.matched.cavity_mean * tilted.relative_mean)
        variance[: len(sparse)] += fraction * (1 - fraction) * (sparse**2 + copies.repeat(dense))
    g, h = posterior.score[:p], posterior.precision[:p]
    return Estimate(
        mean=copies.divide(mean, fraction, signed=True),
        variance=variance,
        prior_variance=copies.divide(d, fraction),
        likelihood=state.likelihood,
        held_out=engine.likelihood.held_out(posterior) + site_correction(engine, sweep),
        inclusion=copies.repeat(tilted.inclusion) * fraction,
        squares=np.array([dense @ (1 + dense * (g * g - h)), _sparse_squares(sweep, tilted).sum()]),
    )


def describe_horseshoe(engine: Propagation, sweep: Sweep, tilted: Tilted) -> dict[str, Any]:
    copies, fraction = engine.duplicates, sweep.scales.fraction
    hyper = engine.hyper.unpack(sweep.state.hyper)
    curvature = _curvature(engine, sweep, tilted)
    covariance, log_det = _theta_covariance(engine, hyper, curvature)
    own = engine.hyper.cavity_log_scales(hyper, covariance, sweep.slopes.by_log_scale, curvature)
    cavities = Cavities(
        mean=copies.repeat(sweep.matched.cavity_mean, signed=True),
        variance=copies.repeat(sweep.matched.cavity_variance),
        log_scale=copies.repeat(sweep.scales.log_scale),
        slab=math.exp(hyper.log_slab),
        duplicated=np.broadcast_to(fraction < 1, engine.problem.p).copy(),
        dense=copies.repeat(_taken_by_dense(sweep)),
        own_log_scale=own,
        swaps=find_swaps(engine, sweep, tilted),
    )
    return _describe_prior(engine, sweep, tilted, covariance, log_det) | {"cavities": cavities}
