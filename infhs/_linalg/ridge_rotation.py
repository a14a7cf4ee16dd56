"""The regression that is left once the ridge component and the fixed effects are integrated out.

Its noise has the covariance K0 + t G: that of the samples and the fixed effects, and t times the
ridge component's. A rotation R makes that diag(1 + t * eigenvalues), for every t at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.fixed_effects import FixedEffects
from infhs._linalg.gaussian_step import Observations, symmetric, whitener_of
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
# So little that a strong effect in a lone block stays 99% sure. A spectrum overrules it with ease.
_CANCELLING_COPIES = 0.01


class RidgePrior(NamedTuple):
    ratios: Floats  # the ridge component's variance, in units of the noise's
    log_prior: Floats


NO_RIDGE = RidgePrior(np.zeros(1), np.zeros(1))  # theta is 0 for certain


def ridge_prior(dof: int, p: int, distinct: float | None = None) -> RidgePrior:
    """At even odds there is none. Otherwise its share of the variance has Jeffreys's prior.

    Least squares would estimate each of p independent effects with the variance 1 / (dof - p).
    Ridge effects are smaller than that, or else they could be found, and would be no background.
    A block of near copies could be found as a whole, so it counts once among the `distinct`
    features. Larger effects that cancel within a block, as in a spectrum, keep a little weight.
    """
    distinct = p if distinct is None else distinct
    # The share t / (1 + t) is Beta(1/2, 1/2), so P(theta < t) = arctan(sqrt(t)) / (pi / 2).
    # Each point stands for the values that are nearest to it on a log scale.
    edges = np.concatenate([[0], np.sqrt(_VARIANCE_RATIOS[1:] * _VARIANCE_RATIOS[:-1]), [np.inf]])
    mass = np.diff(np.arctan(np.sqrt(edges))) / (np.pi / 2)
    allowed = _VARIANCE_RATIOS * (dof - p) <= p
    mass[_VARIANCE_RATIOS * (dof - distinct) > distinct] *= _CANCELLING_COPIES
    mass = mass[allowed] / 2
    return RidgePrior(
        np.append(0, _VARIANCE_RATIOS[allowed]), np.log(np.append(1 - mass.sum(), mass))
    )


def _eigen(matrix: Floats, single: bool) -> tuple[Floats, Floats]:
    precise = matrix.astype(np.float32 if single else np.float64, copy=False)
    values, vectors = scipy.linalg.eigh(precise, overwrite_a=True, driver="evd")
    return values.astype(np.float64), vectors.astype(np.float64, copy=False)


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
        white = fixed_effects.whiten(fixed_effects.whiten(symmetric(self.gram)).T)
        eigenvalues, vectors = _eigen(white, single)
        self.eigenvalues = eigenvalues.clip(0)
        self.R = fixed_effects.whiten_transposed(vectors).T
        self.y = self.R @ fixed_effects.observed.y

    def take(self, features: Indices) -> Floats:
        return panels.product(self.team, self.R, self.design.take(features))

    def precisions(self, ratio: float) -> Floats:
        gram = (
            self.fixed_effects.fixed * self.fixed_effects.variance @ self.fixed_effects.fixed.T
        ).T
        gram += ratio * self.gram
        whitener = whitener_of(gram, self.fixed_effects.observed, self.team)[0]
        found = self.design.whiten(self.team, whitener, self.y, self.single)
        return found.squares[: self.design.features]

    def products(self, vectors: Floats, features: slice) -> Floats:
        some = self.design.with_features(np.arange(features.start, features.stop), tall=False)
        return some.project(self.team, vectors @ self.R)[:, : some.features]

    def rotation(self, samples: slice) -> Floats:
        return self.R[:, samples]

    def rotate(self, vectors: Floats) -> Floats:
        return self.R @ vectors


class _Tall(RidgeRotation):
    """A row for each direction of X' K0^-1 X, and a last one for the y that none of them sees."""

    def __init__(
        self,
        design: Design,
        team: Team,
        fixed_effects: FixedEffects,
        unit: float,
        weight: Floats,
        rough: bool,
    ) -> None:
        super().__init__(design, team, fixed_effects, unit, weight)
        (y, noise, _), p = fixed_effects.observed, design.features
        white = fixed_effects.whiten(y[:, None])
        single = rough and p**3 > _WORTH_SINGLE_EIGEN and float(np.mean(white**2)) < _SINGLE_SIGNAL
        cross = symmetric(design.gram(team, 1 / noise, None, single).matrix)[:p, :p]
        self.absorbed = design.project(team, fixed_effects.downdate.T)[:, :p]
        scale, trace = np.sqrt(weight), weight @ cross.diagonal()
        cross -= self.absorbed.T @ self.absorbed
        values, vectors = _eigen(scale[:, None] * cross * scale, single)
        seen = values > (_SINGLE_ROUNDING * values[-1] if single else _ROUNDING * trace)
        root, vectors = np.sqrt(values[seen])[:, None], vectors[:, seen].T
        self.X, self.inverse = (
            np.vstack([x, np.zeros(p)]) for x in (vectors * root / scale, vectors / root * scale)
        )
        self.eigenvalues = np.append(unit * values[seen], 0)
        self.y = self.rotate(y[:, None])[:, 0]
        self.y[-1] = np.sqrt(np.maximum(np.sum(white * white) - self.y @ self.y, 0))

    def take(self, features: Indices) -> Floats:
        return self.X[:, features]

    def precisions(self, ratio: float) -> Floats:
        return 1 / (1 + ratio * self.eigenvalues) @ self.X**2

    def products(self, vectors: Floats, features: slice) -> Floats:
        return vectors @ self.X[:, features]

    def rotation(self, samples: slice) -> Floats:
        X = self.design.block(samples, slice(self.design.features))
        X /= self.fixed_effects.observed.noise[samples, None]
        X -= self.fixed_effects.downdate[samples] @ self.absorbed
        return panels.product(self.team, self.inverse, X.T)

    def rotate(self, vectors: Floats) -> Floats:
        products = self.design.project(self.team, self.fixed_effects.solve(vectors).T)
        return self.inverse @ products[:, : self.design.features].T


def ridge_rotation(
    design: Design,
    team: Team,
    observed: Observations,
    wide_variance: float,
    variances: Floats,
    rough_gram: Callable[[], Floats] | None = None,
    weight: Floats | None = None,
) -> RidgeRotation:
    """`rough_gram` gives X X' over the features' mean variance, if float32 is precise enough."""
    weight = np.ones(design.features) if weight is None else weight
    fixed_effects = FixedEffects(design.fixed, wide_variance, observed)
    noise = 1 / float(np.mean(1 / observed.noise))
    unit = noise / float(weight @ variances)
    if design.tall:
        return _Tall(design, team, fixed_effects, unit, weight, np.allclose(variances, 1))
    single, gram = rough_gram is not None and design.operations > _WORTH_SINGLE, None
    if rough_gram and single and (weight == 1).all():
        gram = rough_gram() * (noise / design.features)
    return _Wide(design, team, fixed_effects, unit, weight, single, gram)
