"""How much the features repeat one another."""

import math

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.blockwise import blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._linalg.tall_step import CrossProduct
from infhs._support.types import Floats


def even_gram(problem: Problem, design: Design, team: Team) -> Floats:
    """The lower triangle of X X' over the features' mean variance, to single precision. The design
    is wide, and the problem's, with or without its copies."""

    def compute() -> Floats:
        weight = np.full(design.columns, 1 / problem.feature_variance.mean())
        weight[design.features :] = 0
        return design.gram(team, weight, None, single=True).matrix.astype(np.float32)

    return problem.memo.once(f"Gram matrix of {design.features}", compute).astype(np.float64)


def redundancy_of(problem: Problem, design: Design, team: Team) -> float:
    """R is 0 for independent features, and near 1 if a few directions hold all their variance.

    R = 1 - (1 / (n - 1) + 1 / p) tr(X X')^2 / |X X'|^2. That compares the participation ratio of
    X X' with that of independent features.
    """
    n, p = design.rows - 1, design.features
    if min(n, p) < 2:
        return 0.0
    if design.tall:  # X'X has the same eigenvalues
        cross = CrossProduct(design, team, problem.memo).unweighted()[:p, :p]
        unit = 1 / cross.trace()
        squares = sum(map_on(team, lambda x: np.sum((unit * cross[:, x]) ** 2), blocks_of(p, p)))
    else:
        lower = even_gram(problem, design, team)
        squares = 2 * np.vdot(lower.T, lower.T) - np.sum(lower.diagonal() ** 2)
        squares /= lower.trace() ** 2
    return max(1 - (1 / n + 1 / p) / float(squares), 0.0)


def chance_correlation(n: int, p: int) -> float:
    """R_0. Of p independent features, the n that look most like the outcome, and could fit it
    between them, explain this much of it each. That is then their correlation."""
    return min(2 * math.log(max(p / n, 1)) / n, 1)
