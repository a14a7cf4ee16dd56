"""A normal posterior of beta."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from infhs._data.problem import Problem
from infhs._data.storage import storage_of
from infhs._models.families.base import Predictor
from infhs._results.base import ProblemFields, Result, describe_problem
from infhs._results.covariance import Covariance
from infhs._results.extrapolation import warn_of_extrapolation
from infhs._results.linear import Rows
from infhs._results.nearly_constant import TrainingSpread
from infhs._support.types import Floats


class NormalFields(ProblemFields):
    coef: Floats
    coef_sd: Floats
    intercept: float
    intercept_sd: float
    covariate_coef: Floats
    covariate_sd: Floats
    covariance: Covariance


def describe_normal(
    problem: Problem, mean: Floats, variance: Floats, covariance: Covariance
) -> NormalFields:
    """The fields of a NormalResult that describe beta."""
    if not np.isfinite(mean + variance).all():
        raise FloatingPointError("the fit overflowed: the prior's settings are too extreme")
    scaling, sd = problem.scaling, np.sqrt(variance)
    return {
        **describe_problem(problem),
        "coef": scaling.feature_effects(mean),
        "coef_sd": scaling.feature_effects(sd),
        "intercept": float(scaling.intercept(mean)),
        "intercept_sd": float(np.sqrt(covariance.intercept_variance(problem))),
        "covariate_coef": scaling.covariate_effects(mean),
        "covariate_sd": scaling.covariate_sds(sd),
        "covariance": covariance,
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NormalResult(Result):
    covariance: Covariance

    def _training_spread(self) -> TrainingSpread:
        return self.spread or TrainingSpread.of(self.covariance.scaling, self.n_samples)

    def _predictor(self, rows: Rows, mean: Floats) -> Predictor:
        warn_of_extrapolation(self, self.covariance.scaling, rows, mean)
        return super()._predictor(rows, mean)

    def _predictor_variance(self, rows: Rows) -> Floats:
        return self.covariance.predictor_variance(rows.X, rows.covariates)

    def _standard_squares(self) -> Floats:
        scaling = self.covariance.scaling
        squares = (self.coef**2 + self.coef_sd**2)[scaling.kept] / scaling.factor**2
        return scaling.to_all_features(squares)

    def _with_matrix(self, X: Any) -> Self:
        if self.covariance.X is None:
            return self
        return replace(self, covariance=replace(self.covariance, X=X))

    def _with_rows(self, rows: Rows) -> Self:
        return replace(self, covariance=self.covariance.with_data(rows.X, rows.covariates))

    def _to_save(self, training_data: bool) -> Self:
        X = self.covariance.X
        if training_data and (X is None or storage_of(X).is_savable()):
            return self
        return replace(self, covariance=self.covariance.without_data())
