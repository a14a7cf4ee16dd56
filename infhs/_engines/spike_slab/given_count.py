"""A prior in which the weights say where the effects are, and nothing of how many there are.

Given k effects, a support has the product of its weights over e_k, the sum of all such
products. With independent features instead, uneven weights also mean fewer effects. Outcomes that
have few would then be evidence for ever more uneven weights.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from infhs._engines.spike_slab.prior import InclusionPrior, intensities, log_symmetric_sums
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices


def _log_sums(log_weights: Floats, most: int) -> Iterator[Floats]:
    """For k = 0 to `most`: log e_k of the first 0, 1, ... and all of the weights."""
    sums = np.zeros(len(log_weights) + 1)
    for _ in range(most + 1):
        yield sums
        sums = np.append(-np.inf, np.logaddexp.accumulate(log_weights + sums[:-1]))


def inclusion_given(log_weights: Floats, counts: Indices) -> Iterator[Floats]:
    """Each feature's probability of an effect, for each of these numbers of effects."""
    before, after = (
        np.array(list(_log_sums(x, int(counts.max())))) for x in (log_weights, log_weights[::-1])
    )
    for k in counts:
        beside = before[:k, :-1] + after[:k][::-1, -2::-1]
        yield np.exp(log_weights + beside - before[k, -1]).sum(axis=0)


def log_joint_counts(log_weights: Floats, candidates: Indices, most: int, others: float) -> Floats:
    """The log prior of k effects at candidates (row), less their log weights, and m elsewhere
    (column), times the Bayes factor `others` for each of those."""
    p, counts = len(log_weights), np.arange(most + 1)
    odds = intensities(p)[:, None] / p
    # The number of effects is as with even weights: a mixture of binomials.
    log_prior = mix(counts * np.log(odds) - p * np.log1p(odds))[0]
    log_prior += gammaln(p + 1) - gammaln(counts + 1) - gammaln(p - counts + 1)
    log_prior -= np.logaddexp.reduce(log_prior)  # as more than `most` are left out
    log_prior -= log_symmetric_sums(weights := np.exp(log_weights), most)
    rest = np.delete(weights, candidates)
    elsewhere = log_symmetric_sums(rest, min(most, len(rest)))
    elsewhere += np.arange(len(elsewhere)) * np.log(max(others, 1e-300))
    total = counts[:, None] + np.arange(len(elsewhere))
    return np.append(log_prior, -np.inf)[total.clip(max=most + 1)] + elsewhere


def inclusion_prior_given_count(
    log_weights: Floats, candidates: Indices, joint: Floats
) -> InclusionPrior:
    log_count = np.logaddexp.reduce(joint, axis=1)[None]
    return InclusionPrior(log_weights[None, candidates], log_count, log_none=joint[0, 0])
