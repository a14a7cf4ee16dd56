"""What the families with additive noise have in common."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from infhs._data.columns import Column
from infhs._data.outcome import Baseline, Response, as_numbers, require_variation
from infhs._data.problem import PriorUnits, Problem
from infhs._models.families.base import Family, Predictor
from infhs._models.inference.likelihoods import GibbsLikelihood
from infhs._models.inference.metropolis import Source, Walk, try_factor
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._support.types import Floats

# What the covariates must leave of y to give a unit: in degrees of freedom, and as a share of its
# sd.
_LEAST_DOF, _LEAST_RESIDUAL = 3, 1e-12
_FITTED_PARAMETERS = 4  # sigma, tau, omega and the slab have seen every sample
_TRUST_IN_WIDTH = 10  # in samples
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # whose multiples, modulo 1, are as evenly spread as any
NOISE_WEIGHT = 2.0  # of log sigma^2 among the coordinates of EP's state


class Continuous(Family, ABC):
    # With more signals expected, a fit trades noise for small effects too readily.
    units = PriorUnits(wide_variance=1e4, signals=5, slab_width=0.3, ridge_scale=0.5)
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
        return Response(values)

    def regress(self, terms: Floats, y: Floats) -> Floats:
        return np.asarray(np.linalg.lstsq(terms, y)[0], dtype=np.float64)

    def baseline(self, response: Response, covariates: Floats) -> Baseline:
        """The priors' unit is what the covariates leave of y, so their effects change nothing."""
        y, (n, count) = response.values, covariates.shape
        plain = Baseline(*self.location_and_scale(y))
        if not count or n - count < _LEAST_DOF:
            return plain
        effects = self.regress(np.column_stack([np.ones(n), covariates]), y - plain.centre)[1:]
        centre, scale = self.location_and_scale(y - covariates @ effects)
        scale = max(scale * math.sqrt(n / (n - count)), _LEAST_RESIDUAL * plain.scale)
        return Baseline(centre, scale, effects)

    def interval(self, predictor: Predictor, tails: Floats) -> Floats:
        if predictor.draws is None:
            assert predictor.variance is not None
            around = self.normal_plus_noise(predictor.variance(), predictor.sigma, tails)
            return predictor.mean[:, None] + around * predictor.parameters.get("widening", 1)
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
        return f"noise sigma {np.mean(predictor.sigma):.4g}"


def robust_sd(deviations: Floats) -> float:
    """From the size that a fifth of them exceed, which is 1.28 sds for a normal."""
    return float(np.quantile(np.abs(deviations), 0.8)) / 1.2816


def widening(squares: Floats) -> dict[str, Floats]:
    """From the held-out errors' squares, in predictive sds. EP holds the prior's parameters at
    their modes, so its intervals err only by being too narrow."""
    optimism = 1 + 2 * _FITTED_PARAMETERS / max(len(squares), 1)
    ratio = (optimism * squares.sum() + _TRUST_IN_WIDTH) / (len(squares) + _TRUST_IN_WIDTH)
    return {"widening": np.sqrt([max(ratio, 1)])}


def log_noise_integral(prior: NoisePrior, log_variance: float, dof: float) -> float:
    """Laplace's method over log sigma^2, which has that many degrees of freedom."""
    return prior.log_density(log_variance) + math.log(4 * math.pi / dof) / 2


class NoiseSampler(GibbsLikelihood):
    """Sample i has the variance sigma^2 / weight_i."""

    def __init__(self, problem: Problem, prior: NoisePrior, source: Source) -> None:
        super().__init__(problem.standard_y, source)
        self.prior, self.shape = prior, prior.shape_given(problem.n)
        self.rate = prior.rate_given(1.0)
        self.weight, self.walk = np.ones(problem.n), Walk(source, 0.5)

    def set_variance(self, variance: float) -> None:
        if self.prior.conjugate:
            self.sigma = self.unit = variance**0.5
            self.noise = 1 / self.weight
        else:
            self.sigma, self.noise = math.sqrt(variance), variance / self.weight

    def _draw(self, shape: float, squares: float) -> None:
        self.set_variance(self.source.inverse_gamma(shape, self.rate + squares / 2))

    @property
    def unit_prior(self) -> UnitPrior:
        return UnitPrior(self.shape, self.rate) if self.prior.conjugate else UnitPrior()

    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor:
        if self.prior.conjugate:
            self._draw(self.shape, factor.quadratic)
            return factor
        for _ in range(2):
            step = self.walk.step()
            old, new = self.sigma**2, self.sigma**2 * math.exp(step)
            regression.observe(self.y, new / self.weight)
            if proposed := try_factor(regression.refactor, factor):
                prior = -self.prior.shape * step - self.rate * (1 / new - 1 / old)
                gain = self.unit_prior.gain(factor, proposed)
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
        self.rate = self.prior.draw_rate(self.sigma**-2, self.source.rng)
