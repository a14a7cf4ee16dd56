"""The covariance K0 = S + F V F' of y without any feature.

F holds the intercept, the covariates and the family's nuisance terms, so K0 is diagonal but for a
few directions.
"""

import numpy as np

from infhs._linalg.gaussian_step import Observations
from infhs._support.types import Floats


class FixedEffects:
    """K0^-1 is W'W, and also S^-1 - downdate downdate'."""

    def __init__(self, fixed: Floats, variance: float, observed: Observations) -> None:
        self.observed, self.fixed, self.variance = observed, fixed, variance
        self.root = 1 / np.sqrt(observed.noise)[:, None]
        nuisance = [] if observed.nuisance is None else [observed.nuisance]
        terms = np.hstack([fixed * np.sqrt(variance), *nuisance]) * self.root
        self.basis, singular, self.axes = np.linalg.svd(terms, full_matrices=False)
        growth = 1 + singular * singular
        self.lost, self.gain = 1 - 1 / np.sqrt(growth), singular / growth
        self.downdate = self.root * self.basis * (singular / np.sqrt(growth))

    def _shrunk(self, columns: Floats) -> Floats:
        if not self.basis.size:
            return columns
        return columns - self.basis * self.lost @ (self.basis.T @ columns)

    def whiten(self, columns: Floats) -> Floats:
        return self._shrunk(self.root * columns)

    def whiten_transposed(self, columns: Floats) -> Floats:
        return self.root * self._shrunk(columns)

    def solve(self, columns: Floats) -> Floats:
        return self.whiten_transposed(self.whiten(columns))

    def inverse_diagonal(self) -> Floats:
        return 1 / self.observed.noise - np.sum(self.downdate**2, axis=1)

    def effects(self, fitted: Floats) -> Floats:
        """The mean of the intercept and the covariates' effects, given the features' part of y."""
        along = (self.observed.y - fitted) * self.root[:, 0] @ self.basis
        return np.sqrt(self.variance) * (along * self.gain @ self.axes)[: self.fixed.shape[1]]
