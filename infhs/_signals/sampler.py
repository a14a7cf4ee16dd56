"""A collapsed Gibbs sampler of which features have effects.

A scan deals the effects, and a Poisson number of empty slots, into a random order. An update takes
a slot's effect out, and draws its place from among all the features at once or leaves it empty,
with every effect's value integrated out. So an effect moves freely between correlated features.
The conditional probabilities are averaged, which is far more precise than counting visits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.samplers.effects import Effects
from infhs._linalg.dense_part import DensePrior
from infhs._signals.prior import SIZE_PRIOR, SIZES, Placement
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

_SCANS_PER_ROUND = 8
_FEWEST_EMPTY, _EFFECTS_PER_EMPTY = 3, 3


class SparseModel(NamedTuple):
    """y ~ N(X beta, c diag(1 + t eigenvalues)), where t is a level of the dense part. The scale c
    has Jeffreys's prior, and the effects' variances scale with it. With no `freedom` it is 1."""

    X: Floats
    y: Floats
    eigenvalues: Floats
    dense: DensePrior
    freedom: int
    placement: Placement
    slab: float = np.inf  # the variance that no effect's prior exceeds


class Draw(NamedTuple):
    level: int
    place: Indices
    size: Indices
    quadratic: float


class Chain(NamedTuple):
    """The draws, and averages over them for each candidate."""

    draws: list[Draw]
    probability: Floats
    effect_by_level: Floats  # E[beta_j 1(level)]
    square: Floats  # E[beta_j^2]
    swaps: Floats  # that an effect is at one feature (row), and would be drawn to another


class EffectSampler:
    def __init__(self, model: SparseModel, rng: np.random.Generator, team: Team) -> None:
        self.model, self.rng, X = model, rng, np.ascontiguousarray(model.X)
        self.X = X.T
        self.most = model.placement.log_count.shape[1] - 1
        self.precisions = 1 / (1 + model.dense.levels[:, None] * model.eigenvalues)
        self.log_prior = model.dense.log_prior + np.log(self.precisions).sum(axis=1) / 2
        self.base_h, self.base_g = self.precisions @ model.X**2, self.precisions * model.y @ model.X
        self.base_quadratic = (self.precisions @ model.y**2).clip(1e-300)
        self.sizes = 1 / (self.base_h.mean(axis=1)[:, None].clip(1e-100) / SIZES + 1 / model.slab)
        self.effects = Effects(team, X, SIZE_PRIOR, model.freedom, self.most, rng)
        self.level = self.power = -1

    def _log_levels(self, place: Indices, size: Indices) -> Floats:
        """The log of each dense level's prior times its likelihood, given these effects."""
        root = np.sqrt(self.sizes[:, size])
        X, g = self.X[place], root * self.base_g[:, place]
        matrix = X * self.precisions[:, None] @ X.T * root[:, None] * root[..., None]
        matrix += np.eye(len(place))
        explained = np.sum(g * np.linalg.solve(matrix, g[..., None])[..., 0], axis=1)
        quadratic = np.maximum(self.base_quadratic - explained, 1e-15 * self.base_quadratic)
        misfit = self.model.freedom * np.log(quadratic) if self.model.freedom else quadratic
        return self.log_prior - (np.linalg.slogdet(matrix).logabsdet + misfit) / 2

    def noise_scale(self, draw: Draw) -> float:
        """The estimate of c."""
        return draw.quadratic / self.model.freedom if self.model.freedom else 1.0

    def _draw(self, log_weights: Floats) -> int:
        return int(np.argmax(log_weights + self.rng.gumbel(size=len(log_weights))))

    def _restart(self, place: Indices, size: Indices) -> None:
        """Draws the dense level and the co-data's power for these effects. The core's state is
        computed afresh, so that its rounding errors do not add up."""
        self.power = self._draw(self.model.placement.log_prior(place))
        level, effects = self._draw(self._log_levels(place, size)), self.effects
        precision = self.precisions[level]
        if level != self.level:
            effects.columns[place] = self.X[place] * precision @ self.X.T
            self.level, effects.known[:], effects.known[place] = level, 0, 1
        without = self.base_g[level], self.base_h[level], self.base_quadratic[level]
        effects.restore(place, size, precision, self.sizes[level], *without)

    def _scans(self, count: int, empty: float, sums: Floats | None = None) -> Iterator[Draw]:
        """`empty` is the mean number of empty slots, and divides the odds of filling one."""
        effects, placement = self.effects, self.model.placement
        weights = np.exp(placement.log_weights)
        log_birth = np.diff(placement.log_count) - np.log(empty)
        for scan, slots in enumerate(self.rng.poisson(empty, count).tolist()):
            if scan % _SCANS_PER_ROUND == 0:
                self._restart(effects.place, effects.size)
                raise_dropped_interrupt()
            own = None if sums is None else sums[self.level]
            effects.scan(slots, weights[self.power], log_birth[self.power], own)
            yield Draw(self.level, effects.place, effects.size, effects.quadratic)

    def run(self, start: Indices, updates: int, fewest_scans: int) -> Chain:
        """About that many updates are recorded, after a warm-up of a quarter as many."""

        def budget(effects: float) -> tuple[int, float]:
            empty = max(effects / _EFFECTS_PER_EMPTY, _FEWEST_EMPTY)
            return max(int(updates / (effects + empty)), fewest_scans), empty

        start = start[: self.most]
        self._restart(start, np.full(len(start), len(SIZES) // 2 - 1))
        scans, empty = budget(len(start))
        counts = [len(draw.place) for draw in self._scans(scans // 4, empty)]
        scans, empty = budget(float(np.mean(counts[len(counts) // 2 :])))
        sums = np.zeros((len(self.precisions), 3, len(self.X)))
        draws = list(self._scans(scans, empty, sums))
        probability, effect, square = sums.transpose(1, 0, 2) / scans
        return Chain(draws, probability.sum(0), effect, square.sum(0), self.effects.swaps)
