"""A shortcut ends for good when the exact sweeps that judge it stop improving."""

import math

from infhs._engines.ep.tuning import EPTuning


class Patience:
    def __init__(self, tuning: EPTuning) -> None:
        self.tuning, self.best_residual, self.left = tuning, math.inf, tuning.shortcut_patience

    def lasts(self, residual: float, is_to_blame: bool = True) -> bool:
        if self.left > 0 and residual < self.tuning.shortcut_progress * self.best_residual:
            self.best_residual, self.left = residual, self.tuning.shortcut_patience
        elif is_to_blame:
            self.spend()
        return self.left > 0

    def spend(self) -> None:
        self.left -= 1
