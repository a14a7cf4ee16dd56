"""A collapsed Gibbs sampler of the support, the slab classes and the ridge's variance ratio.

A scan deals the effects, and a Poisson number of empty slots, into a random order. An update takes
a slot's effect out, and draws its feature from among all at once or leaves the slot empty, with
every effect's value integrated out. So an effect moves freely between correlated features.
Between scans, the chain moves the variance ratio and the co-data's power.

What concerns one feature is averaged over its conditionals, which is far more precise than counting
visits. The effects' mean is averaged over whole draws. Among collinear features they are large and
cancel, as they would not if each were averaged with errors of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._core.samplers.effects import Effects
from infhs._engines.spike_slab.prior import SLAB_CONCENTRATION, SLAB_MULTIPLES, InclusionPrior
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.ridge_rotation import RidgePrior
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

_BATCHES = 8  # of scans, between which Ctrl-C is seen
# Single precision rounds by 6e-8, and the sum over as many as 150 effects by that many times more.
_RESOLUTION = 1e-5


class SpikeSlabModel(NamedTuple):
    """After the rotation, y ~ N(X b, c diag(1 + theta eigenvalues)), with theta the variance ratio.
    The factor c has Jeffreys's prior, and the slabs scale with it. With no `dof` it is 1."""

    X: Floats
    y: Floats
    eigenvalues: Floats
    ridge: RidgePrior
    dof: int  # f
    inclusion_prior: InclusionPrior
    slab_bound: float = np.inf  # that no slab variance exceeds
    null_factor: float = 1.0  # on the prior of no ridge component, with no effect at any candidate


class ByRatio(NamedTuple):
    """A row for each variance ratio, with an empty support, so that K is K_theta."""

    precision: Floats  # the diagonal of K^-1
    g: Floats  # X' K^-1 y
    h: Floats  # the diagonal of X' K^-1 X
    least_h: Floats  # that the chain can tell from 0
    quadratic: Floats  # Q
    log_prior: Floats  # with K's determinant
    slab_variances: Floats  # D_k


class Draws(NamedTuple):
    """A row for each scan. Only the first `effects` of its support and classes are used."""

    ratio: Indices  # the index of the variance ratio
    effects: Indices
    support: Indices  # among the candidates
    slab_class: Indices
    quadratic: Floats

    def is_used(self) -> NDArray[np.bool_]:
        """Which entries of `support` and `slab_class` belong to an effect."""
        return np.arange(self.support.shape[1]) < self.effects[:, None]

    def halves_agree(self, features: int) -> bool:
        """On every feature's PIP, to within 0.5. A chain can stay for long with one set of many
        effects, and a short run would be sure of them."""
        halves = zip(
            np.array_split(self.support, 2), np.array_split(self.is_used(), 2), strict=True
        )
        first, second = (np.bincount(x[used], minlength=features) / len(x) for x, used in halves)
        return bool(np.abs(first - second).max() <= 0.5)


class Chain(NamedTuple):
    """The draws, and averages over them for each candidate."""

    draws: Draws
    probability: Floats  # the PIP
    effect: Floats  # E[b_j | j in the support]
    variance: Floats  # Var[b_j | j in the support]
    mean_by_ratio: Floats  # E[b 1(ratio)]
    swaps: NDArray[np.float32]  # that an effect is at one feature (row), and is drawn to another
    converged: bool


def by_ratio_of(model: SpikeSlabModel) -> ByRatio:
    precision = 1 / (1 + model.ridge.ratios[:, None] * model.eigenvalues)
    h = precision @ model.X**2
    mean_h = h.mean(axis=1)
    return ByRatio(
        precision=precision,
        g=precision * model.y @ model.X,
        h=h,
        least_h=_RESOLUTION * mean_h,
        # Where the features fit y exactly, the noise would fall to the size of rounding errors.
        # It keeps what an effect of the largest slab would leave it.
        quadratic=((precision + 1 / SLAB_MULTIPLES[-1]) @ model.y**2).clip(1e-30),
        log_prior=model.ridge.log_prior + np.log(precision).sum(axis=1) / 2,
        # D_k = 1 / (mean h / G_k + 1 / L^2)
        slab_variances=1 / (mean_h[:, None].clip(1e-100) / SLAB_MULTIPLES + 1 / model.slab_bound),
    )


class SpikeSlabSampler:
    def __init__(
        self, model: SpikeSlabModel, rng: np.random.Generator, team: Team, tuning: SpikeSlabTuning
    ) -> None:
        self.model, self.rng, self.tuning = model, rng, tuning
        self.by_ratio = by_ratio = by_ratio_of(model)
        prior = model.inclusion_prior
        self.most_effects = prior.log_count.shape[1] - 1
        # In this unit, X is well within the range of single precision.
        self.unit = unit = float(np.sqrt(by_ratio.h[0].mean().clip(1e-100)))
        scaled = by_ratio._replace(
            g=by_ratio.g / unit,
            h=by_ratio.h / unit**2,
            least_h=by_ratio.least_h / unit**2,
            slab_variances=by_ratio.slab_variances * unit**2,
        )
        self.chain = Effects(
            team,
            model.X / unit,
            scaled,
            SLAB_CONCENTRATION,
            prior.log_weights,
            prior.log_count,
            np.log(model.null_factor),
            model.dof,
            rng,
        )

    def _scan(self, effects: float, updates: float, fewest_scans: int, record: bool) -> Draws:
        """About that many updates, if there are about that many effects."""
        tuning = self.tuning
        empty = max(effects / tuning.effects_per_empty_slot, tuning.fewest_empty_slots)
        scans = -(-max(int(updates / (effects + empty)), fewest_scans) // _BATCHES)
        batches = []
        for slots in self.rng.poisson(empty, (_BATCHES, scans)):
            batches.append(self.chain.scan(slots, empty, record))
            raise_dropped_interrupt()
        rows, quadratic = map(np.concatenate, zip(*batches, strict=True))
        support, slab_class = np.hsplit(rows[:, 2:], 2)
        return Draws(rows[:, 0], rows[:, 1], support, slab_class, quadratic)

    def run(self, start: Indices, first_ratio: float) -> Chain:
        """From that support, a middling slab and the nearest variance ratio. The warm-up is a third
        as long as the run, which doubles until its halves agree."""
        tuning, features, start = self.tuning, self.model.X.shape[1], start[: self.most_effects]
        updates, scans = (
            tuning.cost_of_run / (features + tuning.cost_of_update),
            tuning.fewest_scans,
        )
        ratio = int(np.abs(self.model.ridge.ratios - first_ratio).argmin())
        self.chain.start(ratio, start, len(SLAB_MULTIPLES) // 2 - 1)
        warm_up = self._scan(len(start), updates / 3, scans // 3, record=False)
        effects = float(warm_up.effects[len(warm_up.effects) // 2 :].mean())
        draws = self._scan(effects, updates, scans, record=True)
        for times in (2**k for k in range(tuning.most_doublings)):
            if draws.halves_agree(features):
                break
            effects = float(draws.effects.mean())
            more = self._scan(effects, times * updates, times * scans, record=True)
            draws = Draws._make(map(np.concatenate, zip(draws, more, strict=True)))
        return self._averages(draws)

    def _averages(self, draws: Draws) -> Chain:
        count, scans = self.chain.sums[0], len(draws.ratio)
        effect, square = self.chain.sums[1:] / np.maximum(count, 1e-300)
        return Chain(
            draws=draws,
            probability=count / scans,
            effect=effect / self.unit,
            variance=np.maximum(square - effect**2, 0) / self.unit**2,
            mean_by_ratio=self.chain.means / (scans * self.unit),
            swaps=self.chain.swaps,
            converged=draws.halves_agree(len(count)),
        )
