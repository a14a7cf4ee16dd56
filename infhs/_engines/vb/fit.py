"""The entry point of variational Bayes."""

import math
from itertools import islice
from typing import Any

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments, prepare
from infhs._engines.vb.ascent import accelerated_ascent, plain_ascent
from infhs._engines.vb.coordinate_ascent import CoordinateAscent, all_features
from infhs._engines.vb.without_codata import without_codata
from infhs._models.families import ASSUMED_FAMILY, family_named
from infhs._models.priors import LocationPrior
from infhs._models.priors.base import noise_prior
from infhs._results.base import check_residuals
from infhs._results.covariance import Covariance
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
from infhs._results.vb import VBResult
from infhs._support.checks import check_count, check_positive
from infhs._support.reporting import progress_bar, warn_not_converged


def fit_vb(
    X: Any,
    y: Any,
    codata: Any = None,
    *,
    family: str = ASSUMED_FAMILY,
    prior: LocationPrior | None = None,
    covariates: Any = None,
    standardize: bool = True,
    impute: str | None = None,
    log_cpm: bool = False,
    n_threads: int | None = None,
    progress: bool = False,
    tol: float = 1e-3,
    max_iter: int = 1000,
    accelerate: bool = True,
    client: Any = None,
) -> VBResult:
    """Fits Busatto and van de Wiel's model by their variational Bayes.

    Args:
        X, codata, covariates, standardize, impute, log_cpm: as for `fit_ep`.
        n_threads, progress, client: as for `fit_ep`.
        y: numbers, or any two labels.
        family: "gaussian" or "probit".
        prior: None is `LocationPrior()`.
        tol: stop when the lower bound gains less than this. 0 runs to `max_iter`.
        max_iter: the most sweeps. Reaching it warns, unless `tol` is 0.
        accelerate: False is the paper's plain coordinate ascent.

    Returns:
        A `VBResult`.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 50, n_signals=3, seed=0)
        >>> infhs.fit_vb(data.X, data.y, data.codata).converged
        True
    """
    outcome = family_named(family, "vb")
    check_positive("tol", tol, allow_zero=True)
    check_count("max_iter", max_iter)
    prior = LocationPrior() if prior is None else prior
    if not isinstance(prior, LocationPrior):
        raise TypeError(f"fit_vb takes a LocationPrior, got {prior!r}; see fit_ep and fit_gibbs")

    with core_threads(n_threads) as team:
        problem = prepare(
            Arguments(
                X, y, codata, covariates, standardize, impute, client=client, log_cpm=log_cpm
            ),
            outcome,
            prior,
            team,
        )
        problem.require_features()
        likelihood = outcome.for_vb(problem, noise_prior(prior, problem))
        model, selected = problem, None
        if prior.adaptive and not problem.codata.names:
            model, selected = without_codata(problem, likelihood, outcome.has_noise, team)
        engine = CoordinateAscent(
            model, likelihood, prior, team, all_features(model, team), selected
        )
        ascent = accelerated_ascent if accelerate else plain_ascent
        elbo = []
        with progress_bar(progress, max_iter, "VB") as advance:
            for sweep, remaining in islice(ascent(engine), max_iter):
                elbo.append(sweep.bound)
                advance()
                if remaining < tol:
                    break
        posterior, d = sweep.posterior, sweep.prior_variance
        covariance = Covariance.of(problem, posterior.whitener, d, 1 / sweep.noise_precision)
        mean, variance = d * posterior.score, d * posterior.shrinkage / sweep.noise_precision
        # A location that no co-data gave is common to all features, and counts as part of tau.
        sources = len(problem.codata.names)
        result = VBResult(
            **describe_normal(problem, mean, variance, covariance),
            inclusion=problem.scaling.to_all_features(engine.inclusion(sweep)),
            gamma=sweep.gamma[:sources],
            gamma_sd=np.sqrt(sweep.gamma_covariance.diagonal()[:sources]),
            tau=sweep.tau * math.hypot(1, *sweep.gamma[sources:] / prior.s0),
            sigma=sweep.likelihood.sigma * problem.scaling.y_scale,
            family=outcome.name,
            held_out_gain=held_out_gain(
                problem, *posterior.observed[:2], posterior.leave_one_out()[0]
            ),
            n_iter=len(elbo),
            converged=bool(remaining < tol),
            prior=prior,
            elbo=np.array(elbo),
        )
        check_residuals(result, problem)
    if tol > 0 and not result.converged:
        remedy = "raise max_iter" if accelerate else "raise max_iter, or use accelerate=True"
        warn_not_converged(f"variational Bayes did not converge in {max_iter} sweeps; {remedy}")
    return result
