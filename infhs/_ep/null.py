"""The model in which no feature has an effect, which a horseshoe cannot express."""

from dataclasses import replace

import numpy as np

from infhs._core.runtime.team import Team
from infhs._ep.describe import log_evidence_given_prior
from infhs._ep.iteration import propagate
from infhs._ep.sweep import Propagation
from infhs._families.base import Family
from infhs._inference.estimate import Estimate
from infhs._inputs.problem import Problem
from infhs._priors import ScalePrior

_TOLERANCE, _MOST_SWEEPS = 1e-3, 100


def fit_null(
    problem: Problem, family: Family, prior: ScalePrior, team: Team
) -> tuple[Estimate, float]:
    """The estimate and the log evidence of the intercept and covariates alone."""
    without_sources = replace(prior, kappa_shape=1.0, kappa_scale=None)
    engine = Propagation(problem.without_features(), family, without_sources, team)
    with np.errstate(all="ignore"):
        sweep, _ = propagate(engine, _TOLERANCE, _MOST_SWEEPS, lambda: None)
    state, posterior, zeros = sweep.state, sweep.posterior, np.zeros(problem.p)
    estimate = Estimate(
        mean=np.append(zeros, state.d * posterior.score),
        variance=np.append(zeros, state.d * posterior.shrinkage),
        prior_variance=np.append(zeros, state.d),
        likelihood=state.likelihood,
        held_out=engine.likelihood.held_out(state.likelihood, posterior)[0],
        inclusion=zeros,
        squares=np.zeros(2),
    )
    return estimate, log_evidence_given_prior(engine, sweep, np.empty(0))
