"""The estimator of two classes."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from infhs._estimators.base import PARAMETERS, AlignedScore, InfHSEstimator
from infhs._families import FAMILIES
from infhs._priors import Prior
from infhs._support.checks import check_choice, preview
from infhs._support.types import Floats

_FAMILY = 'Args:\n        family: "probit" or "logit".'


class InfHSClassifier(AlignedScore, ClassifierMixin, InfHSEstimator):  # type: ignore[misc]
    __doc__ = f"""Sparse classification of two classes that learns from co-data.
{PARAMETERS.replace("Args:", _FAMILY)}        classes_: the two labels, sorted.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 100, n_signals=3, family="probit", seed=0)
        >>> infhs.InfHSClassifier(data.codata).fit(data.X, data.y).predict_proba(data.X).shape
        (80, 2)
    """

    def __init__(
        self,
        codata: Any = None,
        method: str = "auto",
        *,
        family: str = "probit",
        prior: Prior | None = None,
        covariates: Any = None,
        standardize: bool = True,
        impute: str | None = None,
        selection: str | None = None,
        max_features: int | None = None,
        threshold: float = 0.5,
        fdr: float = 0.1,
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
            impute=impute,
            selection=selection,
            max_features=max_features,
            threshold=threshold,
            fdr=fdr,
            engine_options=engine_options,
            n_threads=n_threads,
            random_state=random_state,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fits the model, and makes any selection.

        Args:
            X: samples by features and covariates.
            y: one of two labels for each sample.

        Returns:
            The estimator.
        """
        check_choice("family", self.family, [x.name for x in FAMILIES.values() if x.has_classes])
        X, covariates = self._read_training(X)
        y = self._checked_outcome(X, y)
        labels = np.ma.compressed(y) if np.ma.is_masked(y) else np.ravel(np.asarray(y))
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {preview(classes.tolist())}"
            )
        self._fit(X, y, covariates, self.family)
        self.classes_ = classes
        sign = self._direction()
        self.coef_, self.intercept_ = sign * self.coef_[None], sign * np.array([self.intercept_])
        return self

    def _direction(self) -> int:
        """scikit-learn's scorers need `classes_` sorted, which an ordered outcome's are not."""
        return 1 if self.classes_.tolist() == list(self.result_.classes or ()) else -1

    def predict_proba(self, X: Any) -> Floats:
        """Predicts the classes' probabilities.

        Args:
            X: with the columns that `fit` had.

        Returns:
            A row per sample, and a column for each of `classes_`.
        """
        chance = self._apply(self._model().predict_proba, X)
        return np.column_stack([1 - chance, chance])[:, :: self._direction()]

    def decision_function(self, X: Any) -> Floats:
        """Scores new samples.

        Args:
            X: with the columns that `fit` had.

        Returns:
            The log odds of `classes_[1]`.
        """
        return logit(self.predict_proba(X)[:, 1].clip(1e-300, 1 - 1e-16))

    def predict(self, X: Any) -> NDArray[Any]:
        """Predicts the class of new samples.

        Args:
            X: with the columns that `fit` had.

        Returns:
            The likelier label of each row.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
