from typing import NamedTuple

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class Tilted(NamedTuple):
    relative_mean: Floats
    relative_variance: Floats
    capped_variance: Floats
    slope: Floats
    curvature: Floats
    slab_slope: Floats
    log_norm: Floats  # this and the next only if `complete`
    inclusion: Floats

class Horseshoe:
    def __init__(self, threads: Team, df: float) -> None: ...
    def tilt(
        self, mean: Floats, variance: Floats, log_scale: Floats, slab: float, complete: bool = False
    ) -> Tilted: ...
    def limits(
        self,
        mean: Floats,
        variance: Floats,
        log_scale: Floats,
        slab: float,
        tail: float,
        dense: Floats | None = None,
    ) -> Floats: ...
    def update_sequentially(
        self,
        H: Floats,
        g: Floats,
        r: Floats,
        d: Floats,
        log_scale: Floats,
        relative_mean: Floats,
        capped_variance: Floats,
        slab: float,
        passes: int,
        mean_damping: float,
        variance_damping: float,
    ) -> None: ...
