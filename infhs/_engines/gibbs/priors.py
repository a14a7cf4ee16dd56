"""Each prior's part of the Gibbs sampler."""

from infhs._data.problem import Problem
from infhs._engines.gibbs.location_prior import LocationSampler
from infhs._engines.gibbs.scale_prior import ScaleSampler
from infhs._engines.gibbs.tuning import GibbsTuning
from infhs._models.inference.metropolis import Source
from infhs._models.priors.base import Prior, PriorSampler
from infhs._models.priors.location import LocationPrior
from infhs._models.priors.scale import ScalePrior


def sampler_for(
    problem: Problem, prior: Prior, source: Source, tuning: GibbsTuning
) -> PriorSampler:
    if isinstance(prior, LocationPrior):
        return LocationSampler(problem, prior, source, tuning)
    assert isinstance(prior, ScalePrior)
    return ScaleSampler(problem, prior, source, tuning)
