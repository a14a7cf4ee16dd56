"""The regression that is left once the ridge component and the fixed effects are integrated out.

Its noise has the covariance K0 + t G: that of the samples and the fixed effects, and t times the
ridge component's. A rotation R makes that diag(1 + t * eigenvalues), for every t at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.blockwise import BLOCK, FOR_PRODUCTS, blocks_of, fill_by_columns, map_on
from infhs._core.runtime.team import Team
from infhs._linalg.eigen import eigendecomposition
from infhs._linalg.fixed_effects import FixedEffects
from infhs._linalg.gaussian_step import Observations, symmetric, whitener_of
from infhs._linalg.tall_step import CrossProduct
from infhs._support.memo import Memo
from infhs._support.types import Floats, Indices

# Relative to the largest: smaller eigenvalues are rounding errors, in double and in single
# precision.
_ROUNDING, _SINGLE_ROUNDING = 1e-13, 1e-6
# Tall data: the cube of the features, from which their eigenvectors take longer than the rest, and
# the variance of y in units of the noise's, up to which single precision leaves enough of that.
_WORTH_SINGLE_EIGEN, _SINGLE_SIGNAL = 1e9, 100
_WORTH_SINGLE = 3e8  # operations, from which the sampler takes longer to set up than to run
# The grid of theta. It is coarser above 32, where only spectra and their like go.
_VARIANCE_RATIOS = 2.0 ** np.append(np.arange(-5, 6), np.arange(7, 20, 2))
# Of a ridge effect's variance over its estimate's. It adds that much to the z² of a variant for
# each of its copies, so a smaller one shows only in blocks of hundreds.
_FINEST = 2**-7
# So little that a strong effect in a lone block stays 99.99% sure. A spectrum overrules it.
_CANCELLING_COPIES = 1e-4


class RidgePrior(NamedTuple):
    ratios: Floats  # the ridge component's variance, in units of the noise's
    log_prior: Floats


NO_RIDGE = RidgePrior(np.zeros(1), np.zeros(1))  # theta is 0 for certain


def ridge_prior(dof: int, p: int, distinct: float | None = None, fine: bool = False) -> RidgePrior:
    """At even odds there is none. Otherwise its share of the variance has Jeffreys's prior.

    Least squares would estimate each of p independent effects with the variance 1 / (dof - p).
    Ridge effects are smaller than that, or else they could be found, and would be no background.
    A block of near copies could be found as a whole, so it counts once among the `distinct`
    features. Larger effects that cancel within a block, as in a spectrum, keep a little weight.

    A `fine` grid goes on down where that bound is low, as for one locus of a large study.
    """
    distinct = p if distinct is None else distinct
    grid = _VARIANCE_RATIOS
    while fine and grid[0] * (dof - p) > p * _FINEST:
        grid = np.append(grid[0] / 2, grid)
    # The share t / (1 + t) is Beta(1/2, 1/2), so P(theta < t) = arctan(sqrt(t)) / (pi / 2).
    # Each point stands for the values that are nearest to it on a log scale.
    edges = np.concatenate([[0], np.sqrt(grid[1:] * grid[:-1]), [np.inf]])
    mass = np.diff(np.arctan(np.sqrt(edges))) / (np.pi / 2)
    allowed = grid * (dof - p) <= p
    mass[grid * (dof - distinct) > distinct] *= _CANCELLING_COPIES
    mass = mass[allowed] / 2
    return RidgePrior(np.append(0, grid[allowed]), np.log(np.append(1 - mass.sum(), mass)))


class RidgeRotation(ABC):
    """When t is 1, the ridge component has the noise's variance, and a feature's effect in it has
    the variance `unit` times the feature's `weight`."""

    eigenvalues: Floats
    y: Floats  # rotated

    def __init__(
        self, design: Design, team: Team, fixed_effects: FixedEffects, unit: float, weight: Floats
    ) -> None:
        self.design, self.team, self.fixed_effects = design, team, fixed_effects
        self.unit, self.weight = unit, weight
        self.dof = max(design.rows - (design.columns - design.features), 1)

    @abstractmethod
    def take(self, features: Indices) -> Floats:
        """Their rotated columns."""

    @abstractmethod
    def precisions(self, ratio: float) -> Floats:
        """x' (K0 + ratio G)^-1 x of every feature."""

    @abstractmethod
    def products(self, vectors: Floats, features: slice) -> Floats:
        """Of a few rows with the rotated columns of these features."""

    @abstractmethod
    def rotation(self, samples: slice) -> Floats:
        """These columns of R."""

    @abstractmethod
    def rotate(self, vectors: Floats) -> Floats:
        """R times a few columns."""


def _by_columns(function: Callable[[Floats], Floats], square: Floats, team: Team) -> Floats:
    result = np.empty(square.shape, order="F")
    return fill_by_columns(team, result, lambda part: function(square[:, part]))


class _Wide(RidgeRotation):
    def __init__(
        self,
        design: Design,
        team: Team,
        fixed_effects: FixedEffects,
        unit: float,
        weight: Floats,
        single: bool,
        gram: Floats | None,
    ) -> None:
        super().__init__(design, team, fixed_effects, unit, weight)
        self.single = single
        variance = np.append(unit * weight, np.zeros(design.columns - design.features))
        self.gram = design.gram(team, variance, None, single).matrix if gram is None else gram
        white = _by_columns(fixed_effects.whiten, symmetric(self.gram, team), team)
        white = _by_columns(fixed_effects.whiten, white.T, team)  # W G W'
        eigenvalues, vectors = eigendecomposition(white, single, team)
        del white
        self.eigenvalues = eigenvalues.clip(0)
        self.R = _by_columns(fixed_effects.whiten_transposed, vectors, team).T
        self.y = self.R @ fixed_effects.observed.y

    def take(self, features: Indices) -> Floats:
        return panels.product(self.team, self.R, self.design.take(features))

    def precisions(self, ratio: float) -> Floats:
        fixed, variance = self.fixed_effects.fixed, self.fixed_effects.variance

        def columns(part: slice) -> Floats:
            return (fixed[part] * variance @ fixed.T).T + ratio * self.gram[:, part]

        gram = fill_by_columns(self.team, np.empty(self.gram.shape, order="F"), columns)
        whitener = whitener_of(gram, self.fixed_effects.observed, self.team)[0]
        found = self.design.whiten(self.team, whitener, self.y, self.single)
        return found.squares[: self.design.features]

    def products(self, vectors: Floats, features: slice) -> Floats:
        some = self.design.with_features(np.arange(features.start, features.stop), tall=False)
        return some.project(self.team, panels.product(self.team, vectors, self.R))[
            :, : some.features
        ]

    def rotation(self, samples: slice) -> Floats:
        return self.R[:, samples]

    def rotate(self, vectors: Floats) -> Floats:
        return self.R @ vectors


class _Tall(RidgeRotation):
    """A row for each direction of X' K0^-1 X, and a last one for the y that none of them sees.

    With U the features' weights and U^(1/2) X' K0^-1 X U^(1/2) = Q diag(values) Q', the rotated X
    is diag(values)^(1/2) Q' U^(-1/2), and R is diag(values)^(-1/2) Q' U^(1/2) X' K0^-1.
    """

    def __init__(
        self,
        design: Design,
        team: Team,
        fixed_effects: FixedEffects,
        unit: float,
        weight: Floats,
        rough: bool,
        memo: Memo | None,
    ) -> None:
        super().__init__(design, team, fixed_effects, unit, weight)
        (y, noise, _), p = fixed_effects.observed, design.features
        white = fixed_effects.whiten(y[:, None])
        single = rough and p**3 > _WORTH_SINGLE_EIGEN and float(np.mean(white**2)) < _SINGLE_SIGNAL
        cross, factor = CrossProduct(design, team, memo).weighted(noise)
        self.absorbed = absorbed = design.project(team, fixed_effects.downdate.T)[:, :p]
        self.scale = scale = np.sqrt(weight)
        matrix: Any = np.empty((p, p), np.float32 if single else np.float64, "F")

        def columns(part: slice) -> Floats:
            given_fixed_effects = factor * cross[:p, part] - (absorbed[:, part].T @ absorbed).T
            return scale[:, None] * given_fixed_effects * scale[part]

        fill_by_columns(team, matrix, columns, BLOCK)
        values, vectors = eigendecomposition(matrix, single, team)
        trace = factor * weight @ cross.diagonal()[:p]
        seen = values > (_SINGLE_ROUNDING * values.max() if single else _ROUNDING * trace)
        self.axes = np.zeros((1 + np.count_nonzero(seen), p), vectors.dtype)  # Q'
        np.compress(seen, vectors.T, axis=0, out=self.axes[:-1])
        self.root = np.append(np.sqrt(values[seen]), 1)[:, None]
        self.eigenvalues = np.append(unit * values[seen], 0)
        self.y = self.rotate(y[:, None])[:, 0]
        self.y[-1] = np.sqrt(np.maximum(np.sum(white * white) - self.y @ self.y, 0))

    def _by_blocks(self, function: Callable[[Floats], Floats], features: Indices) -> Floats:
        """Of the rotated columns, side by side."""

        def of(part: slice) -> Floats:
            return function(self.axes[:, features[part]] * self.root / self.scale[features[part]])

        parts = blocks_of(len(features), len(self.axes), FOR_PRODUCTS)
        return np.hstack(map_on(self.team, of, parts))

    def take(self, features: Indices) -> Floats:
        return self._by_blocks(lambda X: X, features)

    def precisions(self, ratio: float) -> Floats:
        precision = 1 / (1 + ratio * self.eigenvalues)
        return self._by_blocks(lambda X: precision @ X**2, np.arange(self.design.features))

    def products(self, vectors: Floats, features: slice) -> Floats:
        return self._by_blocks(lambda X: vectors @ X, np.arange(features.start, features.stop))

    def rotation(self, samples: slice) -> Floats:
        noise, downdate = self.fixed_effects.observed.noise, self.fixed_effects.downdate
        rows = range(*samples.indices(self.design.rows))
        R = np.empty((len(rows), len(self.axes)), self.axes.dtype)

        def fill(part: slice) -> None:
            own = slice(rows.start + part.start, rows.start + part.stop)
            X = self.design.block(own, slice(self.design.features))
            X = (X / noise[own, None] - downdate[own] @ self.absorbed) * self.scale
            R[part] = X.astype(R.dtype, copy=False) @ self.axes.T / self.root.T

        map_on(self.team, fill, panels.ranges_of(len(rows)))
        return R.T

    def rotate(self, vectors: Floats) -> Floats:
        products = self.design.project(self.team, self.fixed_effects.solve(vectors).T)
        scaled = (products[:, : self.design.features] * self.scale).T
        parts = blocks_of(len(self.axes), len(scaled), FOR_PRODUCTS)
        return np.vstack(map_on(self.team, lambda x: self.axes[x] @ scaled, parts)) / self.root


def ridge_rotation(
    design: Design,
    team: Team,
    observed: Observations,
    wide_variance: float,
    variances: Floats,
    rough_gram: Callable[[], Floats] | None = None,
    weight: Floats | None = None,
    memo: Memo | None = None,
) -> RidgeRotation:
    """`rough_gram` gives X X' over the features' mean variance, if float32 is precise enough."""
    weight = np.ones(design.features) if weight is None else weight
    fixed_effects = FixedEffects(design.fixed, wide_variance, observed)
    noise = 1 / float(np.mean(1 / observed.noise))
    unit = noise / float(weight @ variances)
    if design.tall:
        return _Tall(design, team, fixed_effects, unit, weight, np.allclose(variances, 1), memo)
    single, gram = rough_gram is not None and design.operations > _WORTH_SINGLE, None
    if rough_gram and single and (weight == 1).all():
        gram = rough_gram() * (noise / design.features)
    return _Wide(design, team, fixed_effects, unit, weight, single, gram)
