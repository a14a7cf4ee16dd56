"""What one model makes of the data, in a form that can be averaged with another's."""

from typing import NamedTuple

import numpy as np

from infhs._core.runtime.blockwise import elementwise
from infhs._models.inference.likelihoods import EPLikelihood
from infhs._support.types import Floats


class Estimate(NamedTuple):
    """In the engines' units. The first three have the features, then the fixed effects."""

    mean: Floats
    variance: Floats
    prior_variance: Floats  # of a normal prior that leaves predictions about as uncertain
    likelihood: Floats  # the state of the family's sites
    held_out: Floats  # each sample's predictor, given the other samples
    inclusion: Floats
    squares: Floats  # the expected sums of the squared ridge effects, and of the sparse ones


@elementwise
def _mixed(own: Floats, other: Floats, weight: float) -> Floats:
    return own + weight * (other - own)


@elementwise
def _mixed_variance(
    own: Floats, other: Floats, own_mean: Floats, other_mean: Floats, weight: float
) -> Floats:
    return _mixed(own, other, weight) + weight * (1 - weight) * np.square(other_mean - own_mean)


def average(first: Estimate, second: Estimate, weight: float, family: EPLikelihood) -> Estimate:
    """The mixture that gives the second this weight."""
    return Estimate(
        mean=_mixed(first.mean, second.mean, weight),
        variance=_mixed_variance(first.variance, second.variance, first.mean, second.mean, weight),
        prior_variance=_mixed(first.prior_variance, second.prior_variance, weight),
        likelihood=family.damp(first.likelihood, second.likelihood, weight),
        held_out=_mixed(first.held_out, second.held_out, weight),
        inclusion=_mixed(first.inclusion, second.inclusion, weight),
        squares=_mixed(first.squares, second.squares, weight),
    )
