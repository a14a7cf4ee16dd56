"""A whole fit by variational Bayes, and its result."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.problem import Arguments, Problem, prepare
from infhs._engines.vb.ascent import accelerated_ascent, plain_ascent
from infhs._engines.vb.coordinate_ascent import CoordinateAscent, Sweep, all_features
from infhs._engines.vb.tuning import VBTuning
from infhs._engines.vb.without_codata import without_codata
from infhs._models.families.base import Family
from infhs._models.priors import LocationPrior
from infhs._models.priors.base import noise_prior
from infhs._results.base import check_residuals
from infhs._results.covariance import Covariance
from infhs._results.held_out import held_out_gain
from infhs._results.normal import describe_normal
from infhs._results.vb import VBResult
from infhs._support.reporting import progress_bar


class Settings(NamedTuple):
    """The arguments of `fit_vb` that are not data, once they are checked."""

    family: Family
    prior: LocationPrior
    progress: bool
    tol: float
    max_iter: int
    accelerate: bool
    tuning: VBTuning = VBTuning()


def _engine_for(problem: Problem, settings: Settings, team: Team) -> CoordinateAscent:
    family, prior, selected = settings.family, settings.prior, None
    likelihood = family.for_vb(problem, noise_prior(prior, problem))
    if prior.adaptive and not problem.codata.names:
        problem, selected = without_codata(problem, likelihood, family.has_noise, team)
    return CoordinateAscent(problem, likelihood, prior, team, all_features(problem, team), selected)


def _ascend(engine: CoordinateAscent, settings: Settings) -> tuple[Sweep, list[float], bool]:
    """The last sweep, the bound after each, and whether they converged."""
    sweeps = (
        accelerated_ascent(engine, settings.tuning) if settings.accelerate else plain_ascent(engine)
    )
    bounds = []
    with progress_bar(settings.progress, settings.max_iter, "VB") as advance:
        for sweep, remaining in islice(sweeps, settings.max_iter):
            bounds.append(sweep.bound)
            advance()
            if remaining < settings.tol:
                return sweep, bounds, True
    return sweep, bounds, False


def run_vb(given: Arguments, settings: Settings, team: Team) -> VBResult:
    prior = settings.prior
    problem = prepare(given, settings.family, prior, team)
    problem.require_features()
    engine = _engine_for(problem, settings, team)
    sweep, bounds, converged = _ascend(engine, settings)
    posterior, d, observed = sweep.posterior, sweep.prior_variance, sweep.posterior.observed
    covariance = Covariance.of(problem, posterior.whitener, d, 1 / sweep.noise_precision)
    mean, variance = d * posterior.score, d * posterior.shrinkage / sweep.noise_precision
    # A location that no co-data gave is common to all features, and counts as part of tau.
    columns = len(problem.codata.names)
    result = VBResult(
        **describe_normal(problem, mean, variance, covariance),
        inclusion=problem.scaling.to_all_features(engine.inclusion(sweep)),
        gamma=sweep.gamma[:columns],
        gamma_sd=np.sqrt(sweep.gamma_covariance.diagonal()[:columns]),
        tau=sweep.tau * math.hypot(1, *sweep.gamma[columns:] / prior.s0),
        sigma=sweep.likelihood.sigma * problem.scaling.y_scale,
        family=settings.family.name,
        held_out_gain=held_out_gain(
            problem, observed.y, observed.noise, posterior.leave_one_out()[0]
        ),
        n_iter=len(bounds),
        converged=converged,
        prior=prior,
        elbo=np.array(bounds),
    )
    check_residuals(result, problem)
    return result
