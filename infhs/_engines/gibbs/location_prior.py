"""The location prior's part of a sweep.

phi and kappa are drawn afresh just before they are used, so every other move integrates them out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.samplers import transport
from infhs._data.problem import Problem
from infhs._engines.gibbs.gamma_jumps import GammaJumps
from infhs._engines.gibbs.switches import LocalScales, switch_scales
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source, VectorWalk, Walk, log_half_cauchy, try_factor
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._models.priors.base import PriorSampler, kappa_prior
from infhs._models.priors.location import LocationPrior
from infhs._support.types import Floats, Indices

_TINY = 1e-280  # as a coefficient of exactly 0 would leave lambda no density


class Locations(NamedTuple):
    gamma: Floats
    values: Floats  # Z gamma
    size: float  # the root mean square of the local scales, but for their tails


class _Proposal(NamedTuple):
    """Other locations, with the local scales carried along. tau keeps the prior variances' sum."""

    locations: Locations
    tau: float
    carried: transport.Carried
    log_prior: float  # what it gains, with the Jacobian


class LocationSampler(PriorSampler):
    def __init__(
        self, problem: Problem, prior: LocationPrior, source: Source, tuning: GibbsTuning
    ) -> None:
        self.prior, self.source, self.codata, self.tuning = prior, source, problem.codata, tuning
        self.n, self.information = problem.n, problem.n * problem.feature_variance.mean()
        self.p, self.shrunk = problem.p, problem.p + prior.shrink_intercept
        self.kappa_prior = kappa_prior(prior, self.codata, type(prior).kappa_scale)
        self.scales, self.switches_next = np.ones(self.shrunk), True
        self.tau = math.exp(source.rng.uniform(-1, 1))
        self.locations = self.locations_at(np.zeros(len(self.codata.names)))
        self.tau_walk, self.ridge_walk = Walk(source, 0.3), Walk(source, 0.1)
        gram, _ = self.codata.matrix.gram(source.team, np.ones(self.p), np.zeros(self.p))
        information = gram * (problem.n / self.p) + np.eye(len(gram))
        self.gamma_walk = VectorWalk(source, information)
        # Each move costs a pass over X. The ridge and tau between them cover one column.
        self.gamma_moves_per_sweep = min(
            max(len(gram) - 1, 0) * tuning.gamma_moves_per_column, tuning.most_gamma_moves
        )
        self.jumps = GammaJumps(self.codata, *self.kappa_prior, source)
        shape, scale = self.kappa_prior
        self.rescaling = transport.Rescaling(
            source.team, source.rng, prior, shape + self.codata.source_sizes / 2, scale
        )
        self.jumps_per_sweep = min(self.jumps.sources * tuning.jumps_per_source, 1)

    def locations_at(self, gamma: Floats, values: Floats | None = None) -> Locations:
        values = self.codata.matrix.times(self.source.team, gamma) if values is None else values
        size = math.sqrt(self.prior.s0**2 + values @ values / self.p)
        return Locations(gamma, values, size)

    @property
    def gamma(self) -> Floats:
        return self.locations.gamma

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
        square, location = beta * beta, self.locations.values
        deviation = (self.scales[:p] - location) ** 2
        weight = source.streams.gamma((prior.df + 1) / 2, p)
        weight /= 0.5 * (prior.df * prior.s0**2 + deviation)
        a = square * (0.5 / self.tau**2) + _TINY
        self.scales[:p] = source.streams.local_scale(a[:p], 0.5 * weight, weight * location)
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
        self.locations = self.locations_at(cholesky.solve(lower, white, True))

    def _tau_prior_gain(self, step: float) -> float:
        old, scale = math.log(self.tau), self.prior.tau_scale
        return log_half_cauchy(old + step, scale) - log_half_cauchy(old, scale)

    def _gamma_prior(self, gamma: Floats) -> float:
        return self.codata.log_prior(gamma, *self.kappa_prior)

    def _reach(self) -> float:
        """The lambda whose effect is as large as its standard error, which the noise and all the
        other features' effects give it."""
        by_others = self.locations.size**2 * self.p / self.n
        return math.sqrt(1 / (self.information * self.tau**2) + by_others)

    def _propose(self, new: Locations) -> _Proposal:
        old, reach, prior = self.locations, self._reach(), self.prior
        growth = new.size / old.size
        settings = self.source.team, prior.s0, prior.df, reach, reach * growth
        carried = transport.carry(*settings, old.values, new.values, self.scales[: self.p])
        gain = self._gamma_prior(new.gamma) - self._gamma_prior(old.gamma)
        gain += self._tau_prior_gain(-math.log(growth))
        return _Proposal(new, self.tau / growth, carried, gain + carried.log_prior)

    def _take(self, proposal: _Proposal) -> None:
        self.locations, self.tau = proposal.locations, proposal.tau
        self.scales[: self.p] = proposal.carried.scales

    def move_given(self, beta: Floats) -> None:
        """Along the ridge on which gamma and the local scales grow as tau shrinks."""
        if not len(self.gamma):
            return
        walk, old = self.ridge_walk, self.locations
        half_squares = self.codata.kappa_rate(np.zeros(len(self.codata.sources)), old.gamma)
        factor, self.tau, chance = self.rescaling.run(
            moves=self.tuning.ridge_moves,
            step=walk.typical_step,
            tau=self.tau,
            reach=self._reach(),
            location=old.values,
            square=beta * beta,
            scales=self.scales,
            half_squares=half_squares,
            columns=len(old.gamma),
        )
        walk.tune(chance)
        self.locations = self.locations_at(old.gamma * factor, old.values * factor)

    def _variances_of(self, features: Indices, scales: Floats) -> Floats:
        return (self.tau * scales) ** 2

    def _switch_effects(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        prior, location, reach = self.prior, self.locations.values, np.full(self.p, self._reach())
        scales = LocalScales(self.scales[: self.p], location, prior.s0, prior.df, reach)
        features, new, factor = switch_scales(
            scales, self._variances_of, regression, factor, unit, self.source, self.tuning
        )
        self.scales[features] = new
        return factor

    def _move_tau(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        step = self.tau_walk.step()
        proposed = try_factor(regression.refactor, factor, math.exp(2 * step))
        if proposed and self.tau_walk.accepts(
            unit.gain(factor, proposed) + self._tau_prior_gain(step)
        ):
            self.tau *= math.exp(step)
            return proposed
        return factor

    def _step_gamma(self) -> tuple[Locations, float]:
        """The step is relative to the locations' size, so the proposal is not symmetric."""
        old, (step, length) = self.locations, self.gamma_walk.vector_step()
        new = self.locations_at(old.gamma + old.size * step)
        shrink = old.size / new.size
        return new, len(step) * math.log(shrink) - length * (shrink**2 - 1) / 2

    def _jump_gamma(self) -> tuple[Locations, float]:
        gamma, log_reverse = self.jumps.propose(self.gamma)
        return self.locations_at(gamma), log_reverse

    def _move_gamma(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        steps, jumps = map(self.source.rounded, (self.gamma_moves_per_sweep, self.jumps_per_sweep))
        moves = [(self._step_gamma, self.gamma_walk.accepts)] * steps
        for propose, accepts in moves + [(self._jump_gamma, self.source.accepts)] * jumps:
            locations, log_reverse = propose()
            new, proposed = self._propose(locations), None
            # Delayed acceptance: most of an extreme change in the prior is judged first, by
            # itself, which can save the pass over X.
            limit, log_prior = self.tuning.plausible_gain, new.log_prior + log_reverse
            delayed = min(max(log_prior, -limit), limit)
            if self.source.accepts(log_prior - delayed):
                scales = np.append(new.carried.scales, self.scales[self.p :])
                proposed = try_factor(regression.factor, (new.tau * scales) ** 2)
            gain = unit.gain(factor, proposed) if proposed else -math.inf
            if accepts(gain + delayed) and proposed:
                self._take(new)
                factor = proposed
        if steps:
            self.gamma_walk.show(self.gamma / self.locations.size)
        return factor

    def move_collapsed(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        """The switches and tau take turns, as gamma is slower to mix than either."""
        self.switches_next = not self.switches_next
        first = self._move_tau if self.switches_next else self._switch_effects
        return self._move_gamma(regression, first(regression, factor, unit), unit)
