"""The ridge rotation of a locus, whose rows have unit noise and no fixed effects.

R is then just the eigenvectors of G. It works in single precision, as z-scores have fewer digits.
"""

from typing import Any

import numpy as np

from infhs._core.matrix import panels
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._linalg.eigen import eigendecomposition
from infhs._linalg.fixed_effects import FixedEffects
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.ridge_rotation import RidgeRotation
from infhs._support.types import Floats, Indices


class LocusRotation(RidgeRotation):
    def __init__(
        self, design: Design, team: Team, observed: Observations, variances: Floats, weight: Floats
    ) -> None:
        unit = 1 / float(weight @ variances)
        super().__init__(design, team, FixedEffects(design.fixed, 1.0, observed), unit, weight)
        gram = design.gram(team, unit * weight, None, True).matrix
        eigenvalues, vectors = eigendecomposition(gram, True, team, one_of_many=True)
        self.eigenvalues, self.R = eigenvalues.clip(0), vectors.T
        self.y = self.rotate(observed.y)
        rows: Any = design.block(slice(None), slice(None)).astype(np.float32)
        self.X = panels.product(team, self.R, rows)

    def take(self, features: Indices) -> Floats:
        return self.X[:, features].astype(np.float64, order="F")

    def precisions(self, ratio: float) -> Floats:
        precision = (1 / (1 + ratio * self.eigenvalues)).astype(np.float32)
        return np.einsum("i,ij,ij->j", precision, self.X, self.X).astype(np.float64)

    def products(self, vectors: Floats, features: slice) -> Floats:
        return panels.product(self.team, vectors, self.X[:, features].astype(np.float64))

    def rotation(self, samples: slice) -> Floats:
        return self.R[:, samples]

    def rotate(self, vectors: Floats) -> Floats:
        return self.R @ vectors
