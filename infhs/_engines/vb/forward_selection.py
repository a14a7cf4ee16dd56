"""The features, and the dense part, that a greedy search finds worth their place."""

import math
from typing import NamedTuple

import numpy as np

from infhs._linalg.ridge_rotation import DenseBackground, dense_prior
from infhs._support.types import Floats, Indices

_MOST_STEPS = 50
# Twice the log of the odds that a dense part must win by: "positive" to "strong" evidence for Kass
# and Raftery (1995). Pure noise seldom gives that.
_DENSE_MARGIN = 4.0


class Selected(NamedTuple):
    features: Indices
    dense_variance: float  # of each feature's dense effect, over the noise's


def forward_selection(background: DenseBackground, feature_sd: Floats, has_noise: bool) -> Selected:
    """Orthogonal matching pursuit over each level of the dense part, cut at the least extended BIC.

    Two classes have no noise that could shrink to nothing. Features or a dense part that separate
    them would seem to explain without limit, so the gain of either is then that of the score test.
    """
    design, freedom, p = background.design, background.freedom, len(feature_sd)
    levels, log_prior = dense_prior(freedom, p)
    precision = 1 / (1 + levels[:, None] * background.eigenvalues)
    root = np.sqrt(precision)
    residual, basis = root * background.y, np.empty((len(levels), 0, len(background.y)))
    total = np.sum(residual**2, axis=1).clip(1e-300)
    cost_of_level = _DENSE_MARGIN * (levels > 0) - np.log(precision).sum(axis=1) - 2 * log_prior

    def deviance(residual: Floats) -> Floats:
        left = np.maximum(np.sum(residual**2, axis=1), 1e-12 * total) / total[0]
        return freedom * (np.log(left) if has_noise else left) + cost_of_level

    chosen, criteria = list[int](), [deviance(residual)]
    for size in range(1, min(_MOST_STEPS, freedom // 4, p) + 1):
        level = int(criteria[-1].argmin())
        (score,) = background.products((root * residual)[[level]], slice(0, p))
        chosen.append(int(np.argmax(np.abs(score) / feature_sd)))
        column = root * background.take(np.array(chosen[-1:])).T
        column -= np.einsum("lk,lkn->ln", np.einsum("lkn,ln->lk", basis, column), basis)
        column /= np.linalg.norm(column, axis=1, keepdims=True).clip(1e-300)
        basis = np.concatenate([basis, column[:, None]], axis=1)
        residual -= column * np.sum(column * residual, axis=1, keepdims=True)
        log_models = math.lgamma(p + 1) - math.lgamma(p - size + 1) - math.lgamma(size + 1)
        criteria.append(deviance(residual) + size * math.log(design.rows) + 2 * log_models)
    size, level = divmod(int(np.argmin(criteria)), len(levels))
    return Selected(np.array(chosen[:size], dtype=np.int64), levels[level] * background.unit)
