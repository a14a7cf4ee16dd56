"""The estimator of a number."""

from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from infhs._data.features import open_features
from infhs._models.families import FAMILIES
from infhs._models.priors import Prior
from infhs._support.checks import check_choice
from infhs._support.reporting import warn
from infhs._support.types import Floats
from infhs._workflows.estimators.base import PARAMETERS, InfHSEstimator, in_row_order

_FAMILY = 'Args:\n        family: "gaussian", "student" or "poisson". Default "gaussian".'


class InfHSRegressor(RegressorMixin, InfHSEstimator):  # type: ignore[misc]
    __doc__ = f"""Sparse regression that learns from co-data.

    The co-data of each feature sets the scale of its horseshoe prior, and how it does so is learned
    with the coefficients. By default that is averaged with spike-and-slab regression, as in `fit`.
{PARAMETERS.replace("Args:", _FAMILY)}
    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 100, n_signals=3, n_test=80, seed=0)
        >>> model = infhs.InfHSRegressor(data.codata).fit(data.X, data.y)
        >>> model.score(data.X_test, data.y_test) > 0.5
        True
    """

    # With scikit-learn's metadata routing on, a search then passes the offset to all three.
    __metadata_request__fit = __metadata_request__predict = __metadata_request__score = {  # noqa: RUF012
        "offset": True
    }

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

    def fit(self, X: Any, y: Any, *, offset: Any = None) -> Self:
        """Fits the model, and makes any selection.

        Args:
            X: samples by features and covariates.
            y: a number for each sample.
            offset: for "poisson", the logarithm of each sample's exposure. Default None.

        Returns:
            The estimator.
        """
        check_choice("family", self.family, [x.name for x in FAMILIES.values() if x.is_numeric])
        features, covariates = self._split(X, reset=True)
        self._fit(
            features, self._checked_outcome(features, y), covariates, self.family, offset=offset
        )
        return self

    def predict(self, X: Any, *, offset: Any = None) -> Floats:
        """Predicts new samples.

        Args:
            X: with the columns that `fit` had.
            offset: for "poisson", the logarithm of each row's exposure. Default None, which is 0.

        Returns:
            The mean of each row's outcome.
        """
        return self._apply(self._model().predict, X, offset=offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Judges the predictions, as scikit-learn's estimators do.

        Args:
            X: samples by features and covariates, with the columns that `fit` had.
            y: a number for each row. Labelled ones are lined up with X.
            offset: for "poisson", the logarithm of each row's exposure. Default None, which is 0.
            sample_weight: a weight for each row of X. Default None, which is equal weights.

        Returns:
            R2.
        """
        X = open_features(X)
        if offset is None and "mean_offset" in (self._model().family_parameters or {}):
            message = (
                "the fit had an offset and this score has none, so it compares counts with rates; "
                "pass offset=. A search does so after "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
            warn(UserWarning(message))
        y, offset, weights = in_row_order(X, y, offset=offset, sample_weight=sample_weight)
        return float(r2_score(y, self.predict(X, offset=offset), sample_weight=weights))

    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Floats:
        """Predicts the range of new outcomes from the whole posterior, whatever the selection.

        Args:
            X: samples by features and covariates, with the columns that `fit` had.
            offset: for "poisson", the logarithm of each row's exposure. Default None, which is 0.
            level: the probability between the limits. Default 0.95.

        Returns:
            The lower and upper limits, as an (n, 2) array.
        """
        check_is_fitted(self, "result_")
        return self._apply(self.result_.predict_interval, X, level=level, offset=offset)
