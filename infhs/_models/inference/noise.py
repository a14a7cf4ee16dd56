"""The prior of the noise variance."""

import math
from typing import NamedTuple

import numpy as np

from infhs._models.inference.factors import log_normaliser


class NoisePrior(NamedTuple):
    """sigma^2 ~ IG(shape, rate), in the engines' units.

    A fixed rate is a wall, which holds sigma^2 far too high when the fit is nearly exact. A learned
    one, ~ Gamma(rate_shape, rate_scale), lets it fall as soon as the coefficients leave the noise
    about 2 rate_shape degrees of freedom. Beside that, `rate` only guards against rounding error.
    """

    shape: float
    rate: float
    conjugate: bool  # the coefficients' prior scales with sigma
    rate_shape: float = 0.0  # 0 fixes the rate
    rate_scale: float = 1.0
    # The covariates' number, if their wide prior scales with sigma. Each would then reward a small
    # sigma by 1 / sigma, so each takes one degree of freedom from the samples, as in least squares.
    spent_dof: int = 0

    def shape_given(self, n: int) -> float:
        """Of the posterior, with the coefficients integrated out."""
        return self.shape + (n - self.spent_dof) / 2

    def rate_given(self, precision: float) -> float:
        """Its mean, given 1 / sigma^2."""
        if not self.rate_shape:
            return self.rate
        return self.rate + (self.rate_shape + self.shape) / (1 / self.rate_scale + precision)

    def draw_rate(self, precision: float, rng: np.random.Generator) -> float:
        if not self.rate_shape:
            return self.rate
        draw = rng.standard_gamma(self.rate_shape + self.shape)
        return self.rate + draw / (1 / self.rate_scale + precision)

    def best_precision(self, shape: float, squares: float) -> float:
        """The x that equals shape / (rate_given(x) + squares), from a quadratic equation."""
        squares += self.rate
        if not self.rate_shape:
            return shape / squares
        linear = squares / self.rate_scale + self.rate_shape + self.shape - shape
        root = math.sqrt(linear * linear + 4 * squares * shape / self.rate_scale)
        if linear > 0:
            return 2 * shape / self.rate_scale / (linear + root)
        return (root - linear) / (2 * squares)

    def bound(self, precision: float) -> float:
        """The prior's constant in the variational bound, with the rate's own factor."""
        if not self.rate_shape:
            return -log_normaliser(self.shape, self.rate)
        own = log_normaliser(self.rate_shape + self.shape, 1 / self.rate_scale + precision)
        own += (self.rate_given(precision) - self.rate) * precision
        return own - log_normaliser(self.rate_shape, 1 / self.rate_scale) - math.lgamma(self.shape)

    def log_density(self, log_variance: float) -> float:
        """Of log sigma^2."""
        precision = math.exp(-log_variance)
        return (
            self.bound(precision)
            - self.shape * log_variance
            - self.rate_given(precision) * precision
        )
