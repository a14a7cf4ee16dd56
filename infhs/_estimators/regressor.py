"""The estimator of a number."""

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from infhs._estimators.base import PARAMETERS, AlignedScore, InfHSEstimator
from infhs._families import FAMILIES
from infhs._priors import Prior
from infhs._support.checks import check_choice
from infhs._support.types import Floats

_FAMILY = 'Args:\n        family: "gaussian", "student" or "poisson".'


class InfHSRegressor(AlignedScore, RegressorMixin, InfHSEstimator):  # type: ignore[misc]
    __doc__ = f"""Sparse regression that learns from co-data.
{PARAMETERS.replace("Args:", _FAMILY)}
    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 100, n_signals=3, n_test=80, seed=0)
        >>> model = infhs.InfHSRegressor(data.codata).fit(data.X, data.y)
        >>> model.score(data.X_test, data.y_test) > 0.5
        True
    """

    def __init__(
        self,
        codata: Any = None,
        method: str = "auto",
        *,
        family: str = "gaussian",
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

    def fit(self, X: Any, y: Any, *, offset: Any = None) -> Self:
        """Fits the model, and makes any selection.

        Args:
            X: samples by features and covariates.
            y: a number for each sample.
            offset: for "poisson", the logarithm of each sample's exposure.

        Returns:
            The estimator.
        """
        check_choice("family", self.family, [x.name for x in FAMILIES.values() if x.is_numeric])
        features, covariates = self._read_training(X)
        self._fit(features, self._checked_outcome(features, y), covariates, self.family, offset)
        return self

    def predict(self, X: Any, *, offset: Any = None) -> Floats:
        """Predicts new samples.

        Args:
            X: with the columns that `fit` had.
            offset: as for `fit`. None is 0.

        Returns:
            The mean of each row's outcome.
        """
        return self._apply(self._model().predict, X, offset=offset)

    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Floats:
        """Predicts the range of new outcomes from the whole posterior, whatever the selection.

        Args:
            X, offset: as for `predict`.
            level: the probability between the limits.

        Returns:
            The lower and upper limits, as an (n, 2) array.
        """
        check_is_fitted(self, "result_")
        return self._apply(self.result_.predict_interval, X, level=level, offset=offset)
