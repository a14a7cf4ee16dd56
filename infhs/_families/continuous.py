"""What the families with additive noise have in common."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from infhs._families.base import Family, Predictor
from infhs._inference.likelihoods import GibbsLikelihood, NoisePrior
from infhs._inference.metropolis import Source, Walk, try_factor
from infhs._inference.regression import Factor, Regression
from infhs._inputs.columns import Column
from infhs._inputs.outcome import Response, as_numbers, require_variation
from infhs._inputs.problem import PriorUnits, Problem
from infhs._support.types import Floats

_GOLDEN_RATIO = (1 + 5**0.5) / 2
NOISE_WEIGHT = 2.0  # of log sigma^2 among the coordinates of EP's state


class Continuous(Family, ABC):
    # With more signals expected, a fit trades noise for small effects too readily.
    units = PriorUnits(wide_variance=1e4, signals=5, slab_width=0.3)
    has_noise = is_numeric = True

    @abstractmethod
    def location_and_scale(self, values: Floats) -> tuple[float, float]: ...

    @abstractmethod
    def noise_quantile(self, probability: Floats) -> Floats:
        """For sigma = 1."""

    @abstractmethod
    def normal_plus_noise(self, variance: Floats, sigma: float, tails: Floats) -> Floats:
        """The quantiles of a centred normal plus the noise, with a row for each variance."""

    def response(self, columns: list[Column], offset: Floats | None) -> Response:
        values = as_numbers(columns[0], "y", "use family='probit' for two classes")
        require_variation(values)
        with np.errstate(over="ignore"):
            extent = np.ptp(values)
        if not 1e-150 < extent < 1e150:
            raise ValueError(f"y has a range of {extent:g}, too extreme to square; rescale it")
        centre, scale = self.location_and_scale(values)
        return Response(values, centre=centre, scale=scale)

    def interval(self, predictor: Predictor, tails: Floats) -> Floats:
        if predictor.draws is None:
            assert predictor.variance is not None
            around = self.normal_plus_noise(predictor.variance(), predictor.sigma, tails)
            return predictor.mean[:, None] + around
        # Evenly spaced errors add less noise than random ones, and the same each time.
        evenly: Floats = (
            np.arange(1, len(predictor.sigma) + 1, dtype=np.float64) * _GOLDEN_RATIO % 1
        )
        error = predictor.sigma * self.noise_quantile(evenly)
        return np.concatenate([np.quantile(x + error, tails, axis=1).T for x in predictor.draws()])

    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        error = float(np.mean((response.values - expected) ** 2))
        return {"R2": 1 - error / float(response.values.var()), "RMSE": math.sqrt(error)}

    def link_noise(self, predictor: Predictor) -> float:
        return float(np.mean(predictor.sigma)) ** 2

    def describe(self, predictor: Predictor) -> str:
        return f"sigma {np.mean(predictor.sigma):.4g}"


def robust_sd(deviations: Floats) -> float:
    """From the size that a fifth of them exceed, which is 1.28 sds for a normal."""
    return float(np.quantile(np.abs(deviations), 0.8)) / 1.2816


def log_noise_integral(prior: NoisePrior, log_variance: float, freedom: float) -> float:
    """Laplace's method over log sigma^2, which has that many degrees of freedom."""
    scaled = prior.rate * math.exp(-log_variance)
    log_prior = prior.shape * math.log(scaled) - scaled - math.lgamma(prior.shape)
    return log_prior + math.log(4 * math.pi / freedom) / 2


class NoiseSampler(GibbsLikelihood):
    """Sample i has the variance sigma^2 / weight_i."""

    def __init__(self, problem: Problem, prior: NoisePrior, source: Source) -> None:
        super().__init__(problem.standard_y, source)
        self.prior, self.shape = prior, prior.shape + problem.n / 2
        self.weight, self.walk = np.ones(problem.n), Walk(source, 0.5)

    def set_variance(self, variance: float) -> None:
        if self.prior.conjugate:
            self.sigma = self.unit = variance**0.5
            self.noise = 1 / self.weight
        else:
            self.sigma, self.noise = math.sqrt(variance), variance / self.weight

    def _draw(self, shape: float, squares: float) -> None:
        self.set_variance(self.source.inverse_gamma(shape, self.prior.rate + squares / 2))

    def log_likelihood(self, factor: Factor) -> float:
        if not self.prior.conjugate:
            return -(factor.log_det + factor.quadratic) / 2
        return -factor.log_det / 2 - self.shape * math.log(self.prior.rate + factor.quadratic / 2)

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        if self.prior.conjugate:
            self._draw(self.shape, factor.quadratic)
            return factor
        for _ in range(2):
            step = self.walk.step()
            old, new = self.sigma**2, self.sigma**2 * math.exp(step)
            regression.observe(self.y, new / self.weight)
            if proposed := try_factor(regression.refactor, factor):
                prior = -self.prior.shape * step - self.prior.rate * (1 / new - 1 / old)
                gain = self.log_likelihood(proposed) - self.log_likelihood(factor)
                if self.walk.accepts(prior + gain):
                    self.set_variance(new)
                    factor = proposed
        regression.observe(self.y, self.noise)
        return factor

    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None:
        residual = self.y - fitted
        squares = float(residual @ (self.weight * residual))
        if self.prior.conjugate:
            self._draw(self.shape + len(beta) / 2, squares + float(beta @ (beta / variances)))
        else:
            self._draw(self.shape, squares)
