"""The priors. Each folder has one's settings and its pieces of the engines."""

from infhs._priors.base import Prior
from infhs._priors.location.prior import LocationPrior
from infhs._priors.scale.prior import ScalePrior

__all__ = ["LocationPrior", "Prior", "ScalePrior"]
