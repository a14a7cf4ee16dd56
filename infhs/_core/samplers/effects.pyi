from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

class Effects:
    sums: Floats
    means: Floats
    swaps: NDArray[np.float32]
    def __init__(
        self,
        threads: Team,
        X: Floats,
        ratios: Any,
        slab_concentration: Floats,
        log_weight: Floats,
        log_count: Floats,
        log_null_factor: float,
        dof: float,
        rng: np.random.Generator,
    ) -> None: ...
    def start(self, ratio: int, support: Indices, slab: int) -> None: ...
    def scan(
        self, empty: Indices, mean_empty: float, record: bool
    ) -> tuple[NDArray[np.int16], Floats]: ...
