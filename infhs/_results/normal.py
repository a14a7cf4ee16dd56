"""A normal posterior of beta, with its covariance in factored form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._inputs.matrix import column_slices, nbytes
from infhs._inputs.problem import Problem
from infhs._inputs.scaling import Scaling
from infhs._linalg.gaussian_step import multiply
from infhs._results.base import Result, describe_problem
from infhs._results.linear import Rows
from infhs._support.types import Floats, Matrix

_LARGEST_COPY = 8 << 20
_ROWS_AT_ONCE = 2048


def own_copy(X: Matrix) -> Matrix:
    """A copy that the caller cannot change, unless X is too large to copy."""
    return X.copy() if nbytes(X) <= _LARGEST_COPY else X


@dataclass(frozen=True, eq=False)
class Covariance:
    """In the engines' units, `scale` times W'W, or for wide data times D - D X' W'W X D.

    The second needs the training X. A large one is shared with the caller, not copied.
    """

    scaling: Scaling
    scale: float
    whitener: Floats
    prior_variance: Floats
    X: Matrix | None
    covariates: Floats
    fingerprint: Floats

    @classmethod
    def of(cls, problem: Problem, whitener: Floats, prior_variance: Floats, scale: float) -> Self:
        if problem.design.tall:
            empty = np.empty(0)
            return cls(problem.scaling, scale, whitener, prior_variance, None, empty, empty)
        X = own_copy(problem.X)
        fingerprint = _fingerprint(problem.scaling, X, problem.covariates)
        return cls(
            problem.scaling, scale, whitener, prior_variance, X, problem.covariates, fingerprint
        )

    def _variance(self, count: int, block: Callable[[slice], Floats]) -> Floats:
        """Of `count` combinations of beta, whose weights `block(columns)` gives."""
        if self.X is None:
            white = block(slice(None)) @ self.whitener.T
            return self.scale * np.einsum("ij,ij->i", white, white)
        training = self.scaling.design(self.X, self.covariates)
        prior, cross = np.zeros(count), np.zeros((count, training.rows))
        for columns in column_slices(training.columns, max(count, training.rows)):
            rows = block(columns)
            weighted = rows * self.prior_variance[columns]
            prior += np.einsum("ij,ij->i", weighted, rows)
            cross += weighted @ training.block(slice(None), columns).T
        white = cross @ self.whitener.T
        return self.scale * np.maximum(prior - np.einsum("ij,ij->i", white, white), 0)

    def intercept_variance(self) -> float:
        origin = self.scaling.origin()[None]
        return self._variance(1, lambda columns: origin[:, columns])[0] * self.scaling.y_scale**2

    def predictor_variance(self, X: Matrix, covariates: Floats) -> Floats:
        if self.X is not None:
            now = _fingerprint(self.scaling, self.X, self.covariates)
            if not np.abs(now - self.fingerprint).max() <= 1e-9 * np.abs(self.fingerprint).max():
                raise ValueError(
                    "the X that this model was fitted to has been changed in place, and "
                    "predictive uncertainty needs it; fit again, on a copy if it must change"
                )
        design = self.scaling.design(X, covariates)
        variance = np.empty(design.rows)
        for start in range(0, design.rows, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            variance[rows] = self._variance(len(variance[rows]), partial(design.block, rows))
        return variance * self.scaling.y_scale**2


def _fingerprint(scaling: Scaling, X: Matrix, covariates: Floats) -> Floats:
    design = scaling.design(X, covariates)
    with core_threads(1) as team:
        return multiply(design, team, 1 + np.arange(design.columns) / design.columns)


def describe_normal(
    problem: Problem, mean: Floats, variance: Floats, covariance: Covariance
) -> dict[str, Any]:
    """The fields of a NormalResult that describe beta."""
    if not np.isfinite(mean + variance).all():
        raise FloatingPointError("the fit overflowed: the prior's settings are too extreme")
    scaling, sd = problem.scaling, np.sqrt(variance)
    return describe_problem(problem) | {
        "coef": scaling.feature_effects(mean),
        "coef_sd": scaling.feature_effects(sd),
        "intercept": float(scaling.intercept(mean)),
        "intercept_sd": float(np.sqrt(covariance.intercept_variance())),
        "covariate_coef": scaling.covariate_effects(mean),
        "covariate_sd": scaling.covariate_sds(sd),
        "covariance": covariance,
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NormalResult(Result):
    covariance: Covariance

    def _predictor_variance(self, rows: Rows) -> Floats:
        return self.covariance.predictor_variance(rows.X, rows.covariates)
