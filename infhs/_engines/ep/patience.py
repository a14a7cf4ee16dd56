"""A shortcut ends for good when the sweeps that judge it stop improving."""

import math

_PATIENCE, _PROGRESS = 4, 0.8


class Credit:
    def __init__(self) -> None:
        self.record, self.left = math.inf, _PATIENCE

    def lasts(self, mismatch: float, is_to_blame: bool = True) -> bool:
        if self.left > 0 and mismatch < _PROGRESS * self.record:
            self.record, self.left = mismatch, _PATIENCE
        elif is_to_blame:
            self.spend()
        return self.left > 0

    def spend(self) -> None:
        self.left -= 1
