"""How much the features repeat one another."""

import math

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._support.types import Floats


def even_gram(problem: Problem, design: Design, team: Team) -> Floats:
    """The lower triangle of X X' over the features' mean variance, to single precision, or that of
    X'X for a tall design. The design is the problem's, with or without its copies."""

    def compute() -> Floats:
        p, weight = design.features, np.full(design.length, 1 / problem.feature_variance.mean())
        if not design.tall:
            weight[p:] = 0
        lower = design.gram(team, weight, None, single=True).matrix
        return (lower[:p, :p] if design.tall else lower).astype(np.float32)

    return problem.memo.once(f"Gram matrix of {design.features}", compute).astype(np.float64)


def redundancy_of(problem: Problem, design: Design, team: Team) -> float:
    """R is 0 for independent features, and near 1 if a few directions hold all their variance.

    R = 1 - (1 / (n - 1) + 1 / p) tr(X X')^2 / |X X'|^2. That compares the participation ratio of
    X X' with that of independent features.
    """
    n, p = design.rows - 1, design.features
    if min(n, p) < 2:
        return 0.0
    lower = even_gram(problem, design, team)
    squares = (2 * np.vdot(lower.T, lower.T) - np.sum(lower.diagonal() ** 2)) / lower.trace() ** 2
    return max(1 - (1 / n + 1 / p) / float(squares), 0.0)


def chance_correlation(n: int, p: int) -> float:
    """R_0. Of p independent features, the n that look most like the outcome, and could fit it
    between them, explain this much of it each. That is then their correlation."""
    return min(2 * math.log(max(p / n, 1)) / n, 1)
