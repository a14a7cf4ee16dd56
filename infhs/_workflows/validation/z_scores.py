"""How surely a model's held-out score is more than chance."""

import math

import numpy as np
from scipy.special import ndtri, stdtr

from infhs._support.types import Floats, Indices

# A pair of samples in two folds meets twice, as each helps to predict the other. Resampling the
# predictions sees one of the two, and so half of the variance.
_BOTH_WAYS = 2.0


def design_effect(residuals: Floats, groups: Indices) -> float:
    """The factor on a variance from outcomes that are alike within their groups."""
    of_groups = sum(np.sum(np.bincount(groups, x) ** 2) for x in residuals.T)
    return max(float(of_groups / (np.sum(residuals**2) or 1)), 1)


def z_score(gain: float, resampled: Floats, units: int, least_variance: float = 0) -> float:
    """As a normal deviate, from the gain's resamples over that many samples or groups."""
    if len(resampled) < 2 or units < 2:
        return 0.0
    variance = _BOTH_WAYS * max(resampled.var() * units / (units - 1), least_variance, 1e-24)
    return float(-ndtri(stdtr(units - 1, -gain / math.sqrt(variance))).clip(-40, 40))
