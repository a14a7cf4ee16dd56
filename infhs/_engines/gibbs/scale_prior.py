"""The scale prior's part of a sweep."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from infhs._data.problem import Problem
from infhs._engines.gibbs.switches import accept_in_turn, propose_switches
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source, VectorWalk, log_half_cauchy, try_factor
from infhs._models.inference.regression import Factor, Regression
from infhs._models.priors.base import PriorSampler
from infhs._models.priors.scale import ScalePrior
from infhs._models.priors.scale_model import ScaleModel
from infhs._support.types import Floats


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
        self.local = np.ones(problem.p)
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
        self.collapsed_walk, self.given_walk, self.centred_walk = (
            VectorWalk(source, precision) for _ in range(3)
        )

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
        return (
            model.log_slab_prior(point[0])
            + model.log_prior(point[self.theta], self.kappa_factor)
            + ridge
        )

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

    def switch_effects(self, regression: Regression, factor: Factor) -> Factor:
        if regression.design.tall:
            return factor
        scales, rng = self.scales, self.source.rng
        limit = self.tuning.on_fraction_of_slab * np.sqrt(
            scales.inverse_square / scales.slab_precision
        )
        at, new, log_ratio = propose_switches(
            self.local, limit, self.model.df, self.tuning.switches_per_sample * self.model.n, rng
        )
        offered = scales._replace(inverse_square=scales.inverse_square[at])
        change = 1 / offered.precisions(new) - 1 / offered.precisions(self.local[at])
        needed = -rng.standard_exponential(len(at)) - log_ratio
        if not len(at) or not len(taken := accept_in_turn(regression, factor, at, change, needed)):
            return factor
        self.local[at[taken]] = new[taken]
        return regression.factor(self.variances())

    def move_collapsed(
        self, regression: Regression, factor: Factor, log_likelihood: Callable[[Factor], float]
    ) -> Factor:
        """Moves the scales with beta integrated out."""
        for walk in [self.overall_walk] + [self.collapsed_walk] * min(
            len(self.gamma), self.tuning.most_gamma_moves
        ):
            scales, gain = self._propose(walk)
            proposed = try_factor(regression.factor, scales.variances(self.local))
            if proposed and walk.accepts(gain + log_likelihood(proposed) - log_likelihood(factor)):
                self.scales, factor = scales, proposed
        self.overall_walk.show(self.scales.point[self.overall])
        self.collapsed_walk.show(self.scales.point)
        return factor
