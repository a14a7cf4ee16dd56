"""The regression that is left once the dense part and the unshrunk terms are integrated out.

Its noise has the covariance K0 + t G: that of the samples and the unshrunk terms, and t times the
dense part's. A rotation R makes that diag(1 + t * eigenvalues), for every t at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.fixed_effects import Unshrunk
from infhs._linalg.gaussian_step import Observations, symmetric, whitener_of
from infhs._support.types import Floats, Indices

_ROUNDING, _SINGLE_ROUNDING = 1e-13, 1e-6
# Tall data: the cube of the features, from which their eigenvectors take longer than the rest, and
# the variance of y in units of the noise's, up to which single precision leaves enough of that.
_WORTH_SINGLE_EIGEN, _SINGLE_SIGNAL = 1e9, 100
_WORTH_SINGLE = 3e8  # operations, from which the search takes longer to set up than to run
_DENSE_LEVELS = 2.0 ** np.append(np.arange(-5, 6), np.arange(7, 20, 2))
# So little that a strong effect in a lone block stays 99% sure. A spectrum overrules it with ease.
_CANCELLING_COPIES = 0.01


class DensePrior(NamedTuple):
    levels: Floats  # the dense part's variance, in units of the noise's
    log_prior: Floats


NO_DENSE_PART = DensePrior(np.zeros(1), np.zeros(1))


def dense_prior(freedom: int, p: int, distinct: float | None = None) -> DensePrior:
    """At even odds there is none. Otherwise its share of the variance has Jeffreys's prior.

    Least squares would estimate each of p independent effects with the variance 1 / (freedom - p).
    Dense effects are smaller than that, or else they could be found, and would be no background.
    A block of near copies could be found as a whole, so it counts once among the `distinct`
    features. Larger effects that cancel within a block, as in a spectrum, keep a little weight.
    """
    distinct = p if distinct is None else distinct
    # The share t / (1 + t) is Beta(1/2, 1/2), so P(level < t) = arctan(sqrt(t)) / (pi / 2).
    # Each level stands for the values that are nearest to it on a log scale.
    edges = np.concatenate([[0], np.sqrt(_DENSE_LEVELS[1:] * _DENSE_LEVELS[:-1]), [np.inf]])
    mass = np.diff(np.arctan(np.sqrt(edges))) / (np.pi / 2)
    allowed = _DENSE_LEVELS * (freedom - p) <= p
    mass[_DENSE_LEVELS * (freedom - distinct) > distinct] *= _CANCELLING_COPIES
    mass = mass[allowed] / 2
    return DensePrior(np.append(0, _DENSE_LEVELS[allowed]), np.log(np.append(1 - mass.sum(), mass)))


def _eigen(matrix: Floats, single: bool) -> tuple[Floats, Floats]:
    precise = matrix.astype(np.float32 if single else np.float64, copy=False)
    values, vectors = scipy.linalg.eigh(precise, overwrite_a=True, driver="evd")
    return values.astype(np.float64), vectors.astype(np.float64, copy=False)


class DenseBackground(ABC):
    """When t is 1, the dense part has the noise's variance, and a feature's effect in it has
    the variance `unit` times the feature's `weight`."""

    eigenvalues: Floats
    y: Floats  # rotated

    def __init__(
        self, design: Design, team: Team, unshrunk: Unshrunk, unit: float, weight: Floats
    ) -> None:
        self.design, self.team, self.unshrunk = design, team, unshrunk
        self.unit, self.weight = unit, weight
        self.freedom = max(design.rows - (design.columns - design.features), 1)

    @abstractmethod
    def take(self, features: Indices) -> Floats:
        """Their rotated columns."""

    @abstractmethod
    def precisions(self, level: float) -> Floats:
        """x' (K0 + level G)^-1 x of every feature."""

    @abstractmethod
    def products(self, vectors: Floats, features: slice) -> Floats:
        """Of a few rows with the rotated columns of these features."""

    @abstractmethod
    def rotation(self, samples: slice) -> Floats:
        """These columns of R."""

    @abstractmethod
    def rotate(self, vectors: Floats) -> Floats:
        """R times a few columns."""


class _Wide(DenseBackground):
    def __init__(
        self,
        design: Design,
        team: Team,
        unshrunk: Unshrunk,
        unit: float,
        weight: Floats,
        single: bool,
        gram: Floats | None,
    ) -> None:
        super().__init__(design, team, unshrunk, unit, weight)
        self.single = single
        variance = np.append(unit * weight, np.zeros(design.columns - design.features))
        self.gram = design.gram(team, variance, None, single).matrix if gram is None else gram
        white = unshrunk.whiten(unshrunk.whiten(symmetric(self.gram)).T)
        eigenvalues, vectors = _eigen(white, single)
        self.eigenvalues = eigenvalues.clip(0)
        self.R = unshrunk.whiten_transposed(vectors).T
        self.y = self.R @ unshrunk.observed.y

    def take(self, features: Indices) -> Floats:
        return panels.product(self.team, self.R, self.design.take(features))

    def precisions(self, level: float) -> Floats:
        gram = (self.unshrunk.fixed * self.unshrunk.variance @ self.unshrunk.fixed.T).T
        gram += level * self.gram
        whitener = whitener_of(gram, self.unshrunk.observed, self.team)[0]
        found = self.design.whiten(self.team, whitener, self.y, self.single)
        return found.squares[: self.design.features]

    def products(self, vectors: Floats, features: slice) -> Floats:
        some = self.design.with_features(np.arange(features.start, features.stop), tall=False)
        return some.project(self.team, vectors @ self.R)[:, : some.features]

    def rotation(self, samples: slice) -> Floats:
        return self.R[:, samples]

    def rotate(self, vectors: Floats) -> Floats:
        return self.R @ vectors


class _Tall(DenseBackground):
    """A row for each direction of X' K0^-1 X, and a last one for the y that none of them sees."""

    def __init__(
        self,
        design: Design,
        team: Team,
        unshrunk: Unshrunk,
        unit: float,
        weight: Floats,
        rough: bool,
    ) -> None:
        super().__init__(design, team, unshrunk, unit, weight)
        (y, noise, _), p = unshrunk.observed, design.features
        white = unshrunk.whiten(y[:, None])
        single = rough and p**3 > _WORTH_SINGLE_EIGEN and float(np.mean(white**2)) < _SINGLE_SIGNAL
        cross = symmetric(design.gram(team, 1 / noise, None, single).matrix)[:p, :p]
        self.absorbed = design.project(team, unshrunk.downdate.T)[:, :p]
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

    def precisions(self, level: float) -> Floats:
        return 1 / (1 + level * self.eigenvalues) @ self.X**2

    def products(self, vectors: Floats, features: slice) -> Floats:
        return vectors @ self.X[:, features]

    def rotation(self, samples: slice) -> Floats:
        X = self.design.block(samples, slice(self.design.features))
        X /= self.unshrunk.observed.noise[samples, None]
        X -= self.unshrunk.downdate[samples] @ self.absorbed
        return panels.product(self.team, self.inverse, X.T)

    def rotate(self, vectors: Floats) -> Floats:
        products = self.design.project(self.team, self.unshrunk.solve(vectors).T)
        return self.inverse @ products[:, : self.design.features].T


def background_of(
    design: Design,
    team: Team,
    observed: Observations,
    wide_variance: float,
    variances: Floats,
    rough_gram: Callable[[], Floats] | None = None,
    weight: Floats | None = None,
) -> DenseBackground:
    """`rough_gram` gives X X' over the features' mean variance, if float32 is precise enough."""
    weight = np.ones(design.features) if weight is None else weight
    unshrunk = Unshrunk(design.fixed, wide_variance, observed)
    noise = 1 / float(np.mean(1 / observed.noise))
    unit = noise / float(weight @ variances)
    if design.tall:
        return _Tall(design, team, unshrunk, unit, weight, np.allclose(variances, 1))
    single, gram = rough_gram is not None and design.operations > _WORTH_SINGLE, None
    if rough_gram and single and (weight == 1).all():
        gram = rough_gram() * (noise / design.features)
    return _Wide(design, team, unshrunk, unit, weight, single, gram)
