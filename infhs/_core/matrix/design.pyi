from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

DTYPES: tuple[np.dtype[Any], ...]

class Gram(NamedTuple):
    matrix: Floats
    combination: Floats

class Whitened(NamedTuple):
    squares: Floats
    products: Floats

def called_means(threads: Team, calls: NDArray[np.uint8], rows: int) -> Floats: ...

class Design:
    rows: int
    features: int
    columns: int
    depth: int
    length: int
    tall: bool
    fixed: Floats
    is_local: bool
    def __init__(
        self,
        X: Any,
        kept: Indices,
        centre: Floats,
        inverse_scale: Floats,
        fixed: Floats,
        tall: bool | None = None,
    ) -> None: ...
    @property
    def operations(self) -> float: ...
    def with_columns(self, extra: Floats) -> Design: ...
    def with_features(self, features: Indices, tall: bool | None = None) -> Design: ...
    def extract(self, features: Indices, dtype: Any = ...) -> Design: ...
    def block(self, rows: slice, columns: slice) -> Floats: ...
    def take(self, columns: Indices) -> Floats: ...
    def statistics(self, threads: Team) -> tuple[Floats, Floats]: ...
    def product(self, threads: Team, vector: Floats, transposed: bool) -> Floats: ...
    def packed_calls(self, threads: Team) -> NDArray[np.uint8] | None: ...
    def times(self, threads: Team, beta: Floats) -> Floats: ...
    def project(self, threads: Team, values: Floats) -> Floats: ...
    def gram(
        self, threads: Team, weight: Floats, loading: Floats | None, single: bool = False
    ) -> Gram: ...
    def whiten(
        self, threads: Team, whitener: Floats | None, directions: Floats, single: bool = False
    ) -> Whitened: ...
