"""A collapsed Gibbs sampler of which features have effects.

A scan deals the effects, and a Poisson number of empty slots, into a random order. An update takes
a slot's effect out, and draws its place from among all the features at once or leaves it empty,
with every effect's value integrated out. So an effect moves freely between correlated features.
Between scans, the chain moves the dense part's level and the co-data's power.

What concerns one feature is averaged over its conditionals, which is far more precise than counting
visits. The effects' mean is averaged over whole draws. Among collinear features they are large and
cancel, as they would not if each were averaged with errors of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._core.samplers.effects import Effects
from infhs._engines.spike_slab.prior import SIZE_PRIOR, SIZES, Placement
from infhs._linalg.ridge_rotation import DensePrior
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

_ROUNDS = 8  # between which Ctrl-C is seen
_FEWEST_EMPTY, _EFFECTS_PER_EMPTY = 3, 3
# Single precision rounds by 6e-8, and the sum over as many as 150 effects by that many times more.
_RESOLUTION = 1e-5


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
    null_factor: float = 1.0  # on the prior of no dense part, with no effect at any candidate


class Levels(NamedTuple):
    """A row for each level of the dense part, with no effect in place."""

    precision: Floats  # of each sample
    g: Floats  # X' K^-1 y
    h: Floats  # the diagonal of X' K^-1 X
    least_h: Floats  # that the chain can tell from 0
    quadratic: Floats  # y' K^-1 y
    log_prior: Floats  # with K's determinant
    sizes: Floats  # the prior variances that an effect can have


class Draws(NamedTuple):
    """A row for each scan. Only the first `effects` of its places and sizes are used."""

    level: Indices
    effects: Indices
    place: Indices
    size: Indices
    quadratic: Floats

    def is_used(self) -> NDArray[np.bool_]:
        """Which entries of `place` and `size` belong to an effect."""
        return np.arange(self.place.shape[1]) < self.effects[:, None]

    def halves_agree(self, features: int) -> bool:
        """On every feature's probability, to within 0.5. A chain can stay for long with one set of
        many effects, and a short run would be sure of them."""
        halves = zip(np.array_split(self.place, 2), np.array_split(self.is_used(), 2), strict=True)
        first, second = (np.bincount(x[used], minlength=features) / len(x) for x, used in halves)
        return bool(np.abs(first - second).max() <= 0.5)


class Chain(NamedTuple):
    """The draws, and averages over them for each candidate."""

    draws: Draws
    probability: Floats
    effect: Floats  # E[beta_j | that it has one]
    variance: Floats  # Var[beta_j | that it has one]
    mean_by_level: Floats  # E[beta 1(level)]
    swaps: NDArray[np.float32]  # that an effect is at one feature (row), and is drawn to another
    converged: bool


def levels_of(model: SparseModel) -> Levels:
    precision = 1 / (1 + model.dense.levels[:, None] * model.eigenvalues)
    h = precision @ model.X**2
    return Levels(
        precision=precision,
        g=precision * model.y @ model.X,
        h=h,
        least_h=_RESOLUTION * h.mean(axis=1),
        # Where the features fit y exactly, the noise would fall to the size of rounding errors.
        # It keeps what an effect of the largest size would leave it.
        quadratic=((precision + 1 / SIZES[-1]) @ model.y**2).clip(1e-30),
        log_prior=model.dense.log_prior + np.log(precision).sum(axis=1) / 2,
        sizes=1 / (h.mean(axis=1)[:, None].clip(1e-100) / SIZES + 1 / model.slab),
    )


class EffectSampler:
    def __init__(self, model: SparseModel, rng: np.random.Generator, team: Team) -> None:
        self.model, self.rng, self.levels = model, rng, levels_of(model)
        self.most = model.placement.log_count.shape[1] - 1
        # In this unit, X is well within the range of single precision.
        _, g, h, least_h, _, _, sizes = self.levels
        self.unit = unit = float(np.sqrt(h[0].mean().clip(1e-100)))
        scaled = self.levels._replace(
            g=g / unit, h=h / unit**2, least_h=least_h / unit**2, sizes=sizes * unit**2
        )
        prior = model.placement.log_weights, model.placement.log_count, np.log(model.null_factor)
        self.chain = Effects(team, model.X / unit, scaled, SIZE_PRIOR, *prior, model.freedom, rng)

    def _scan(self, effects: float, updates: float, fewest: int, record: bool) -> Draws:
        """About that many updates, if there are about that many effects."""
        empty = max(effects / _EFFECTS_PER_EMPTY, _FEWEST_EMPTY)
        scans = -(-max(int(updates / (effects + empty)), fewest) // _ROUNDS)
        rounds = []
        for slots in self.rng.poisson(empty, (_ROUNDS, scans)):
            rounds.append(self.chain.scan(slots, empty, record))
            raise_dropped_interrupt()
        rows, quadratic = map(np.concatenate, zip(*rounds, strict=True))
        place, size = np.hsplit(rows[:, 2:], 2)
        return Draws(rows[:, 0], rows[:, 1], place, size, quadratic)

    def run(
        self, start: Indices, dense: float, updates: float, fewest_scans: int, doublings: int
    ) -> Chain:
        """From effects at `start`, and the dense level that is nearest. About that many updates
        are recorded, after a warm-up of a third as many. The run doubles until its halves agree."""
        level = int(np.abs(self.model.dense.levels - dense).argmin())
        self.chain.start(level, start := start[: self.most], len(SIZES) // 2 - 1)
        warm_up = self._scan(len(start), updates / 3, fewest_scans // 3, record=False)
        effects = float(warm_up.effects[len(warm_up.effects) // 2 :].mean())
        draws = self._scan(effects, updates, fewest_scans, record=True)
        features = self.model.X.shape[1]
        for times in (2**k for k in range(doublings)):
            if draws.halves_agree(features):
                break
            effects = float(draws.effects.mean())
            more = self._scan(effects, times * updates, times * fewest_scans, record=True)
            draws = Draws._make(map(np.concatenate, zip(draws, more, strict=True)))
        count, scans = self.chain.sums[0], len(draws.level)
        effect, square = self.chain.sums[1:] / np.maximum(count, 1e-300)
        return Chain(
            draws=draws,
            probability=count / scans,
            effect=effect / self.unit,
            variance=np.maximum(square - effect**2, 0) / self.unit**2,
            mean_by_level=self.chain.means / (scans * self.unit),
            swaps=self.chain.swaps,
            converged=draws.halves_agree(features),
        )
