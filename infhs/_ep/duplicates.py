"""Columns that equal another, up to sign, fitted as one.

The data see only the sum of their coefficients. Left apart, each hides the signal from the
others, and the sites never settle. The sum takes the sum of their prior scales, as Cauchy tails
do, and is then divided in proportion to those scales.
"""

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._inputs.problem import Problem
from infhs._linalg.copies import find_copies
from infhs._linalg.gaussian_step import multiply_transposed
from infhs._support.types import Floats, Indices


class Duplicates:
    """`design` has the first column of each group. Without duplicates, nothing is copied."""

    def __init__(self, problem: Problem, team: Team) -> None:
        p, design = problem.p, problem.design
        first, sign = find_copies(
            lambda probe: multiply_transposed(design, team, probe)[:p],
            problem.n,
            np.sqrt(problem.n * problem.feature_variance),
        )
        leaders = np.flatnonzero(first == np.arange(p))
        self.count, self.found, self.design = len(leaders), len(leaders) < p, design
        if not self.found:
            return
        self.group, self.sign = leaders.searchsorted(first), sign
        scaling, fixed = problem.scaling, design.block(slice(None), slice(p, None))
        columns = scaling.kept[leaders], scaling.centre[leaders], scaling.factor[leaders]
        self.design = Design(problem.X, *columns, fixed)

    def merge(self, log_scale: Floats) -> tuple[Floats, Floats]:
        """Each group's log scale, and each feature's fraction of it."""
        if not self.found:
            return log_scale, np.broadcast_to(1.0, len(log_scale))
        scale = np.exp(log_scale)
        total = np.bincount(self.group, scale)
        return np.log(total), scale / total[self.group]

    def repeat(self, values: Floats, signed: bool = False) -> Floats:
        """Each feature's copy of its group's value."""
        if not self.found:
            return values
        return values[self.group] * self.sign if signed else values[self.group]

    def total(self, values: Floats) -> Floats:
        """Over each group's features."""
        return np.bincount(self.group, values).astype(np.float64) if self.found else values

    def members(self, groups: Indices) -> tuple[Indices, Indices, Floats]:
        """The features of these groups, each with its place among them and its sign."""
        if not self.found:
            return groups, np.arange(len(groups)), np.ones(len(groups))
        candidates = np.flatnonzero(np.isin(self.group, groups))
        at, places = np.nonzero(self.group[candidates, None] == groups)
        return candidates[at], places, self.sign[candidates[at]]

    def divide(self, values: Floats, fraction: Floats, signed: bool = False) -> Floats:
        """Each feature's part of its group's value. Values past the groups' are kept."""
        if not self.found:
            return values
        return np.append(self.repeat(values, signed) * fraction, values[self.count :])
