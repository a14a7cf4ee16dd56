import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

class Effects:
    g: Floats
    h: Floats
    columns: Floats
    known: NDArray[np.uint8]
    swaps: Floats
    def __init__(
        self,
        threads: Team,
        X: Floats,
        size_prior: Floats,
        freedom: float,
        most: int,
        rng: np.random.Generator,
    ) -> None: ...
    @property
    def place(self) -> Indices: ...
    @property
    def size(self) -> Indices: ...
    @property
    def quadratic(self) -> float: ...
    def restore(
        self,
        place: Indices,
        size: Indices,
        precision: Floats,
        sizes: Floats,
        g: Floats,
        h: Floats,
        quadratic: float,
    ) -> None: ...
    def scan(
        self, empty: int, weight: Floats, log_birth: Floats, sums: Floats | None = None
    ) -> None: ...
