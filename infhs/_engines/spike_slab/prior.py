"""The prior of a model with few effects: how many, where and how large.

Feature j has an effect with the odds `intensity * weight_j`. The weights sum to 1, and follow a
power of the feature's scale in EP's fit. That fit's co-data effects stand at their mode, and a
fixed power would be too sure of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices

MOST_EFFECTS = 150
# An effect's prior variance, in units of the variance of a lone feature's estimate. Smaller effects
# cannot be told from the dense part.
SIZES = np.array([10, 25, 60, 150, 600, 5e3, 1e5, 1e7])
SIZE_PRIOR = np.array([0.35, 0.5, 0.45, 0.3, 0.2, 0.1, 0.05, 0.05])
# The intensity is about the expected number of effects, and uniform in its logarithm from here.
_LEAST_INTENSITY, _INTENSITIES = 0.2, 80
_POWERS, _POWER_SD = 1.35 ** np.arange(-3, 6), 0.7
# Whatever the co-data says, this much of the weight is spread evenly.
_EVEN_WEIGHT = 0.02
_WEIGHT_BINS = 64
# EP counts only clear effects. If its count were taken below this, a block would get a false set in
# a tenth of the fits of two classes that have six modest effects elsewhere.
_FEWEST_EXPECTED = 5


def largest_block_share(effects: int) -> float:
    """Of the weight, so that no block of near copies expects over half an effect. The data hardly
    speak against spare effects that cancel within a block, so one with most of the weight would
    be sure of an effect as soon as other features had several."""
    return 1 / (2 * max(effects, _FEWEST_EXPECTED))


def weights_of(log_scale: Floats, dilution: Floats, effects: int, power: float = 1.0) -> Floats:
    """With that many effects, no feature is likelier than not to have one on its co-data alone."""
    effects, shares = max(effects, 1), softmax(power * log_scale + np.log(dilution))
    probability = np.minimum(effects * (1 - _EVEN_WEIGHT) * shares, 0.5)
    evenly = (effects - probability.sum()) * dilution / dilution.sum()
    probability = np.minimum(probability + evenly, 0.5)
    odds = probability / (1 - probability)
    return odds / odds.sum()


def intensities(p: int) -> Floats:
    """At the most, an average feature is as likely to have an effect as not."""
    return np.geomspace(_LEAST_INTENSITY, min(p, MOST_EFFECTS), _INTENSITIES)


class Placement(NamedTuple):
    """A row for each power. With the intensity integrated out, the prior of k effects is their
    weights times `log_count[k]`'s exponential."""

    log_weights: Floats  # of the candidates
    log_count: Floats
    log_none: float  # the prior probability of no effect at all

    def none_elsewhere(self) -> float:
        """The probability that no other feature has an effect, if no candidate has."""
        return min(float(np.exp(self.log_none - np.logaddexp.reduce(self.log_count[:, 0]))), 1.0)


def _log_normaliser(intensity: Floats, weights: Floats) -> Floats:
    """The sum of log(1 + intensity * weight), with like weights taken together."""
    if not len(weights):
        return np.zeros(len(intensity))
    logs = np.log(weights)
    bins = ((logs - logs.min()) * (_WEIGHT_BINS / (np.ptp(logs) + 1e-9))).astype(np.int64)
    counts = np.bincount(bins)
    means = np.bincount(bins, weights) / np.maximum(counts, 1)
    return np.log1p(intensity[:, None] * means) @ counts


def placement_of(
    log_scale: Floats,
    dilution: Floats,
    effects: int,
    candidates: Indices,
    most: int,
    others: float = 0,
) -> Placement:
    """The features that are no candidates are summed out, each with the Bayes factor `others`."""
    powers = _POWERS if np.ptp(log_scale) > 0.01 else np.ones(1)
    log_power_prior = -((np.log(powers) / _POWER_SD) ** 2) / 2
    log_power_prior -= np.logaddexp.reduce(log_power_prior) + np.log(_INTENSITIES)
    intensity = intensities(len(log_scale))
    by_count = np.log(intensity)[:, None] * np.arange(most + 1)
    log_weights, of_no_candidate, of_none = [], [], []
    for power, log_prior in zip(powers, log_power_prior, strict=True):
        weights = weights_of(log_scale, dilution, effects, power)
        log_weights.append(np.log(weights[candidates]))
        of_none.append(log_prior - _log_normaliser(intensity, weights))
        rest = np.delete(weights, candidates)
        of_no_candidate.append(of_none[-1] + _log_normaliser(others * intensity, rest))
    return Placement(
        log_weights=np.array(log_weights),
        log_count=np.array([mix(by_count + x[:, None])[0] for x in of_no_candidate]),
        log_none=float(np.logaddexp.reduce(np.ravel(of_none))),
    )
