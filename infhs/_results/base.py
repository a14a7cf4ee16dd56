"""What every engine's result holds and can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from infhs._inputs.problem import Problem
from infhs._links import mean_probability
from infhs._priors import Prior, ScalePrior
from infhs._results.linear import LinearModel
from infhs._results.text import Text, format_table
from infhs._support.checks import check_count, check_fraction
from infhs._support.types import Floats, Indices, Matrix, Names


def tail_probabilities(level: float) -> Floats:
    check_fraction("level", level)
    return np.array([(1 - level) / 2, (1 + level) / 2])


def normal_interval(mean: Floats, sd: Floats, level: float) -> Floats:
    return mean[:, None] + sd[:, None] * ndtri(tail_probabilities(level))


def describe_problem(problem: Problem) -> dict[str, Any]:
    """The fields of a result that do not depend on the engine."""
    return {
        "family": problem.family,
        "n_samples": problem.n,
        "feature_mean": problem.feature_mean,
        "feature_names": problem.feature_names,
        "codata_names": problem.codata.names,
        "classes": problem.classes,
        "numbered": problem.numbered,
        "ignored": problem.ignored,
        "fill_values": problem.feature_mean if problem.imputes else None,
        "covariate_coding": problem.covariate_coding,
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(LinearModel, ABC):
    """A posterior. Coefficients and `sigma` are in the units of the caller's X and y.

    Attributes:
        coef, coef_sd: the mean and standard deviation of each feature's coefficient.
        inclusion: a score from 0 to 1 that ranks the features.
        gamma, gamma_sd: the effect of each co-data column, in the order of `codata_names`.
        tau: the global scale, in standardised units.
        sigma: the standard deviation of the noise. It is 1 for a binary outcome.
        n_iter: the number of sweeps, rejected ones too.
    """

    method: ClassVar[str]

    coef_sd: Floats
    inclusion: Floats
    intercept_sd: float
    covariate_sd: Floats
    gamma: Floats
    gamma_sd: Floats
    codata_names: Names
    tau: float
    sigma: float
    feature_mean: Floats
    n_samples: int
    n_iter: int
    converged: bool
    prior: Prior

    @abstractmethod
    def _predictor_variance(self, X: Matrix, covariates: Floats) -> Floats: ...

    def _probability(self, X: Matrix, covariates: Floats) -> Floats:
        mean = self._predictor(X, covariates)
        return mean_probability(self.family, mean, self._predictor_variance(X, covariates))

    def _predictive_interval(self, X: Matrix, covariates: Floats, level: float) -> Floats:
        mean = self._predictor(X, covariates)
        sd = np.sqrt(self._predictor_variance(X, covariates) + self.sigma**2)
        return normal_interval(mean, sd, level)

    def _interval(self, features: Indices, level: float) -> Floats:
        return normal_interval(self.coef[features], self.coef_sd[features], level)

    def predict_interval(self, X: Any, covariates: Any = None, *, level: float = 0.95) -> Floats:
        """The lower and upper limit for a new continuous outcome, as an (n, 2) array."""
        if self.classes is not None:
            raise ValueError("predict_interval needs family='gaussian'; use predict_proba")
        return self._predictive_interval(*self._read_rows(X, covariates), level)

    def interval(self, level: float = 0.95) -> Floats:
        """The central credible interval of each coefficient, as a (p, 2) array."""
        return self._interval(np.arange(len(self.coef)), level)

    def gamma_interval(self, level: float = 0.95) -> Floats:
        """The central credible interval of each co-data effect."""
        return normal_interval(self.gamma, self.gamma_sd, level)

    def ranking(self) -> Indices:
        """Feature indices, from the highest inclusion score to the lowest."""
        return np.argsort(-self.inclusion, kind="stable")

    def table(self, level: float = 0.95) -> dict[str, NDArray[Any]]:
        """A row per feature, as columns that pandas and polars take."""
        return self._table(np.arange(len(self.coef)), level)

    def _table(self, features: Indices, level: float) -> dict[str, NDArray[Any]]:
        lower, upper = self._interval(features, level).T
        return {
            "feature": np.array(self.labels, dtype=object)[features],
            "coef": self.coef[features],
            "sd": self.coef_sd[features],
            "lower": lower,
            "upper": upper,
            "inclusion": self.inclusion[features],
        }

    def codata_table(self, level: float = 0.95) -> dict[str, NDArray[Any]]:
        """A row per co-data column. Under the scale prior it has the fold changes too."""
        lower, upper = self.gamma_interval(level).T
        table = {"codata": np.array(self.codata_names, dtype=object), "gamma": self.gamma}
        table |= {"sd": self.gamma_sd, "lower": lower, "upper": upper}
        if isinstance(self.prior, ScalePrior):
            table |= {"fold_change": np.exp(self.gamma), "fold_lower": np.exp(lower)}
            table |= {"fold_upper": np.exp(upper)}
        return table

    def _diagnostics(self) -> list[str]:
        return []

    def summary(self, top: int = 10) -> str:
        """The fit, the co-data effects and the `top` features, as text."""
        check_count("top", top, 0)
        status = "converged" if self.converged else "NOT converged"
        outcome = f"sigma {self.sigma:.4g}"
        if self.classes is not None:
            outcome = f"class 1 is {self.classes[1]!r}"
        head = (
            f"{self.method}, {self.family} outcome, {type(self.prior).__name__}\n"
            f"{self.n_samples} samples, {len(self.coef)} features, "
            f"{status} after {self.n_iter} sweeps\ntau {self.tau:.4g}, {outcome}"
        )
        unshrunk: dict[str, Any] = {
            "term": ["intercept", *self.covariate_names],
            "coef": [self.intercept, *self.covariate_coef],
            "sd": [self.intercept_sd, *self.covariate_sd],
        }
        tables = [unshrunk, self.codata_table(), self._table(self.ranking()[:top], 0.95)]
        parts = [head, *self._diagnostics(), *(format_table(t, max(top, 20)) for t in tables)]
        return Text("\n\n".join(filter(None, parts)))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(family={self.family!r}, n_features={len(self.coef)}, "
            f"n_iter={self.n_iter}, converged={self.converged})"
        )
