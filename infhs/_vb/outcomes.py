"""The factors that belong to an outcome family: q(sigma^2), or probit's latent q(w)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from infhs._inputs.problem import Problem
from infhs._links import inverse_mills
from infhs._priors import LocationPrior
from infhs._support.types import Floats
from infhs._vb.factors import LOG_2PI, log_normaliser, mean_root


@dataclass(frozen=True)
class OutcomeUpdate:
    state: Floats
    bound: float  # includes the prior's quadratic form in beta
    sigma: float


class Outcome(Protocol):
    def start(self) -> Floats: ...

    def target(self, state: Floats) -> tuple[Floats, float]:
        """What beta is regressed on, and E[1 / sigma^2]."""

    def best_precision(self, target: Floats, residual: Floats) -> float:
        """The E[1 / sigma^2] at which updating q(beta) and q(sigma) in turn would end."""

    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> OutcomeUpdate:
        """Given tr(X Cov[beta] X') and the expected quadratic form of beta's prior."""


class Gaussian:
    """The state is log E[1 / sigma^2]."""

    def __init__(self, problem: Problem, prior: LocationPrior) -> None:
        self.y = problem.y
        prior_shape, self.prior_rate = problem.sigma_prior(prior)
        self.shape = prior_shape + (problem.n + problem.design.columns) / 2
        self.joint_shape = prior_shape + problem.n / 2
        self.constant = -problem.n * LOG_2PI / 2 - log_normaliser(prior_shape, self.prior_rate)

    def start(self) -> Floats:
        return np.zeros(1)

    def target(self, state: Floats) -> tuple[Floats, float]:
        return self.y, math.exp(state[0])

    def best_precision(self, target: Floats, residual: Floats) -> float:
        return self.joint_shape / (self.prior_rate + max(float(target @ residual), 0) / 2)

    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> OutcomeUpdate:
        shape = self.shape
        rate = self.prior_rate + (float(residual @ residual) + trace + penalty) / 2
        return OutcomeUpdate(
            state=np.array([math.log(shape / rate)]),
            bound=self.constant + log_normaliser(shape, rate),
            sigma=mean_root(shape, rate),
        )


class Probit:
    """The state is the location of each latent truncated normal."""

    def __init__(self, problem: Problem, prior: LocationPrior) -> None:
        self.sign = 2 * problem.y - 1

    def start(self) -> Floats:
        return np.zeros(len(self.sign))

    def target(self, state: Floats) -> tuple[Floats, float]:
        return state + self.sign * inverse_mills(self.sign * state), 1.0

    def best_precision(self, target: Floats, residual: Floats) -> float:
        return 1.0

    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> OutcomeUpdate:
        fitted = target - residual
        bound = float(log_ndtr(self.sign * fitted).sum()) - (trace + penalty) / 2
        return OutcomeUpdate(fitted, bound, sigma=1.0)


OUTCOMES: dict[str, Callable[[Problem, LocationPrior], Outcome]] = {
    "gaussian": Gaussian,
    "probit": Probit,
}
