"""Each prior's part of the sampler."""

from infhs._inference.metropolis import Source
from infhs._inputs.problem import Problem
from infhs._priors.base import Prior, PriorSampler
from infhs._priors.location.prior import LocationPrior
from infhs._priors.location.sampler import LocationSampler
from infhs._priors.scale.prior import ScalePrior
from infhs._priors.scale.sampler import ScaleSampler


def sampler_for(problem: Problem, prior: Prior, source: Source) -> PriorSampler:
    if isinstance(prior, LocationPrior):
        return LocationSampler(problem, prior, source)
    assert isinstance(prior, ScalePrior)
    return ScaleSampler(problem, prior, source)
