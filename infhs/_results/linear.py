"""A linear model in the caller's units: what a fit and a selection have in common."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._archive import write_archive
from infhs._inputs.columns import column_names, positions
from infhs._inputs.covariates import CovariateCoding
from infhs._inputs.matrix import as_matrix, explain_non_finite, raw_design, take_columns
from infhs._links import probability
from infhs._support.threads import core_threads
from infhs._support.types import Floats, Matrix, Names
from infhs._woodbury import multiply


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearModel:
    family: str
    coef: Floats
    intercept: float
    covariate_coef: Floats
    feature_names: Names | None
    classes: tuple[Any, ...] | None
    covariate_coding: CovariateCoding

    @property
    def covariate_names(self) -> Names:
        return self.covariate_coding.names

    @property
    def labels(self) -> Names:
        """The feature names, or x0, x1, ... if X had none."""
        return self.feature_names or tuple(f"x{j}" for j in range(len(self.coef)))

    def _read_rows(self, X: Any, covariates: Any) -> tuple[Matrix, Floats]:
        names = column_names(X)
        if names and self.feature_names and names != self.feature_names:
            X = take_columns(X, positions(self.feature_names, names, "X"))
        X = as_matrix(X)
        if X.shape[1] != len(self.coef):
            raise ValueError(f"X has {X.shape[1]} features, but the fit had {len(self.coef)}")
        return X, self.covariate_coding.encode(covariates, X.shape[0])

    def _predictor(self, X: Matrix, covariates: Floats) -> Floats:
        if X.shape[0] == 0:
            return np.empty(0)
        with core_threads(None) as team:
            product = multiply(raw_design(X), team, self.coef)
        if not np.isfinite(product).all():
            explain_non_finite(X, self.feature_names)
        return product + (self.intercept + covariates @ self.covariate_coef)

    def _probability(self, X: Matrix, covariates: Floats) -> Floats:
        return probability(self.family, self._predictor(X, covariates))

    def linear_predictor(self, X: Any, covariates: Any = None) -> Floats:
        """The intercept plus the effects of the features and covariates, for each row."""
        return self._predictor(*self._read_rows(X, covariates))

    def predict(self, X: Any, covariates: Any = None) -> NDArray[Any]:
        """The mean of a continuous outcome, or the likelier class of a binary one."""
        if self.classes is None:
            return self.linear_predictor(X, covariates)
        return np.array(self.classes)[(self.predict_proba(X, covariates) > 0.5).astype(np.intp)]

    def predict_proba(self, X: Any, covariates: Any = None) -> Floats:
        """The probability of class 1, which is `classes[1]`, for each row."""
        if self.classes is None:
            raise ValueError("predict_proba needs a binary family, but this is 'gaussian'")
        return self._probability(*self._read_rows(X, covariates))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one .npz file, which `infhs.load` reads."""
        write_archive(path, self)
