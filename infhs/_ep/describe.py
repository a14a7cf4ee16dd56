"""From the last sweep to the fields of a result."""

import math
from typing import Any

import numpy as np

from infhs._ep.likelihoods import leave_one_out, log_normal
from infhs._ep.sweep import Propagation, Sweep
from infhs._links import mean_probability
from infhs._results.ep import Cavities
from infhs._results.normal import Covariance, describe_normal
from infhs._support.types import Floats
from infhs._woodbury import solver_for


def _log_evidence_given_prior(engine: Propagation, sweep: Sweep, log_norm: Floats) -> float:
    state, posterior, p = sweep.state, sweep.posterior, engine.p
    quadratic = posterior.residual**2 @ (1 / sweep.noise) + state.d @ posterior.pull**2
    constant = engine.problem.n * math.log(2 * math.pi * engine.problem.scaling.y_scale**2)
    sites = log_normal(sweep.cavity_mean - state.r[:p], sweep.cavity_variance + state.d[:p])
    family = engine.likelihood.log_evidence(state.likelihood, posterior, state.d)
    return float(log_norm.sum() - sites + family - (constant + posterior.log_det + quadratic) / 2)


def _loo(engine: Propagation, sweep: Sweep, y: Floats) -> Floats:
    problem = engine.problem
    mean, variance = leave_one_out(engine.solver, sweep.posterior, y, sweep.noise)
    if problem.classes is None:
        return problem.scaling.y_centre + problem.scaling.y_scale * mean
    return mean_probability(problem.family, mean, variance)


def describe_fit(engine: Propagation, sweep: Sweep) -> dict[str, Any]:
    problem, p, state, copies = engine.problem, engine.p, sweep.state, engine.duplicates
    hyper, y = engine.hyper.unpack(state.hyper), engine.likelihood.observations(state.likelihood)[0]
    slab, share = math.exp(hyper.log_slab), copies.merge(engine.model.log_scales(hyper.theta))[1]
    _, spread, _, _, curvature, slab_slope, log_norm, inclusion = engine.horseshoe.tilt(
        sweep.cavity_mean, sweep.cavity_variance, sweep.log_scale, slab, True
    )
    # Where the data bend the wrong way, the prior alone sets the width.
    bends, axes = np.linalg.eigh(engine.model.information(copies.share_out(curvature, share)))
    information = np.asfortranarray(axes * np.maximum(bends, 0) @ axes.T)
    theta_covariance, log_det = engine.hyper.covariance(hyper, information)
    log_evidence = _log_evidence_given_prior(engine, sweep, log_norm)
    log_evidence += engine.hyper.log_evidence(hyper, theta_covariance, log_det, slab_slope)

    posterior = sweep.posterior
    mean, variance = state.r + state.d * posterior.pull, state.d * posterior.share
    # The sites' variances are capped, and the tilted ones are not.
    variance[:p] = sweep.cavity_variance * spread
    d, variance = copies.share_out(state.d, share), copies.share_out(variance, share)
    if copies.found:
        variance[: problem.p] += share * (1 - share) * copies.repeat(mean) ** 2
        mean = copies.share_out(mean, share, signed=True)
        posterior = solver_for(problem.design, engine.team).condition(d, sweep.noise, y)
    covariance = Covariance.of(problem, posterior.whitener, d, 1.0)
    return describe_normal(problem, mean, variance, covariance) | {
        "inclusion": problem.scaling.to_all_features(copies.repeat(inclusion) * share),
        "gamma": hyper.theta[1:].copy(),
        "gamma_sd": np.sqrt(theta_covariance.diagonal()[1:]),
        "tau": math.exp(hyper.theta[0]),
        "sigma": engine.likelihood.sigma(state.likelihood) * problem.scaling.y_scale,
        "cavities": Cavities(
            mean=copies.repeat(sweep.cavity_mean, signed=True),
            variance=copies.repeat(sweep.cavity_variance),
            log_scale=copies.repeat(sweep.log_scale),
            slab=slab,
            duplicated=share < 1,
        ),
        "loo": _loo(engine, sweep, y),
        "log_evidence": float(log_evidence),
    }
