"""The estimator of classes."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from infhs._data.features import open_features
from infhs._models.families import MULTINOMIAL, OUTCOMES
from infhs._models.families.probit import Probit
from infhs._models.priors import Prior
from infhs._support.checks import check_choice, preview
from infhs._support.types import Floats
from infhs._workflows.estimators.base import PARAMETERS, InfHSEstimator, in_row_order

_FAMILY = """Args:
        family: "probit", "logit" or "multinomial", which "probit" becomes for over two classes.
            Default "probit"."""


class InfHSClassifier(ClassifierMixin, InfHSEstimator):  # type: ignore[misc]
    __doc__ = f"""Sparse classification that learns from co-data.

    The co-data of each feature sets the scale of its horseshoe prior, and how it does so is learned
    with the coefficients. By default that is averaged with spike-and-slab regression, as in `fit`.
{PARAMETERS.replace("Args:", _FAMILY)}        classes_: the labels, sorted.
            With over two, `coef_` and `inclusion_` have a row for each.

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
        log_cpm: bool = False,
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
            log_cpm=log_cpm,
            selection=selection,
            max_features=max_features,
            threshold=threshold,
            fdr=fdr,
            engine_options=engine_options,
            n_threads=n_threads,
            random_state=random_state,
        )

    def _takes_several(self) -> bool:
        is_plain = self.method == "auto" and self.selection is None
        return self.family == MULTINOMIAL.name or (self.family == Probit.name and is_plain)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._takes_several()
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fits the model, and makes any selection.

        Args:
            X: samples by features and covariates.
            y: a label for each sample.

        Returns:
            The estimator.
        """
        check_choice("family", self.family, [x.name for x in OUTCOMES.values() if x.has_classes])
        X, covariates = self._split(X, reset=True)
        y = self._checked_outcome(X, y)
        labels = np.ma.compressed(y) if np.ma.is_masked(y) else np.ravel(np.asarray(y))
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) > 2 and not self._takes_several():
            raise ValueError(
                "Only binary classification is supported. That is so for 'logit', for a selection "
                f"and for any method but 'auto', and y has {preview(classes.tolist())}"
            )
        self._fit(X, y, covariates, MULTINOMIAL.name if len(classes) > 2 else self.family)
        self.classes_ = classes
        order = self._order()
        if np.ndim(self.coef_) == 1:
            sign = order[1] - order[0]
            self.coef_ = sign * self.coef_[None]
            self.intercept_ = np.array([sign * self.intercept_])
        else:
            self.coef_, self.intercept_ = self.coef_[order], self.intercept_[order]
            self.inclusion_ = self.inclusion_[order]
        return self

    def _order(self) -> list[int]:
        """scikit-learn's scorers need `classes_` sorted, which an ordered outcome's are not."""
        return list(map(self.result_.classes.index, self.classes_.tolist()))

    def predict_proba(self, X: Any) -> Floats:
        """Predicts the classes' probabilities.

        Args:
            X: with the columns that `fit` had.

        Returns:
            A row per sample, and a column for each of `classes_`.
        """
        chance = self._apply(self._model().predict_proba, X)
        chance = np.column_stack([1 - chance, chance]) if chance.ndim == 1 else chance
        return chance[:, self._order()]

    def decision_function(self, X: Any) -> Floats:
        """Scores new samples.

        Args:
            X: with the columns that `fit` had.

        Returns:
            The log odds of `classes_[1]`, or with over two classes a column of them for each.
        """
        log_odds = logit(self.predict_proba(X).clip(1e-300, 1 - 1e-16))
        return log_odds if len(self.classes_) > 2 else log_odds[:, 1]

    def predict(self, X: Any) -> NDArray[Any]:
        """Predicts the class of new samples.

        Args:
            X: with the columns that `fit` had.

        Returns:
            The likeliest label of each row.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Judges the predictions, as scikit-learn's estimators do.

        Args:
            X: samples by features and covariates, with the columns that `fit` had.
            y: a label for each row. Labelled ones are lined up with X.
            sample_weight: a weight for each row of X. Default None, which is equal weights.

        Returns:
            The accuracy.
        """
        X = open_features(X)
        return super().score(X, *in_row_order(X, y, sample_weight=sample_weight))
