"""A linear model in the caller's units: what a fit and a selection have in common."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.threads import core_threads
from infhs._data.covariates import CovariateCoding, read_covariates
from infhs._data.features import (
    explain_non_finite,
    log_counts_per_million,
    open_features,
    refuse_missing_code,
)
from infhs._data.genotypes.alleles import Alleles
from infhs._data.genotypes.uncalled import note_uncalled, uncalled_share
from infhs._data.names import Labels, locate, name_of
from infhs._data.new_rows import in_fitted_order
from infhs._data.outcome import OutcomeColumns, Response, read_offset, read_strata
from infhs._data.samples import note_other_orders
from infhs._data.storage.arrays import Dense
from infhs._data.storage.base import Storage
from infhs._data.tables import column_labels
from infhs._models.families import FAMILIES
from infhs._models.families.base import Family, Predictor
from infhs._results.archive import write_archive
from infhs._results.nearly_constant import FarValues, TrainingSpread
from infhs._support.checks import preview
from infhs._support.reporting import warn
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices, Names

_IMPUTE = "drop those rows, or fit with impute='mean', which fills in missing values here too"
_WORTH_A_WARNING = 0.1  # sds of y, or units of the link


class Rows(NamedTuple):
    """Samples, with their features and covariates as the fit had them."""

    X: Storage
    covariates: Floats
    offset: Floats | None = None
    samples: Labels | None = None
    stratum: Indices | None = None
    outcome: Response | None = None  # if they are the training samples

    def name(self, row: int) -> str:
        return repr(self.samples.names[row]) if self.samples else f"row {row}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearModel:
    """What it takes to predict.

    Attributes:
        intercept, covariate_coef: the effects that are not shrunk. `covariate_names` names the
            second.
        family, classes: the kind of outcome, and for two classes their labels, the positive last.
        feature_names: those of X's columns, or None if it had none.
        alleles, other_alleles: if X was a file of genotypes, the allele that each feature counts,
            and the other one.
        strata: for "cox", the labels of any strata.
    """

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
    other_alleles: Names | None = None
    log_cpm: bool = False  # the features are log2(1 + counts per million) of X
    family_parameters: Mapping[str, Floats] | None = None  # such as a baseline hazard
    strata: Names | None = None  # that each have a baseline hazard
    strata_columns: Names = ()  # that they were made from, if those had names
    spread: TrainingSpread | None = None  # None up to format 3

    @property
    def covariate_names(self) -> Names:
        """The covariates' names. A categorical one has a name for each level but its first."""
        return self.covariate_coding.names

    @property
    def labels(self) -> Names:
        """The feature names, or x0, x1, ... if X had none."""
        return self.feature_names or tuple(f"x{j}" for j in range(len(self.coef)))

    def _training_spread(self) -> TrainingSpread | None:
        return self.spread

    def _predictor(self, rows: Rows, mean: Floats) -> Predictor:
        parameters = self.family_parameters or {}
        return Predictor(mean, classes=self.classes, parameters=parameters, stratum=rows.stratum)

    def _needed_of(self, columns: Labels | None) -> Self:
        """The model that reads a table with those columns."""
        return self

    def _predict(self, X: Any, covariates: Any, offset: Any = None) -> Predictor:
        model = self._needed_of(column_labels(X := open_features(X)))
        return predictor_of(model, read_rows(model, X, covariates, offset))

    def linear_predictor(self, X: Any, covariates: Any = None, *, offset: Any = None) -> Floats:
        """Adds up the intercept and the effects of the features and covariates.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.
            offset: for "poisson", the logarithm of each one's exposure, of shape (m,). Default
                None, which is 0.

        Returns:
            A value per row, on the scale of the link. For "cox" it is the log hazard ratio to
            the baseline, which is about that of the average training sample.
        """
        return self._predict(X, covariates, offset).mean

    def predict(self, X: Any, covariates: Any = None, *, offset: Any = None) -> NDArray[Any]:
        """Predicts the outcome of new samples.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.
            offset: for "poisson", the logarithm of each one's exposure, of shape (m,). Default
                None, which is 0.

        Returns:
            For each row, the mean of a continuous outcome or a count, the likelier of two
            classes, or for "cox" the risk score, which is the linear predictor.
        """
        return family_of(self).predict(self._predict(X, covariates, offset))

    def predict_proba(self, X: Any, covariates: Any = None) -> Floats:
        """Predicts the probability of a class, for new samples.

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.

        Returns:
            Each row's probability of `classes[1]`. A result integrates over the coefficients.

        Raises:
            ValueError: the outcome has no classes, X or the covariates lack a column of the fit, or
                the result was saved without its training data.
        """
        return family_of(self).probability(self._predict(X, covariates))

    def predict_survival(
        self, X: Any, times: Any, covariates: Any = None, *, strata: Any = None
    ) -> Floats:
        """Predicts the survival curves of new samples, for family="cox".

        Args:
            X: new samples, of shape (m, p). A table's features are matched by name.
            covariates: theirs, of shape (m, q), if the fit had any. Default None.
            times: in the units of y. A curve steps at the training events, and is flat after them.
            strata: if the fit had any, each row's, or one label for all, which for several columns
                is a tuple. Default None.

        Returns:
            The probability of no event up to each time, with a row per sample and a column per
            time. A result integrates over the coefficients.

        Raises:
            ValueError: the family is another, a time is negative, a stratum or a column of the fit
                is missing, or the result was saved without its training data.
        """
        times = np.atleast_1d(np.asarray(times, dtype=np.float64))
        if times.ndim != 1 or not (times >= 0).all():
            raise ValueError("times must be a list of numbers, none of them negative or missing")
        model = self._needed_of(column_labels(X := open_features(X)))
        if model.strata is not None and strata is None:
            raise ValueError(
                f"each of the fit's strata ({preview(model.strata)}) has its own curves; "
                "pass strata="
            )
        rows = read_rows(model, X, covariates, strata=strata)
        return family_of(self).survival(predictor_of(model, rows), times)

    def _to_save(self, training_data: bool) -> Self:
        return self

    def save(self, path: str | os.PathLike[str], *, training_data: bool = True) -> None:
        """Writes one .npz file, which `infhs.load` reads.

        Args:
            path: the file. One that is there is replaced only once the new one is whole.
            training_data: False leaves out X, the covariates and the outcomes. With more features
                than samples, EP's and VB's predictive uncertainty then needs `with_training_data`.
                An X on a cluster is always left out. Default True.
        """
        write_archive(path, self._to_save(training_data))


def family_of(model: LinearModel) -> Family:
    return FAMILIES[model.family]


def ratio_column(model: LinearModel, coef: Floats) -> dict[str, Floats]:
    """exp(coef), if that means something in the model's family."""
    name = family_of(model).ratio_name
    with np.errstate(over="ignore"):
        return {name: np.exp(coef)} if name else {}


def read_rows(
    model: LinearModel,
    X: Any,
    covariates: Any,
    offset: Any = None,
    y: OutcomeColumns | None = None,
    strata: Any = None,
) -> Rows:
    """With their `y`, the training samples are lined up as the fit had them. Only curves need
    `strata`."""
    family_of(model).check_offset(offset)
    names = model.feature_names
    alleles = model.alleles and Alleles(model.alleles, model.other_alleles)
    table = in_fitted_order(X, model.coef, names, model.numbered, model.ignored, alleles or None)
    X, samples, fill_values, n = table.storage, table.index, model.fill_values, table.shape[0]
    samples = y.sample_labels(samples) if y else samples
    note_other_orders(samples, covariates=covariates, offset=offset, strata=strata)
    X = log_counts_per_million(X, names, model.ignored) if model.log_cpm else X
    if X.fills_itself:
        fill_values = getattr(model, "feature_mean", fill_values)
    if table.are_dosages and fill_values is not None:
        names_of_rows = samples.names if samples else range(n)
        note_uncalled(uncalled_share(X, model.coef), lambda row: str(names_of_rows[row]))
    X = X if fill_values is None else X.filled(fill_values)
    refuse_missing_code(X, _IMPUTE)
    covariates = model.covariate_coding.encode(read_covariates(covariates, n, samples), n)
    rows = Rows(X, covariates, read_offset(offset, n, samples), samples)
    return rows if strata is None else _in_strata(model, rows, strata)


def _in_strata(model: LinearModel, rows: Rows, strata: Any) -> Rows:
    if model.strata is None:
        raise ValueError("the fit had no strata, so all samples share a baseline; drop strata")
    n = rows.X.shape[0]
    if isinstance(strata, tuple) and (joined := ", ".join(map(name_of, strata))) in model.strata:
        strata = joined  # one combination of several columns
    strata = [strata] * n if np.isscalar(strata) else strata
    column = read_strata(strata, n, rows.samples, model.strata_columns)
    labels = column.levels or ()
    at = locate(labels, model.strata)
    if unknown := [x for x, k in zip(labels, at, strict=True) if k < 0]:
        raise ValueError(
            f"the fit has no baseline hazard for the strata {preview(unknown)}, as it saw only "
            f"{preview(model.strata)}; their risk scores need none"
        )
    return rows._replace(stratum=at[column.values.astype(np.int64)])


def _warn_of_far_values(far: FarValues, effects: Floats, names: Names, rows: Rows) -> None:
    moves = np.abs((far.values - far.means) * effects[far.columns])
    if moves[k := int(moves.argmax())] > _WORTH_A_WARNING:
        others = np.count_nonzero(moves > _WORTH_A_WARNING) - 1
        message = (
            f"{names[far.columns[k]]!r} barely varied in training, and {rows.name(far.rows[k])} "
            f"has {far.values[k]:.6g} there, far from the mean of {far.means[k]:.6g}. That would "
            "give a wild prediction, so the mean was used"
            + f", as for {others:,} more such values"
            * bool(others)
        )
        warn(UserWarning(printable(message)))


def _without_far_values(model: LinearModel, rows: Rows) -> Rows:
    if (spread := model._training_spread()) is None:
        return rows
    if far := spread.features.far_values(rows.X):
        _warn_of_far_values(far, model.coef / spread.y_scale, model.labels, rows)
        rows = rows._replace(X=far.replaced_in(rows.X))
    if far := spread.covariates.far_values(covariates := Dense(rows.covariates)):
        _warn_of_far_values(far, model.covariate_coef / spread.y_scale, model.covariate_names, rows)
        rows = rows._replace(covariates=far.replaced_in(covariates).values)
    return rows


def predictor_of(model: LinearModel, rows: Rows) -> Predictor:
    if rows.X.shape[0] == 0:
        return model._predictor(rows, np.empty(0))
    rows = _without_far_values(model, rows)
    with core_threads(None) as team:
        mean = rows.X.raw_design().times(team, model.coef)
    if not np.isfinite(mean).all():
        explain_non_finite(rows.X, model.feature_names, _IMPUTE)
    mean += model.intercept + rows.covariates @ model.covariate_coef
    return model._predictor(rows, mean if rows.offset is None else mean + rows.offset)
