"""The priors, as plain settings. docs/model.md gives their formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from infhs._checks import check_positive

PerSource: TypeAlias = float | Sequence[float] | Mapping[str, float]


def _check_per_source(name: str, setting: PerSource) -> None:
    values = setting.values() if isinstance(setting, Mapping) else np.ravel(setting).tolist()
    for value in values:
        check_positive(name, value)


@dataclass(frozen=True, kw_only=True)
class LocationPrior:
    """Busatto and van de Wiel's prior: co-data shifts the location of each local scale.

    Attributes:
        sigma_shape, sigma_scale: the inverse-gamma prior of the noise variance. The scale is in
            squared units of y, and None means a tenth of the variance of y.
        kappa_shape, kappa_scale: the inverse-gamma prior of the variance of each source's
            effects. One number, one per source, or a mapping from source names.
        s0: the scale of each local scale's prior.
        tau_scale: the scale of the global scale's half-Cauchy prior.
        df: degrees of freedom of the local scales. 1 is the horseshoe.
        shrink_intercept: put a horseshoe on the intercept, as the paper does.
    """

    sigma_shape: float = 1.0
    sigma_scale: float | None = None
    kappa_shape: PerSource = 1.0
    kappa_scale: PerSource = 10.0
    s0: float = 1.0
    tau_scale: float = 1.0
    df: float = 1.0
    shrink_intercept: bool = False

    def __post_init__(self) -> None:
        for name in ("sigma_shape", "s0", "tau_scale", "df"):
            check_positive(name, getattr(self, name))
        if self.sigma_scale is not None:
            check_positive("sigma_scale", self.sigma_scale)
        _check_per_source("kappa_shape", self.kappa_shape)
        _check_per_source("kappa_scale", self.kappa_scale)

    @classmethod
    def published(cls) -> Self:
        """The paper's settings. With `standardize=False` the model is the paper's exactly."""
        return cls(sigma_scale=10.0, shrink_intercept=True)


Prior: TypeAlias = LocationPrior
