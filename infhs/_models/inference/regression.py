"""The Gaussian block: y ~ N(X beta, S) with beta ~ N(0, D), its likelihood and its draws.

The caller gives the variances of the shrunk coefficients. Those of the rest are fixed.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.runtime.team import Team
from infhs._core.samplers.draws import Streams
from infhs._data.problem import Problem
from infhs._linalg.tall_step import CrossProduct
from infhs._support.types import Floats


class Factor(NamedTuple):
    """K = S + X D X', factored for the shrunk variances `scale * variance`."""

    variance: Floats
    scale: float
    gram: Floats
    lower: Floats
    white: Floats
    log_det: float
    quadratic: float  # y' K^-1 y


class Regression(ABC):
    def __init__(self, problem: Problem, shrunk: int, team: Team, streams: Streams) -> None:
        self.design, self.team, self.streams = problem.design, team, streams
        self.wide_variance = np.full(problem.design.columns - shrunk, problem.units.wide_variance)
        self.y, self.noise = np.empty(0), np.ones(problem.n)

    def observe(self, y: Floats, noise: Floats) -> None:
        self.y, self.noise = y, noise

    def all_variances(self, variance: Floats, scale: float) -> Floats:
        return np.concatenate([variance * scale, self.wide_variance])

    @abstractmethod
    def _gram(self, variance: Floats) -> Floats: ...

    @abstractmethod
    def _factor(self, variance: Floats, scale: float, gram: Floats) -> Factor: ...

    def factor(self, variance: Floats) -> Factor:
        return self._factor(variance, 1.0, self._gram(variance))

    def refactor(self, factor: Factor, ratio: float = 1.0) -> Factor:
        """For the present observation and `ratio` times the variances, with no pass over X."""
        return self._factor(factor.variance, factor.scale * ratio, factor.gram)

    @abstractmethod
    def draw(self, factor: Factor, sigma: float) -> tuple[Floats, Floats]:
        """beta and X beta, when S and D are both multiplied by sigma^2."""


class WideRegression(Regression):
    def __init__(self, problem: Problem, shrunk: int, team: Team, streams: Streams) -> None:
        super().__init__(problem, shrunk, team, streams)
        fixed = self.design.block(slice(None), slice(shrunk, None))
        self.fixed_gram = np.asfortranarray(problem.units.wide_variance * fixed @ fixed.T)
        self.left_out = np.zeros(len(self.wide_variance))

    def _gram(self, variance: Floats) -> Floats:
        return self.design.gram(self.team, np.concatenate([variance, self.left_out]), None).matrix

    def _factor(self, variance: Floats, scale: float, gram: Floats) -> Factor:
        lower, log_det = cholesky.factor(gram, scale, self.noise, self.fixed_gram, self.team)
        white = cholesky.solve(lower, self.y)
        return Factor(variance, scale, gram, lower, white, log_det, float(white @ white))

    def draw(self, factor: Factor, sigma: float) -> tuple[Floats, Floats]:
        """Bhattacharya, Chakraborty and Mallick (2016)."""
        d = self.all_variances(factor.variance, factor.scale)
        normal = self.streams.normal(len(d) + len(self.y))
        normal *= sigma
        beta, error = normal[: len(d)] * np.sqrt(d), normal[len(d) :] * np.sqrt(self.noise)
        missed = self.y - error - self.design.times(self.team, beta)
        dual = cholesky.solve_both(factor.lower, missed)
        beta += d * self.design.project(self.team, dual)
        return beta, self.y - error - self.noise * dual


class TallRegression(Regression):
    def __init__(self, problem: Problem, shrunk: int, team: Team, streams: Streams) -> None:
        super().__init__(problem, shrunk, team, streams)
        self.product = CrossProduct(self.design, team)
        self.noise = np.empty(0)

    def observe(self, y: Floats, noise: Floats) -> None:
        if noise is not self.noise:
            matrix, factor = self.product.weighted(noise)
            self.cross, self.noise_log_det = factor * matrix, np.log(noise).sum()
        if noise is not self.noise or y is not self.y:
            self.score = self.design.project(self.team, y / noise)
            self.total = float(y @ (y / noise))
        super().observe(y, noise)

    def _gram(self, variance: Floats) -> Floats:
        return self.cross

    def _factor(self, variance: Floats, scale: float, gram: Floats) -> Factor:
        d = self.all_variances(variance, scale)
        lower, log_det = cholesky.factor(self.cross, 1.0, 1 / d, None, self.team)
        white = cholesky.solve(lower, self.score)
        log_det += np.log(d).sum() + self.noise_log_det
        quadratic = max(self.total - float(white @ white), 1e-16 * self.total)
        return Factor(variance, scale, gram, lower, white, log_det, quadratic)

    def draw(self, factor: Factor, sigma: float) -> tuple[Floats, Floats]:
        white = cholesky.solve(factor.lower, self.score)
        beta = cholesky.solve(factor.lower, white + sigma * self.streams.normal(len(white)), True)
        return beta, self.design.times(self.team, beta)


def regression_for(problem: Problem, shrunk: int, team: Team, streams: Streams) -> Regression:
    kind = TallRegression if problem.design.tall else WideRegression
    return kind(problem, shrunk, team, streams)
