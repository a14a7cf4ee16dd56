"""The scale prior's part of a sweep."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from infhs._inference.metropolis import Source, VectorWalk, try_factor
from infhs._inference.regression import Factor, Regression
from infhs._inputs.problem import Problem
from infhs._priors.base import PriorSampler
from infhs._priors.scale.model import ScaleModel
from infhs._support.types import Floats

if TYPE_CHECKING:
    from infhs._priors.scale.prior import ScalePrior

_MOST_MOVES = 3
# At most about this fraction of the samples tells anything about the scales.
_INFORMATIVE_FRACTION = 0.2


class Scales(NamedTuple):
    point: Floats  # (log slab, log tau, gamma)
    inverse_square: Floats  # of each feature's scale
    slab_precision: float

    def precisions(self, local: Floats) -> Floats:
        """Of the coefficients, given each 1 / lambda^2."""
        return local * self.inverse_square + self.slab_precision


class ScaleSampler(PriorSampler):
    def __init__(self, problem: Problem, prior: "ScalePrior", source: Source) -> None:
        self.model = model = ScaleModel(problem, prior, source.team)
        self.source, self.shrunk = source, problem.p
        self.information = problem.n * problem.feature_variance
        self.local = np.ones(problem.p)
        theta = model.start()
        theta[0] += source.rng.uniform(-1, 1)
        self.scales = self._scales_at(np.append(math.log(model.slab_width), theta))
        weight = np.full(problem.p, _INFORMATIVE_FRACTION * min(1, problem.n / problem.p))
        precision = block_diag(2 * model.slab_df, model.information(weight)) + np.eye(
            len(theta) + 1
        )
        # A step of many effects at once is short, and would hold back the slab and tau.
        self.overall_walk = VectorWalk(source, precision[:2, :2])
        self.collapsed_walk, self.given_walk, self.centred_walk = (
            VectorWalk(source, precision) for _ in range(3)
        )

    @property
    def tau(self) -> float:
        return math.exp(self.scales.point[1])

    @property
    def gamma(self) -> Floats:
        return self.scales.point[2:]

    @property
    def recorded(self) -> dict[str, Any]:
        return {"tau": self.tau, "gamma": self.gamma}

    def _scales_at(self, point: Floats) -> Scales:
        return Scales(point, np.exp(-2 * self.model.log_scales(point[1:])), math.exp(-2 * point[0]))

    def variances(self) -> Floats:
        return 1 / self.scales.precisions(self.local)

    def inclusion(self, noise: Floats) -> Floats:
        """The fraction of a lone feature's estimate that the horseshoe lets through."""
        return 1 / (1 + self.local * self.scales.inverse_square * noise.mean() / self.information)

    def _propose(self, walk: VectorWalk) -> tuple[Scales, float]:
        """New scales, and what their prior gains."""
        step, points = walk.vector_step()[0], (self.scales.point.copy(), self.scales.point)
        points[0][: len(step)] += step
        new, old = (self.model.log_slab_prior(x[0]) + self.model.log_prior(x[1:]) for x in points)
        return self._scales_at(points[0]), new - old

    def _gain_given(self, beta: Floats, new: Floats) -> float:
        old = self.scales.precisions(self.local)
        return (np.log(new / old).sum() - (beta * beta) @ (new - old)) / 2

    def update(self, beta: Floats) -> None:
        """lambda through its gamma mixture, and a step of the scales, given the coefficients."""
        streams, df, scales = self.source.streams, self.model.df, self.scales
        rate = df * streams.gamma((df + 1) / 2, len(beta)) / (1 + df * self.local)
        rate += 0.5 * beta * beta * scales.inverse_square
        floor = rate * scales.slab_precision / scales.inverse_square
        self.local = streams.root_tilted_gamma(df / 2, floor) / rate
        scales, gain = self._propose(self.given_walk)
        if self.given_walk.accepts(gain + self._gain_given(beta, scales.precisions(self.local))):
            self.scales = scales

    def move_given(self, beta: Floats) -> None:
        """Moves the scales against lambda, so that their products stay."""
        scales, gain = self._propose(self.centred_walk)
        df, ratio = self.model.df, self.scales.inverse_square / scales.inverse_square
        local = self.local * ratio
        tail = (1 + df * local) / (1 + df * self.local)
        gain += np.sum(df * np.log(ratio) - (df + 1) * np.log(tail)) / 2
        if self.centred_walk.accepts(gain + self._gain_given(beta, scales.precisions(local))):
            self.scales, self.local = scales, local

    def move_collapsed(
        self, regression: Regression, factor: Factor, log_likelihood: Callable[[Factor], float]
    ) -> Factor:
        """Moves the scales with beta integrated out."""
        for walk in [self.overall_walk] + [self.collapsed_walk] * min(len(self.gamma), _MOST_MOVES):
            scales, gain = self._propose(walk)
            proposed = try_factor(regression.factor, 1 / scales.precisions(self.local))
            if proposed and walk.accepts(gain + log_likelihood(proposed) - log_likelihood(factor)):
                self.scales, factor = scales, proposed
        self.overall_walk.show(self.scales.point[:2])
        self.collapsed_walk.show(self.scales.point)
        return factor
