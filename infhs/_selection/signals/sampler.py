"""A collapsed Gibbs sampler of which features have effects.

There are a number of slots. Each is empty, or holds a normal effect at one feature. An update takes
a slot's effect out, and draws its place from among all the features at once, with every effect's
size integrated out. So an effect moves freely between correlated features. The conditional
probabilities are averaged, which is far more precise than counting visits.
"""

import math
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.samplers import effects
from infhs._selection.signals.placement import MOST_EFFECTS, Placement
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

# An effect's prior variance, in units of the variance of a lone feature's estimate. Smaller effects
# cannot be told from the dense part.
SIZES = np.array([10, 25, 60, 150, 600, 5e3, 1e5, 1e7])
SIZE_PRIOR = np.array([0.35, 0.5, 0.45, 0.3, 0.2, 0.1, 0.05, 0.05])
# The prior odds of k + 1 effects against k are (k + 1) / (k + this).
SPARSITY = 1.8
_SPARE_SLOTS, _SCANS_PER_DENSE = 4, 6
_EMPTY = -1


class SparseModel(NamedTuple):
    """y ~ N(X beta, c diag(1 + t eigenvalues)), where t is one of `dense_levels`. The scale c has
    Jeffreys's prior, and the effects' variances scale with it. With a `freedom` of 0 it is 1."""

    X: Floats
    y: Floats
    eigenvalues: Floats
    dense_levels: Floats
    dense_prior: Floats
    freedom: int
    placement: Placement


class _Solved(NamedTuple):
    covariance: Floats
    mean: Floats
    quadratic: float
    log_posterior: float


class EffectSampler:
    """Its arrays are those of the core's effects.h."""

    def __init__(
        self, model: SparseModel, start: Indices, rng: np.random.Generator, team: Team
    ) -> None:
        (n, p), self.model, self.rng, self.team = model.X.shape, model, rng, team
        self.X, self.freedom = np.ascontiguousarray(model.X.T), model.freedom
        self.size_prior = SIZE_PRIOR
        self.most = max(min(p, (model.freedom or n) // 2, MOST_EFFECTS), 1)
        self.precisions = 1 / (1 + model.dense_levels[:, None] * model.eigenvalues)
        self.log_prior = np.log(model.dense_prior) + np.log(self.precisions).sum(axis=1) / 2
        self.base_h, self.base_g = self.precisions @ model.X**2, self.precisions * model.y @ model.X
        self.all_sizes = SIZES / self.base_h.mean(axis=1, keepdims=True).clip(1e-100)
        self.place, self.size = start[: self.most].copy(), np.full(len(start[: self.most]), 3)
        self.columns, self.known, self.level = np.empty((p, p)), np.zeros(p, np.uint8), -1
        # Row a of `swaps` sums the conditionals of a slot that was at feature a.
        self.swaps, self.effect_sums, self.scans = np.zeros((p, p)), np.zeros(p), 0
        self._add_slots()
        self._update_placement()
        self._update_dense(list(range(len(self.precisions))))

    def _add_slots(self) -> bool:
        """So that some stay empty."""
        used = int(np.count_nonzero(self.place != _EMPTY))
        more = int(min(used + max(_SPARE_SLOTS, used // 2), self.most)) - len(self.place)
        if more > 0:
            self.place = np.append(self.place, np.full(more, _EMPTY))
            self.size = np.append(self.size, np.zeros(more, np.int64))
        return more > 0

    def _update_placement(self) -> None:
        placement, k = self.model.placement, np.arange(len(self.place))
        log_posterior = placement.log_posterior(self.place[self.place != _EMPTY])
        power = np.argmax(log_posterior + self.rng.gumbel(size=len(log_posterior)))
        self.log_weight = placement.log_weights[power]
        self.log_birth = placement.log_intensity[power, k] + np.log(
            (k + 1) / ((k + SPARSITY) * (len(k) - k))
        )

    def _solve(self, level: int, used: Indices) -> _Solved:
        features, precision = self.place[used], self.precisions[level]
        X, variance = self.X[features], self.all_sizes[level, self.size[used]]
        matrix = X * precision @ X.T + np.diag(1 / variance)
        covariance = np.linalg.inv(matrix)
        mean = covariance @ self.base_g[level, features]
        quadratic = float(precision @ (self.model.y - mean @ X) ** 2 + mean @ (mean / variance))
        misfit = self.freedom * math.log(quadratic + 1e-300) if self.freedom else quadratic
        log_det = np.linalg.slogdet(matrix).logabsdet + np.log(variance).sum()
        return _Solved(covariance, mean, quadratic, self.log_prior[level] - (log_det + misfit) / 2)

    def _update_dense(self, levels: list[int]) -> None:
        """Draws among these levels, and computes the state afresh."""
        used, slots = np.flatnonzero(self.place != _EMPTY), len(self.place)
        options = [self._solve(level, used) for level in levels]
        chosen = int(
            np.argmax([x.log_posterior for x in options] + self.rng.gumbel(size=len(levels)))
        )
        solved, features = options[chosen], self.place[used]
        if levels[chosen] != self.level:
            self.level, self.known[:] = levels[chosen], 0
            self.precision, self.sizes = self.precisions[self.level], self.all_sizes[self.level]
            self.columns[features] = self.X[features] * self.precision @ self.X.T
            self.known[features] = 1
        self.covariance, self.mean = np.zeros((slots, slots)), np.zeros(slots)
        self.covariance[np.ix_(used, used)], self.mean[used] = solved.covariance, solved.mean
        self.coupling, self.quadratic = np.zeros((slots, len(self.X))), np.array([solved.quadratic])
        self.coupling[used] = coupling = self.columns[features]
        self.g = self.base_g[self.level] - solved.mean @ coupling
        self.h = self.base_h[self.level] - np.einsum(
            "ij,ij->j", solved.covariance @ coupling, coupling
        )

    def run(self, scans: int, record: bool) -> None:
        """The slots can grow only while nothing is recorded."""
        count = len(self.precisions)
        for scan in range(scans):
            effects.scan(self.team, self, self.rng.random(3 * len(self.place)).clip(1e-300), record)
            self.scans += record
            if (not record and self._add_slots()) or scan % _SCANS_PER_DENSE == 0:
                other = self.level + int(self.rng.integers(1, max(count, 2)))
                self._update_dense([self.level, other % count])
                self._update_placement()
                raise_dropped_interrupt()
