"""The prior of where effects are: in proportion to a power of each feature's scale in the fit.

The power is sampled with the effects. The fit's co-data effects stand at their mode, and a fixed
power would be too sure of them.
"""

from typing import NamedTuple

import numpy as np

from infhs._support.types import Floats, Indices

MOST_EFFECTS = 150
_POWERS, _POWER_SD = 1.35 ** np.arange(-3, 6), 0.7
# Whatever the co-data says, this much of the prior is spread evenly.
_EVEN_WEIGHT = 0.02


class Placement(NamedTuple):
    """With a row for each power."""

    log_weights: Floats  # each candidate's prior odds, as a fraction of all features'
    log_intensity: Floats  # the factor on those that makes k + 1 effects as likely as k
    log_prior: Floats

    def log_posterior(self, places: Indices) -> Floats:
        normaliser = self.log_intensity[:, : len(places)].sum(axis=1)
        return self.log_prior + self.log_weights[:, places].sum(axis=1) + normaliser


def weights_of(log_scale: Floats, power: float = 1.0) -> Floats:
    weights = np.exp(power * (log_scale - log_scale.max()))
    return (1 - _EVEN_WEIGHT) * weights / weights.sum() + _EVEN_WEIGHT / len(weights)


def birth_intensity(weights: Floats) -> Floats:
    """For k from 0, the ratio of the weights' elementary symmetric polynomials k and k + 1.

    That is k + 1 while no weight is large. Otherwise the occupied features leave less for the rest.
    """
    largest = np.sort(weights)[::-1]
    # The long tail adds up like a Poisson count.
    head, tail = largest[: 4 * MOST_EFFECTS], float(largest[4 * MOST_EFFECTS :].sum())
    factors = np.geomspace(0.1, 1e7, 120)[:, None]
    expected = np.sum(factors * head / (1 + factors * head), axis=1) + factors[:, 0] * tail
    counts = np.arange(MOST_EFFECTS)
    matching = np.exp(np.interp(np.log(counts + 0.5), np.log(expected), np.log(factors[:, 0])))
    return matching * (counts + 1) / (counts + 0.5)


def _capped(weights: Floats, effects: int) -> Floats:
    """With that many effects, no feature is more likely than not to have one on co-data alone."""
    largest = np.sort(weights)[::-1]
    # If the first i are at the cap, the rest divide the effects that those leave.
    i = np.arange(min(2 * effects, len(weights) - 1))
    caps = (1 - np.append(0, largest.cumsum())[i]) / (2 * effects - i)
    if not (enough := np.flatnonzero(largest[i] <= caps)).size:
        return weights
    probability = 0.5 * np.minimum(weights / caps[enough[0]], 1)
    odds = probability / (1 - probability)
    return odds / odds.sum()


def placement_of(log_scale: Floats, candidates: Indices, effects: int) -> Placement:
    powers, weights, intensities = _POWERS if np.ptp(log_scale) > 0.01 else np.ones(1), [], []
    for power in powers:
        own = _capped(weights_of(log_scale, power), effects)
        weights.append(own[candidates])
        intensities.append(birth_intensity(own))
    return Placement(np.log(weights), np.log(intensities), -((np.log(powers) / _POWER_SD) ** 2) / 2)
