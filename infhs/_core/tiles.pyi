from typing import Any

import numpy as np

from infhs._core.team import Team
from infhs._support.types import Floats, Indices, Matrix

DTYPES: tuple[np.dtype[Any], ...]

class Design:
    rows: int
    features: int
    columns: int
    depth: int
    length: int
    tall: bool
    def __init__(
        self, X: Matrix, kept: Indices, centre: Floats, inverse_scale: Floats, fixed: Floats
    ) -> None: ...
    @property
    def operations(self) -> float: ...
    def block(self, rows: slice, columns: slice) -> Floats: ...
    def take(self, columns: Indices) -> Floats: ...
    def statistics(self, threads: Team) -> tuple[Floats, Floats]: ...
    def gram(
        self, threads: Team, weight: Floats | None, loading: Floats | None, single: bool = False
    ) -> tuple[Floats, Floats]: ...
    def whiten(
        self, threads: Team, whitener: Floats | None, direction: Floats, single: bool = False
    ) -> tuple[Floats, Floats]: ...
