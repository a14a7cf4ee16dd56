"""From the last sweep to the fields of a result."""

import math
from typing import Any

import numpy as np

from infhs._core.sites.tilted import Tilted
from infhs._ep.leave_one_out import site_correction
from infhs._ep.sweep import Propagation, Sweep
from infhs._families.base import Predictor
from infhs._inference.sample_sites import log_normal
from infhs._linalg.gaussian_step import multiply, solver_for
from infhs._results.base import describe_curves
from infhs._results.ep import Cavities
from infhs._results.normal import Covariance, describe_normal
from infhs._support.types import Floats


def _variances(engine: Propagation, sweep: Sweep) -> Floats:
    """Of the whole coefficients' normal prior."""
    return sweep.state.d + np.pad(sweep.dense, (0, len(sweep.state.d) - engine.p))


def _log_evidence_given_prior(engine: Propagation, sweep: Sweep, log_norm: Floats) -> float:
    state, posterior, p, d = sweep.state, sweep.posterior, engine.p, _variances(engine, sweep)
    _, noise, nuisance = posterior.observed
    # (y - X r)' K^-1 (y - X r), term by term of K.
    quadratic = posterior.residual**2 @ (1 / noise) + d @ posterior.score**2
    if nuisance is not None:
        quadratic += np.sum((posterior.residual / noise @ nuisance) ** 2)
    constant = engine.problem.n * math.log(2 * math.pi * engine.problem.scaling.y_scale**2)
    sites = log_normal(sweep.cavity_mean - state.r[:p], sweep.cavity_variance + state.d[:p])
    family = engine.likelihood.log_evidence(state.likelihood, posterior, d)
    return float(log_norm.sum() - sites + family - (constant + posterior.log_det + quadratic) / 2)


def _describe_outcome(engine: Propagation, sweep: Sweep, calibrate: bool) -> dict[str, Any]:
    problem, likelihood, state = engine.problem, engine.likelihood, sweep.state.likelihood
    scaling, offset = problem.scaling, problem.response.offset
    mean, variance = likelihood.held_out(state, sweep.posterior)
    mean = mean + site_correction(engine, sweep)
    parameters = likelihood.parameters(state)
    parameters |= likelihood.calibration(state, mean, variance) if calibrate else {}
    mean = scaling.baseline(problem.covariates) + scaling.y_scale * mean
    mean += 0 if offset is None else offset
    held_out = Predictor(mean, lambda: variance * scaling.y_scale**2, parameters=parameters)
    return {
        "sigma": likelihood.sigma(state) * scaling.y_scale,
        "family_parameters": parameters,
        "loo": engine.family.expected(held_out),
    }


def _describe_prior(
    engine: Propagation, sweep: Sweep, tilted: Tilted, fraction: Floats
) -> dict[str, Any]:
    hyper, codata = engine.hyper.unpack(sweep.state.hyper), engine.problem.codata
    dense = sweep.dense * sweep.posterior.precision[: engine.p]
    curvature = tilted.curvature + dense * dense / 2
    # Where the data's curvature is negative, the prior alone sets the width.
    information = engine.model.information(engine.duplicates.divide(curvature, fraction))
    curvatures, axes = np.linalg.eigh(information)
    information = np.asfortranarray(axes * np.maximum(curvatures, 0) @ axes.T)
    covariance, log_det = engine.hyper.covariance(hyper, information)
    log_evidence = _log_evidence_given_prior(engine, sweep, tilted.log_norm)
    log_evidence += engine.hyper.log_evidence(hyper, covariance, log_det, sweep.slopes)
    gamma, gamma_sd = hyper.theta[1:], np.sqrt(covariance.diagonal()[1:])
    curves = describe_curves(codata, gamma, covariance[1:, 1:])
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
    g, h, w = posterior.score[:p], posterior.precision[:p], sweep.dense
    dense = float(w @ (1 + w * (g * g - h)))
    sparse = (sweep.cavity_mean * tilted.relative_mean) ** 2
    sparse += sweep.cavity_variance * tilted.relative_variance
    return float(variance), dense / (dense + sparse.sum() or 1)


def describe_fit(engine: Propagation, sweep: Sweep, calibrate: bool) -> dict[str, Any]:
    problem, p, state, copies = engine.problem, engine.p, sweep.state, engine.duplicates
    hyper, posterior, d = (
        engine.hyper.unpack(state.hyper),
        sweep.posterior,
        _variances(engine, sweep),
    )
    slab, (_, fraction) = math.exp(hyper.log_slab), copies.merge(engine.hyper.log_scales(hyper))
    tilted = engine.horseshoe.tilt(
        sweep.cavity_mean, sweep.cavity_variance, sweep.log_scale, slab, complete=True
    )
    mean, variance = state.r + d * posterior.score, d * posterior.shrinkage
    explained, dense_fraction = _explained(engine, sweep, mean, tilted)
    # The sites' variances are capped, and the tilted ones are not. Given the sparse effect b, the
    # dense one takes this fraction of what the cavity's mean leaves.
    taken = (sweep.dense / sweep.cavity_variance).clip(max=1 - 1e-12)
    variance[:p] = (1 - taken) * (taken + (1 - taken) * tilted.relative_variance)
    variance[:p] *= sweep.cavity_variance
    d, variance = copies.divide(d, fraction), copies.divide(variance, fraction)
    if copies.found:
        # A sparse effect could sit on any one copy, and the dense ones are free to cancel.
        sparse = copies.repeat(sweep.cavity_mean * tilted.relative_mean)
        variance[: problem.p] += (
            fraction * (1 - fraction) * (sparse**2 + copies.repeat(sweep.dense))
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
            mean=copies.repeat(sweep.cavity_mean, signed=True),
            variance=copies.repeat(sweep.cavity_variance),
            log_scale=copies.repeat(sweep.log_scale),
            slab=slab,
            duplicated=fraction < 1,
            dense=copies.repeat(taken),
        ),
    }
