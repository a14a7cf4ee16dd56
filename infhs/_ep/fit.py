"""The entry point of expectation propagation."""

import math
from itertools import islice
from typing import Any

import numpy as np

from infhs._checks import check_choice, check_count, check_positive
from infhs._ep.iteration import propagate
from infhs._ep.likelihoods import leave_one_out, log_normal
from infhs._ep.sweep import Propagation, Sweep
from infhs._inputs.problem import prepare
from infhs._links import FAMILIES, mean_probability
from infhs._priors import ScalePrior
from infhs._reporting import progress_bar, warn_not_converged
from infhs._results.ep import Cavities, EPResult
from infhs._results.normal import Covariance, describe_normal
from infhs._threads import core_threads


def fit_ep(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = "gaussian",
    prior: ScalePrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-3,
    max_iter: int = 300,
) -> EPResult:
    """Fits the scale prior by expectation propagation. See `fit_vb` for the shared arguments.

    Args:
        family: "gaussian", "probit" or "logit".
        prior: None is `ScalePrior()`.
        tol: stop when a whole, undamped update would move no mean by this many posterior
            standard deviations, and no standard deviation or scale by this fraction. 0 runs
            to `max_iter`.
        max_iter: the most sweeps. Reaching it warns, unless `tol` is 0, and gives the best one.
    """
    check_choice("family", family, FAMILIES)
    check_positive("tol", tol, allow_zero=True)
    check_count("max_iter", max_iter)
    prior = ScalePrior() if prior is None else prior
    if not isinstance(prior, ScalePrior):
        raise TypeError(f"fit_ep takes a ScalePrior, got {prior!r}; see fit_vb and fit_gibbs")

    with core_threads(n_threads) as team:
        problem = prepare(X, y, codata, family, prior, covariates, standardize, team)
        engine, trace = Propagation(problem, prior, team), []
        # A sweep that overflows is noticed by its mismatch, and taken back.
        with progress_bar(progress, max_iter, "EP") as advance, np.errstate(all="ignore"):
            for best, mismatch in islice(propagate(engine), max_iter):
                trace.append(mismatch)
                advance()
                if best.mismatch < tol:
                    break
        result = EPResult(
            **_describe(engine, best),
            n_iter=len(trace),
            converged=best.mismatch < tol,
            prior=prior,
            mismatch=np.array(trace),
        )
    if tol > 0 and not result.converged:
        warn_not_converged(
            f"expectation propagation did not converge in {max_iter} sweeps (mismatch "
            f"{best.mismatch:.2g}); raise max_iter, or use the exact sampler, "
            "fit_gibbs(..., prior=ScalePrior())"
        )
    return result


def _describe(engine: Propagation, sweep: Sweep) -> dict[str, Any]:
    problem, p, state, posterior = engine.problem, engine.p, sweep.state, sweep.posterior
    scaling, hyper = problem.scaling, engine.hyper.unpack(state.hyper)
    cavities = Cavities(sweep.cavity_mean, sweep.cavity_variance, sweep.log_scale, math.exp(hyper.log_slab))
    _, spread, _, slope, curvature, slab_slope, log_norm, inclusion = engine.horseshoe.tilt(
        cavities.mean, cavities.variance, cavities.log_scale, cavities.slab, True
    )
    mean, variance = state.r + state.d * posterior.pull, state.d * posterior.share
    # The sites' variances are capped, and the tilted ones are not.
    variance[:p] = cavities.variance * spread
    theta_covariance, log_det = engine.hyper.covariance(hyper, np.maximum(slope * slope, curvature))

    y, noise = engine.likelihood.observations(state.likelihood)
    dual = posterior.residual / noise
    quadratic = dual @ posterior.residual + state.d @ posterior.pull**2
    log_evidence = (
        -(problem.n * math.log(2 * math.pi * scaling.y_scale**2) + posterior.log_det + quadratic) / 2
        + log_norm.sum()
        - log_normal(cavities.mean - state.r[:p], cavities.variance + state.d[:p])
        + engine.likelihood.log_evidence(state.likelihood, posterior, state.d)
        + engine.hyper.log_evidence(hyper, theta_covariance, log_det, slab_slope)
    )
    loo_mean, loo_variance = leave_one_out(engine.solver, posterior, y, noise)
    if problem.classes is None:
        loo = scaling.y_centre + scaling.y_scale * loo_mean
    else:
        loo = mean_probability(problem.family, loo_mean, loo_variance)
    covariance = Covariance.of(problem, posterior.whitener, state.d, 1.0)
    return describe_normal(problem, mean, variance, covariance) | {
        "inclusion": scaling.to_all_features(inclusion.copy()),
        "gamma": hyper.theta[1:].copy(),
        "gamma_sd": np.sqrt(theta_covariance.diagonal()[1:]),
        "tau": math.exp(hyper.theta[0]),
        "sigma": engine.likelihood.sigma(state.likelihood) * scaling.y_scale,
        "cavities": cavities,
        "loo": loo,
        "log_evidence": float(log_evidence),
    }
