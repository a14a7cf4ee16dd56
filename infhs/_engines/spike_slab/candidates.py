"""The features among which the sampler moves its effects, if there are too many to take all."""

from functools import partial
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.blockwise import blocks_of, map_on
from infhs._data.storage.base import column_slices
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.gaussian_step import largest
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


def _log_bayes_factors(
    rotation: RidgeRotation, start: Indices, start_weights: Floats, ratio: float
) -> Floats:
    """For an effect at each feature: beside the first effects, and in place of one of them."""
    root, p = 1 / np.sqrt(1 + ratio * rotation.eigenvalues), rotation.design.features
    y, chosen = root * rotation.y, root[:, None] * rotation.take(start)
    precision = rotation.precisions(ratio)
    variance = _Z_VARIANCE / float(precision.mean())
    covariance = np.linalg.inv(chosen.T @ chosen + np.eye(len(start)) / (10 * variance))
    mean, sd = covariance @ (y @ chosen), np.sqrt(covariance.diagonal())
    z, occam = (mean / sd)[:, None], np.log1p(_Z_VARIANCE) / 2
    # Against an effect's own feature, or against none if that is likelier.
    to_beat = np.maximum(z * z / 2 - occam + np.log(start_weights)[:, None], 0) + occam
    probes, found = root * np.vstack([y - chosen @ mean, chosen.T]), np.empty((2, p))

    def weigh(products: Floats, first: int, part: slice) -> None:
        features = slice(first + part.start, first + part.stop)
        score, coupling = products[0, part], products[1:, part]
        freed = covariance / sd[:, None] @ coupling  # by taking each effect out
        h = precision[features] - np.einsum("k,kj,kj->j", sd, freed, coupling)
        found[0, features] = _log_bayes_factor(score, h, variance)
        z_squares = (score + freed * z) ** 2 / np.maximum(h + freed * freed, 1e-300)
        found[1, features] = (z_squares / 2 - to_beat).max(axis=0, initial=-np.inf)

    for part in column_slices(p, len(probes)):
        products = rotation.products(probes, part)
        blocks = blocks_of(part.stop - part.start, len(probes))
        map_on(rotation.team, partial(weigh, products, part.start), blocks)
    return found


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
    joining, replacing = _log_bayes_factors(rotation, start, weights[start], ratio)
    log_odds = np.maximum(joining, replacing) + np.log(weights)
    log_odds[start] = np.inf
    is_extra = (copies > 1) & (log_odds > np.log(tuning.least_odds_of_copy))
    extra = np.flatnonzero(is_extra)
    room = tuning.most_candidates_with_copies - tuning.most_candidates
    features = np.union1d(
        largest(np.where(is_extra, -np.inf, log_odds), tuning.most_candidates),
        extra[largest(log_odds[extra], room)],
    )
    if len(features) == p:
        return Candidates(features, np.zeros(p), 0.0)
    joining[features] = -np.inf
    factor = np.exp(joining.clip(max=50))
    mean_factor = float(weights @ factor / np.delete(weights, features).sum())
    # The others are the least likely features, and on average no evidence for an effect.
    return Candidates(features, factor / max(mean_factor, 1), min(mean_factor, 1))
