"""The estimator of survival times."""

from typing import Any, Self

from infhs._data.features import open_features
from infhs._data.outcome import read_outcome
from infhs._data.tables import sample_labels
from infhs._models.families.cox import Cox
from infhs._support.reporting import warn
from infhs._support.types import Floats
from infhs._workflows.estimators.base import PARAMETERS, InfHSEstimator


class InfHSSurvival(InfHSEstimator):
    __doc__ = f"""A sparse Cox model that learns from co-data.

    The co-data of each feature sets the scale of its horseshoe prior, and how it does so is learned
    with the coefficients. By default that is averaged with spike-and-slab regression, as in `fit`.
    Of the methods below, only "auto" and "ep" fit this family, so the prior is a `ScalePrior`.
{PARAMETERS}
    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(80, 100, n_signals=3, family="cox", n_test=80, seed=0)
        >>> model = infhs.InfHSSurvival(data.codata).fit(data.X, data.y)
        >>> model.score(data.X_test, data.y_test) > 0.7
        True
    """

    # With scikit-learn's metadata routing on, a search then passes these to both.
    __metadata_request__fit = __metadata_request__score = {"strata": True, "entry": True}  # noqa: RUF012

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Any, y: Any, *, strata: Any = None, entry: Any = None) -> Self:
        """Fits the model, and makes any selection.

        Args:
            X: samples by features and covariates.
            y: two columns (time, event), or scikit-survival's structured array.
            strata: each sample's group with a baseline hazard of its own, of shape (n,). Default
                None.
            entry: the time after which each sample was observed, of shape (n,). Default None.

        Returns:
            The estimator.
        """
        features, covariates = self._split(X, reset=True)
        self._fit(features, y, covariates, Cox.name, strata=strata, entry=entry)
        self._had = {"strata": strata is not None, "entry": entry is not None}
        return self

    def predict(self, X: Any) -> Floats:
        """Predicts the risk of new samples.

        Args:
            X: with the columns that `fit` had.

        Returns:
            Each row's log hazard ratio to about the average training sample. Higher is earlier.
        """
        return self._apply(self._model().predict, X)

    def predict_survival(self, X: Any, times: Any, *, strata: Any = None) -> Floats:
        """Predicts the survival curves of new samples.

        Args:
            X: with the columns that `fit` had.
            times: in the units of y.
            strata: if the fit had any, each row's, or one label for all. Default None.

        Returns:
            The probability of no event up to each time, with a row per sample.
        """
        curves = self._model().predict_survival
        return self._apply(
            lambda features, covariates: curves(features, times, covariates, strata=strata), X
        )

    def score(self, X: Any, y: Any, *, strata: Any = None, entry: Any = None) -> float:
        """Judges the risk scores.

        Args:
            X: samples by features and covariates, with the columns that `fit` had.
            y: their times and events, as two columns or scikit-survival's structured array.
            strata: each sample's group with a baseline hazard of its own, of shape (n,). Default
                None.
            entry: the time after which each sample was observed, of shape (n,). Default None.

        Returns:
            Harrell's concordance, which is 0.5 for a guess and 1 for the exact order. It
            compares samples within a stratum that were under observation together.
        """
        cox, risk = Cox(), self.predict(X := open_features(X))
        for name, given in (("strata", strata), ("entry", entry)):
            if given is None and getattr(self, "_had", {}).get(name):
                message = (
                    f"the fit had {name} and this score has none, so it compares samples that were "
                    f"never at risk together; pass {name}=. A search does so after "
                    "sklearn.set_config(enable_metadata_routing=True)"
                )
                warn(UserWarning(message))
        columns = read_outcome(cox, y, len(risk), sample_labels(X), strata, entry)
        return cox.scores(cox.read(columns, None), risk)["concordance"]
