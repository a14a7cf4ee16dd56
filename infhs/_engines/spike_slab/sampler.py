"""A collapsed Gibbs sampler of the support, the slab classes and the ridge's variance ratio.

A scan deals the effects, and a Poisson number of empty slots, into a random order. An update takes
a slot's effect out, and draws its feature from among all at once or leaves the slot empty, with
every effect's value integrated out. So an effect moves freely between correlated features.
Between scans, a chain moves the variance ratio and the co-data's power. Several run side by side.

What concerns one feature is averaged over its conditionals, which is far more precise than counting
visits. The effects' mean is averaged over whole draws. Among collinear features they are large and
cancel, as they would not if each were averaged with errors of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.blockwise import FOR_PRODUCTS, blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._core.samplers.effects import Effects
from infhs._engines.spike_slab.prior import SLAB_CONCENTRATION, SLAB_MULTIPLES, InclusionPrior
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._linalg.ridge_rotation import RidgePrior
from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.types import Floats, Indices

# Single precision rounds by 6e-8, and the sum over as many as 150 effects by that many times more.
_RESOLUTION = 1e-5
_FIRST_SLAB = 3  # the first effects' class, a middling one, which the first scan draws anew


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


class Swaps(NamedTuple):
    """How often an effect is at one feature and is drawn to another, up to a factor. There is a row
    for each feature that a chain has visited."""

    rows: NDArray[np.int32]
    row_of: NDArray[np.int16]

    def is_visited(self) -> NDArray[np.bool_]:
        return self.row_of > 0

    def away_from(self, feature: int) -> Floats:
        return np.array(self.rows[self.row_of[feature]], np.float64)


class Chains(NamedTuple):
    """The draws of all the chains, and averages over them for each candidate."""

    draws: Draws
    probability: Floats  # the PIP
    effect: Floats  # E[b_j | j in the support]
    variance: Floats  # Var[b_j | j in the support]
    mean_by_ratio: Floats  # E[b 1(ratio)]
    swaps: Swaps
    converged: bool


def by_ratio_of(model: SpikeSlabModel, team: Team) -> ByRatio:
    precision = 1 / (1 + model.ridge.ratios[:, None] * model.eigenvalues)
    weighted, X = precision * model.y, model.X
    parts = blocks_of(X.shape[1], len(X), FOR_PRODUCTS)
    g, h = np.dstack(map_on(team, lambda x: (weighted @ X[:, x], precision @ X[:, x] ** 2), parts))
    mean_h = h.mean(axis=1)
    return ByRatio(
        precision=precision,
        g=g,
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
        self.by_ratio = by_ratio = by_ratio_of(model, team)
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
        self.chains = Effects(
            team,
            model.X,
            unit,
            scaled,
            SLAB_CONCENTRATION,
            prior.log_weights,
            prior.log_count,
            np.log(model.null_factor),
            model.dof,
            [np.random.default_rng(x) for x in rng.integers(1 << 62, size=tuning.chains)],
        )

    def _scan(self, effects: float, length: float, record: bool) -> Draws:
        """For that many times the usual run, if there are about that many effects."""
        tuning, features = self.tuning, self.model.X.shape[1]
        empty = max(effects / tuning.effects_per_empty_slot, tuning.fewest_empty_slots)
        updates = tuning.cost_of_run / (features + tuning.cost_of_update)
        scans = math.ceil(
            length * max(updates / (effects + empty), tuning.fewest_scans) / tuning.chains
        )
        slots = self.rng.poisson(empty, (tuning.chains, scans))
        rows, quadratic = self.chains.scan(slots, empty, record)
        raise_dropped_interrupt()
        rows = rows.reshape(quadratic.size, -1)
        support, slab_class = np.hsplit(rows[:, 2:], 2)
        return Draws(rows[:, 0], rows[:, 1], support, slab_class, quadratic.ravel())

    def _standard_error(self, scans: int) -> float:
        """The largest of any PIP, by its spread between the chains. One chain can stay for long
        with one set of many effects, and would be sure of them."""
        by_chain = self.chains.sums[:, 0] * (self.tuning.chains / scans)
        return math.sqrt(by_chain.var(axis=0).max() / max(len(by_chain) - 1, 1))

    def _start(self, support: Indices, z: Floats, first_ratio: float) -> None:
        """At that ratio, from both sides: with that support, or with those that look best besides.
        Without its ridge component, a crowded chain would be trapped on dense effects."""
        ratio = int(np.abs(self.model.ridge.ratios - first_ratio).argmin())
        log_odds = z * z / 2 + self.model.inclusion_prior.log_weights.mean(axis=0)
        log_odds[support] = np.inf
        count = max(min(len(support) + self.tuning.crowd, 3 * self.most_effects // 4), len(support))
        crowded = np.argsort(-log_odds, kind="stable")[:count]
        for number in range(self.tuning.chains):
            self.chains.start(number, ratio, crowded if number % 2 else support, _FIRST_SLAB)

    def run(self, start: Indices, z: Floats, first_ratio: float) -> Chains:
        """After a warm-up, the run doubles until the chains agree. `z` ranks the features."""
        tuning, start = self.tuning, start[: self.most_effects]
        self._start(start, z, first_ratio)
        warm_up = self._scan(len(start), tuning.warm_up, record=False)
        by_chain = warm_up.effects.reshape(tuning.chains, -1)
        draws = self._scan(by_chain[:, by_chain.shape[1] // 2 :].mean(), 1, record=True)
        for doubling in range(tuning.most_doublings):
            if self._standard_error(len(draws.ratio)) <= tuning.wanted_standard_error:
                break
            more = self._scan(draws.effects.mean(), 2**doubling, record=True)
            draws = Draws._make(map(np.concatenate, zip(draws, more, strict=True)))
        return self._averages(draws)

    def _averages(self, draws: Draws) -> Chains:
        (count, *moments), scans = self.chains.sums.sum(axis=0), len(draws.ratio)
        effect, square = moments / np.maximum(count, 1e-300)
        return Chains(
            draws=draws,
            probability=count / scans,
            effect=effect / self.unit,
            variance=np.maximum(square - effect**2, 0) / self.unit**2,
            mean_by_ratio=self.chains.means.sum(axis=0) / (scans * self.unit),
            swaps=Swaps(self.chains.swaps, self.chains.swaps_row),
            converged=self._standard_error(scans) <= self.tuning.largest_standard_error,
        )
