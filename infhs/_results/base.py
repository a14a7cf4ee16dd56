"""What every engine's result holds and can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from infhs._data.covariates import CovariateCoding
from infhs._data.problem import Problem
from infhs._models.families.base import Predictor
from infhs._models.priors import Prior
from infhs._results.codata_effects import CodataEffects
from infhs._results.codata_verdicts import format_codata, verdict_on_codata
from infhs._results.held_out import verdict_on_prediction
from infhs._results.intervals import normal_interval, tail_probabilities
from infhs._results.linear import (
    LinearModel,
    Rows,
    family_of,
    predictor_of,
    ratio_column,
    read_rows,
)
from infhs._results.nearly_constant import TrainingSpread
from infhs._results.text import Text, format_answers, format_table
from infhs._support.checks import check_count, counted
from infhs._support.types import Floats, Indices, Names

# The predictor's sd, in sds of a class's latent error. The median sample's other class then has a
# probability of under 1e-4, which no study of this size could show.
_SEPARATED = 6


class ProblemFields(TypedDict):
    """The fields of a result that do not depend on the engine."""

    n_samples: int
    feature_mean: Floats
    feature_names: Names | None
    codata_names: Names
    classes: tuple[Any, ...] | None
    strata: Names | None
    strata_columns: Names
    numbered: bool
    ignored: tuple[int, ...]
    alleles: Names | None
    other_alleles: Names | None
    log_cpm: bool
    fill_values: Floats | None
    covariate_coding: CovariateCoding
    spread: TrainingSpread


def describe_problem(problem: Problem) -> ProblemFields:
    names = problem.shared.codata.names if problem.shared else ()
    names += sum((x.names for x in problem.codata.sparse_sets), problem.codata.names)
    return {
        "n_samples": problem.n,
        "feature_mean": problem.feature_mean,
        "feature_names": problem.feature_names,
        "codata_names": names,
        "classes": problem.response.classes,
        "strata": problem.response.strata,
        "strata_columns": problem.response.strata_columns,
        "numbered": problem.numbered,
        "ignored": problem.ignored,
        "alleles": problem.alleles.counted if problem.alleles else None,
        "other_alleles": problem.alleles.other if problem.alleles else None,
        "log_cpm": problem.log_cpm,
        "fill_values": problem.feature_mean if problem.imputes else None,
        "covariate_coding": problem.covariate_coding,
        "spread": TrainingSpread.of(problem.scaling, problem.n, problem.covariates),
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(LinearModel, CodataEffects, ABC):
    """A posterior. Coefficients and `sigma` are in the units of the caller's X and y.

    Attributes:
        coef, coef_sd: the mean and standard deviation of each feature's coefficient.
        inclusion: each feature's shrinkage weight, from 0 to 1. In a result of `fit` it is a blend
            of that and the PIP, by the stacking weight. It ranks the features, and is no
            probability.
        gamma, gamma_sd: the effect of each co-data column, in the order of `codata_names`.
        tau: the global scale, in standardised units.
        sigma: the standard deviation of the noise. It is 1 for a binary outcome.
        intercept_sd, covariate_sd: the standard deviations of the effects that are not shrunk.
        n_iter: the number of full sweeps, rejected ones too, or those of one Gibbs chain.
        converged, prior: whether the fit converged, and the prior that it used.
        codata_curves: for each numeric source under the scale prior, some of its "value"s, with
            the log factor "gamma" on the scale there, and its "sd".
        explained_variance, dense_fraction: the variance of the features' part of the linear
            predictor, and the ridge component's share of the squared effects.
        held_out_gain: the approximate log likelihood ratio of leave-one-out predictions, against
            those of the intercept and covariates alone. Under 2, the features predict nothing.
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
    codata_curves: Mapping[str, Mapping[str, Floats]] | None = None
    explained_variance: float | None = None
    dense_fraction: float | None = None
    held_out_gain: float | None = None

    @property
    def _multiplies_scale(self) -> bool:
        return self.prior.multiplies_scale

    def _outcome(self) -> Predictor:
        """What the fit learned of the outcome, at its average sample."""
        mean = np.array([self.intercept + self.feature_mean @ self.coef])
        return Predictor(mean, None, None, self.sigma, self.classes, self.family_parameters or {})

    @property
    def variance_shares(self) -> dict[str, float] | None:
        """The "dense" (ridge), "sparse" and "noise" parts of the variance that the covariates
        leave, on the scale of the link. They sum to 1. Only the scale prior has them."""
        if self.explained_variance is None or self.dense_fraction is None:
            return None
        noise = family_of(self).link_noise(self._outcome())
        explained = self.explained_variance / (self.explained_variance + noise)
        dense = explained * self.dense_fraction
        return {"dense": dense, "sparse": explained - dense, "noise": 1 - explained}

    @abstractmethod
    def _predictor_variance(self, rows: Rows) -> Floats: ...

    def _predictor(self, rows: Rows, mean: Floats) -> Predictor:
        variance = partial(self._predictor_variance, rows)
        return replace(super()._predictor(rows, mean), variance=variance, sigma=self.sigma)

    def _interval(self, features: Indices, level: float) -> Floats:
        return normal_interval(self.coef[features], self.coef_sd[features], level)

    def predict_interval(
        self, X: Any, covariates: Any = None, *, level: float = 0.95, offset: Any = None
    ) -> Floats:
        """Predicts the range of a new continuous outcome or count.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.
            offset: for "poisson", the logarithm of each one's exposure, of shape (m,). Default
                None, which is 0.
            level: the probability between the limits. Default 0.95.

        Returns:
            The lower and upper limits, as an (m, 2) array.

        Raises:
            ValueError: the outcome is of another family, X or the covariates lack a column of the
                fit, or the result was saved without its training data.
        """
        predictor = predictor_of(self, read_rows(self, X, covariates, offset))
        return family_of(self).interval(predictor, tail_probabilities(level))

    def _with_matrix(self, X: Any) -> Self:
        """With X in place of the training matrix that it holds, if it holds one."""
        return self

    def _with_rows(self, rows: Rows) -> Self:
        return self

    def with_training_data(self, X: Any, covariates: Any = None) -> Self:
        """Gives a result that was saved without its training data its predictive uncertainty back.

        Args:
            X: that of the fit, of shape (n, p), in any storage. Another is refused.
            covariates: those of the fit, of shape (n, q), if it had any. Default None.

        Returns:
            A copy that refers to them.

        Raises:
            ValueError: they are not the data of the fit.
        """
        return self._with_rows(read_rows(self, X, covariates))

    def interval(self, level: float = 0.95, *, features: Any = None) -> Floats:
        """Gives the coefficients' central credible intervals.

        Args:
            level: the probability between the limits. Default 0.95.
            features: the indices of those wanted. Default None, which is all.

        Returns:
            The lower and upper limits, with a row per feature.
        """
        return self._interval(self._indices(features), level)

    def _indices(self, features: Any) -> Indices:
        return np.arange(len(self.coef))[slice(None) if features is None else features].ravel()

    @property
    def hazard_ratio(self) -> Floats:
        """For family="cox", each feature's exp(coef), which is for one unit of the caller's X."""
        if "hazard_ratio" not in (ratio := ratio_column(self, self.coef)):
            raise AttributeError(f"hazard_ratio needs family='cox', but this is {self.family!r}")
        return ratio["hazard_ratio"]

    def ranking(self) -> Indices:
        """Ranks the features.

        Returns:
            Their indices, from the highest shrinkage weight to the lowest.
        """
        return np.argsort(-self.inclusion, kind="stable")

    def table(self, level: float = 0.95, *, features: Any = None) -> dict[str, NDArray[Any]]:
        """Tabulates the features.

        Args:
            level: the probability within each interval. Default 0.95.
            features: the indices of those to describe. Default None, which is all.

        Returns:
            Columns that pandas and polars take: "feature", "coef", "sd", "lower", "upper" and
            "inclusion", with "hazard_ratio" for "cox" and "rate_ratio" for "poisson".
        """
        features = self._indices(features)
        lower, upper = self._interval(features, level).T
        return {
            "feature": np.array(self.labels, dtype=object)[features],
            "coef": self.coef[features],
            "sd": self.coef_sd[features],
            "lower": lower,
            "upper": upper,
            "inclusion": self.inclusion[features],
        } | ratio_column(self, self.coef[features])

    def _diagnostics(self) -> list[str]:
        return []

    def _findings(self, top: int) -> str:
        return format_table(self.clear_features(), top)

    def _held_out_score(self) -> str:
        return ""

    def clear_features(self) -> dict[str, NDArray[Any]]:
        """Tabulates the features whose 95% interval excludes 0.

        Returns:
            Their rows of `table`, the clearest first and without the shrinkage weight.
        """
        table = self.table(features=self._clear_features())
        return {name: column for name, column in table.items() if name != "inclusion"}

    def verdicts(self) -> tuple[str, str]:
        """Answers two questions from this fit alone. `cross_validate` answers them more surely.

        Returns:
            Whether the model predicts, and whether the co-data helped.
        """
        predicts = verdict_on_prediction(self.held_out_gain, bool(self.covariate_names))
        return predicts + self._held_out_score(), verdict_on_codata(self)

    def verdict_on_features(self) -> str:
        """Says which findings hold, from this fit alone. `find_signals` says so more surely.

        Returns:
            A sentence.
        """
        if count := len(self._clear_features()):
            return f"{counted(count, 'feature')} with a 95% interval that excludes 0."
        return "None. Every 95% interval includes 0."

    def summary(self, top: int = 10) -> str:
        """Describes the fit for a reader who wants to know what it found.

        Args:
            top: the most features to list. Default 10.

        Returns:
            Three answers, then the credible sets or else the features whose intervals exclude 0,
            the co-data effects, the fixed effects and the run, as text.
        """
        check_count("top", top, 0)
        answers = format_answers(*self.verdicts(), self.verdict_on_features())
        answers += "\nThe fit has NOT converged, so do not rely on these." * (not self.converged)
        findings = self._findings(top) if top else ""
        return Text("\n\n".join(filter(None, [answers, findings, *self._details(verbose=True)])))

    def _details(self, verbose: bool) -> list[str]:
        """What follows the findings in a summary. Some of it may be empty."""
        parts = [self._caution_of_separation(), format_codata(self)]
        if verbose or self.covariate_names:
            parts += [format_table(fixed_effects_table(self), 20)]
        return [*parts, self._run(), *self._diagnostics()] if verbose else parts

    def _caution_of_separation(self) -> str:
        """Or nothing."""
        if not self.classes or self.explained_variance is None:
            return ""
        if self.explained_variance < _SEPARATED**2 * family_of(self).link_noise(self._outcome()):
            return ""
        return (
            "The fit separates the two classes, so the data show only the ratios of the "
            "coefficients. Their size comes from the prior, and can be many times too large. "
            "Report the ranking and the predicted probabilities instead."
        )

    def _z_scores(self) -> Floats:
        """Each effect's size in its own sds."""
        return np.abs(self.coef) / np.where(self.coef_sd > 0, self.coef_sd, np.inf)

    def _may_be_clear(self) -> NDArray[np.bool_]:
        """A quick screen, as intervals are costly."""
        return self._z_scores() > 1

    def _clear_features(self) -> Indices:
        size, clear = self._z_scores(), np.flatnonzero(self._may_be_clear())
        clear = clear[np.argsort(-size[clear], kind="stable")]
        lower, upper = self._interval(clear, 0.95).T
        return clear[(lower > 0) | (upper < 0)]

    def _established(self) -> Indices:
        """The features whose effects stand out."""
        return self._clear_features()

    def _standard_squares(self) -> Floats:
        """Each effect's expected square, on the scale of the prior if that is known."""
        return self.coef**2 + self.coef_sd**2

    def _known_shares(self) -> dict[str, float] | None:
        """A few large effects that cannot be found fit like many small ones, or like noise. So the
        shares mean something only if the effects that were found make up most of the signal."""
        squares = self._standard_squares()
        return (
            self.variance_shares if 2 * squares[self._established()].sum() > squares.sum() else None
        )

    def _run(self) -> str:
        status = "converged" if self.converged else "NOT converged"
        run = (
            f"{self.method}, {self.family} outcome, {type(self.prior).__name__}\n"
            f"{self.n_samples} samples, {len(self.coef)} features, {status} after {self.n_iter} "
            f"sweeps\nglobal scale tau {self.tau:.4g}, {family_of(self).describe(self._outcome())}"
        )
        if self.variance_shares is None:
            return run
        known = (self._known_shares() or {}).items()
        shares = ", ".join(f"{x:.0%} {name.replace('dense', 'ridge')}" for name, x in known)
        return f"{run}\nvariance: {shares or 'its split by size of effect is not determined'}"

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(family={self.family!r}, n_features={len(self.coef)}, "
            f"n_iter={self.n_iter}, converged={self.converged})"
        )


def fixed_effects_table(result: Result) -> dict[str, list[Any]]:
    """A Cox model's intercept only cancels the means, and no intercept is a ratio."""
    ratios = ratio_column(result, result.covariate_coef)
    table: dict[str, list[Any]] = {
        "term": ["intercept", *result.covariate_names],
        "coef": [result.intercept, *result.covariate_coef],
        "sd": [result.intercept_sd, *result.covariate_sd],
    } | {name: ["", *x] for name, x in ratios.items()}
    return {name: x[family_of(result).has_risk_sets :] for name, x in table.items()}


def check_residuals(result: Result, problem: Problem) -> None:
    rows = Rows(problem.X, problem.covariates)
    family_of(result).check_residuals(problem.response, lambda: predictor_of(result, rows).mean)
