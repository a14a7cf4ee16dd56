"""Inverse-gamma factors and their parts of the bound.

A factor's shape never changes, so its E[log v] cancels between the prior, the children and the
entropy. What is left of those three is written out where each factor is updated.
"""

import math

import numpy as np
from scipy.special import gammaln

from infhs._support.types import Floats

LOG_2PI = math.log(2 * math.pi)  # in every normal density


def log_normaliser(shape: Floats | float, rate: Floats | float) -> float:
    """The sum of log(Gamma(shape) / rate^shape)."""
    if isinstance(shape, float) and isinstance(rate, float):
        return math.lgamma(shape) - shape * math.log(rate)
    return float(np.sum(gammaln(shape) - shape * np.log(rate)))


def mean_root(shape: float, rate: float) -> float:
    """E[sqrt(v)]."""
    return math.sqrt(rate) * math.exp(math.lgamma(shape - 0.5) - math.lgamma(shape))


def update_half_cauchy(
    precision: float, children: int, squares: float, scale: float
) -> tuple[float, float]:
    """Updates q(v) and then its auxiliary factor, where sqrt(v) ~ C+(0, scale).

    v is the variance of `children` normals with the given expected sum of squares. Returns the
    new E[1/v] and the part of the bound, which leaves out that sum of squares.
    """
    shape = (children + 1) / 2
    rate = 1 / (scale**-2 + precision) + squares / 2
    precision = shape / rate
    auxiliary = -math.log((scale**-2 + precision) * scale * math.pi)
    return precision, log_normaliser(shape, rate) + shape + auxiliary


def update_inverse_gamma(
    children: int, squares: float, shape: float, rate: float
) -> tuple[float, float]:
    """The same for v ~ IG(shape, rate)."""
    new_shape, new_rate = shape + children / 2, rate + squares / 2
    precision = new_shape / new_rate
    part = log_normaliser(new_shape, new_rate) - log_normaliser(shape, rate)
    return precision, part + new_shape - rate * precision
