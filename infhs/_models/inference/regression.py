"""The Gaussian block: y ~ N(X beta, S) with beta ~ N(0, D), its likelihood and its draws.

The caller gives the variances of the shrunk coefficients. Those of the rest are fixed.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.runtime.team import Team
from infhs._core.samplers import switches
from infhs._core.samplers.draws import Streams
from infhs._data.problem import Problem
from infhs._linalg.tall_step import CrossProduct
from infhs._support.types import Floats, Indices


class Factor(NamedTuple):
    """K = S + X D X', factored for the shrunk variances `scale * variance`."""

    variance: Floats
    scale: float
    gram: Floats
    lower: Floats
    white: Floats
    log_det: float
    quadratic: float  # y' K^-1 y


class UnitPrior(NamedTuple):
    """The inverse-gamma prior of a factor on all of K, with n / 2 added to its shape. A shape of 0
    says that there is no such factor."""

    shape: float = 0.0
    rate: float = 0.0

    def gain(self, old: Factor, new: Factor) -> float:
        """In log likelihood, with beta and that factor integrated out."""
        if self.shape:
            growth = (2 * self.rate + new.quadratic) / (2 * self.rate + old.quadratic)
            return (old.log_det - new.log_det) / 2 - self.shape * math.log(growth)
        return (old.log_det - new.log_det + old.quadratic - new.quadratic) / 2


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
    def change_in_turn(
        self, factor: Factor, features: Indices, new: Floats, needed: Floats, unit: UnitPrior
    ) -> tuple[Indices, Factor]:
        """Gives each feature its new variance if that adds more than is `needed` to the log
        likelihood, after those before it. Says which did. The factor's scale must be 1."""

    @abstractmethod
    def draw(self, factor: Factor, sigma: float) -> tuple[Floats, Floats]:
        """beta and X beta, when S and D are both multiplied by sigma^2."""


def _with(values: Floats, places: Indices, new: Floats) -> Floats:
    values = values.copy()
    values[places] = new
    return values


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

    def change_in_turn(
        self, factor: Factor, features: Indices, new: Floats, needed: Floats, unit: UnitPrior
    ) -> tuple[Indices, Factor]:
        """K gains the change of d_j times x_j x_j'."""
        change, X = new - factor.variance[features], self.design.take(features)
        taken = switches.accept(
            self.team, factor.lower, factor.white, X, change, needed, 1, factor.quadratic, *unit
        )
        if not len(taken):
            return taken, factor
        variance, X = (
            _with(factor.variance, features[taken], new[taken]),
            self.design.take(features[taken]),
        )
        gram = (X * change[taken] @ X.T).T
        gram += factor.gram
        try:
            return taken, self._factor(variance, 1.0, gram)
        except np.linalg.LinAlgError:  # taking a huge variance out has left its rounding errors
            return taken, self.factor(variance)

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

    def change_in_turn(
        self, factor: Factor, features: Indices, new: Floats, needed: Floats, unit: UnitPrior
    ) -> tuple[Indices, Factor]:
        """The factored matrix gains the change of 1 / d_j on its diagonal, and log det K has
        log d_j besides."""
        old, axes = factor.variance[features], np.zeros((len(factor.lower), len(features)))
        axes[features, np.arange(len(features))] = 1
        change, needed = 1 / new - 1 / old, needed + np.log(new / old) / 2
        taken = switches.accept(
            self.team, factor.lower, factor.white, axes, change, needed, -1, factor.quadratic, *unit
        )
        if not len(taken):
            return taken, factor
        return taken, self.factor(_with(factor.variance, features[taken], new[taken]))

    def draw(self, factor: Factor, sigma: float) -> tuple[Floats, Floats]:
        white = cholesky.solve(factor.lower, self.score)
        beta = cholesky.solve(factor.lower, white + sigma * self.streams.normal(len(white)), True)
        return beta, self.design.times(self.team, beta)


def regression_for(problem: Problem, shrunk: int, team: Team, streams: Streams) -> Regression:
    kind = TallRegression if problem.design.tall else WideRegression
    return kind(problem, shrunk, team, streams)
