"""The features, and the ridge component, that a greedy search finds worth their place."""

import math
from typing import NamedTuple

import numpy as np

from infhs._linalg.ridge_rotation import RidgeRotation, ridge_prior
from infhs._support.types import Floats, Indices

_MOST_STEPS = 50  # each is a pass over X, and VB finds any further effects
# Twice the log of the odds that a ridge component must win by: "positive" to "strong" evidence for
# Kass and Raftery (1995). Pure noise seldom gives that.
_RIDGE_MARGIN = 4.0


class Selected(NamedTuple):
    features: Indices
    ridge_variance: float  # of each feature's ridge effect, over the noise's


def forward_selection(rotation: RidgeRotation, feature_sd: Floats, has_noise: bool) -> Selected:
    """Orthogonal matching pursuit over each level of the ridge component, cut at the least extended
    BIC.

    Two classes have no noise that could shrink to nothing. Features or a ridge component that
    separate them would seem to explain without limit, so the gain of either is then that of the
    score test.
    """
    design, dof, p = rotation.design, rotation.dof, len(feature_sd)
    ratios, log_prior = ridge_prior(dof, p)
    precision = 1 / (1 + ratios[:, None] * rotation.eigenvalues)
    root = np.sqrt(precision)
    residual, basis = root * rotation.y, np.empty((len(ratios), 0, len(rotation.y)))
    total = np.sum(residual**2, axis=1).clip(1e-300)
    cost_of_ratio = _RIDGE_MARGIN * (ratios > 0) - np.log(precision).sum(axis=1) - 2 * log_prior

    def deviance(residual: Floats) -> Floats:
        left = np.maximum(np.sum(residual**2, axis=1), 1e-12 * total) / total[0]
        return dof * (np.log(left) if has_noise else left) + cost_of_ratio

    chosen, criteria = list[int](), [deviance(residual)]
    for size in range(1, min(_MOST_STEPS, dof // 4, p) + 1):
        ratio = int(criteria[-1].argmin())
        (score,) = rotation.products((root * residual)[[ratio]], slice(0, p))
        chosen.append(int(np.argmax(np.abs(score) / feature_sd)))
        column = root * rotation.take(np.array(chosen[-1:])).T
        column -= np.einsum("lk,lkn->ln", np.einsum("lkn,ln->lk", basis, column), basis)
        column /= np.linalg.norm(column, axis=1, keepdims=True).clip(1e-300)
        basis = np.concatenate([basis, column[:, None]], axis=1)
        residual -= column * np.sum(column * residual, axis=1, keepdims=True)
        log_models = math.lgamma(p + 1) - math.lgamma(p - size + 1) - math.lgamma(size + 1)
        criteria.append(deviance(residual) + size * math.log(design.rows) + 2 * log_models)
    size, ratio = divmod(int(np.argmin(criteria)), len(ratios))
    return Selected(np.array(chosen[:size], dtype=np.int64), ratios[ratio] * rotation.unit)
