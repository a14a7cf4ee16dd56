"""The features among which the sampler moves its effects, if there are too many to take all."""

from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._inputs.matrix import column_slices
from infhs._linalg.gaussian_step import multiply_transposed
from infhs._selection.signals.background import Background
from infhs._support.types import Floats, Indices

_MOST_CANDIDATES = 1500
_Z_VARIANCE = 20.0  # of a modest effect, in units of its estimate's


class Candidates(NamedTuple):
    features: Indices
    odds: (
        Floats  # of every feature, that it has an effect beside those that the sampler starts from
    )


def _log_bayes_factor(score: Floats, precision: Floats, variance: float) -> Floats:
    growth = 1 + variance * np.maximum(precision, 0)
    return (variance * score * score / growth - np.log(growth)) / 2


def choose_candidates(
    background: Background, team: Team, start: Indices, weights: Floats, dense: float
) -> Candidates:
    """Those that could best join the first effects, or stand in for one of them."""
    design, p = background.design, len(weights)
    if p <= _MOST_CANDIDATES:
        return Candidates(np.arange(p), np.zeros(p))
    root = 1 / np.sqrt(1 + dense * background.eigenvalues)
    whitener, y = background.rotation * root[:, None], background.y * root
    chosen = whitener @ design.take(start)
    # The pass wants a lower triangle, and any with the same square will do.
    triangle = np.asfortranarray(np.flip(np.linalg.qr(np.flip(whitener), mode="r")))
    precision = design.whiten(team, triangle, y).squares[:p]
    variance = _Z_VARIANCE / float(precision.mean())
    covariance = np.linalg.inv(chosen.T @ chosen + np.eye(len(start)) / (10 * variance))
    mean, sd = covariance @ (y @ chosen), np.sqrt(covariance.diagonal())
    probes = whitener.T @ np.column_stack([y - chosen @ mean, chosen])
    joining, standing_in = np.empty(p), np.full(p, -np.inf)
    for part in column_slices(p, probes.shape[1]):
        some = design.with_features(np.arange(part.start, part.stop), tall=False)
        products = multiply_transposed(some, team, probes.T)[:, : some.features].T
        score, coupling = products[:, :1], products[:, 1:]
        h = precision[part, None] - np.sum(coupling @ covariance * coupling, axis=1, keepdims=True)
        joining[part] = _log_bayes_factor(score, h, variance)[:, 0]
        # With one effect taken out, against what that effect's own feature would get.
        freed = coupling @ covariance / sd
        swapped = (score + freed * mean / sd) ** 2 / np.maximum(h + freed * freed, 1e-300)
        relative = (swapped - (mean / sd) ** 2) / 2 - np.log(weights[start])
        standing_in[part] = relative.max(axis=1, initial=-np.inf)
    priority = np.maximum(joining, standing_in) + np.log(weights)
    priority[start] = np.inf
    features = np.sort(np.argsort(-priority, kind="stable")[:_MOST_CANDIDATES])
    return Candidates(features, weights * np.exp(joining.clip(max=50)))
