"""How the covariates' prior widens with the features' effects, where an outcome has no scale.

Two classes show only the ratios of effects to the latent noise, and so nearly do survival times.
Features that fit noise add the variance T to the link's L^2, and each covariate's effect grows by
sqrt(1 + T / L^2) to match. Under a fixed wide prior, each would multiply the evidence by that, and
ten covariates would make pure noise look like a signal. So the prior's sd grows alike. It is wide,
and only its height matters: k covariates give the factor Xi = (1 + T / L^2)^(-k / 2).
"""

from typing import Any, NamedTuple

import numpy as np

from infhs._core.matrix.design import Design
from infhs._data.problem import PriorUnits
from infhs._support.types import Floats


class FactorAt(NamedTuple):
    """The factor's logarithm, and the gradients of that."""

    log_factor: float
    by_log_scale: Floats
    by_log_slab: float
    by_log_ridge_variance: float


class CovariateSpread(NamedTuple):
    covariates: int  # k
    link_variance: float  # L^2
    feature_variance: float  # their mean

    @classmethod
    def of(cls, design: Design, variances: Floats, units: PriorUnits) -> "CovariateSpread | None":
        """None if there is no such factor. The features have those `variances`."""
        if not (units.is_separable and len(variances)):
            return None
        count = int(np.count_nonzero(design.fixed[:, 1:].any(axis=0)))
        return cls(count, units.link_unit**2, float(variances.mean())) if count else None

    def log_factor(self, variance: Floats | float) -> Any:
        """log Xi, at each value of T."""
        return -self.covariates / 2 * np.log1p(variance / self.link_variance)

    def at(
        self, log_scales: Floats, slab: float, ridge: Floats | float, counts: Floats | None = None
    ) -> FactorAt:
        """Under the scale prior. T = sum(w_j + c^2 s_j / (s_j + c)) is the features' prior variance
        if lambda is half-Cauchy. Each stands for `counts` features, or for one."""
        filled = 1 / (1 + slab * np.exp(-log_scales))  # s / (s + c)
        weight = self.feature_variance * (1 if counts is None else counts)
        sparse, dense = weight * slab**2 * filled, float(np.sum(weight * ridge))
        total = float(sparse.sum()) + dense
        slope = -self.covariates / (2 * (self.link_variance + total))
        return FactorAt(
            log_factor=float(self.log_factor(total)),
            by_log_scale=slope * sparse * (1 - filled),
            by_log_slab=slope * float(sparse @ (1 + filled)),
            by_log_ridge_variance=slope * dense,
        )
