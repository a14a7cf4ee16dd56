"""The location prior's part of a sweep.

phi and kappa are drawn afresh just before they are used, so every other move integrates them out.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.samplers import transport
from infhs._data.problem import Problem
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source, VectorWalk, Walk, log_half_cauchy, try_factor
from infhs._models.inference.regression import Factor, Regression
from infhs._models.priors.base import PriorSampler, kappa_prior
from infhs._models.priors.location import LocationPrior
from infhs._support.types import Floats

_TINY = 1e-280  # as a coefficient of exactly 0 would leave lambda no density


class LocationSampler(PriorSampler):
    def __init__(
        self, problem: Problem, prior: LocationPrior, source: Source, tuning: GibbsTuning
    ) -> None:
        self.prior, self.source, self.codata = prior, source, problem.codata
        self.p, self.shrunk = problem.p, problem.p + prior.shrink_intercept
        self.kappa_prior = kappa_prior(prior, self.codata, type(prior).kappa_scale)
        self.scales = np.ones(self.shrunk)
        self.tau = math.exp(source.rng.uniform(-1, 1))
        self._set_gamma(np.zeros(len(self.codata.names)))
        self.tau_walk, self.ridge_walk = Walk(source, 0.3), Walk(source, 0.1)
        gram, _ = self.codata.matrix.gram(source.team, np.ones(self.p), self.location)
        information = gram * (problem.n / self.p) + np.eye(len(gram))
        self.gamma_walk = VectorWalk(source, information)
        # Each move costs a pass over X. The ridge and tau between them cover one column.
        self.gamma_moves_per_sweep = min(
            max(len(gram) - 1, 0) * tuning.gamma_moves_per_column, tuning.most_gamma_moves
        )
        self.gamma_moves_due = 0.0

    def _set_gamma(self, gamma: Floats) -> None:
        self.gamma, self.location = gamma, self.codata.matrix.times(self.source.team, gamma)

    @property
    def recorded(self) -> dict[str, Any]:
        return {"tau": self.tau, "gamma": self.gamma}

    def variances(self) -> Floats:
        return (self.tau * self.scales) ** 2

    def inclusion(self, noise: Floats) -> Floats:
        square = self.scales[: self.p] ** 2
        return square / (1 + square)

    def update(self, beta: Floats) -> None:
        """The paper's conditionals, given the shrunk coefficients in units of sigma."""
        p, prior, source = self.p, self.prior, self.source
        square = beta * beta
        deviation = (self.scales[:p] - self.location) ** 2
        weight = source.streams.gamma((prior.df + 1) / 2, p)
        weight /= 0.5 * (prior.df * prior.s0**2 + deviation)
        a = square * (0.5 / self.tau**2) + _TINY
        self.scales[:p] = source.streams.local_scale(a[:p], 0.5 * weight, weight * self.location)
        if self.shrunk > p:
            self.scales[p] = source.half_cauchy(self.scales[p] ** 2, 1, 2 * a[p], 1.0) ** 0.5
        if len(self.gamma):
            self._update_gamma(weight)
        squares = float(square @ (1 / (self.scales * self.scales)))
        self.tau = source.half_cauchy(self.tau**2, self.shrunk, squares, prior.tau_scale) ** 0.5

    def _update_gamma(self, weight: Floats) -> None:
        codata, rng = self.codata, self.source.rng
        shape, rate = self.kappa_prior
        precision = rng.standard_gamma(shape + codata.source_sizes / 2)
        precision /= codata.kappa_rate(rate, self.gamma)
        gram, score = codata.matrix.gram(self.source.team, weight, weight * self.scales[: self.p])
        lower, _ = cholesky.factor(gram, 1.0, precision[codata.source_of])
        white = cholesky.solve(lower, score) + rng.standard_normal(len(score))
        self._set_gamma(cholesky.solve(lower, white, True))

    def _tau_prior_gain(self, step: float) -> float:
        old, scale = math.log(self.tau), self.prior.tau_scale
        return log_half_cauchy(old + step, scale) - log_half_cauchy(old, scale)

    def _gamma_prior(self, gamma: Floats) -> float:
        return self.codata.log_prior(gamma, *self.kappa_prior)

    def _carry(self, location: Floats, square: Floats | None = None) -> transport.Carried:
        settings = self.source.team, self.prior.s0, self.prior.df
        return transport.carry(*settings, self.location, location, self.scales[: self.p], square)

    def move_given(self, beta: Floats) -> None:
        """Along the ridge on which gamma and the local scales grow as tau shrinks."""
        if not len(self.gamma):
            return
        square = beta * beta
        squares, step = float(square @ (1 / (self.scales * self.scales))), self.ridge_walk.step()
        growth = math.exp(step)
        gamma, location = self.gamma * growth, self.location * growth
        scales, gain, log_scale, change = self._carry(location, square[: self.p])
        gain += self._gamma_prior(gamma) - self._gamma_prior(self.gamma) + len(gamma) * step
        gain += self._tau_prior_gain(-step) + self.shrunk * step - log_scale
        gain -= ((squares + change) * growth**2 - squares) / (2 * self.tau**2)
        if self.ridge_walk.accepts(gain):
            self.gamma, self.location, self.scales[: self.p] = gamma, location, scales
            self.tau /= growth

    def move_collapsed(
        self, regression: Regression, factor: Factor, log_likelihood: Callable[[Factor], float]
    ) -> Factor:
        """Moves tau, and the direction of gamma, with beta integrated out."""
        step = self.tau_walk.step()
        if proposed := try_factor(regression.refactor, factor, math.exp(2 * step)):
            gain = log_likelihood(proposed) - log_likelihood(factor)
            if self.tau_walk.accepts(gain + self._tau_prior_gain(step)):
                self.tau, factor = self.tau * math.exp(step), proposed
        moves, self.gamma_moves_due = divmod(self.gamma_moves_due + self.gamma_moves_per_sweep, 1)
        for _ in range(int(moves)):
            factor = self._move_gamma(regression, factor, log_likelihood)
        if moves:
            self.gamma_walk.show(self.gamma / self._size(self.location))
        return factor

    def _size(self, location: Floats) -> float:
        return math.sqrt(self.prior.s0**2 + location @ location / self.p)

    def _move_gamma(
        self, regression: Regression, factor: Factor, log_likelihood: Callable[[Factor], float]
    ) -> Factor:
        # The step is relative to the locations' size, so the proposal is not symmetric.
        size, (step, length) = self._size(self.location), self.gamma_walk.vector_step()
        gamma = self.gamma + size * step
        location = self.codata.matrix.times(self.source.team, gamma)
        shrink = size / self._size(location)
        carried = self._carry(location)
        gain = carried.log_prior
        gain += self._gamma_prior(gamma) - self._gamma_prior(self.gamma)
        gain += len(gamma) * math.log(shrink) - length * (shrink**2 - 1) / 2
        scales = np.append(carried.scales, self.scales[self.p :])
        proposed = try_factor(regression.factor, (self.tau * scales) ** 2)
        if proposed and self.gamma_walk.accepts(
            gain + log_likelihood(proposed) - log_likelihood(factor)
        ):
            self.gamma, self.location, self.scales = gamma, location, scales
            return proposed
        return factor
