"""A prior in which the weights say where the effects are, and nothing of how many there are.

Given k effects, a support has the product of its weights over e_k, the sum of all such
products. With independent features instead, uneven weights also mean fewer effects. Outcomes that
have few would then be evidence for ever more uneven weights.
"""

import numpy as np
from scipy.special import gammaln

from infhs._engines.spike_slab.prior import InclusionPrior, intensities
from infhs._engines.spike_slab.symmetric_sums import log_symmetric_sums
from infhs._models.inference.sample_sites import mix
from infhs._support.types import Floats, Indices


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
