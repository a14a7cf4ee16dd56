"""The priors of the support and of the slab variances.

Feature j has an effect at the odds zeta o_j(psi). The weights o_j sum to 1, and follow a power psi
of the feature's scale in EP's fit. The symbols are those of "The inclusion prior" in the manual.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices

MOST_EFFECTS = 150  # an update costs their square, and more are a job for the horseshoe
# G_k: the slab variances, in units of the variance of a lone feature's estimate. Smaller effects
# cannot be told from the ridge component.
SLAB_MULTIPLES = np.array([10, 25, 60, 150, 600, 5e3, 1e5, 1e7])
# alpha_k, of the Dirichlet prior of their probabilities. They sum to 2, so effects tend to be
# alike.
SLAB_CONCENTRATION = np.array([0.35, 0.5, 0.45, 0.3, 0.2, 0.1, 0.05, 0.05])
# The intensity zeta is about the expected number of effects, and uniform in its log from here.
_LEAST_INTENSITY, _INTENSITIES = 0.2, 80
# The powers' spacing, and the sd of their log: the co-data may be half or twice as strong.
_POWER_STEP, _POWER_SD = 1.35, 0.7
LEAST_LOG_WEIGHT = -40  # the chain's weights are in single precision
_WEIGHT_BINS = 64  # in the normaliser, whose error is of second order in a bin's width
_LINEAR_WEIGHT = 1e-6  # below which log(1 + zeta o) is linear in o, so that one bin will do


class Weights(NamedTuple):
    """What the weights o_j are made from."""

    log_scale: Floats  # of each feature, by what the others tell of its co-data
    dilution: Floats  # delta_j
    effects: int  # EP's count of them

    def at(self, power: float = 1.0) -> Floats:
        """Among that many effects, no feature is likelier than not on its co-data alone."""
        effects, dilution = max(self.effects, 1), self.dilution
        by_codata = softmax(power * self.log_scale + np.log(dilution))
        probability = np.minimum(effects * by_codata, 0.5)  # P'_j
        evenly = max(effects - probability.sum(), 0) * dilution / dilution.sum()
        probability = np.minimum(probability + evenly, 0.5)  # P_j
        odds = probability / (1 - probability)
        return np.maximum(odds / odds.sum(), np.exp(LEAST_LOG_WEIGHT))


def largest_block_share(effects: int, tuning: SpikeSlabTuning) -> float:
    """Of the weight, so that no block of near copies expects over half an effect. The data hardly
    speak against spare effects that cancel within a block, so one with most of the weight would
    be sure of an effect as soon as other features had several."""
    return 1 / (2 * max(effects, tuning.fewest_expected_effects))


def intensities(p: int) -> Floats:
    """At the most, an average feature is as likely to have an effect as not."""
    return np.geomspace(_LEAST_INTENSITY, min(p, MOST_EFFECTS), _INTENSITIES)


class InclusionPrior(NamedTuple):
    """A row for each power. With the intensity summed out, a support of k candidates has the log
    prior of their `log_weights` plus `log_count[k]`."""

    log_weights: Floats
    log_count: Floats
    log_none: float  # the prior probability of no effect at all

    def none_elsewhere(self) -> float:
        """The probability that no other feature has an effect, if no candidate has."""
        return min(float(np.exp(self.log_none - np.logaddexp.reduce(self.log_count[:, 0]))), 1.0)


def _log_normaliser(intensity: Floats, weights: Floats) -> Floats:
    """The sum of log(1 + zeta o_j), with like weights taken together."""
    if not len(weights):
        return np.zeros(len(intensity))
    logs = np.log(weights.clip(_LINEAR_WEIGHT))
    bins = ((logs - logs.min()) * (_WEIGHT_BINS / (np.ptp(logs) + 1e-9))).astype(np.int64)
    counts = np.bincount(bins)
    means = np.bincount(bins, weights) / np.maximum(counts, 1)
    return np.log1p(intensity[:, None] * means) @ counts


def log_symmetric_sums(weights: Floats, most: int) -> Floats:
    """For k = 0 to `most`, the log of e_k: the sum of all products of k weights, in each row.
    A partial sum that underflows adds nothing to a total."""
    *rows, count = weights.shape
    sums, totals = np.ones((*rows, count + 1)), np.ones((*rows, most + 1))
    for k in range(1, most + 1):
        np.cumsum(weights * sums[..., :-1], axis=-1, out=sums[..., 1:])
        sums[..., 0], totals[..., k] = 0, sums[..., -1]
        sums /= totals[..., k, None]
    return np.log(totals).cumsum(axis=-1)


def inclusion_prior_of(
    weights: Weights, candidates: Indices, most: int, others: float, tuning: SpikeSlabTuning
) -> InclusionPrior:
    """For up to `most` effects. The features that are no candidates are summed out, each with the
    Bayes factor `others`.

    A support A has the prior zeta^|A| prod(o_j over A) / prod(1 + zeta o_j over all j).
    """
    has_codata = np.ptp(weights.log_scale) > 0.01
    powers = _POWER_STEP ** np.array(tuning.power_exponents) if has_codata else np.ones(1)
    log_power_prior = -((np.log(powers) / _POWER_SD) ** 2) / 2
    log_power_prior -= np.logaddexp.reduce(log_power_prior) + np.log(_INTENSITIES)
    intensity = intensities(len(weights.log_scale))
    by_count = np.log(intensity)[:, None] * np.arange(most + 1)
    of_candidates, of_no_candidate, of_none, before_data = [], [], [], []
    for power, log_prior in zip(powers, log_power_prior, strict=True):
        own = weights.at(power)
        of_candidates.append(own[candidates])
        before_data.append(log_prior - _log_normaliser(intensity, own[candidates]))
        of_none.append(log_prior - _log_normaliser(intensity, own))
        rest = np.delete(own, candidates)
        of_no_candidate.append(of_none[-1] + _log_normaliser(others * intensity, rest))

    def log_count(by_power: list[Floats]) -> Floats:
        return np.array([mix(by_count + x[:, None])[0] for x in by_power])

    # Supports of more than `most` are left out, so the prior is divided by the mass of the rest.
    log_mass = logsumexp(log_count(before_data) + log_symmetric_sums(np.array(of_candidates), most))
    return InclusionPrior(
        log_weights=np.log(of_candidates),
        log_count=log_count(of_no_candidate) - log_mass,
        log_none=float(logsumexp(of_none) - log_mass),
    )
