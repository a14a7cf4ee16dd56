"""What a family of outcomes provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._data.columns import Column
from infhs._data.outcome import Baseline, Response, outcome_column
from infhs._data.problem import PriorUnits, Problem
from infhs._models.inference.likelihoods import EPLikelihood, GibbsLikelihood, VBLikelihood
from infhs._models.inference.metropolis import Source
from infhs._models.inference.noise import NoisePrior
from infhs._support.types import Floats, Indices


@dataclass(frozen=True)
class Predictor:
    """The linear predictor of some rows, with what the fit learned of the outcome.

    Its uncertainty costs more, and is computed on request. A selection has none.
    """

    mean: Floats
    variance: Callable[[], Floats] | None = None
    draws: Callable[[], Iterator[Floats]] | None = None  # blocks of rows by draws
    sigma: Any = 1.0  # a number, or one for each draw
    classes: tuple[Any, ...] | None = None
    parameters: Mapping[str, Floats] = field(default_factory=dict)
    stratum: Indices | None = None  # of each row, counted as in the fit


class Adjustment(NamedTuple):
    intercept: float = 0.0  # to add
    parameters: Mapping[str, Floats] | None = None  # to take the place of the family's


class Outcome(ABC):
    """How a kind of y is read, and how predictions of it are judged."""

    name: ClassVar[str]
    engines: ClassVar[tuple[str, ...]]
    has_classes: ClassVar[bool] = False
    takes_offset: ClassVar[bool] = False
    has_risk_sets: ClassVar[bool] = False  # and so takes strata and late entry
    ranks: ClassVar[bool] = False  # its main score looks only at the predictions' order
    units: ClassVar[PriorUnits]

    def columns(self, y: Any) -> list[Column]:
        return [outcome_column(y)]

    def read(self, columns: list[Column], offset: Floats | None) -> Response:
        self.check_offset(offset)
        return self.response(columns, offset)

    def check_offset(self, offset: object) -> None:
        if offset is not None and not self.takes_offset:
            raise ValueError(f"family={self.name!r} takes no offset; pass it as a covariate")

    def check_risk_sets(self, strata: object, entry: object) -> None:
        if not (self.has_risk_sets or (strata is None and entry is None)):
            raise ValueError(
                f"strata and entry are for survival times, but the family is {self.name!r}; pass "
                "groups of samples as a covariate"
            )

    @abstractmethod
    def response(self, columns: list[Column], offset: Floats | None) -> Response: ...

    @abstractmethod
    def scores(self, response: Response, expected: Floats, fold: Any = None) -> dict[str, float]:
        """The first is the main one, and higher is better. `fold` says which fit made each
        prediction, for a score that can only compare those of one fit."""

    def baseline(self, response: Response, covariates: Floats) -> Baseline:
        """Given the covariates standardised."""
        return Baseline()

    def residuals(self, response: Response) -> Floats:
        """What the intercept leaves of the outcome, in one column or several."""
        return (response.values - response.values.mean())[:, None]

    def fold_classes(self, response: Response) -> Floats:
        """Groups that every fold should have its part of."""
        return response.values if self.has_classes else np.zeros(len(response.values))


class Family(Outcome, ABC):
    """It has a linear predictor, and overrides the engines' pieces and predictions that it has."""

    has_noise: ClassVar[bool] = False  # a sigma to estimate
    is_normal: ClassVar[bool] = False  # the engines take y as it is, with no pseudo-observations
    is_numeric: ClassVar[bool] = False  # y is one number, which `predict` estimates
    ratio_name: ClassVar[str | None] = None  # of exp(coefficient)
    largest_simulated_sd: ClassVar[float] = np.inf  # of the linear predictor

    @abstractmethod
    def for_ep(self, problem: Problem, noise: NoisePrior) -> EPLikelihood: ...

    def for_vb(self, problem: Problem, noise: NoisePrior) -> VBLikelihood:
        raise NotImplementedError

    def for_gibbs(self, problem: Problem, noise: NoisePrior, source: Source) -> GibbsLikelihood:
        raise NotImplementedError

    def check_residuals(self, response: Response, fitted: Callable[[], Floats]) -> None:
        """Warns if the data are clearly not of this family, for engines without cavities."""

    def expected(self, predictor: Predictor) -> Floats:
        """The number that the family's scores judge."""
        return predictor.mean

    def keeping_the_mean(
        self, fitted: Predictor, simpler: Predictor, outcome: Response | None
    ) -> Adjustment:
        """What lets a simpler linear predictor of the same rows predict the same on average. It
        varies less, and under a curved link that alone moves the average. The outcome is known
        only for training rows."""
        return Adjustment()

    def log_likelihood(self, response: Response, expected: Floats) -> float:
        """Of a separable outcome, given what `expected` returns, and up to a constant."""
        raise NotImplementedError

    def predict(self, predictor: Predictor) -> NDArray[Any]:
        return self.expected(predictor)

    def _lacks(self, method: str, needed: str) -> ValueError:
        return ValueError(f"{method} needs {needed}, but this is {self.name!r}; use predict")

    def probability(self, predictor: Predictor) -> Floats:
        raise self._lacks("predict_proba", "a binary family")

    def interval(self, predictor: Predictor, tails: Floats) -> Floats:
        raise self._lacks("predict_interval", "family='gaussian', 'student' or 'poisson'")

    def survival(self, predictor: Predictor, times: Floats) -> Floats:
        raise self._lacks("predict_survival", "family='cox'")

    def prediction_table(self, predictor: Predictor) -> dict[str, Any]:
        """What the command line writes."""
        table = {"prediction": self.predict(predictor)}
        if predictor.variance is not None:
            table["lower"], table["upper"] = self.interval(predictor, np.array([0.025, 0.975])).T
        return table

    @abstractmethod
    def link_noise(self, predictor: Predictor) -> float:
        """The variance of an outcome's own noise, on the scale of the link."""

    @abstractmethod
    def describe(self, predictor: Predictor) -> str:
        """For a summary."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, predictor: Floats, noise: float
    ) -> NDArray[Any]: ...
