"""How much the features repeat one another."""

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team


def redundancy(design: Design, team: Team, variance: float) -> float:
    """0 for independent features, and near 1 if a few directions hold all their variance.

    It compares the participation ratio of X X' with that of independent features.
    `variance` is the mean of the features'.
    """
    n, p = design.rows - 1, design.features
    if min(n, p) < 2:
        return 0.0
    weight = np.full(design.length, 1 / variance)
    if not design.tall:
        weight[p:] = 0
    lower = design.gram(team, weight, None, single=True).matrix
    lower = lower[:p, :p] if design.tall else lower
    lower /= lower.trace()
    squares = 2 * np.sum(lower * lower) - np.sum(lower.diagonal() ** 2)
    return max(1 - (1 / n + 1 / p) / float(squares), 0.0)
