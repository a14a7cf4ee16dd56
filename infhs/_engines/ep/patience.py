"""A shortcut ends for good when the exact sweeps stop improving, and it is to blame."""

import math

from infhs._engines.ep.tuning import EPTuning


class Patience:
    def __init__(self, tuning: EPTuning) -> None:
        self.tuning, self.best_residual, self.left = tuning, math.inf, tuning.shortcut_patience
        self.promised_residual = 0.0  # the shortcut's own last

    def lasts(self, residual: float, is_suspect: bool) -> bool:
        """After an exact sweep. If that bears the shortcut out, exact ones would stall too."""
        if self.left > 0 and residual < self.tuning.shortcut_progress * self.best_residual:
            self.best_residual, self.left = residual, self.tuning.shortcut_patience
        elif is_suspect or residual > self.tuning.shortcut_agreement * self.promised_residual:
            self.spend()
        return self.left > 0

    def spend(self) -> None:
        self.left -= 1
