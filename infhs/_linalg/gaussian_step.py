"""The Gaussian step of every engine: beta ~ N(r, diag(d)) and y ~ N(X beta, S).

With K = S + X D X', wide data factors the n x n matrix K and tall data a p x p one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from infhs._core.matrix import cholesky
from infhs._core.matrix.design import Design, Gram
from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

# Rounding can push a shrinkage factor to 0 or below.
LEAST_SHRINKAGE = 1e-15
# Single precision pays from this many operations. Its error in a log density is at most about
# 1e-7 times the mean diagonal of X D X' times the trace of K^-1, and that product has this limit.
_WORTH_SINGLE = 4e6
_SINGLE_CONDITION = 2e4  # so that error is at most 0.002
_LARGEST_COPY = 1 << 19  # elements, up to which a copy in single precision stays in the cache
_BLOCK_ROWS = 1024  # of a tall X that are copied at a time
_FEW_VECTORS = 16  # whose own passes over X are quicker than copying it in blocks
# What a step that goes too far raises, from a singular matrix or a scale that overflows.
OUT_OF_RANGE = ValueError, ArithmeticError


def largest(size: Floats, count: int) -> Indices:
    """In ascending order."""
    return (
        np.sort(size.argpartition(-count)[-count:]) if count < len(size) else np.arange(len(size))
    )


def symmetric(lower: Floats) -> Floats:
    """The whole of a matrix, from its lower triangle."""
    return np.asfortranarray(lower + np.tril(lower, -1).T)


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
        return np.asfortranarray((white.T @ white).T)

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


@dataclass
class _TallPosterior(Posterior):
    """Its design and these fields have the nuisance terms as further columns."""

    whole_whitener: Floats
    cross: Floats
    d: Floats

    @cached_property
    def _fitted_variance(self) -> Floats:
        return self.design.whiten(self.team, self.whole_whitener, self.d).squares

    def leverage(self) -> Floats:
        return self._fitted_variance / self.observed.noise

    def _covariance_times(self, vectors: Floats) -> Floats:
        white = cholesky.times(self.whole_whitener, vectors, False, self.team)
        return cholesky.times(self.whole_whitener, white, True, self.team)

    def coupling(self, columns: Indices) -> Floats:
        white = cholesky.times(self.whole_whitener, self.cross[:, columns], False, self.team)
        return np.asfortranarray(self.whole_whitener[:, columns].T @ white / self.d[columns, None])

    def solve(self, vectors: Floats) -> Floats:
        """K^-1 = S^-1 - S^-1 X W'W X' S^-1."""
        noise, design, team = self.observed.noise[:, None], self.design, self.team
        weighted = vectors / noise
        if 0 < vectors.shape[1] <= _FEW_VECTORS:
            effects = self._covariance_times(design.project(team, weighted.T).T)
            return weighted - np.column_stack([design.times(team, x) for x in effects.T]) / noise
        parts = [slice(start, start + _BLOCK_ROWS) for start in range(0, design.rows, _BLOCK_ROWS)]
        gradient = sum(design.block(rows, slice(None)).T @ weighted[rows] for rows in parts)
        effects = self._covariance_times(np.asarray(gradient))
        fitted = np.vstack([design.block(rows, slice(None)) @ effects for rows in parts])
        return weighted - fitted / noise


def _off_diagonal_squares(matrix: Floats) -> Floats:
    """Summed over each column."""
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    squares = np.einsum("ij,ij->j", matrix, matrix)
    np.fill_diagonal(matrix, diagonal)
    return squares


class _TallSolver(Solver):
    def __init__(self, design: Design, team: Team) -> None:
        super().__init__(design, team)
        self.cross = CrossProduct(design, team)

    def _with_nuisance(self, d: Floats, observed: Observations, r: Floats | None) -> Posterior:
        y, noise, nuisance = observed
        assert nuisance is not None
        count, ones = len(d), np.ones(nuisance.shape[1])
        solver = _TallSolver(self.design.with_columns(nuisance), self.team)
        r = None if r is None else np.append(r, 0 * ones)
        whole = solver.condition(np.append(d, ones), Observations(y, noise), r)
        return replace(
            whole,
            observed=observed,
            precision=whole.precision[:count],
            score=whole.score[:count],
            shrinkage=whole.shrinkage[:count],
            whitener=whole.whitener[:, :count],
        )

    def condition(
        self, d: Floats, observed: Observations, r: Floats | None = None, single: bool = False
    ) -> Posterior:
        y, noise, nuisance = observed
        if nuisance is not None:
            return self._with_nuisance(d, observed, r)
        root, cross = np.sqrt(d), self.cross.weighted(noise)
        scaled = cross * root
        scaled *= root[:, None]
        lower, log_det = cholesky.factor(scaled, 1, np.ones(len(d)), None, self.team)
        # (L L')^-1 has the shrinkage on its diagonal. Unlike 1 less that, `used` is a sum of terms
        # of the order of d, and keeps its digits where d is tiny.
        excess = scaled.diagonal() - _off_diagonal_squares(lower.T)  # L_jj^2 - 1
        del scaled
        whitener = cholesky.invert(lower, self.team)
        own, others = whitener.diagonal() ** 2, _off_diagonal_squares(whitener)
        used = np.where(own + others < 0.5, 1 - own - others, excess * own - others)
        whitener *= root
        gradient = self.design.project(self.team, y / noise)
        if r is not None:
            gradient -= cross @ r
        score = whitener @ gradient @ whitener / d
        fitted = self.design.times(self.team, d * score if r is None else r + d * score)
        return _TallPosterior(
            observed=observed,
            design=self.design,
            precision=used / d,
            dof=float(used.sum()),
            score=score,
            shrinkage=own + others,
            residual=y - fitted,
            log_det=log_det + float(np.log(noise).sum()),
            whitener=whitener,
            single_precision=False,
            team=self.team,
            whole_whitener=whitener,
            cross=cross,
            d=d,
        )


class CrossProduct:
    """X' S^-1 X for tall data, which needs no pass over X while the noise is equal."""

    def __init__(self, design: Design, team: Team) -> None:
        self.design = design
        self.team = team
        self.unweighted: Floats | None = None
        self.last: tuple[Floats, Floats] | None = None

    def _compute(self, weight: Floats) -> Floats:
        return symmetric(self.design.gram(self.team, weight, None).matrix)

    def weighted(self, noise: Floats) -> Floats:
        if (noise != noise[0]).any():
            if self.last is None or self.last[0] is not noise:
                self.last = noise, self._compute(1 / noise)
            return self.last[1]
        if self.unweighted is None:
            self.unweighted = self._compute(np.ones(len(noise)))
        return self.unweighted / noise[0]


def solver_for(design: Design, team: Team, allows_single: bool = False) -> Solver:
    allows_single &= design.operations > _WORTH_SINGLE
    return _TallSolver(design, team) if design.tall else WideSolver(design, team, allows_single)


def condition_given_gram(
    design: Design, team: Team, gram: Floats, d: Floats, observed: Observations
) -> Posterior:
    """The posterior of the fixed effects alone, given the features' X D X'."""
    solver = WideSolver(design.extract(np.empty(0, np.int64)), team)
    return solver.condition(d[design.features :], observed, rest=Gram(gram, np.empty(0)))


def covariance_step(
    design: Design, team: Team, d: Floats, observed: Observations, single: bool
) -> Posterior:
    """For its whitener and leverage. It may leave out all but the fixed effects."""
    if design.tall:
        return _TallSolver(design, team).condition(d, observed)
    return WideSolver(design, team, single).condition_fixed_effects(d, observed)
