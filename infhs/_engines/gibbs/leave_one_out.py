"""Each sample's outcome as the other samples predict it.

Given a draw's scales, a continuous y is normal, and leaving a sample out is a closed form. The
draws have seen the sample, which importance weights of 1 / p(y_i | the others, the draw) undo.

That fails for classes. A draw that separates them is sure of every sample given the others, even
on pure noise. So expectation propagation judges those, under the scale prior.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from infhs._core.runtime.team import Team
from infhs._data.problem import Arguments, Problem
from infhs._engines.ep.run import run_ep
from infhs._engines.ep.settings import Settings
from infhs._engines.gibbs.chain import Chain
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.solvers import covariance_step
from infhs._models.families.binary import Binary
from infhs._models.inference.sample_sites import importance_weights
from infhs._results.held_out import held_out_gain
from infhs._support.reporting import collecting_warnings
from infhs._support.types import Floats

_DRAWS = 200  # of all the chains. Each costs about a sweep
_ROUGH_TOLERANCE, _MOST_SWEEPS = 0.03, 100  # of EP, whose gain needs one digit


class LeaveOneOut:
    def __init__(self, problem: Problem, chains: int, draws: int) -> None:
        self.problem, self.stride = problem, max(chains * draws // _DRAWS, 1)
        # Of y: the mean and sd given the other samples, and its own precision.
        self.found = np.empty((3, chains, -(-draws // self.stride), problem.n), np.float32)

    def record(self, row: int, draw: int, chain: Chain) -> None:
        if draw % self.stride:
            return
        likelihood, problem = chain.likelihood, self.problem
        observed = Observations(likelihood.y, likelihood.noise)
        d = chain.regression.all_variances(chain.variances, 1.0)
        step = covariance_step(problem.design, chain.source.team, d, observed, False, problem.memo)
        (mean, variance), unit = step.leave_one_out(), likelihood.unit
        sd = unit * np.sqrt(variance + observed.noise)
        self.found[:, row, draw // self.stride] = mean, sd, unit**-2 / observed.noise

    def gain(self) -> float:
        y = self.problem.standard_y
        mean, sd, precision = self.found.reshape(3, -1, len(y)).astype(np.float64)
        weight = importance_weights(np.log(sd) + ((y - mean) / sd) ** 2 / 2)
        held_out = np.average(mean, axis=0, weights=weight)
        return held_out_gain(self.problem, y, 1 / precision.mean(axis=0), held_out)


def held_out_classes(
    given: Arguments, family: Binary, fitted: Floats, team: Team
) -> dict[str, Any]:
    """A result's fields. A selection predicts from the coefficients' means alone, so it gets the
    variance v at which fitted / sqrt(1 + v) is as bold as the held-out probits."""
    settings = Settings(family.name, None, False, _ROUGH_TOLERANCE, _MOST_SWEEPS, True, 0.5)
    with collecting_warnings():
        result = run_ep(given, settings, team).result(team)
    boldness = np.median(np.abs(fitted)) / max(np.median(np.abs(ndtri(result.loo))), 1e-6)
    variance = max(boldness**2 - family.error_weights @ family.error_scales**2, 0)
    parameters = {"typical_variance": np.array([variance])}
    return {"held_out_gain": result.held_out_gain, "family_parameters": parameters}
