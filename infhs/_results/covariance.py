"""The covariance of a normal posterior of beta, in factored form."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Problem
from infhs._data.scaling import Scaling
from infhs._data.storage import storage_of
from infhs._data.storage.base import Storage
from infhs._data.storage.block_design import BlockDesign
from infhs._linalg.cross import weighted_cross
from infhs._support.types import Floats

_ROWS_AT_ONCE = 2048  # of new samples, each with a vector as long as the training samples


class NoTrainingDataError(ValueError):
    pass


def _fingerprint(scaling: Scaling, X: Storage, covariates: Floats) -> Floats:
    design = scaling.design(X, covariates)
    with core_threads(None) as team:
        return design.times(team, 1 + np.arange(design.columns) / design.columns)


@dataclass(frozen=True, eq=False)
class Covariance:
    """In the engines' units, `scale` times W'W, or for wide data times D - D X' W'W X D.

    The second needs the training X. A large one is shared with the caller, not copied.
    """

    scaling: Scaling
    scale: float
    whitener: Floats
    prior_variance: Floats
    X: Any  # a storage's values, or None
    covariates: Floats
    fingerprint: Floats  # of X and the covariates, and empty where they are not needed
    is_given_nuisance: bool = False  # and not averaged over the family's nuisance terms

    @classmethod
    def of(cls, problem: Problem, whitener: Floats, prior_variance: Floats, scale: float) -> Self:
        scaling, empty = problem.scaling, np.empty(0)
        if problem.design.tall:
            return cls(scaling, scale, whitener, prior_variance, None, empty, empty)
        fingerprint = _fingerprint(scaling, problem.X, problem.covariates)
        X = problem.X.for_result()
        return cls(scaling, scale, whitener, prior_variance, X, problem.covariates, fingerprint)

    @property
    def is_wide(self) -> bool:
        return len(self.fingerprint) > 0

    def given(self, nuisance: Floats | None) -> Self:
        """Given the terms whose loadings N were part of K. Only wide data needs those."""
        if not self.is_wide:
            # The terms came last in a triangular factor, whose leading block is that without them.
            whitener = self.whitener[: len(self.prior_variance)]
        else:
            # With W N = Q diag(s) R', (K - N N')^-1 is W' (I - Q diag(s^2) Q')^-1 W.
            assert nuisance is not None
            Q, s, _ = np.linalg.svd(self.whitener @ nuisance, full_matrices=False)
            whitener = self.whitener + Q * (1 / np.sqrt(1 - s * s) - 1) @ (Q.T @ self.whitener)
        return replace(self, whitener=whitener, is_given_nuisance=True)

    def without_data(self) -> Self:
        return replace(self, X=None, covariates=np.empty(0))

    def with_data(self, X: Storage, covariates: Floats) -> Self:
        if not self.is_wide:
            return self
        if not (restored := replace(self, X=X.for_result(), covariates=covariates))._is_intact():
            raise ValueError(
                "these are not the training data; pass the X and covariates of the fit, with the "
                "samples in the same order"
            )
        return restored

    def _is_intact(self) -> bool:
        now = _fingerprint(self.scaling, storage_of(self.X), self.covariates)
        before = self.fingerprint
        return len(now) == len(before) and np.abs(now - before).max() <= 1e-9 * np.abs(before).max()

    def _squares(self, rows: Floats) -> Floats:
        white = rows @ self.whitener.T
        return np.einsum("ij,ij->i", white, white)

    def _unscaled(self, variance: Floats) -> Floats:
        return np.maximum(variance, 0) * (self.scale * self.scaling.y_scale**2)

    def intercept_variance(self, problem: Problem) -> float:
        origin = self.scaling.origin()
        if not self.is_wide:
            return self._unscaled(self._squares(origin[None]))[0]
        with core_threads(None) as team:
            cross = problem.design.times(team, weighted := origin * self.prior_variance)
        return self._unscaled(weighted @ origin - self._squares(cross[None]))[0]

    def _variance(self, X: Storage, covariates: Floats) -> Floats:
        training = (
            self.scaling.design(storage_of(self.X), self.covariates) if self.is_wide else None
        )
        if isinstance(training, BlockDesign):
            fixed = self.scaling.fixed_effects(covariates)
            prior, cross = training.cross(X, fixed, self.prior_variance)
            return prior - self._squares(cross)
        new = self.scaling.design(X.loaded(), covariates)
        if training is None:
            return self._squares(new.block(slice(None), slice(None)))
        prior, cross = weighted_cross(new, training, self.prior_variance)
        return prior - self._squares(cross)

    def require_data(self) -> None:
        if self.is_wide and self.X is None:
            raise NoTrainingDataError(
                "predictive uncertainty needs the training data, which this result was saved "
                "without; pass them to with_training_data. The coefficients, their intervals, "
                "linear_predictor, and select_dss with max_features need none"
            )
        if self.is_wide and not self._is_intact():
            raise NoTrainingDataError(
                "the X that this model was fitted to has been changed in place, and predictive "
                "uncertainty needs it; pass the original to with_training_data, or fit again"
            )

    def predictor_variance(self, X: Storage, covariates: Floats) -> Floats:
        self.require_data()
        n, variance = X.shape[0], np.empty(X.shape[0])
        for start in range(0, n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            own = X if n <= _ROWS_AT_ONCE else X.some_rows(rows)
            variance[rows] = self._variance(own, covariates[rows])
        return self._unscaled(variance)
