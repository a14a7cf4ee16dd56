"""Each sample's outcome as the other samples predict it.

Given a draw's scales, a continuous y is normal, and leaving a sample out is a closed form. The
draws have seen the sample, which importance weights of 1 / p(y_i | the others, the draw) undo.

That is not enough where a draw fits pure noise almost exactly, as it is then sure of every sample
given the others. So expectation propagation must agree, under the scale prior. It alone judges
classes, which wide draws nearly always separate.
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
from infhs._models.families.base import Family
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


def _typical_variance(family: Binary, fitted: Floats, held_out: Floats) -> float:
    """A selection predicts from the coefficients' means alone, so it gets the variance v at which
    fitted / sqrt(1 + v) is as bold as the probits of the held-out probabilities."""
    boldness = np.median(np.abs(fitted)) / max(np.median(np.abs(ndtri(held_out))), 1e-6)
    return float(max(boldness**2 - family.error_weights @ family.error_scales**2, 0))


def held_out_fields(
    given: Arguments, family: Family, fitted: Floats, from_draws: LeaveOneOut | None, team: Team
) -> dict[str, Any]:
    """Of the sampler's result, whose linear predictor of the training samples is `fitted`."""
    settings = Settings(family.name, None, False, _ROUGH_TOLERANCE, _MOST_SWEEPS, True, 0.5)
    with collecting_warnings():
        result = run_ep(given, settings, team).result(team)
    assert result.held_out_gain is not None
    if from_draws:
        return {"held_out_gain": min(result.held_out_gain, from_draws.gain())}
    assert isinstance(family, Binary)
    parameters = {"typical_variance": np.array([_typical_variance(family, fitted, result.loo)])}
    return {"held_out_gain": result.held_out_gain, "family_parameters": parameters}
