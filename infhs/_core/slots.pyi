import numpy as np
from numpy.typing import NDArray

from infhs._core.team import Team
from infhs._support.types import Floats

class SlotMatrix:
    def __init__(self, column: NDArray[np.int32], value: Floats, columns: int) -> None: ...
    def predict(self, threads: Team, gamma: Floats, covariance: Floats | None = None) -> Floats: ...
    def gram(
        self, threads: Team, weight: Floats | None, loading: Floats
    ) -> tuple[Floats, Floats]: ...
