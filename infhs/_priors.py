"""The priors, as plain settings. docs/model.md gives their formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias

import numpy as np

from infhs._support.checks import check_positive

PerSource: TypeAlias = float | Sequence[float] | Mapping[str, float]


def _check_settings(prior: "Prior", required: Sequence[str], optional: Sequence[str]) -> None:
    for name in ("sigma_shape", "df", *required):
        check_positive(name, getattr(prior, name))
    for name in ("sigma_scale", *optional):
        if getattr(prior, name) is not None:
            check_positive(name, getattr(prior, name))
    for name in ("kappa_shape", "kappa_scale"):
        setting = getattr(prior, name)
        if setting is None and getattr(type(prior), name) is None:
            continue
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
        _check_settings(self, ("s0", "tau_scale"), ())

    @classmethod
    def published(cls) -> Self:
        """The paper's settings. With `standardize=False` the model is the paper's exactly."""
        return cls(sigma_scale=10.0, shrink_intercept=True)


@dataclass(frozen=True, kw_only=True)
class ScalePrior:
    """Co-data multiplies the scale of a regularised horseshoe. This prior is not the paper's.

    Attributes:
        n_signals: the expected number of features that matter, which sets the scale of tau's
            prior. None means 5 for a continuous outcome and 20 for a binary one, or half the
            features if that is less.
        slab_width: the expected size of the largest effects, for a feature with unit variance.
            It is in standard deviations of a continuous y, and on the scale of the link
            otherwise. None means 0.3, or 0.2 for probit and 0.35 for logit.
        slab_df: how firmly the slab is held at that width. A large value fixes it.
        kappa_shape, kappa_scale: the inverse-gamma prior of the variance of each source's log
            fold changes. One number, one per source, or a mapping from source names. The default
            scale lets every source spread the log scales about equally: it is 0.3 over the
            summed variance of the source's columns, and at most 10.
        sigma_shape, sigma_scale: as in `LocationPrior`.
        df: degrees of freedom of the local scales. 1 is the horseshoe.
    """

    shrink_intercept: ClassVar[bool] = False

    n_signals: float | None = None
    slab_width: float | None = None
    slab_df: float = 4.0
    kappa_shape: PerSource = 1.0
    kappa_scale: PerSource | None = None
    sigma_shape: float = 1.0
    sigma_scale: float | None = None
    df: float = 1.0

    def __post_init__(self) -> None:
        _check_settings(self, ("slab_df",), ("n_signals", "slab_width"))


Prior: TypeAlias = LocationPrior | ScalePrior
