"""The estimator of a number."""

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from infhs._estimators.base import PARAMETERS, AlignedScore, InfHSEstimator
from infhs._support.types import Floats


class InfHSRegressor(AlignedScore, RegressorMixin, InfHSEstimator):  # type: ignore[misc]
    __doc__ = "Sparse regression that learns from co-data.\n" + PARAMETERS

    def fit(self, X: Any, y: Any) -> Self:
        self._fit(*self._read_training(X, y), "gaussian")
        return self

    def predict(self, X: Any) -> Floats:
        return self._apply(self._model().predict, X)

    def predict_interval(self, X: Any, level: float = 0.95) -> Floats:
        """From the whole posterior, whatever the selection."""
        check_is_fitted(self, "result_")
        return self._apply(self.result_.predict_interval, X, level=level)
