"""Columns that equal another, up to sign, fitted as one.

The data see only the sum of their coefficients. Left apart, each hides the signal from the
others, and the sites never settle. The sum takes the sum of their prior scales, as Cauchy tails
do, and is then divided in proportion to those scales.
"""

from dataclasses import dataclass, replace

import numpy as np

from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._data.problem import Problem
from infhs._linalg.copies import find_copies
from infhs._support.types import Floats, Indices

_WHOLE = np.ones(1)  # each feature's fraction, where none has a copy


@dataclass(frozen=True)
class Duplicates:
    count: int  # of groups
    group: Indices  # of each feature, or empty if each is its own
    sign: Floats

    @property
    def found(self) -> bool:
        return len(self.group) > 0

    def restricted(self, groups: Indices, more: int) -> tuple[Indices, "Duplicates"]:
        """The features of these ascending groups. They are followed by `more` that stand alone."""
        count = len(groups) + more
        if not self.found:
            return groups, replace(self, count=count)
        features = np.flatnonzero(np.isin(self.group, groups))
        group = np.append(groups.searchsorted(self.group[features]), np.arange(len(groups), count))
        return features, Duplicates(count, group, np.append(self.sign[features], np.ones(more)))

    def leaders(self) -> Indices | slice:
        """The first feature of each group."""
        return np.unique(self.group, return_index=True)[1] if self.found else slice(None)

    def merge(self, log_scale: Floats) -> tuple[Floats, Floats]:
        """Each group's log scale, and each feature's fraction of it."""
        if not self.found:
            return log_scale, _WHOLE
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


def merge_duplicates(problem: Problem, team: Team) -> tuple[Duplicates, Design]:
    """With the design of each group's first column."""
    p, design = problem.p, problem.design
    first, sign = find_copies(
        lambda probes: design.project(team, probes)[:, :p],
        problem.n,
        np.sqrt(problem.n * problem.feature_variance),
    )
    leaders = np.flatnonzero(first == np.arange(p))
    if len(leaders) == p:
        return Duplicates(p, np.empty(0, np.int64), np.empty(0)), design
    return Duplicates(len(leaders), leaders.searchsorted(first), sign), design.with_features(
        leaders
    )
