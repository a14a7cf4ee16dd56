"""The scale prior's part of a sweep."""

import math
from collections.abc import Callable

import numpy as np

from infhs._gibbs.metropolis import Source, VectorWalk, try_factor
from infhs._gibbs.regression import Factor, Regression
from infhs._inputs.problem import Problem
from infhs._priors import ScalePrior
from infhs._scale_model import ScaleModel
from infhs._types import Floats

_MOST_MOVES = 4
# At most about this share of the samples tells anything about the scales.
_INFORMATIVE_SHARE = 0.2


class ScaleSampler:
    """A coefficient's prior precision is `local / scale^2 + 1 / slab^2`: local is 1 / lambda^2."""

    def __init__(self, problem: Problem, prior: ScalePrior, source: Source) -> None:
        self.model = model = ScaleModel(problem, prior, source.team)
        self.source, self.shrunk = source, problem.p
        self.information = problem.n * problem.feature_variance
        self.local = np.ones(problem.p)
        self.theta = model.start()
        self.theta[0] += source.rng.uniform(-1, 1)
        self.inverse_square = self._inverse_square(self.theta)
        weight = np.full(problem.p, _INFORMATIVE_SHARE * min(1, problem.n / problem.p))
        covariance = np.linalg.inv(model.information(weight) + np.eye(len(self.theta)))
        self.collapsed_walk = VectorWalk(source, covariance)
        self.given_walk = VectorWalk(source, covariance)
        self.centred_walk = VectorWalk(source, covariance)

    @property
    def tau(self) -> float:
        return math.exp(self.theta[0])

    @property
    def gamma(self) -> Floats:
        return self.theta[1:]

    def _inverse_square(self, theta: Floats) -> Floats:
        return np.exp(-2 * self.model.log_scales(theta))

    def _precisions(self, inverse_square: Floats) -> Floats:
        return self.local * inverse_square + self.model.slab**-2

    def variances(self) -> Floats:
        return 1 / self._precisions(self.inverse_square)

    def inclusion(self, noise: Floats) -> Floats:
        """The share of a lone feature's estimate that the horseshoe lets through."""
        return 1 / (1 + self.local * self.inverse_square * noise.mean() / self.information)

    def _propose(self, walk: VectorWalk) -> tuple[Floats, Floats, float]:
        theta = self.theta + walk.vector_step()[0]
        gain = self.model.log_prior(theta) - self.model.log_prior(self.theta)
        return theta, self._inverse_square(theta), gain

    def update(self, beta: Floats) -> None:
        """lambda through its gamma mixture, and a step of theta, given the coefficients."""
        streams, df, square = self.source.streams, self.model.df, beta * beta
        rate = df * streams.gamma((df + 1) / 2, len(beta)) / (1 + df * self.local)
        rate += 0.5 * square * self.inverse_square
        floor = rate / (self.inverse_square * self.model.slab**2)
        self.local = streams.root_tilted_gamma(df / 2, floor) / rate

        theta, inverse_square, gain = self._propose(self.given_walk)
        old, new = self._precisions(self.inverse_square), self._precisions(inverse_square)
        if self.given_walk.accepts(gain + (np.log(new / old).sum() - square @ (new - old)) / 2):
            self.theta, self.inverse_square = theta, inverse_square

    def move_given(self, beta: Floats) -> None:
        """Moves theta against the local scales, which leaves beta's prior as it is."""
        theta, inverse_square, gain = self._propose(self.centred_walk)
        df, ratio = self.model.df, self.inverse_square / inverse_square
        local = self.local * ratio
        tail = (1 + df * local) / (1 + df * self.local)
        gain += np.sum(df * np.log(ratio) - (df + 1) * np.log(tail)) / 2
        if self.centred_walk.accepts(gain):
            self.theta, self.inverse_square, self.local = theta, inverse_square, local

    def move_collapsed(
        self, regression: Regression, factor: Factor, log_likelihood: Callable[[Factor], float]
    ) -> Factor:
        """Moves theta with beta integrated out."""
        walk = self.collapsed_walk
        for _ in range(min(len(self.theta), _MOST_MOVES)):
            theta, inverse_square, gain = self._propose(walk)
            proposed = try_factor(regression.factor, 1 / self._precisions(inverse_square))
            if proposed and walk.accepts(gain + log_likelihood(proposed) - log_likelihood(factor)):
                self.theta, self.inverse_square, factor = theta, inverse_square, proposed
        walk.show(self.theta)
        return factor
