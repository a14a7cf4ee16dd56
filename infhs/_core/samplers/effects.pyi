from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

class Effects:
    sums: Floats
    means: Floats
    swaps: NDArray[np.int32]
    swaps_row: NDArray[np.int16]
    def __init__(
        self,
        threads: Team,
        X: Floats,
        unit: float,
        ratios: Any,
        slab_concentration: Floats,
        log_weight: Floats,
        log_count: Floats,
        log_null_factor: float,
        dof: float,
        rngs: list[np.random.Generator],
    ) -> None: ...
    def start(self, number: int, ratio: int, support: Indices, slab: int) -> None: ...
    def scan(
        self, empty: Indices, mean_empty: float, record: bool
    ) -> tuple[NDArray[Any], Floats]: ...
