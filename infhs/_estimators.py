"""scikit-learn estimators."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from scipy.special import logit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from infhs._support.checks import check_choice, preview
from infhs._core.tiles import DTYPES
from infhs._inputs.columns import is_table, positions
from infhs._inputs.matrix import NamedMatrix, as_matrix, take_columns
from infhs._priors import Prior
from infhs._recipe import Recipe
from infhs._results.linear import LinearModel
from infhs._support.types import Floats, Indices

# The engines find missing values themselves, and say where.
_READING = {"accept_sparse": ("csc", "csr"), "dtype": DTYPES, "ensure_all_finite": False}

_PARAMETERS = """
    Args:
        codata: as for `fit_vb`. It is matched to X by name when both have names.
        method: "ep", "vb", "gibbs", or "auto" for the engine that the benchmarks recommend. That
            is EP today, and may change in a later release.
        prior: None is the engine's default.
        covariates: names or positions of the columns of X that are not shrunk.
        standardize, n_threads: as for `fit_vb`.
        selection: "dss", "threshold", "top" or "interval" selects features within `fit`, and
            predicts from those alone.
        max_features: the size for "top", or the largest size for "dss".
        threshold: the inclusion score to exceed, for "threshold".
        engine_options: further arguments of the engine, such as {"draws": 500}.
        random_state: the sampler's seed.

    Attributes:
        result_, selection_: the engine's result, and the selection or None.
        coef_, intercept_: of the model that predicts. `coef_` has a value per column of X; for
            a categorical covariate it is the largest of its levels' effects.
        inclusion_, support_: each column's score, and whether it is kept. Covariates always are.
"""


class _InfHS(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        codata: Any = None,
        method: str = "auto",
        *,
        prior: Prior | None = None,
        covariates: Any = None,
        standardize: bool = True,
        selection: str | None = None,
        max_features: int | None = None,
        threshold: float = 0.5,
        engine_options: dict[str, Any] | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.codata = codata
        self.method = method
        self.prior = prior
        self.covariates = covariates
        self.standardize = standardize
        self.selection = selection
        self.max_features = max_features
        self.threshold = threshold
        self.engine_options = engine_options
        self.n_threads = n_threads
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _covariate_columns(self) -> Indices:
        wanted = [] if self.covariates is None else np.ravel(self.covariates).tolist()
        if all(isinstance(k, Integral) and 0 <= int(k) < self.n_features_in_ for k in wanted):
            return np.array(wanted, dtype=np.int64)
        if not all(isinstance(k, str) for k in wanted) or not hasattr(self, "feature_names_in_"):
            raise ValueError(
                f"covariates ({preview(wanted)}) must be positions of columns of X, or their "
                "names if X is a table"
            )
        return positions(tuple(wanted), self.feature_names_in_.tolist(), "X")

    def _split(self, X: Any, reset: bool) -> tuple[Any, Any]:
        """The features, and the covariates, which may be text."""
        if self.covariates is None:
            return validate_data(self, X, reset=reset, **_READING), None
        X = X if is_table(X) else check_array(X, **_READING)
        validate_data(self, X, reset=reset, skip_check_array=True)
        unshrunk = self._covariate_columns()
        covariates: Any = take_columns(X, unshrunk) if len(unshrunk) else None
        features = as_matrix(take_columns(X, self._feature_columns()))
        return features, covariates.toarray() if issparse(covariates) else covariates

    def _feature_columns(self) -> Indices:
        return np.setdiff1d(np.arange(self.n_features_in_), self._covariate_columns())

    def _read_training(self, X: Any, y: Any) -> tuple[Any, NDArray[Any], Any]:
        X, covariates = self._split(X, reset=True)
        X, y = check_X_y(X, y, ensure_min_samples=2, estimator=self, **_READING)
        if hasattr(self, "feature_names_in_"):
            X = NamedMatrix(X, tuple(self.feature_names_in_[self._feature_columns()]))
        return X, y, covariates

    def _fit(self, X: Any, y: NDArray[Any], covariates: Any, family: str) -> None:
        options: dict[str, Any] = {
            "family": family,
            "prior": self.prior,
            "standardize": self.standardize,
        }
        options |= {"n_threads": self.n_threads, **(self.engine_options or {})}
        recipe = Recipe(self.method, self.selection, self.max_features, self.threshold, options)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31)
        self.result_, self.selection_ = recipe.run(X, y, self.codata, covariates, seed)

        model, features = self._model(), self._feature_columns()
        self.coef_, self.inclusion_ = np.zeros(self.n_features_in_), np.ones(self.n_features_in_)
        self.coef_[features], self.inclusion_[features] = model.coef, self.result_.inclusion
        counts = [len(x) - 1 if x else 1 for x in model.covariate_coding.levels]
        effects = np.split(model.covariate_coef, np.cumsum(counts, dtype=int))[:-1]
        self.coef_[self._covariate_columns()] = [max(x, key=abs, default=0) for x in effects]
        self.intercept_: Any = model.intercept
        self.n_iter_ = self.result_.n_iter
        self.support_ = np.ones(self.n_features_in_, dtype=bool)
        if self.selection_ is not None:
            self.support_[np.delete(features, self.selection_.support)] = False

    def _model(self) -> LinearModel:
        check_is_fitted(self, "result_")
        return self.selection_ or self.result_


class InfHSRegressor(RegressorMixin, _InfHS):  # type: ignore[misc]
    __doc__ = "Sparse regression that learns from co-data.\n" + _PARAMETERS

    def fit(self, X: Any, y: Any) -> Self:
        self._fit(*self._read_training(X, y), "gaussian")
        return self

    def predict(self, X: Any) -> Floats:
        return self._model().predict(*self._split(X, reset=False))

    def predict_interval(self, X: Any, level: float = 0.95) -> Floats:
        """From the whole posterior, whatever the selection."""
        check_is_fitted(self, "result_")
        return self.result_.predict_interval(*self._split(X, reset=False), level=level)


class InfHSClassifier(ClassifierMixin, _InfHS):  # type: ignore[misc]
    __doc__ = 'The same for two classes. `family` is "probit" or "logit".\n' + _PARAMETERS

    def __init__(
        self,
        codata: Any = None,
        method: str = "auto",
        *,
        family: str = "probit",
        prior: Prior | None = None,
        covariates: Any = None,
        standardize: bool = True,
        selection: str | None = None,
        max_features: int | None = None,
        threshold: float = 0.5,
        engine_options: dict[str, Any] | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.family = family
        super().__init__(
            codata,
            method,
            prior=prior,
            covariates=covariates,
            standardize=standardize,
            selection=selection,
            max_features=max_features,
            threshold=threshold,
            engine_options=engine_options,
            n_threads=n_threads,
            random_state=random_state,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        check_choice("family", self.family, ("probit", "logit"))
        X, y, covariates = self._read_training(X, y)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {preview(classes.tolist())}"
            )
        self._fit(X, y, covariates, self.family)
        self.classes_ = np.array(self.result_.classes, dtype=classes.dtype)
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        return self

    def predict_proba(self, X: Any) -> Floats:
        """A column for each of `classes_`."""
        chance = self._model().predict_proba(*self._split(X, reset=False))
        return np.column_stack([1 - chance, chance])

    def decision_function(self, X: Any) -> Floats:
        """The log odds of `classes_[1]`."""
        return logit(self.predict_proba(X)[:, 1].clip(1e-300, 1 - 1e-16))

    def predict(self, X: Any) -> NDArray[Any]:
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
