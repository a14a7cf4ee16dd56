"""Each family as normal pseudo-observations, and how they are brought up to date."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from infhs._inputs.problem import Problem
from infhs._links import LOGIT_SCALES, LOGIT_WEIGHTS, inverse_mills
from infhs._priors import ScalePrior
from infhs._support.types import Floats
from infhs._woodbury import Posterior, Solver

# A sample that is classified beyond doubt tells nothing, and its site is this many times wider
# than its cavity.
_WIDEST_SITE = 1e7
_NOISE_WEIGHT = 2.0


class Target(NamedTuple):
    """The undamped new state, how far off the old one is, and the weights of its coordinates."""

    state: Floats
    mismatch: float
    weight: Floats


def leave_one_out(
    solver: Solver, posterior: Posterior, y: Floats, s: Floats
) -> tuple[Floats, Floats]:
    """The mean and variance of each sample's linear predictor, given the other samples."""
    leverage = solver.leverage(posterior, s).clip(1e-15, 1 - 1e-15)
    return y - posterior.residual / (1 - leverage), s * leverage / (1 - leverage)


class Likelihood(ABC):
    @abstractmethod
    def start(self) -> Floats: ...

    @abstractmethod
    def observations(self, state: Floats) -> tuple[Floats, Floats]:
        """Their values and variances."""

    @abstractmethod
    def target(self, state: Floats, posterior: Posterior, d: Floats) -> Target: ...

    @abstractmethod
    def damp(self, state: Floats, target: Floats, step: float) -> Floats: ...

    @abstractmethod
    def log_evidence(self, state: Floats, posterior: Posterior, d: Floats) -> float:
        """What the family adds to the normal density of the observations."""

    def sigma(self, state: Floats) -> float:
        return 1.0


class Gaussian(Likelihood):
    """The state is log sigma^2, at its posterior mode."""

    def __init__(self, problem: Problem, prior: ScalePrior, solver: Solver) -> None:
        self.y = problem.y
        self.shape, self.rate = problem.sigma_prior(prior)

    def start(self) -> Floats:
        return np.array([math.log(0.5)])

    def observations(self, state: Floats) -> tuple[Floats, Floats]:
        return self.y, np.full(len(self.y), math.exp(state[0]))

    def _spare(self, posterior: Posterior, d: Floats) -> float:
        return max(len(self.y) - float(d @ posterior.precision), 0) + 2 * self.shape

    def target(self, state: Floats, posterior: Posterior, d: Floats) -> Target:
        squares = posterior.residual @ posterior.residual + 2 * self.rate
        new = math.log(squares / self._spare(posterior, d))
        return Target(np.array([new]), abs(new - state[0]), np.array([_NOISE_WEIGHT]))

    def damp(self, state: Floats, target: Floats, step: float) -> Floats:
        return state + step * (target - state)

    def log_evidence(self, state: Floats, posterior: Posterior, d: Floats) -> float:
        """Laplace's method over log sigma^2."""
        scaled = self.rate * math.exp(-state[0])
        prior = self.shape * math.log(scaled) - scaled - math.lgamma(self.shape)
        return prior + math.log(4 * math.pi / self._spare(posterior, d)) / 2

    def sigma(self, state: Floats) -> float:
        return math.exp(state[0] / 2)


class Binary(Likelihood):
    """A mixture of probit links. The state is each site's log variance, then each site's value."""

    def __init__(self, problem: Problem, prior: ScalePrior, solver: Solver) -> None:
        self.sign, self.solver = 2 * problem.y - 1, solver
        logit = problem.family == "logit"
        self.link_variance = LOGIT_SCALES[:, None] ** 2 if logit else np.ones((1, 1))
        self.log_weight = np.log(LOGIT_WEIGHTS[:, None]) if logit else np.zeros((1, 1))

    def start(self) -> Floats:
        zero = np.zeros(len(self.sign))
        _, slope, curvature = self._tilt(zero, zero)
        return np.concatenate([-np.log(curvature), slope / curvature])

    def observations(self, state: Floats) -> tuple[Floats, Floats]:
        return state[len(self.sign) :], np.exp(state[: len(self.sign)])

    def _tilt(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """log Z, its slope along the cavity's mean, and minus its second derivative."""
        sd = np.sqrt(self.link_variance + variance)
        z = self.sign * mean / sd
        log_share = self.log_weight + log_ndtr(z)
        share = np.exp(log_share - (top := log_share.max(axis=0)))
        share /= (total := share.sum(axis=0))
        slopes = inverse_mills(z) / sd
        slope = (share * slopes).sum(axis=0)
        curvature = (share * (slopes * (z / sd + slopes) - (slopes - slope) ** 2)).sum(axis=0)
        return top + np.log(total), self.sign * slope, curvature

    def target(self, state: Floats, posterior: Posterior, d: Floats) -> Target:
        y, s = self.observations(state)
        mean, variance = leave_one_out(self.solver, posterior, y, s)
        _, slope, curvature = self._tilt(mean, variance)
        total = 1 / np.maximum(curvature, 1 / (_WIDEST_SITE * (1 + variance)))
        new_s = np.maximum(total - variance, 0.5)
        share = s / (s + variance)
        mean_gap = (mean + variance * slope - (y - posterior.residual)) / np.sqrt(variance * share)
        mismatch = max(np.abs(mean_gap).max(), np.abs(np.log(new_s / total / share)).max() / 2)
        weight = np.concatenate([np.sqrt(1 - share) / 2, np.sqrt((1 - share) / s)])
        return Target(np.concatenate([np.log(new_s), mean + slope * total]), mismatch, weight)

    def damp(self, state: Floats, target: Floats, step: float) -> Floats:
        (y, s), (new_y, new_s) = self.observations(state), self.observations(target)
        old, new = (1 - step) / s, step / new_s
        return np.concatenate([-np.log(old + new), (old * y + new * new_y) / (old + new)])

    def log_evidence(self, state: Floats, posterior: Posterior, d: Floats) -> float:
        y, s = self.observations(state)
        mean, variance = leave_one_out(self.solver, posterior, y, s)
        return float(self._tilt(mean, variance)[0].sum()) - log_normal(y - mean, variance + s)


def log_normal(deviation: Floats, variance: Floats) -> float:
    return -float(np.sum(np.log(2 * np.pi * variance) + deviation * deviation / variance)) / 2


def likelihood_for(problem: Problem, prior: ScalePrior, solver: Solver) -> Likelihood:
    return (Gaussian if problem.family == "gaussian" else Binary)(problem, prior, solver)
