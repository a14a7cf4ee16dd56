"""The priors. Each folder has one's settings and its pieces of the engines."""

from infhs._models.priors.base import Prior
from infhs._models.priors.location import LocationPrior
from infhs._models.priors.scale import ScalePrior

__all__ = ["LocationPrior", "Prior", "ScalePrior"]
