"""The posterior of the model with few effects, in the engines' units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logit

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._engines.spike_slab.candidates import Candidates, choose_candidates
from infhs._engines.spike_slab.given_count import log_joint_counts, placement_given_count
from infhs._engines.spike_slab.near_copies import count_near_copies, dilution_of
from infhs._engines.spike_slab.prior import (
    MOST_EFFECTS,
    largest_block_share,
    placement_of,
    weights_of,
)
from infhs._engines.spike_slab.sampler import Chain, EffectSampler, SparseModel
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.ridge_rotation import NO_DENSE_PART, DenseBackground, background_of, dense_prior
from infhs._models.families.base import Family
from infhs._support.types import Floats, Indices

# An update costs as much as its candidates and this many more, and a run has a fixed cost. So few
# features get a long run. They need it, as a dense part is then much like many effects.
_COST_OF_UPDATE, _COST_OF_RUN, _FEWEST_SCANS = 100, 8e6, 200
_MOST_DOUBLINGS = 4
# The most of the dense part that a block of near copies has. With a tenth, it still passes a strong
# effect off as background. With one feature's share, its many small effects pass for a large one.
DENSE_BLOCK_SHARE = 1 / 40
_LEAST_LOG_WEIGHT = -40  # the chain's weights are in single precision
_LEAST_FACTOR = 1e-100  # for a null probability of 0, which has no logarithm


class Guide(NamedTuple):
    """What the search takes from EP's fit."""

    log_scale: Floats  # of each feature, by what the others tell of its co-data
    start: Indices  # the features that it is fairly sure of
    dense: float | None  # the mean variance of its dense effects, if its prior has them
    is_exact: bool = False  # the scales are the odds of an effect, with no doubt of the co-data
    null_probability: float = 0.5

    @property
    def null_odds(self) -> float:
        """The factor on the prior of the model with no effect, not even a dense one."""
        return self.null_probability / (1 - self.null_probability)


@dataclass(frozen=True)
class Search:
    background: DenseBackground
    candidates: Candidates
    sampler: EffectSampler
    chain: Chain
    probability: Floats  # that each feature has an effect
    weights: Floats
    log_joint_counts: Floats | None  # for an exact guide
    null_odds: float

    def null_probability(self) -> float:
        """That no feature has an effect, not even a dense one."""
        draws, model = self.chain.draws, self.sampler.model
        nor_others = self.null_odds * model.placement.none_elsewhere() / model.null_factor
        return float(np.mean((draws.level == 0) & (draws.effects == 0))) * min(nor_others, 1.0)

    def log_bayes_factor(self) -> float:
        """For some effect against none. It is infinite if no draw was without one."""
        draws, model = self.chain.draws, self.sampler.model
        only_dense = np.mean((draws.level > 0) & (draws.effects == 0))
        posterior = self.null_probability() + only_dense * model.placement.none_elsewhere()
        no_dense_part = np.exp(model.dense.log_prior[0])
        prior_odds = np.exp(logit(np.exp(model.placement.log_none)))
        prior_odds *= 1 + no_dense_part * (self.null_odds - 1)
        return float(np.log(max(prior_odds, _LEAST_FACTOR)) - logit(min(posterior, 1)))


def search(
    design: Design,
    feature_variance: Floats,
    family: Family,
    observed: Observations,
    guide: Guide,
    rng: np.random.Generator,
    team: Team,
    rough_gram: Callable[[], Floats] | None = None,
    effort: float = 1.0,
) -> Search:
    """A run with less `effort` is rough on purpose, and is not made to converge."""
    copies = count_near_copies(design, feature_variance, team)
    shares = dilution_of(copies, DENSE_BLOCK_SHARE)
    dilution = dilution_of(copies, largest_block_share(len(guide.start)))
    background = background_of(
        design, team, observed, family.units.wide_variance, feature_variance, rough_gram, shares
    )
    if guide.is_exact:
        log_weights = log_softmax(guide.log_scale + np.log(dilution)).clip(_LEAST_LOG_WEIGHT)
        weights = np.exp(log_weights)
    else:
        weights = weights_of(guide.log_scale, dilution, len(guide.start))
    dense = (guide.dense or 0) / (background.unit * shares.mean())
    candidates = choose_candidates(background, guide.start, weights, dense, copies)
    features, freedom = candidates.features, background.freedom
    most = max(min(len(features), freedom // 2, MOST_EFFECTS), 1)
    others, counts = candidates.mean_factor, None
    if guide.is_exact:
        counts = log_joint_counts(log_weights, features, most, others)
        placement = placement_given_count(log_weights, features, counts)
    else:
        placement = placement_of(
            guide.log_scale, dilution, len(guide.start), features, most, others
        )
    dense_levels = dense_prior(freedom, design.features, shares.sum())
    model = SparseModel(
        X=background.take(features),
        y=background.y,
        eigenvalues=background.eigenvalues,
        dense=NO_DENSE_PART if guide.dense is None else dense_levels,
        freedom=freedom if family.has_noise else 0,
        placement=placement,
        # Where the link fixes the scale, one feature that happens to separate the outcomes would
        # otherwise be given an effect of any size.
        slab=np.inf if family.has_noise else family.units.link_unit**2 / feature_variance.mean(),
        null_factor=max(1 + (guide.null_odds - 1) * placement.none_elsewhere(), _LEAST_FACTOR),
    )
    sampler = EffectSampler(model, rng, team)
    updates = _COST_OF_RUN / (len(features) + _COST_OF_UPDATE)
    start = features.searchsorted(guide.start)
    doublings = _MOST_DOUBLINGS if effort >= 1 else 0
    chain = sampler.run(start, dense, effort * updates, int(effort * _FEWEST_SCANS), doublings)
    # A feature that was left out is no likelier than the average candidate.
    odds = chain.probability.sum() * weights * candidates.bayes_factor
    probability = np.minimum(odds / (1 + odds), chain.probability.mean())
    probability[features] = chain.probability.clip(max=1)
    return Search(
        background, candidates, sampler, chain, probability, weights, counts, guide.null_odds
    )
