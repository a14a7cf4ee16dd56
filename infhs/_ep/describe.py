"""From the last sweep to the fields of a result."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from infhs._core.sites.tilted import Tilted
from infhs._ep.leave_one_out import site_correction
from infhs._ep.swaps import find_swaps
from infhs._ep.sweep import Propagation, Sweep
from infhs._families.base import Predictor
from infhs._inference.sample_sites import log_normal
from infhs._linalg.gaussian_step import multiply, solver_for
from infhs._priors.scale.uncertainty import gamma_sds
from infhs._results.base import describe_curves
from infhs._results.covariance import Covariance
from infhs._results.ep import Cavities
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
from infhs._support.types import Floats

_SITES_FOR_GAMMA = 100


def _log_evidence_given_prior(engine: Propagation, sweep: Sweep, log_norm: Floats) -> float:
    state, posterior, p, d = (
        sweep.state,
        sweep.posterior,
        engine.p,
        engine.variances(sweep.state, sweep.scales),
    )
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


def _describe_outcome(engine: Propagation, sweep: Sweep, calibrate: bool) -> dict[str, Any]:
    problem, likelihood, state = engine.problem, engine.likelihood, sweep.state.likelihood
    scaling, offset = problem.scaling, problem.response.offset
    mean, variance = likelihood.held_out(state, sweep.posterior)
    mean = mean + site_correction(engine, sweep)
    parameters = likelihood.parameters(state)
    parameters |= likelihood.calibration(state, mean, variance) if calibrate else {}
    observed, family = sweep.posterior.observed, engine.family
    gain = held_out_gain(problem, observed.y, observed.noise, mean)
    mean = scaling.baseline(problem.covariates) + scaling.y_scale * mean
    mean += 0 if offset is None else offset
    loo = family.expected(
        Predictor(mean, lambda: variance * scaling.y_scale**2, parameters=parameters)
    )
    scores = None
    with suppress(ValueError, ZeroDivisionError):  # too few events to compare
        scores = family.scores(problem.response, loo)
    return {
        "sigma": likelihood.sigma(state) * scaling.y_scale,
        "family_parameters": parameters,
        "loo": loo,
        "loo_scores": scores,
        "held_out_gain": gain,
        "sample_sites": None if family.is_normal else observed._asdict(),
        "outcome_digest": problem.response.digest(),
    }


class _ScaleLikelihood:
    """With the cavities held still, from the largest sites and an even sample of the rest."""

    def __init__(self, engine: Propagation, sweep: Sweep, tilted: Tilted) -> None:
        self.engine, self.sweep, self.tilted = engine, sweep, tilted
        self.largest = engine.largest_sites(sweep, _SITES_FOR_GAMMA)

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


def _describe_prior(
    engine: Propagation, sweep: Sweep, tilted: Tilted, fraction: Floats
) -> dict[str, Any]:
    hyper, codata = engine.hyper.unpack(sweep.state.hyper), engine.problem.codata
    dense = sweep.scales.dense * sweep.posterior.precision[: engine.p]
    curvature = tilted.curvature + dense * dense / 2
    # Where the data's curvature is negative, the prior alone sets the width.
    information = engine.model.information(engine.duplicates.divide(curvature, fraction))
    curvatures, axes = np.linalg.eigh(information)
    information = np.asfortranarray(axes * np.maximum(curvatures, 0) @ axes.T)
    covariance, log_det = engine.hyper.covariance(hyper, information)
    log_evidence = _log_evidence_given_prior(engine, sweep, tilted.log_norm)
    log_evidence += engine.hyper.log_evidence(hyper, covariance, log_det, sweep.slopes)
    gamma, gamma_sd = hyper.theta[1:], np.sqrt(covariance.diagonal()[1:])
    likelihood, kappa_scale = (
        _ScaleLikelihood(engine, sweep, tilted),
        engine.hyper.kappa_scale(hyper),
    )
    widening = gamma_sds(engine.model, hyper.theta, covariance, kappa_scale, likelihood) / gamma_sd
    gamma_sd = gamma_sd * widening
    curves = describe_curves(codata, gamma, covariance[1:, 1:] * widening * widening[:, None])
    if codata.sparse_sets:
        sets = engine.hyper.enrichment.update(hyper.set_effects, sweep.slopes.by_log_scale)
        gamma, gamma_sd = np.append(gamma, hyper.set_effects), np.append(gamma_sd, sets.sd)
        log_evidence += sets.log_evidence
    return {
        "gamma": gamma.copy(),
        "gamma_sd": gamma_sd,
        "codata_curves": curves,
        "tau": math.exp(hyper.theta[0]),
        "log_evidence": float(log_evidence),
    }


def _explained(
    engine: Propagation, sweep: Sweep, mean: Floats, tilted: Tilted
) -> tuple[float, float]:
    """The variance of the features' part of the predictor, and how much of that is dense."""
    posterior, p, design = sweep.posterior, engine.p, engine.solver.design
    fitted = multiply(design, engine.team, np.where(np.arange(len(mean)) < p, mean, 0))
    leverage = posterior.leverage()
    by_features = max(1 - (design.columns - p) / leverage.sum(), 0)
    variance = fitted.var() + by_features * np.mean(leverage * posterior.observed.noise)
    g, h, w = posterior.score[:p], posterior.precision[:p], sweep.scales.dense
    dense = float(w @ (1 + w * (g * g - h)))
    sparse = (sweep.matched.cavity_mean * tilted.relative_mean) ** 2
    sparse += sweep.matched.cavity_variance * tilted.relative_variance
    return float(variance), dense / (dense + sparse.sum() or 1)


def describe_fit(engine: Propagation, sweep: Sweep, calibrate: bool) -> dict[str, Any]:
    problem, p, state, copies = engine.problem, engine.p, sweep.state, engine.duplicates
    hyper, posterior, d = (
        engine.hyper.unpack(state.hyper),
        sweep.posterior,
        engine.variances(sweep.state, sweep.scales),
    )
    slab, fraction = math.exp(hyper.log_slab), sweep.scales.fraction
    tilted = engine.horseshoe.tilt(
        sweep.matched.cavity_mean,
        sweep.matched.cavity_variance,
        sweep.scales.log_scale,
        slab,
        complete=True,
    )
    mean, variance = state.r + d * posterior.score, d * posterior.shrinkage
    explained, dense_fraction = _explained(engine, sweep, mean, tilted)
    # The sites' variances are capped, and the tilted ones are not. Given the sparse effect b, the
    # dense one takes this fraction of what the cavity's mean leaves.
    taken = (sweep.scales.dense / sweep.matched.cavity_variance).clip(max=1 - 1e-12)
    variance[:p] = (1 - taken) * (taken + (1 - taken) * tilted.relative_variance)
    variance[:p] *= sweep.matched.cavity_variance
    d, variance = copies.divide(d, fraction), copies.divide(variance, fraction)
    if copies.found:
        # A sparse effect could sit on any one copy, and the dense ones are free to cancel.
        sparse = copies.repeat(sweep.matched.cavity_mean * tilted.relative_mean)
        variance[: problem.p] += (
            fraction * (1 - fraction) * (sparse**2 + copies.repeat(sweep.scales.dense))
        )
        mean = copies.divide(mean, fraction, signed=True)
        posterior = solver_for(problem.design, engine.team).condition(d, posterior.observed)
    covariance = Covariance.of(problem, posterior.whitener, d, 1.0)
    return {
        **describe_normal(problem, mean, variance, covariance),
        **_describe_outcome(engine, sweep, calibrate),
        **_describe_prior(engine, sweep, tilted, fraction),
        "inclusion": problem.scaling.to_all_features(copies.repeat(tilted.inclusion) * fraction),
        "explained_variance": explained * problem.scaling.y_scale**2,
        "dense_fraction": dense_fraction,
        "cavities": Cavities(
            mean=copies.repeat(sweep.matched.cavity_mean, signed=True),
            variance=copies.repeat(sweep.matched.cavity_variance),
            log_scale=copies.repeat(sweep.scales.log_scale),
            slab=slab,
            duplicated=np.broadcast_to(fraction < 1, problem.p).copy(),
            dense=copies.repeat(taken),
            own_log_scale=engine.hyper.log_scales(hyper) if copies.found else None,
            swaps=find_swaps(engine, sweep, tilted),
        ),
    }
