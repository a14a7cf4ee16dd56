"""What one model makes of the data, in a form that can be averaged with another's."""

from typing import NamedTuple

import numpy as np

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


def average(first: Estimate, second: Estimate, weight: float, family: EPLikelihood) -> Estimate:
    """The mixture that gives the second this weight."""

    def mixed(own: Floats, other: Floats) -> Floats:
        return own + weight * (other - own)

    between = weight * (1 - weight) * np.square(second.mean - first.mean)
    return Estimate(
        mean=mixed(first.mean, second.mean),
        variance=mixed(first.variance, second.variance) + between,
        prior_variance=mixed(first.prior_variance, second.prior_variance),
        likelihood=family.damp(first.likelihood, second.likelihood, weight),
        held_out=mixed(first.held_out, second.held_out),
        inclusion=mixed(first.inclusion, second.inclusion),
        squares=mixed(first.squares, second.squares),
    )
