"""The map between the caller's units and the engines'.

The engines see the non-constant features, then the intercept, then the covariates.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from infhs._core.matrix.design import Design
from infhs._data.storage.base import Storage
from infhs._support.types import Floats, Indices


def lacks_carriers(dosages: Floats) -> NDArray[np.bool_]:
    """Which variants' dosages all lie within 1/2 of one another, and so count as constant.

    Imputation leaves traces such as 0.001 in a variant that nobody carries. A fit could explain one
    sample's outcome by that trace, with an effect per allele a thousand times as large.
    """
    return np.ptp(dosages, axis=0) < 0.5


@dataclass(frozen=True, eq=False)
class Scaling:
    """An engine's column is (the caller's - centre) * factor; its y is (y - baseline) / y_scale."""

    n_features: int
    kept: Indices
    centre: Floats
    factor: Floats
    covariate_centre: Floats
    covariate_factor: Floats
    y_centre: float
    y_scale: float
    covariate_shift: Floats | None = None  # the part of their effects that is in the baseline

    @property
    def is_centred(self) -> bool:
        return bool(self.centre.any() or self.covariate_centre.any())

    def baseline(self, covariates: Floats) -> Floats:
        if self.covariate_shift is None:
            return np.full(len(covariates), self.y_centre)
        scaled = (covariates - self.covariate_centre) * self.covariate_factor
        return self.y_centre + scaled @ self.covariate_shift

    def fixed_effects(self, covariates: Floats) -> Floats:
        scaled = (covariates - self.covariate_centre) * self.covariate_factor
        return np.column_stack([np.ones(len(covariates)), scaled])

    def design(self, X: Storage, covariates: Floats) -> Design:
        return X.design(self.kept, self.centre, self.factor, self.fixed_effects(covariates))

    def to_all_features(self, values: Floats) -> Floats:
        """Along the last axis, with 0 for a constant feature."""
        if len(self.kept) == self.n_features:
            return values
        result = np.zeros((*values.shape[:-1], self.n_features))
        result[..., self.kept] = values
        return result

    def feature_effects(self, beta: Floats) -> Floats:
        return self.to_all_features(beta[..., : len(self.kept)] * (self.factor * self.y_scale))

    def covariate_sds(self, sd: Floats) -> Floats:
        return sd[..., len(self.kept) + 1 :] * (self.covariate_factor * self.y_scale)

    def covariate_effects(self, beta: Floats) -> Floats:
        shift = 0 if self.covariate_shift is None else self.covariate_shift * self.covariate_factor
        return self.covariate_sds(beta) + shift

    def origin(self) -> Floats:
        """The engines' row for a sample whose features and covariates are all 0."""
        covariates = self.covariate_centre * self.covariate_factor
        return np.concatenate([-self.centre * self.factor, [1.0], -covariates])

    def intercept(self, beta: Floats) -> Floats:
        (at_zero,) = self.baseline(np.zeros((1, len(self.covariate_centre))))
        return at_zero + self.y_scale * (beta @ self.origin())
