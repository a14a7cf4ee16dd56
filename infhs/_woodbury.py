"""The Gaussian step of every engine: beta ~ N(r, diag(d)) and y ~ N(X beta, diag(s)).

With K = S + X D X', wide data factors the n x n matrix K and tall data a p x p one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from infhs._core import cholesky
from infhs._core.team import Team
from infhs._core.tiles import Design
from infhs._support.types import Floats, Indices

# Rounding can push the share of a variance that survives the data to 0 or below.
_SMALLEST_SHARE = 1e-15
# Single precision pays from this many operations. Its error in a log density is at most about
# 1e-7 times the mean diagonal of X D X' times the trace of K^-1, and that product has this limit.
_WORTH_SINGLE = 4e6
_SINGLE_CONDITION = 2e4


def multiply(design: Design, team: Team, beta: Floats) -> Floats:
    """X beta."""
    return (design.whiten if design.tall else design.gram)(team, None, beta)[1]


def multiply_transposed(design: Design, team: Team, values: Floats) -> Floats:
    """X' values."""
    return (design.gram if design.tall else design.whiten)(team, None, values)[1]


@dataclass(frozen=True)
class Posterior:
    """The posterior has mean r + d * pull and variances d * share."""

    precision: Floats  # x_j' K^-1 x_j
    pull: Floats  # x_j' K^-1 (y - X r)
    share: Floats  # 1 - d * precision
    residual: Floats  # y - X mean
    log_det: float  # of K
    whitener: Floats  # wide: inverse factor of K; tall: W, where the covariance is W'W
    rough: bool = False  # computed in single precision


class Solver(ABC):
    """While `rough` is set, it works in single precision. It clears that when it cannot."""

    rough = False

    def __init__(self, design: Design, team: Team) -> None:
        self.design = design
        self.team = team

    @abstractmethod
    def condition(self, d: Floats, s: Floats, y: Floats, r: Floats | None = None) -> Posterior: ...

    @abstractmethod
    def leverage(self, posterior: Posterior, s: Floats) -> Floats:
        """The posterior variance of each x_i' beta, over s_i."""

    @abstractmethod
    def coupling(self, posterior: Posterior, d: Floats, s: Floats, columns: Indices) -> Floats:
        """X' K^-1 X for a few columns, column-major."""


class _WideSolver(Solver):
    def __init__(self, design: Design, team: Team) -> None:
        super().__init__(design, team)
        self.fixed_squares = np.sum(design.block(slice(None), slice(design.features, None)) ** 2, 0)

    def _factor(self, d: Floats, s: Floats, r: Floats | None) -> tuple[Floats, float, Floats]:
        gram, prior_fit = self.design.gram(self.team, d, r, self.rough)
        try:
            lower, log_det = cholesky.factor(gram, 1.0, s)
        except np.linalg.LinAlgError:
            if not self.rough:
                raise
        else:
            whitener = cholesky.invert(lower)
            if not self.rough:
                return whitener, log_det, prior_fit
            trace = gram.trace() - d[self.design.features :] @ self.fixed_squares
            if trace * np.vdot(whitener.T, whitener.T) < _SINGLE_CONDITION * len(s):
                return whitener, log_det, prior_fit
        self.rough = False
        return self._factor(d, s, r)

    def condition(self, d: Floats, s: Floats, y: Floats, r: Floats | None = None) -> Posterior:
        whitener, log_det, prior_fit = self._factor(d, s, r)
        white = whitener @ (y if r is None else y - prior_fit)
        precision, pull = self.design.whiten(self.team, whitener, white, self.rough)
        share, residual = np.maximum(1 - d * precision, _SMALLEST_SHARE), s * (white @ whitener)
        return Posterior(precision, pull, share, residual, log_det, whitener, self.rough)

    def leverage(self, posterior: Posterior, s: Floats) -> Floats:
        return 1 - s * np.einsum("ij,ij->j", posterior.whitener, posterior.whitener)

    def coupling(self, posterior: Posterior, d: Floats, s: Floats, columns: Indices) -> Floats:
        white = posterior.whitener @ self.design.take(columns)
        return (white.T @ white).T


class _TallSolver(Solver):
    def __init__(self, design: Design, team: Team) -> None:
        super().__init__(design, team)
        self.cross = CrossProduct(design, team)

    def condition(self, d: Floats, s: Floats, y: Floats, r: Floats | None = None) -> Posterior:
        root = np.sqrt(d)
        cross = self.cross.weighted(s)
        scaled = np.asfortranarray(cross * root * root[:, None])
        lower, log_det = cholesky.factor(scaled, 1.0, np.ones(len(d)))
        inverse = cholesky.invert(lower)
        shrinkage = inverse.T @ inverse
        score = multiply_transposed(self.design, self.team, y / s)
        if r is not None:
            score -= cross @ r
        pull = shrinkage @ (root * score) / root
        fitted = multiply(self.design, self.team, d * pull if r is None else r + d * pull)
        return Posterior(
            # Unlike (1 - share) / d, this keeps its digits where d is tiny.
            precision=np.einsum("ij,ij->j", shrinkage, scaled) / d,
            pull=pull,
            share=shrinkage.diagonal().copy(),
            residual=y - fitted,
            log_det=log_det + float(np.log(s).sum()),
            whitener=np.asfortranarray(inverse * root),
        )

    def leverage(self, posterior: Posterior, s: Floats) -> Floats:
        return self.design.whiten(self.team, posterior.whitener, posterior.pull)[0] / s

    def coupling(self, posterior: Posterior, d: Floats, s: Floats, columns: Indices) -> Floats:
        covariance = posterior.whitener[:, columns].T @ posterior.whitener
        return np.asfortranarray(covariance @ self.cross.weighted(s)[:, columns] / d[columns, None])


class CrossProduct:
    """X' S^-1 X for tall data, which needs no pass over X while the noise is equal."""

    def __init__(self, design: Design, team: Team) -> None:
        self.design = design
        self.team = team
        self.unweighted: Floats | None = None
        self.last: tuple[Floats, Floats] | None = None

    def _compute(self, weight: Floats) -> Floats:
        lower = self.design.gram(self.team, weight, None)[0]
        return np.asfortranarray(lower + np.tril(lower, -1).T)

    def weighted(self, s: Floats) -> Floats:
        if (s != s[0]).any():
            if self.last is None or self.last[0] is not s:
                self.last = s, self._compute(1 / s)
            return self.last[1]
        if self.unweighted is None:
            self.unweighted = self._compute(np.ones(len(s)))
        return self.unweighted / s[0]


def solver_for(design: Design, team: Team, rough: bool = False) -> Solver:
    """`rough` starts it in single precision, where that is faster."""
    if design.tall:
        return _TallSolver(design, team)
    solver = _WideSolver(design, team)
    solver.rough = rough and design.operations > _WORTH_SINGLE
    return solver
