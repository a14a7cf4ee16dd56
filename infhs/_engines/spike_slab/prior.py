"""The priors of the support and of the slab variances.

Feature j has an effect at the odds zeta o_j(psi). The weights o_j sum to 1, and follow a power psi
of the feature's scale in EP's fit. The symbols are those of "The inclusion prior" in the manual.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from infhs._engines.spike_slab.symmetric_sums import log_symmetric_sums
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices

MOST_EFFECTS = 150  # an update costs their square, and more are a job for the horseshoe
# G_k: the slab variances, in units of the variance of a lone feature's estimate. Smaller effects
# cannot be told from the ridge component.
SLAB_MULTIPLES = np.array([10, 25, 60, 150, 600, 5e3, 1e5, 1e7])
# nu_k, of the Dirichlet prior of their probabilities. They sum to 2, so effects tend to be
# alike.
SLAB_CONCENTRATION = np.array([0.35, 0.5, 0.45, 0.3, 0.2, 0.1, 0.05, 0.05])
# The intensity zeta is about the expected number of effects, and uniform in its log from here.
_LEAST_INTENSITY, _INTENSITIES = 0.2, 80
# The powers' spacing, and the sd of their log: the co-data may be half or twice as strong.
_POWER_STEP, _POWER_SD = 1.35, 0.7
LEAST_LOG_WEIGHT = -40  # the chain's weights are in single precision
# In the normaliser, whose error is of second order in a bin's width. The scales' bins are fine,
# as a power multiplies their width.
_WEIGHT_BINS, _SCALE_BINS, _DILUTION_BINS = 64, 512, 16
_LINEAR_WEIGHT = 1e-6  # below which log(1 + zeta o) is linear in o, so that one bin will do


class Weights(NamedTuple):
    """What the weights o_j are made from."""

    log_scale: Floats  # of each feature, by what the others tell of its co-data
    dilution: Floats  # delta_j
    effects: int  # EP's count of them
    counts: Floats | None = None  # how many features each entry stands for, if not one

    def _total(self, values: Floats) -> float:
        return float(values.sum() if self.counts is None else values @ self.counts)

    def at(self, power: float = 1.0) -> Floats:
        """Among that many effects, no feature is likelier than not on its co-data alone."""
        effects, dilution = max(self.effects, 1), self.dilution
        by_codata = dilution * np.exp(power * (self.log_scale - self.log_scale.max()))
        probability = np.minimum(by_codata * (effects / self._total(by_codata)), 0.5)  # P'_j
        evenly = max(effects - self._total(probability), 0) / self._total(dilution)
        probability = np.minimum(probability + evenly * dilution, 0.5)  # P_j
        odds = probability / (1 - probability)
        return np.maximum(odds / self._total(odds), np.exp(LEAST_LOG_WEIGHT))

    def with_others_pooled(self, candidates: Indices) -> "Weights":
        """The candidates, and then bins of the other features, which matter only in sums."""
        bins = _bins_of(self.log_scale, _SCALE_BINS) * _DILUTION_BINS
        if np.ptp(self.dilution):
            bins += _bins_of(np.log(self.dilution), _DILUTION_BINS)
        bins[candidates] = last = _SCALE_BINS * _DILUTION_BINS
        counts = np.bincount(bins)[:last]
        used = np.flatnonzero(counts)
        log_scale, dilution = (
            np.append(x[candidates], np.bincount(bins, x)[used] / counts[used])
            for x in (self.log_scale, self.dilution)
        )
        return Weights(
            log_scale, dilution, self.effects, np.append(np.ones(len(candidates)), counts[used])
        )


def _bins_of(values: Floats, count: int) -> Indices:
    """Of equal width."""
    return ((values - values.min()) * (count / (np.ptp(values) * (1 + 1e-9) + 1e-9))).astype(
        np.int64
    )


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


def _log_normaliser(intensity: Floats, weights: Floats, counts: Floats) -> Floats:
    """The sum of log(1 + zeta o_j), with like weights taken together."""
    if not len(weights):
        return np.zeros(len(intensity))
    bins = _bins_of(np.log(weights.clip(_LINEAR_WEIGHT)), _WEIGHT_BINS)
    totals = np.bincount(bins, counts)
    means = np.bincount(bins, counts * weights) / np.maximum(totals, 1)
    return np.log1p(intensity[:, None] * means) @ totals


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
    pooled, split = weights.with_others_pooled(candidates), [len(candidates)]
    assert pooled.counts is not None
    ones, counts = np.split(pooled.counts, split)
    for power, log_prior in zip(powers, log_power_prior, strict=True):
        own, rest = np.split(pooled.at(power), split)
        of_candidates.append(own)
        before_data.append(log_prior - _log_normaliser(intensity, own, ones))
        of_none.append(before_data[-1] - _log_normaliser(intensity, rest, counts))
        of_no_candidate.append(of_none[-1] + _log_normaliser(others * intensity, rest, counts))

    def log_count(by_power: list[Floats]) -> Floats:
        return np.array([mix(by_count + x[:, None])[0] for x in by_power])

    # Supports of more than `most` are left out, so the prior is divided by the mass of the rest.
    log_mass = logsumexp(log_count(before_data) + log_symmetric_sums(np.array(of_candidates), most))
    return InclusionPrior(
        log_weights=np.log(of_candidates),
        log_count=log_count(of_no_candidate) - log_mass,
        log_none=float(logsumexp(of_none) - log_mass),
    )
