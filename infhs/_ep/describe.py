"""From the last sweep to the fields of a result."""

import math
from typing import Any

import numpy as np

from infhs._ep.sweep import Propagation, Sweep
from infhs._families.base import Predictor
from infhs._inference.sample_sites import log_normal
from infhs._linalg.gaussian_step import solver_for
from infhs._results.ep import Cavities
from infhs._results.normal import Covariance, describe_normal
from infhs._support.types import Floats


def _log_evidence_given_prior(engine: Propagation, sweep: Sweep, log_norm: Floats) -> float:
    state, posterior, p = sweep.state, sweep.posterior, engine.p
    _, noise, nuisance = posterior.observed
    # (y - X r)' K^-1 (y - X r), term by term of K.
    quadratic = posterior.residual**2 @ (1 / noise) + state.d @ posterior.score**2
    if nuisance is not None:
        quadratic += np.sum((posterior.residual / noise @ nuisance) ** 2)
    constant = engine.problem.n * math.log(2 * math.pi * engine.problem.scaling.y_scale**2)
    sites = log_normal(sweep.cavity_mean - state.r[:p], sweep.cavity_variance + state.d[:p])
    family = engine.likelihood.log_evidence(state.likelihood, posterior, state.d)
    return float(log_norm.sum() - sites + family - (constant + posterior.log_det + quadratic) / 2)


def _loo(engine: Propagation, sweep: Sweep) -> Floats:
    scaling, offset = engine.problem.scaling, engine.problem.response.offset
    mean, variance = engine.likelihood.held_out(sweep.state.likelihood, sweep.posterior)
    mean = scaling.y_centre + scaling.y_scale * mean + (0 if offset is None else offset)
    return engine.family.expected(Predictor(mean, lambda: variance * scaling.y_scale**2))


def describe_fit(engine: Propagation, sweep: Sweep) -> dict[str, Any]:
    problem, p, state, copies = engine.problem, engine.p, sweep.state, engine.duplicates
    hyper = engine.hyper.unpack(state.hyper)
    slab = math.exp(hyper.log_slab)
    _, fraction = copies.merge(engine.model.log_scales(hyper.theta))
    tilted = engine.horseshoe.tilt(
        sweep.cavity_mean, sweep.cavity_variance, sweep.log_scale, slab, complete=True
    )
    # Where the data's curvature is negative, the prior alone sets the width.
    information = engine.model.information(copies.divide(tilted.curvature, fraction))
    curvatures, axes = np.linalg.eigh(information)
    information = np.asfortranarray(axes * np.maximum(curvatures, 0) @ axes.T)
    theta_covariance, log_det = engine.hyper.covariance(hyper, information)
    log_evidence = _log_evidence_given_prior(engine, sweep, tilted.log_norm)
    log_evidence += engine.hyper.log_evidence(hyper, theta_covariance, log_det, tilted.slab_slope)

    posterior = sweep.posterior
    mean, variance = state.r + state.d * posterior.score, state.d * posterior.shrinkage
    # The sites' variances are capped, and the tilted ones are not.
    variance[:p] = sweep.cavity_variance * tilted.relative_variance
    d, variance = copies.divide(state.d, fraction), copies.divide(variance, fraction)
    if copies.found:
        variance[: problem.p] += fraction * (1 - fraction) * copies.repeat(mean) ** 2
        mean = copies.divide(mean, fraction, signed=True)
        posterior = solver_for(problem.design, engine.team).condition(d, posterior.observed)
    covariance = Covariance.of(problem, posterior.whitener, d, 1.0)
    return describe_normal(problem, mean, variance, covariance) | {
        "inclusion": problem.scaling.to_all_features(copies.repeat(tilted.inclusion) * fraction),
        "gamma": hyper.theta[1:].copy(),
        "gamma_sd": np.sqrt(theta_covariance.diagonal()[1:]),
        "tau": math.exp(hyper.theta[0]),
        "sigma": engine.likelihood.sigma(state.likelihood) * problem.scaling.y_scale,
        "family_parameters": engine.likelihood.parameters(state.likelihood),
        "cavities": Cavities(
            mean=copies.repeat(sweep.cavity_mean, signed=True),
            variance=copies.repeat(sweep.cavity_variance),
            log_scale=copies.repeat(sweep.log_scale),
            slab=slab,
            duplicated=fraction < 1,
        ),
        "loo": _loo(engine, sweep),
        "log_evidence": float(log_evidence),
    }
