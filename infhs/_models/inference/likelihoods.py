"""What each engine asks of a family."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from infhs._linalg.gaussian_step import Observations, Posterior
from infhs._models.inference.metropolis import Source
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._support.types import Floats


class SiteUpdate(NamedTuple):
    """The undamped new state, how far off the old one is, and the weights of its coordinates."""

    state: Floats
    fixed_point_residual: float
    weight: Floats


class EPLikelihood(ABC):
    """Normal pseudo-observations in place of y, given by a vector of real numbers."""

    @abstractmethod
    def start(self) -> Floats: ...

    @abstractmethod
    def observations(self, state: Floats) -> Observations: ...

    @abstractmethod
    def update(self, state: Floats, posterior: Posterior) -> SiteUpdate: ...

    def damp(self, state: Floats, new: Floats, damping: float) -> Floats:
        return state + damping * (new - state)

    @abstractmethod
    def log_evidence(self, state: Floats, posterior: Posterior) -> float:
        """What the family adds to the normal density of the pseudo-observations."""

    def held_out(self, posterior: Posterior) -> Floats:
        """The mean of each sample's linear predictor, given the other samples."""
        return posterior.leave_one_out()[0]

    def as_normal(self, state: Floats, posterior: Posterior, held_out: Floats) -> Observations:
        """The data for another model, which cannot revise them. It learns a factor on the noise, if
        the family has any."""
        return self.observations(state)

    def sigma(self, state: Floats) -> float:
        return 1.0

    def with_noise_times(self, state: Floats, factor: float) -> Floats:
        """If the family has a noise variance to multiply."""
        return state

    def given_predictors(self, state: Floats, mean: Floats, variance: float) -> Floats:
        """With any baseline hazards estimated again, for samples with these normal predictors."""
        return state

    def parameters(self, state: Floats) -> dict[str, Floats]:
        """Whatever else the family's predictions need."""
        return {}

    def calibration(self, state: Floats, mean: Floats, variance: Floats) -> dict[str, Floats]:
        """Further parameters, fitted to the held-out predictors."""
        return {}

    def check_fit(self, state: Floats, posterior: Posterior) -> None:  # noqa: B027
        """Warns if the data are clearly not of this family."""


class FactorUpdate(NamedTuple):
    state: Floats
    bound: float  # includes the prior's quadratic form in beta
    sigma: float


class VBLikelihood(ABC):
    """The variational factors that belong to the outcome."""

    @abstractmethod
    def start(self) -> Floats: ...

    @abstractmethod
    def target(self, state: Floats) -> tuple[Floats, float]:
        """What beta is regressed on, and E[1 / sigma^2]."""

    def best_precision(self, target: Floats, residual: Floats) -> float:
        """The E[1 / sigma^2] at which updating q(beta) and q(sigma) in turn would end."""
        return 1.0

    @abstractmethod
    def update(
        self, target: Floats, residual: Floats, trace: float, penalty: float
    ) -> FactorUpdate:
        """Given tr(X Cov[beta] X') and the expected quadratic form of beta's prior."""


class GibbsLikelihood(ABC):
    """The regression sees `y` with variances `unit^2 * noise`, and beta's prior has that unit."""

    sigma = 1.0
    unit = 1.0

    def __init__(self, y: Floats, source: Source) -> None:
        self.source, self.y, self.noise = source, y, np.ones(len(y))

    @property
    @abstractmethod
    def unit_prior(self) -> UnitPrior:
        """Of what `update_collapsed` redraws, so that the moves before it can integrate it out."""

    @abstractmethod
    def update_collapsed(self, regression: Regression, factor: Factor) -> Factor: ...

    @abstractmethod
    def update(self, fitted: Floats, beta: Floats, variances: Floats) -> None: ...
