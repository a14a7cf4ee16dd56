"""What a prior provides. docs/methods.md gives the formulas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from infhs._data.codata.coding import Codata
from infhs._data.codata.reading import CodataCoding
from infhs._data.problem import Problem
from infhs._models.inference.noise import NoisePrior
from infhs._models.inference.regression import Factor, Regression, UnitPrior
from infhs._support.checks import check_positive
from infhs._support.types import Floats

# As fractions of the variance of y.
_NOISE_RATE, _LEAST_NOISE = 0.1, 1e-7
_NOISE_RATE_SHAPE = 3.0  # of the gamma prior of that rate, which `NoisePrior` explains


class PriorSampler(ABC):
    """A prior's part of a sweep of `fit_gibbs`."""

    shrunk: int  # how many of the coefficients it shrinks

    @property
    @abstractmethod
    def recorded(self) -> dict[str, Any]:
        """The present value of tau, gamma and whatever else a result keeps the draws of."""

    @abstractmethod
    def variances(self) -> Floats:
        """Of the shrunk coefficients."""

    @abstractmethod
    def inclusion(self, noise: Floats) -> Floats: ...

    @abstractmethod
    def update(self, beta: Floats) -> None:
        """The plain conditionals, given the shrunk coefficients."""

    @abstractmethod
    def move_given(self, beta: Floats) -> None:
        """Further moves, given the same."""

    @abstractmethod
    def move_collapsed(self, regression: Regression, factor: Factor, unit: UnitPrior) -> Factor:
        """Moves with beta integrated out."""


class Prior(ABC):
    """A subclass is a frozen dataclass of settings."""

    engines: ClassVar[tuple[str, ...]]  # the most accurate first
    scales_with_noise: ClassVar[bool]
    multiplies_scale: ClassVar[bool]  # exp(gamma) is a factor on the scale, and gamma no shift

    former_settings: ClassVar[dict[str, bool]]  # for those that a first-release file lacks

    shrink_intercept: Any
    sigma_shape: float
    sigma_scale: float | None
    kappa_shape: Any
    kappa_scale: Any
    df: float
    adaptive: bool

    @property
    @abstractmethod
    def codata_coding(self) -> CodataCoding: ...

    def _without_sources(self: Any) -> Any:
        """For a fit without co-data, where settings for each source have nothing to apply to."""
        return replace(self, kappa_shape=type(self).kappa_shape, kappa_scale=type(self).kappa_scale)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | self.former_settings | state)

    def _check_settings(self, required: Sequence[str], optional: Sequence[str]) -> None:
        for name in ("sigma_shape", "df", *required):
            check_positive(name, getattr(self, name))
        for name in self.former_settings:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}")
        for name in ("sigma_scale", *optional):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("kappa_shape", "kappa_scale"):
            setting = getattr(self, name)
            if setting is None and getattr(type(self), name) is None:
                continue
            values = (
                setting.values() if isinstance(setting, Mapping) else np.ravel(setting).tolist()
            )
            for value in values:
                check_positive(name, value)


def noise_prior(prior: Prior, problem: Problem) -> NoisePrior:
    shape, conjugate, variance = prior.sigma_shape, prior.scales_with_noise, problem.y_variance
    spent = int(np.linalg.matrix_rank(problem.design.fixed)) - 1 if conjugate else 0
    if prior.sigma_scale is not None:
        rate = prior.sigma_scale / problem.scaling.y_scale**2
        return NoisePrior(shape, rate, conjugate, spent_dof=spent)
    if not prior.adaptive:
        return NoisePrior(shape, _NOISE_RATE * variance, conjugate, spent_dof=spent)
    least, scale = _LEAST_NOISE * problem.n * variance, _NOISE_RATE * variance / _NOISE_RATE_SHAPE
    return NoisePrior(shape, least, conjugate, _NOISE_RATE_SHAPE, scale, spent)


def kappa_prior(prior: Prior, codata: Codata, default_scale: Any) -> tuple[Floats, Floats]:
    """The shape and scale of each source's prior."""
    scale = {} if prior.kappa_scale is None else prior.kappa_scale
    return (
        codata.per_source("kappa_shape", prior.kappa_shape, np.asarray(type(prior).kappa_shape)),
        codata.per_source("kappa_scale", scale, np.asarray(default_scale)),
    )
