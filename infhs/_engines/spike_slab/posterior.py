"""Sets the spike-and-slab model up for one problem, and samples it. In the engines' units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logit

from infhs._core.matrix.design import Design
from infhs._core.runtime.blockwise import column_major
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.candidates import Candidates, choose_candidates
from infhs._engines.spike_slab.given_count import inclusion_prior_given_count, log_joint_counts
from infhs._engines.spike_slab.near_copies import count_near_copies, dilution_of
from infhs._engines.spike_slab.prior import (
    LEAST_LOG_WEIGHT,
    MOST_EFFECTS,
    Weights,
    inclusion_prior_of,
    largest_block_share,
)
from infhs._engines.spike_slab.sampler import Chains, SpikeSlabModel, SpikeSlabSampler
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.locus_rotation import LocusRotation
from infhs._linalg.ridge_rotation import NO_RIDGE, RidgeRotation, ridge_prior, ridge_rotation
from infhs._models.families.base import Family
from infhs._models.priors.covariate_spread import CovariateSpread
from infhs._support.memo import Memo
from infhs._support.types import Floats, Indices

_LEAST_FACTOR = 1e-100  # for a null probability of 0, which has no logarithm


class Summary(NamedTuple):
    """Of rows that are no samples, but stand for a study's summary statistics."""

    samples: int  # of that study
    dof: int  # of the factor on the noise
    copies: Floats  # M_j


class Data(NamedTuple):
    design: Design
    feature_variance: Floats
    family: Family
    observed: Observations  # y, or its pseudo-observations
    # X X' over the features' mean variance, if EP has it and single precision is enough.
    rough_gram: Callable[[], Floats] | None = None
    memo: Memo | None = None  # of what the design alone decides
    summary: Summary | None = None


class Guide(NamedTuple):
    """What the model takes from EP's fit."""

    log_scale: Floats  # of each feature, by what the others tell of its co-data
    start: Indices  # the features that EP is fairly sure of. Their number is its count of effects
    ridge: float | None  # the mean variance of its ridge effects, or None if its prior has none
    is_exact: bool = False  # the scales are the weights, as when co-data is shared
    null_probability: float = 0.5
    z: Floats | None = None  # each feature's z score, given the other effects

    @property
    def null_odds(self) -> float:
        """The factor on the prior of the state with no effect and no ridge component."""
        return self.null_probability / (1 - self.null_probability)


@dataclass(frozen=True)
class SpikeSlabPosterior:
    rotation: RidgeRotation
    candidates: Candidates
    sampler: SpikeSlabSampler
    chains: Chains
    probability: Floats  # each feature's posterior inclusion probability (PIP)
    weights: Floats  # o_j, at the power 1
    log_joint_counts: Floats | None  # for an exact guide
    null_odds: float

    def null_probability(self) -> float:
        """That no feature has an effect, not even a ridge one."""
        draws, model = self.chains.draws, self.sampler.model
        nor_others = self.null_odds * model.inclusion_prior.none_elsewhere() / model.null_factor
        return float(np.mean((draws.ratio == 0) & (draws.effects == 0))) * min(nor_others, 1.0)

    def log_bayes_factor(self) -> float:
        """For some effect against none: the prior log odds of an empty support, less the
        posterior's. It is infinite if no draw was without an effect."""
        draws, model = self.chains.draws, self.sampler.model
        only_ridge = np.mean((draws.ratio > 0) & (draws.effects == 0))
        posterior = self.null_probability() + only_ridge * model.inclusion_prior.none_elsewhere()
        no_ridge = np.exp(model.ridge.log_prior[0])
        prior_odds = np.exp(logit(np.exp(model.inclusion_prior.log_none)))
        prior_odds *= 1 + no_ridge * (self.null_odds - 1)
        return float(np.log(max(prior_odds, _LEAST_FACTOR)) - logit(min(posterior, 1)))


def _inclusion_probabilities(chains: Chains, candidates: Candidates, weights: Floats) -> Floats:
    """A feature that was left out is no likelier than the average candidate."""
    odds = chains.probability.sum() * weights * candidates.bayes_factor
    probability = np.minimum(odds / (1 + odds), chains.probability.mean())
    probability[candidates.features] = chains.probability.clip(max=1)
    return probability


def sample_posterior(
    data: Data, guide: Guide, rng: np.random.Generator, team: Team, tuning: SpikeSlabTuning
) -> SpikeSlabPosterior:
    design, variance, family, observed, rough_gram, memo, summary = data
    memo = memo or Memo()
    copies = summary.copies if summary else count_near_copies(design, variance, team, memo)  # M_j

    # The ridge component, which the rotation integrates out for every variance ratio at once.
    shares = dilution_of(copies, tuning.ridge_block_share)
    if summary:
        rotation: RidgeRotation = LocusRotation(design, team, observed, variance, shares)
    else:
        wide = family.units.wide_variance
        rotation = ridge_rotation(design, team, observed, wide, variance, rough_gram, shares, memo)
    dof, of_samples = (summary.dof, summary.samples - 1) if summary else (rotation.dof,) * 2
    ratio_prior = ridge_prior(of_samples, design.features, shares.sum(), fine=bool(summary))
    if spread := CovariateSpread.of(design, variance, family.units):  # log Xi, at theta S
        log_factor = spread.log_factor(ratio_prior.ratios * rotation.unit * (shares @ variance))
        ratio_prior = ratio_prior._replace(log_prior=ratio_prior.log_prior + log_factor)
    first_ratio = (guide.ridge or 0) / (rotation.unit * shares.mean())

    # The inclusion prior, over the candidates.
    dilution = dilution_of(copies, largest_block_share(len(guide.start), tuning))
    by_power = Weights(guide.log_scale, dilution, len(guide.start))
    if guide.is_exact:
        log_weights = log_softmax(guide.log_scale + np.log(dilution)).clip(LEAST_LOG_WEIGHT)
    weights = np.exp(log_weights) if guide.is_exact else by_power.at(1)
    candidates = choose_candidates(rotation, guide.start, weights, first_ratio, copies, tuning)
    features, others, counts = candidates.features, candidates.mean_factor, None
    most = max(min(len(features), dof // 2, MOST_EFFECTS), 1)
    if guide.is_exact:
        counts = log_joint_counts(log_weights, features, most, others)
        inclusion_prior = inclusion_prior_given_count(log_weights, features, counts)
    else:
        inclusion_prior = inclusion_prior_of(by_power, features, most, others, tuning)

    null_factor = 1 + (guide.null_odds - 1) * inclusion_prior.none_elsewhere()
    model = SpikeSlabModel(
        X=column_major(team, rotation.take(features)),  # which the sampler need not copy
        y=rotation.y,
        eigenvalues=rotation.eigenvalues,
        ridge=NO_RIDGE if guide.ridge is None else ratio_prior,
        dof=dof if family.has_noise else 0,
        inclusion_prior=inclusion_prior,
        # L^2. Where the link fixes the scale, one feature that happens to separate the outcomes
        # would otherwise be given an effect of any size.
        slab_bound=np.inf if family.has_noise else family.units.link_unit**2 / variance.mean(),
        null_factor=max(null_factor, _LEAST_FACTOR),
    )
    sampler = SpikeSlabSampler(model, rng, team, tuning)
    z = np.zeros(len(features)) if guide.z is None else guide.z[features]
    chains = sampler.run(features.searchsorted(guide.start), z, first_ratio)
    return SpikeSlabPosterior(
        rotation=rotation,
        candidates=candidates,
        sampler=sampler,
        chains=chains,
        probability=_inclusion_probabilities(chains, candidates, weights),
        weights=weights,
        log_joint_counts=counts,
        null_odds=guide.null_odds,
    )
