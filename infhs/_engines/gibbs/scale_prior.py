"""The scale prior's part of a sweep."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from infhs._data.problem import Problem
from infhs._engines.gibbs.switches import LocalScales, switch_scales
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source, VectorWalk, log_half_cauchy, try_factor
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._models.priors.base import PriorSampler
from infhs._models.priors.scale import ScalePrior
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats, Indices


class Scales(NamedTuple):
    point: Floats  # (log slab, log sqrt(omega) if there is a ridge component, log tau, gamma)
    inverse_square: Floats  # of each feature's scale
    slab_precision: float
    ridge: Floats | float = 0.0  # each feature's part of omega

    def precisions(self, local: Floats) -> Floats:
        """Of the sparse effects, given each 1 / lambda^2."""
        return local * self.inverse_square + self.slab_precision

    def variances(self, local: Floats) -> Floats:
        """Of the coefficients."""
        return 1 / self.precisions(local) + self.ridge


class ScaleSampler(PriorSampler):
    def __init__(
        self, problem: Problem, prior: ScalePrior, source: Source, tuning: GibbsTuning
    ) -> None:
        self.model = model = ScaleModel(problem, prior, source.team)
        self.source, self.shrunk, self.tuning = source, problem.p, tuning
        self.information = problem.n * problem.feature_variance
        self.local, self.no_location = np.ones(problem.p), np.zeros(problem.p)
        theta = model.start()
        theta[0] += source.rng.uniform(-1, 1)
        ridge = (
            [math.log(model.ridge_scale) + source.rng.uniform(-3, -1)] if model.has_ridge else []
        )
        self.theta, self.kappa_factor = slice(1 + len(ridge), None), 1.0
        self.sparse_squares = 1.0
        weight = np.full(problem.p, tuning.informative_fraction * min(1, problem.n / problem.p))
        precision = block_diag(2 * model.slab_df, *[1] * len(ridge), model.information(weight))
        precision = precision + np.eye(len(precision))
        point = np.concatenate([[math.log(model.slab_width)], ridge, theta])
        # At gamma = 0 the learned scale of kappa would collapse, and hold gamma there.
        gamma = slice(self.theta.start + 1, None)
        point[gamma] = source.rng.normal(0, 0.3 / np.sqrt(precision.diagonal()[gamma]))
        self.scales = self._scales_at(point)
        # A step of many effects at once is short, and would hold back the overall scales.
        self.overall = slice(0, self.theta.start + 1)
        self.overall_walk = VectorWalk(source, precision[self.overall, self.overall])
        self.gamma_walk, self.lone_walk = (
            VectorWalk(source, precision[gamma, gamma]) for _ in range(2)
        )
        self.given_walk, self.centred_walk = (VectorWalk(source, precision) for _ in range(2))

    @property
    def tau(self) -> float:
        return math.exp(self.scales.point[self.theta.start])

    @property
    def gamma(self) -> Floats:
        return self.scales.point[self.theta.start + 1 :]

    @property
    def recorded(self) -> dict[str, Any]:
        ridge = float(np.sum(self.scales.ridge))
        fraction = ridge / (ridge + self.sparse_squares)
        return {"tau": self.tau, "gamma": self.gamma, "dense_fraction": fraction}

    def _scales_at(self, point: Floats) -> Scales:
        model = self.model
        log_scales = model.log_scales(point[self.theta])
        ridge = (
            model.ridge_variances(math.exp(2 * point[1]), log_scales) if model.has_ridge else 0.0
        )
        return Scales(point, np.exp(-2 * log_scales), math.exp(-2 * point[0]), ridge)

    def _log_prior(self, point: Floats) -> float:
        model = self.model
        ridge = log_half_cauchy(point[1], model.ridge_scale) if model.has_ridge else 0.0
        theta = point[self.theta]
        total = model.log_slab_prior(point[0]) + model.log_prior(theta, self.kappa_factor) + ridge
        if spread := model.covariate_spread:
            omega = math.exp(2 * point[1]) if model.has_ridge else 0.0
            total += spread.at(model.log_scales(theta), math.exp(point[0]), omega).log_factor
        return total

    def variances(self) -> Floats:
        return self.scales.variances(self.local)

    def inclusion(self, noise: Floats) -> Floats:
        """The fraction of a lone feature's estimate that the horseshoe lets through."""
        return 1 / (1 + self.local * self.scales.inverse_square * noise.mean() / self.information)

    def _propose(self, walk: VectorWalk) -> tuple[Scales, float]:
        """New scales, and what their prior gains."""
        step, point = walk.vector_step()[0], self.scales.point.copy()
        point[: len(step)] += step
        return self._scales_at(point), self._log_prior(point) - self._log_prior(self.scales.point)

    def _log_total_scale(self, gamma: Floats) -> float:
        """At a fixed tau."""
        theta = np.append(math.log(self.model.slab_width), gamma)
        return math.log(np.exp(self.model.log_scales(theta)).sum())

    def _propose_gamma(self, walk: VectorWalk) -> tuple[Scales, float]:
        """tau keeps the sum of the scales, and with it about the number of effects. But once a
        group's scales reach the slab they add no more, so in the lone walk tau stays."""
        gamma, point = self.gamma + walk.vector_step()[0], self.scales.point.copy()
        if walk is not self.lone_walk:
            change = self._log_total_scale(gamma) - self._log_total_scale(self.gamma)
            point[self.theta.start] -= change
        point[self.theta.start + 1 :] = gamma
        return self._scales_at(point), self._log_prior(point) - self._log_prior(self.scales.point)

    def _gain_given(self, beta: Floats, new: Floats) -> float:
        """For new variances."""
        old = self.variances()
        return (np.log(old / new).sum() - (beta * beta) @ (1 / new - 1 / old)) / 2

    def _sparse_part(self, beta: Floats) -> Floats:
        if not self.model.has_ridge:
            return beta
        kept = 1 / (1 + self.scales.ridge * self.scales.precisions(self.local))
        return kept * beta + np.sqrt(kept * self.scales.ridge) * self.source.streams.normal(
            len(beta)
        )

    def _update_kappa_factor(self) -> None:
        model, rng, learned = self.model, self.source.rng, self.model.kappa_is_learned
        if learned.any():
            rate = model.codata.kappa_rate(model.kappa_scales(self.kappa_factor), self.gamma)
            precision = rng.standard_gamma(model.kappa_shape + model.codata.source_sizes / 2) / rate
            shape, rate_of_factor = model.kappa_factor(precision)
            self.kappa_factor = rng.standard_gamma(shape) / rate_of_factor

    def update(self, beta: Floats) -> None:
        """lambda through its gamma mixture, and a step of the scales, given the coefficients."""
        streams, df, scales = self.source.streams, self.model.df, self.scales
        self._update_kappa_factor()
        sparse = self._sparse_part(beta)
        self.sparse_squares = float(sparse @ sparse)
        rate = df * streams.gamma((df + 1) / 2, len(beta)) / (1 + df * self.local)
        rate += 0.5 * sparse * sparse * scales.inverse_square
        floor = rate * scales.slab_precision / scales.inverse_square
        self.local = streams.root_tilted_gamma(df / 2, floor) / rate
        scales, gain = self._propose(self.given_walk)
        if self.given_walk.accepts(gain + self._gain_given(beta, scales.variances(self.local))):
            self.scales = scales

    def move_given(self, beta: Floats) -> None:
        """Moves the scales against lambda, so that their products stay."""
        scales, gain = self._propose(self.centred_walk)
        df, ratio = self.model.df, self.scales.inverse_square / scales.inverse_square
        local = self.local * ratio
        tail = (1 + df * local) / (1 + df * self.local)
        gain += np.sum(df * np.log(ratio) - (df + 1) * np.log(tail)) / 2
        if self.centred_walk.accepts(gain + self._gain_given(beta, scales.variances(local))):
            self.scales, self.local = scales, local

    def _variances_of(self, features: Indices, local_scales: Floats) -> Floats:
        scales = self.scales
        sparse = 1 / (scales.inverse_square[features] / local_scales**2 + scales.slab_precision)
        return sparse + scales.ridge[features] if isinstance(scales.ridge, np.ndarray) else sparse

    def _switch_effects(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        slab_over_scale = np.sqrt(self.scales.inverse_square / self.scales.slab_precision)
        reach = self.tuning.on_fraction_of_slab * slab_over_scale
        scales = LocalScales(1 / np.sqrt(self.local), self.no_location, 1.0, self.model.df, reach)
        features, new, factor = switch_scales(
            scales, self._variances_of, regression, factor, unit, self.source, self.tuning
        )
        self.local[features] = 1 / (new * new)
        return factor

    def _move_scales(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        gamma_moves = min(len(self.gamma), self.tuning.most_gamma_moves)
        is_lone = self.source.rng.random(gamma_moves) < self.tuning.lone_gamma_share
        for walk in [self.overall_walk] + [
            self.lone_walk if x else self.gamma_walk for x in is_lone
        ]:
            scales, gain = (self._propose if walk is self.overall_walk else self._propose_gamma)(
                walk
            )
            proposed = try_factor(regression.factor, scales.variances(self.local))
            if proposed and walk.accepts(gain + unit.gain(factor, proposed)):
                self.scales, factor = scales, proposed
        self.overall_walk.show(self.scales.point[self.overall])
        if gamma_moves:
            self.gamma_walk.show(self.gamma)
            self.lone_walk.show(self.gamma)
        return factor

    def move_collapsed(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        for move in (self._switch_effects, self._move_scales):
            factor = move(regression, factor, unit)
        return factor
