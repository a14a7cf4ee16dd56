"""The features among which the sampler moves its effects, if there are too many to take all."""

from typing import NamedTuple

import numpy as np

from infhs._data.storage.base import column_slices
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.ridge_rotation import RidgeRotation
from infhs._support.types import Floats, Indices

_Z_VARIANCE = 20.0  # of a modest effect, in units of its estimate's


class Candidates(NamedTuple):
    features: Indices
    # For an effect beside those that the sampler starts from. It is 0 for a candidate.
    bayes_factor: Floats
    mean_factor: float  # of the others, by their weights


def _log_bayes_factor(score: Floats, precision: Floats, variance: float) -> Floats:
    growth = 1 + variance * np.maximum(precision, 0)
    return (variance * score * score / growth - np.log(growth)) / 2


def choose_candidates(
    rotation: RidgeRotation,
    start: Indices,
    weights: Floats,
    ratio: float,
    copies: Floats,
    tuning: SpikeSlabTuning,
) -> Candidates:
    """Those that could best join the first effects, or replace one of them."""
    p = len(weights)
    if p <= tuning.most_candidates:
        return Candidates(np.arange(p), np.zeros(p), 0.0)
    root = 1 / np.sqrt(1 + ratio * rotation.eigenvalues)
    y, chosen = root * rotation.y, root[:, None] * rotation.take(start)
    precision = rotation.precisions(ratio)
    variance = _Z_VARIANCE / float(precision.mean())
    covariance = np.linalg.inv(chosen.T @ chosen + np.eye(len(start)) / (10 * variance))
    mean, sd = covariance @ (y @ chosen), np.sqrt(covariance.diagonal())
    probes = root * np.vstack([y - chosen @ mean, chosen.T])
    joining, replacing = np.empty(p), np.full(p, -np.inf)
    for part in column_slices(p, len(probes)):
        products = rotation.products(probes, part).T
        score, coupling = products[:, :1], products[:, 1:]
        h = precision[part, None] - np.sum(coupling @ covariance * coupling, axis=1, keepdims=True)
        joining[part] = _log_bayes_factor(score, h, variance)[:, 0]
        # With one effect taken out, against what that effect's own feature would get.
        freed = coupling @ covariance / sd
        swapped = (score + freed * mean / sd) ** 2 / np.maximum(h + freed * freed, 1e-300)
        relative = (swapped - (mean / sd) ** 2) / 2 - np.log(weights[start])
        replacing[part] = relative.max(axis=1, initial=-np.inf)
    priority = np.maximum(joining, replacing) + np.log(weights)
    priority[start] = np.inf
    order = np.argsort(-priority, kind="stable")
    is_extra = (copies[order] > 1) & (priority[order] > np.log(tuning.least_odds_of_copy))
    room = tuning.most_candidates_with_copies - tuning.most_candidates
    features = np.union1d(order[~is_extra][: tuning.most_candidates], order[is_extra][:room])
    if len(features) == p:
        return Candidates(features, np.zeros(p), 0.0)
    joining[features] = -np.inf
    factor = np.exp(joining.clip(max=50))
    mean_factor = float(weights @ factor / np.delete(weights, features).sum())
    # The others are the least likely features, and on average no evidence for an effect.
    return Candidates(features, factor / max(mean_factor, 1), min(mean_factor, 1))
