"""What the scikit-learn estimators have in common."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from infhs._core.matrix.design import DTYPES
from infhs._core.runtime.threads import core_threads
from infhs._data.covariates import covariate_columns
from infhs._data.features import Features, open_features, read_features
from infhs._data.names import Labels
from infhs._data.new_rows import fitted_columns
from infhs._data.samples import labels_to_follow, sample_order
from infhs._data.storage.arrays import unmasked
from infhs._data.tables import (
    column_labels,
    is_table,
    row_labels,
    sample_labels,
    take_columns,
)
from infhs._models.priors import Prior
from infhs._results.base import Result
from infhs._results.classes import MultinomialResult
from infhs._results.linear import LinearModel
from infhs._support.types import Floats, Indices
from infhs._workflows.selection.recipe import Recipe

# The engines find missing values themselves, and say where.
_READING = {"accept_sparse": ("csc", "csr"), "dtype": DTYPES, "ensure_all_finite": False}

PARAMETERS = """
    Args:
        codata: what is known of the features: a table or dict with p rows and a column for each
            source; gene sets, as a dict of lists or a GMT file; or a list of (p, k) matrices to use
            as given. It is matched to X by name when both have names. Default None.
        method: "auto" for `infhs.fit`, which may improve in a later release, or "ep", "vb" or
            "gibbs" for that engine. Default "auto".
        prior: a `ScalePrior` or a `LocationPrior`. Default None, which is the engine's own.
        covariates: the columns of X that are fixed effects, and not shrunk: their names, their
            positions or a mask. Default None.
        standardize: put the prior on features scaled to unit variance. Results are in your units
            either way. Default True.
        impute: "mean" fills each missing feature with its mean here, also when predicting. Default
            None, which refuses missing values, except in a .bed file.
        log_cpm: X holds counts, and the features are log2(1 + counts per million), also when
            predicting. Default False.
        selection: select features within each fit, and predict from those alone: "fdr" by their
            PIPs, "dss" by a lasso on the fitted values, "threshold" or "top" by `inclusion`, or
            "interval" if their intervals exclude 0. "dss-1se" is DSS with `rule="1se"`, and
            "dss-refit" with `refit=True`. Default None.
        max_features: the size for "top", or for DSS in place of its own choice. Default None.
        threshold: for "threshold", the `inclusion` to exceed. Default 0.5.
        fdr: for "fdr", the false discovery rate. Default 0.1.
        engine_options: further arguments of the engine, such as {"draws": 500}. Default None.
        n_threads: how many to use. The result is the same for any number. Default None, which is
            all that the process may use.
        random_state: the seed of any sampler. Default None, which is the engine's own default.

    Attributes:
        result_, selection_: the engine's result, and the selection or None.
        coef_, intercept_: of the model that predicts. `coef_` has a value per column of X; for
            a categorical covariate it is the largest of its levels' effects.
        inclusion_, support_: each column's `Result.inclusion`, and whether it is kept.
            Covariates always are.

    Raises:
        ValueError: in `fit`, if the data do not fit together, have missing values or do not suit
            the family, or a setting is out of range.

    Warns:
        ConvergenceWarning: the engine did not converge.
        InputWarning: an input was not read just as it stands.
        UserWarning: the data show an artefact, such as repeated samples.
"""


def _has_plain_names(X: Any) -> bool:
    return is_table(X) and hasattr(X, "dtypes") and all(type(name) is str for name in X.columns)


class InfHSEstimator(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        codata: Any = None,
        method: str = "auto",
        *,
        prior: Prior | None = None,
        covariates: Any = None,
        standardize: bool = True,
        impute: str | None = None,
        log_cpm: bool = False,
        selection: str | None = None,
        max_features: int | None = None,
        threshold: float = 0.5,
        fdr: float = 0.1,
        engine_options: dict[str, Any] | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.codata = codata
        self.method = method
        self.prior = prior
        self.covariates = covariates
        self.standardize = standardize
        self.impute = impute
        self.log_cpm = log_cpm
        self.selection = selection
        self.max_features = max_features
        self.threshold = threshold
        self.fdr = fdr
        self.engine_options = engine_options
        self.n_threads = n_threads
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = bool(self.impute)
        return tags

    def _read_names(self, X: Any) -> None:
        """scikit-learn keeps only names that are all text, and only from tables that it knows."""
        self._labels = labels = column_labels(X)
        bare = X if labels is None else np.empty((0, len(labels.names)))
        validate_data(self, X if _has_plain_names(X) else bare, skip_check_array=True)
        # The fixed effects' columns. Users' pickles hold them under this name.
        self._unshrunk = covariate_columns(self.covariates, labels, self.n_features_in_)

    def _in_fitted_order(self, X: Any) -> Any:
        labels, checked = self._labels, _has_plain_names(X) and hasattr(self, "feature_names_in_")
        if labels is None or checked or not is_table(X):
            validate_data(self, X, reset=False, skip_check_array=True)
            return X
        names = None if labels.count_from_zero else labels.names
        columns = fitted_columns(X, self.n_features_in_, names, numbered=True)
        if columns is None and X.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {X.shape[1]} features, but the fit had {self.n_features_in_}")
        return X if columns is None else take_columns(X, columns)

    def _split(self, X: Any, reset: bool = False) -> tuple[Features, Any]:
        """The features, and the covariates, which may be text."""
        if not is_table(X := open_features(X)):
            reading = _READING | {"ensure_min_samples": 1 + reset}
            X = check_array(unmasked(X), input_name="X", estimator=self, **reading)
        if reset:
            self._read_names(X)
        elif isinstance(X, Features) and X.alleles and self._labels and not len(self._unshrunk):
            return X, None  # the model tells variants apart by their alleles too
        else:
            X = self._in_fitted_order(X)
        if not len(self._unshrunk):
            features, covariates = read_features(X), None
        else:
            features = read_features(take_columns(X, self._feature_columns()))
            covariates = take_columns(X, self._unshrunk)
            covariates = covariates.toarray() if issparse(covariates) else covariates
        labels = features.columns
        is_named = reset and not (
            len(self._unshrunk) and self._labels and self._labels.count_from_zero
        )
        return replace(features, columns=labels if is_named else None), covariates

    def _feature_columns(self) -> Indices:
        return np.setdiff1d(np.arange(self.n_features_in_), self._unshrunk)

    def _checked_outcome(self, X: Features, y: Any) -> Any:
        _, plain = check_X_y(np.zeros((X.shape[0], 1)), y, estimator=self)
        # scikit-learn would drop y's labels, its mask and the order of its categories.
        return y if hasattr(y, "to_numpy") or np.ma.is_masked(y) else plain

    def _apply(self, method: Callable[..., Floats], X: Any, **options: Any) -> Floats:
        with core_threads((self.engine_options or {}).get("n_threads", self.n_threads)):
            return method(*self._split(X), **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that an earlier release pickled lacks what has been added since."""
        parameters = inspect.signature(type(self)).parameters
        super().__setstate__({name: x.default for name, x in parameters.items()} | state)
        if "result_" in state and "_unshrunk" not in state:
            self._labels = Labels.of(state.get("feature_names_in_"))
            self._unshrunk = covariate_columns(self.covariates, self._labels, self.n_features_in_)

    def _fit(self, X: Any, y: Any, covariates: Any, family: str, **per_sample: Any) -> None:
        options: dict[str, Any] = {
            "family": family,
            "prior": self.prior,
            "standardize": self.standardize,
            "impute": self.impute,
            "log_cpm": self.log_cpm,
        }
        options |= {"n_threads": self.n_threads, **(self.engine_options or {})}
        options |= {name: x for name, x in per_sample.items() if x is not None}
        recipe = Recipe(
            self.method, self.selection, self.max_features, self.threshold, options, self.fdr
        )
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        self.result_, self.selection_ = recipe.run(X, y, self.codata, covariates, seed)

        if isinstance(self.result_, MultinomialResult):
            rows = [self._by_column(x, x) for x in self.result_.against_rest]
            found = tuple(np.array([row[k] for row in rows]) for k in range(3))
        else:
            found = self._by_column(self._model(), self.result_)
        self.coef_, self.inclusion_, self.intercept_ = found
        self.n_iter_ = self.result_.n_iter
        self.support_ = np.ones(self.n_features_in_, dtype=bool)
        if self.selection_ is not None:
            self.support_[np.delete(self._feature_columns(), self.selection_.support)] = False

    def _by_column(self, model: LinearModel, result: Result) -> tuple[Any, Any, Any]:
        """The coefficients, the shrinkage weights and the intercept."""
        coef, inclusion = np.zeros(self.n_features_in_), np.ones(self.n_features_in_)
        coef[features := self._feature_columns()] = model.coef
        inclusion[features] = result.inclusion
        counts = [len(x) - 1 if x else 1 for x in model.covariate_coding.levels]
        effects = np.split(model.covariate_coef, np.cumsum(counts, dtype=int))[:-1]
        coef[self._unshrunk] = [max(x, key=abs, default=0) for x in effects]
        return coef, inclusion, model.intercept

    def _model(self) -> LinearModel:
        check_is_fitted(self, "result_")
        return self.selection_ or self.result_


def in_row_order(X: Any, y: Any, **others: Any) -> list[Any]:
    """y and the other values per sample, lined up as in a fit."""
    samples = labels_to_follow(sample_labels(X), [row_labels(y)])

    def ordered(name: str, values: Any) -> Any:
        rows = sample_order(row_labels(values), samples, name)
        return values if rows is None else np.asarray(values)[rows]

    return [ordered(name, values) for name, values in ({"y": y} | others).items()]
