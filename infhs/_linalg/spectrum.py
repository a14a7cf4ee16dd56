"""A correlation matrix by its eigenvalues and eigenvectors, less the directions that it lacks."""

from typing import NamedTuple

import numpy as np

from infhs._core.matrix import panels
from infhs._core.runtime.blockwise import blocks_of
from infhs._core.runtime.team import Team
from infhs._linalg.eigen import eigendecomposition
from infhs._support.types import Floats

# Smaller eigenvalues can be rounding errors of single precision. An effect with a z of 100 gives
# such a direction a twentieth of a nat at the most.
LEAST_VALUE = 1e-5


class Spectrum(NamedTuple):
    """The matrix is axes' diag(values) axes."""

    values: Floats
    axes: Floats  # a row for each value
    rounding: float = 0.0  # the size of the lowest negative eigenvalue, which was left out

    def factor(self) -> Floats:
        """F, where the matrix is F'F."""
        return np.sqrt(self.values)[:, None] * self.axes

    def row(self, variant: int) -> Floats:
        """That variant's correlations with all of them."""
        return self.values * self.axes[:, variant] @ self.axes

    def in_other_people(self, panel_size: float) -> Floats:
        """The variance to expect along each axis, if the matrix is from a sample of that size. Its
        small eigenvalues are far too small. This is Ledoit and Péché's formula, smoothed."""
        values, points = self.values, self.values * (1 + 1j * panel_size ** (-1 / 3))
        if np.isinf(panel_size):
            return values
        sums = [
            np.sum(values / (values - points[part, None]), axis=1)
            for part in blocks_of(len(values), len(values))
        ]
        return values / np.abs(1 - np.concatenate(sums) / panel_size) ** 2


def spectrum_of(matrix: Floats, team: Team) -> Spectrum:
    """Of a symmetric matrix. Rounding spreads the eigenvalues of 0 evenly to both sides, so the
    negative ones show how many of the positive ones mean nothing."""
    values, vectors = eigendecomposition(np.array(matrix, np.float64, order="F"), False, team, True)
    rounding = max(-float(values.min()), 0.0)
    kept = values > max(rounding, LEAST_VALUE)
    return Spectrum(values[kept], np.compress(kept, vectors.T, axis=0), rounding)


def spectrum_of_factor(F: Floats, team: Team) -> Spectrum:
    """Of F'F, by way of the smaller of that and F F'."""
    if F.shape[0] >= F.shape[1]:
        return spectrum_of(panels.product(team, F.T, F), team)
    values, rotation, _ = spectrum_of(panels.product(team, F, F.T), team)
    return Spectrum(values, panels.product(team, rotation / np.sqrt(values)[:, None], F))
