"""Many features with small prior variances, as one term G = X D X' of K.

A sweep sees a feature x through g = x'a, where a is the dual K^-1 (y - X r), and h = x' K^-1 x. So
x x' is replaced by a mixture of two parts of G: the one direction that a sees, and the rest. Two
weights give it the g^2 and h that it had in the last full sweep, and say how they change with K.
"""

from dataclasses import replace

import numpy as np

from infhs._core.matrix import cholesky
from infhs._linalg.gaussian_step import LEAST_SHRINKAGE, Posterior, symmetric
from infhs._support.types import Floats

_TINY = 1e-300  # in place of a divisor of 0


class Background:
    """The features come in pools, each with its count and its members' mean g^2 and h."""

    def __init__(
        self, gram: Floats, posterior: Posterior, counts: Floats, squares: Floats, precision: Floats
    ) -> None:
        self.gram, self.counts = symmetric(gram, posterior.team), counts
        self.halved_diagonal = self.gram.diagonal() / 2
        image = self.gram @ posterior.dual
        self.direction = image / np.sqrt(max(float(image @ posterior.dual), _TINY))
        seen, dof = self._of_parts(posterior)
        along = squares / max(seen[0], _TINY)
        rest = np.maximum(precision - along * dof[0], 0) / dof[1]
        self.weights = np.column_stack([along, rest])
        self.unit = np.ones(2)

    def calibrate(self, variance: Floats) -> None:
        """So that these variances give G itself, though they only stand for the members' own."""
        self.unit = np.maximum((self.counts * variance) @ self.weights, _TINY)

    def _of_parts(self, posterior: Posterior) -> tuple[Floats, Floats]:
        """For each part P, a' P a and tr(K^-1 P)."""
        dual, white = posterior.dual, posterior.whitener @ self.direction
        inverse = cholesky.times_own_transpose(posterior.whitener.copy(order="F"))
        trace = 2 * (np.vdot(inverse.T, self.gram.T) - inverse.diagonal() @ self.halved_diagonal)
        squares, dof = (self.direction @ dual) ** 2, white @ white
        rest = max(dual @ self.gram @ dual - squares, 0), max(trace - dof, 1e-9 * trace, _TINY)
        return np.array([squares, rest[0]]), np.array([dof, rest[1]])

    def _mixture(self, variance: Floats) -> Floats:
        return (self.counts * variance) @ self.weights / self.unit

    def gram_at(self, variance: Floats) -> Floats:
        along, rest = self._mixture(variance)
        return cholesky.scaled_with_outer(rest, self.gram, along - rest, self.direction)

    def aligned_score(self, posterior: Posterior) -> Floats:
        """The part of each pool's g that has kept its members' signs."""
        return np.sqrt(self.weights[:, 0]) * (self.direction @ posterior.dual)

    def extend(self, posterior: Posterior, variance: Floats, at: int) -> Posterior:
        """With an entry for each pool, in front of column `at`."""
        squares, dof = self._of_parts(posterior)
        precision = self.weights @ dof
        shrinkage, _ = cholesky.shrinkage_factors(variance, precision, LEAST_SHRINKAGE)

        def inserted(own: Floats, pooled: Floats) -> Floats:
            return np.concatenate([own[:at], pooled, own[at:]])

        return replace(
            posterior,
            precision=inserted(posterior.precision, precision),
            score=inserted(posterior.score, np.sqrt(self.weights @ squares)),
            shrinkage=inserted(posterior.shrinkage, shrinkage),
            dof=posterior.dof + float(self._mixture(variance) @ dof),
        )
