"""Anderson acceleration of a fixed-point iteration x -> g(x)."""

import numpy as np

from infhs._core.matrix import cholesky
from infhs._support.types import Floats

_RIDGE = 1e-10
# A long vector gets a shorter memory, so that the history stays near this many numbers.
_HISTORY_ELEMENTS, _LEAST_MEMORY = 1 << 23, 4


class Anderson:
    """Remembers how the last few residuals g(x) - x changed, and mixes them to cancel the next."""

    def __init__(self, size: int, memory: int) -> None:
        memory = min(memory, max(_HISTORY_ELEMENTS // size, _LEAST_MEMORY))
        self.residual_changes = np.empty((memory, size))
        # The correction is only a proposal, so half the memory will do.
        self.image_changes = np.empty((memory, size), dtype=np.float32)
        self.gram = np.zeros((memory, memory), order="F")
        self.overlap = np.zeros(memory)
        self.restart()

    def restart(self) -> None:
        self.added = 0
        self.previous: tuple[Floats, Floats] | None = None

    def correction(self, image: Floats, residual: Floats) -> Floats | None:
        """What to add to the image g(x), or None while there is no history."""
        previous, self.previous = self.previous, (image, residual)
        if previous is None:
            return None
        memory = len(self.overlap)
        slot, self.added = self.added % memory, self.added + 1
        used = min(self.added, memory)
        np.subtract(previous[0], image, out=self.image_changes[slot])
        change = np.subtract(residual, previous[1], out=self.residual_changes[slot])
        overlap = self.residual_changes[:used] @ residual
        # The new row of the Gram matrix is a difference of overlaps, which saves a pass.
        self.gram[slot, :used] = self.gram[:used, slot] = overlap - self.overlap[:used]
        self.gram[slot, slot] = change @ change
        self.overlap[:used] = overlap
        gram = np.asfortranarray(self.gram[:used, :used])
        try:
            lower, _ = cholesky.factor(gram, 1.0, _RIDGE * gram.diagonal())
        except np.linalg.LinAlgError:
            self.restart()
            return None
        weights = cholesky.solve_both(lower, overlap)
        return (weights.astype(np.float32) @ self.image_changes[:used]).astype(np.float64)
