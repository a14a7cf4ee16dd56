"""The choice that variational Bayes cannot make for itself: a few effects, or a ridge beside them.

Without a location, a tau large enough for many small effects lets chance ones into the prior's
tail. With one, the fit is close to a ridge, and finds something in pure noise. The bounds of the
two cannot be compared, so a forward selection decides.
"""

from dataclasses import replace

import numpy as np

from infhs._core.runtime.team import Team
from infhs._data.codata.coding import intercept_alone
from infhs._data.problem import Problem
from infhs._engines.vb.forward_selection import Selected, forward_selection
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.ridge_rotation import ridge_rotation
from infhs._models.inference.likelihoods import VBLikelihood


def without_codata(
    problem: Problem, likelihood: VBLikelihood, has_noise: bool, team: Team
) -> tuple[Problem, Selected]:
    """The problem to fit, and its start."""
    observed = Observations(likelihood.target(likelihood.start())[0], np.ones(problem.n))
    variance = problem.feature_variance
    background = ridge_rotation(
        problem.design, team, observed, problem.units.wide_variance, variance
    )
    selected = forward_selection(background, np.sqrt(variance), has_noise)
    if selected.ridge_variance:
        problem = replace(problem, codata=intercept_alone(problem.p))
    return problem, selected
