"""A linear model in the caller's units: what a fit and a selection have in common."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._archive import write_archive
from infhs._inputs.covariates import CovariateCoding, read_covariates
from infhs._inputs.imputation import imputed, refuse_genotype_code
from infhs._inputs.matrix import explain_non_finite, raw_design
from infhs._inputs.new_rows import in_fitted_order
from infhs._inputs.tables import as_table, is_table, row_labels
from infhs._links import probability
from infhs._support.threads import core_threads
from infhs._support.types import Floats, Matrix, Names
from infhs._woodbury import multiply

_IMPUTE = "drop those rows, or fit with impute='mean', which fills in missing values here too"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearModel:
    family: str
    coef: Floats
    intercept: float
    covariate_coef: Floats
    feature_names: Names | None
    classes: tuple[Any, ...] | None
    covariate_coding: CovariateCoding
    numbered: bool = False  # X was a table with the columns 0, 1, 2, ...
    ignored: tuple[int, ...] = ()  # the columns of X that held the outcome or a covariate
    fill_values: Floats | None = None  # for missing features, if the fit imputed them
    alleles: Names | None = None  # the one that each genotype counts, if the file said

    @property
    def covariate_names(self) -> Names:
        return self.covariate_coding.names

    @property
    def labels(self) -> Names:
        """The feature names, or x0, x1, ... if X had none."""
        return self.feature_names or tuple(f"x{j}" for j in range(len(self.coef)))

    def _read_rows(self, X: Any, covariates: Any) -> tuple[Matrix, Floats]:
        X = as_table(X)
        samples = row_labels(X) if is_table(X) else None
        X = in_fitted_order(X, len(self.coef), self.feature_names, self.numbered, self.ignored)
        X = X if self.fill_values is None else imputed(X, self.fill_values)
        refuse_genotype_code(X, _IMPUTE)
        n = X.shape[0]
        return X, self.covariate_coding.encode(read_covariates(covariates, n, samples), n)

    def _predictor(self, X: Matrix, covariates: Floats) -> Floats:
        if X.shape[0] == 0:
            return np.empty(0)
        with core_threads(None) as team:
            product = multiply(raw_design(X), team, self.coef)
        if not np.isfinite(product).all():
            explain_non_finite(X, self.feature_names, _IMPUTE)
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
