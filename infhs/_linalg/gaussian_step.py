"""The Gaussian step of every engine: beta ~ N(r, diag(d)) and y ~ N(X beta, S).

With K = S + X D X', wide data factors the n x n matrix K. tall_step.py has the step for tall data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from infhs._core.matrix import cholesky, panels
from infhs._core.matrix.design import Design, Gram
from infhs._core.runtime.blockwise import FOR_PRODUCTS, blocks_of, map_on
from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

# Rounding can push a shrinkage factor to 0 or below.
LEAST_SHRINKAGE = 1e-15
# Single precision's error in a log density is at most about
# 1e-7 times the mean diagonal of X D X' times the trace of K^-1, and that product has this limit.
_SINGLE_CONDITION = 2e4  # so that error is at most 0.002
_LARGEST_COPY = 1 << 19  # elements, up to which a copy in single precision stays in the cache
# What a step that goes too far raises, from a singular matrix or a scale that overflows.
OUT_OF_RANGE = ValueError, ArithmeticError


def largest(size: Floats, count: int) -> Indices:
    """In ascending order."""
    return (
        np.sort(size.argpartition(-count)[-count:]) if count < len(size) else np.arange(len(size))
    )


def symmetric(lower: Floats, team: Team) -> Floats:
    """The whole of a matrix, from its lower triangle, which it may overwrite."""
    whole = np.asfortranarray(lower)

    def mirror(part: slice) -> None:
        whole[: part.start, part] = whole[part, : part.start].T
        whole[part, part] = np.tril(whole[part, part]) + np.tril(whole[part, part], -1).T

    map_on(team, mirror, blocks_of(len(whole), len(whole), FOR_PRODUCTS))
    return whole


class Observations(NamedTuple):
    """y, with the covariance S = diag(noise) + nuisance nuisance' around X beta."""

    y: Floats
    noise: Floats
    nuisance: Floats | None = None

    def times(self, vectors: Floats) -> Floats:
        """S times a vector, or a few columns."""
        own = (self.noise * vectors.T).T
        return own if self.nuisance is None else own + self.nuisance @ (self.nuisance.T @ vectors)


@dataclass
class Posterior(ABC):
    """beta has the mean r + d * score and the variances d * shrinkage."""

    observed: Observations
    design: Design
    team: Team
    precision: Floats  # x_j' K^-1 x_j
    score: Floats  # x_j' K^-1 (y - X r)
    shrinkage: Floats  # 1 - d * precision
    residual: Floats  # noise * K^-1 (y - X r), which is y less its fitted value
    dof: float  # the sum of d * precision
    log_det: float  # of K
    whitener: Floats  # wide: inverse factor of K; tall: W, where the covariance is W'W
    single_precision: bool

    @property
    def dual(self) -> Floats:
        """K^-1 (y - X r)."""
        return self.residual / self.observed.noise

    @abstractmethod
    def leverage(self) -> Floats:
        """The posterior variance of each sample's fitted value, over its noise."""

    @abstractmethod
    def coupling(self, columns: Indices) -> Floats:
        """X' K^-1 X for a few columns, column-major."""

    @abstractmethod
    def solve(self, vectors: Floats) -> Floats:
        """K^-1 times a few columns."""

    def solve_columns(self, columns: Indices) -> Floats:
        """K^-1 times these of X."""
        return self.solve(self.design.take(columns))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and variance of each sample's fitted value, given the other samples."""
        y, noise, _ = self.observed
        leverage = self.leverage().clip(1e-15, 1 - 1e-15)
        return y - self.residual / (1 - leverage), noise * leverage / (1 - leverage)


# From d, the observations and r.
Condition: TypeAlias = Callable[[Floats, Observations, Floats], Posterior]


class Solver(ABC):
    def __init__(self, design: Design, team: Team) -> None:
        self.design, self.team = design, team

    @abstractmethod
    def condition(
        self, d: Floats, observed: Observations, r: Floats | None = None, single: bool = False
    ) -> Posterior:
        """`single` allows single precision, where that is faster and K's condition permits."""


class _WidePosterior(Posterior):
    def leverage(self) -> Floats:
        return 1 - self.observed.noise * np.einsum("ij,ij->j", self.whitener, self.whitener)

    def coupling(self, columns: Indices) -> Floats:
        white = cholesky.times(self.whitener, self.design.take(columns), False, self.team)
        return np.asfortranarray(panels.product(self.team, white.T, white).T)

    def solve(self, vectors: Floats) -> Floats:
        white = cholesky.times(self.whitener, vectors, False, self.team)
        return cholesky.times(self.whitener, white, True, self.team)


def whitener_of(gram: Floats, observed: Observations, team: Team) -> tuple[Floats, float]:
    """The inverse factor of K = S + gram, and K's log-determinant."""
    base = None if observed.nuisance is None else (observed.nuisance @ observed.nuisance.T).T
    return cholesky.whitener(gram, observed.noise, base, team)


class WideSolver(Solver):
    def __init__(self, design: Design, team: Team, allows_single: bool = False) -> None:
        super().__init__(design, team)
        self.allows_single = allows_single
        self.copy: Design | None = None
        self.fixed_squares = np.sum(design.fixed**2, 0)

    def _source(self, single: bool) -> Design:
        is_small = self.design.is_local and self.design.rows * self.design.features <= _LARGEST_COPY
        if not (single and is_small):
            return self.design
        self.copy = self.copy or self.design.extract(np.arange(self.design.features), np.float32)
        return self.copy

    def _factor(
        self,
        d: Floats,
        observed: Observations,
        r: Floats | None,
        single: bool,
        rest: Gram | None = None,
    ) -> tuple[Floats, Floats, float]:
        """X r, then `whitener_of` X D X'. `rest` is of features left out."""
        single &= self.allows_single
        gram, prior_fit = self._source(single).gram(self.team, d, r, single)
        if rest is not None:
            gram += rest.matrix
            if r is not None:
                prior_fit += rest.combination
        if not single:
            return prior_fit, *whitener_of(gram, observed, self.team)
        with suppress(np.linalg.LinAlgError):
            whitener, log_det = whitener_of(gram, observed, self.team)
            fixed = d[self.design.features :] @ self.fixed_squares
            if cholesky.condition_number(gram, whitener, fixed) < _SINGLE_CONDITION:
                return prior_fit, whitener, log_det
        self.allows_single = False
        return self._factor(d, observed, r, False, rest)

    def condition(
        self,
        d: Floats,
        observed: Observations,
        r: Floats | None = None,
        single: bool = False,
        rest: Gram | None = None,
    ) -> Posterior:
        prior_fit, whitener, log_det = self._factor(d, observed, r, single, rest)
        dual = whitener @ (observed.y if r is None else observed.y - prior_fit) @ whitener
        return self._posterior(d, observed, dual, whitener, log_det, single)

    def condition_fixed_effects(self, d: Floats, observed: Observations) -> Posterior:
        """The same for the fixed effects alone, which saves a pass over the features."""
        _, whitener, log_det = self._factor(d, observed, None, self.allows_single)
        fixed_effects = WideSolver(self.design.extract(np.empty(0, np.int64)), self.team)
        dual, own = whitener @ observed.y @ whitener, d[self.design.features :]
        return fixed_effects._posterior(own, observed, dual, whitener, log_det, single=False)

    def widen(self, part: Posterior, d: Floats, single: bool) -> Posterior:
        """From a posterior with the same K, which has left columns out."""
        return self._posterior(d, part.observed, part.dual, part.whitener, part.log_det, single)

    def _posterior(
        self,
        d: Floats,
        observed: Observations,
        dual: Floats,
        whitener: Floats,
        log_det: float,
        single: bool,
    ) -> Posterior:
        single &= self.allows_single
        precision, score = self._source(single).whiten(self.team, whitener, dual, single)
        shrinkage, dof = cholesky.shrinkage_factors(d, precision, LEAST_SHRINKAGE)
        return _WidePosterior(
            observed=observed,
            design=self.design,
            team=self.team,
            precision=precision,
            score=score,
            shrinkage=shrinkage,
            residual=observed.noise * dual,
            dof=dof,
            log_det=log_det,
            whitener=whitener,
            single_precision=single,
        )


def condition_given_gram(
    design: Design, team: Team, gram: Floats, d: Floats, observed: Observations
) -> Posterior:
    """The posterior of the fixed effects alone, given the features' X D X'."""
    solver = WideSolver(design.extract(np.empty(0, np.int64)), team)
    return solver.condition(d[design.features :], observed, rest=Gram(gram, np.empty(0)))
