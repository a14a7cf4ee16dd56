from infhs._core.team import Team
from infhs._support.types import Floats

class Horseshoe:
    def __init__(self, threads: Team, df: float) -> None: ...
    def tilt(
        self, mean: Floats, variance: Floats, log_scale: Floats, slab: float, complete: bool = False
    ) -> Floats: ...
    def limits(
        self, mean: Floats, variance: Floats, log_scale: Floats, slab: float, tail: float
    ) -> Floats: ...
    def update_in_turn(
        self,
        H: Floats,
        sites: Floats,
        slab: float,
        passes: int,
        mean_step: float,
        variance_step: float,
    ) -> None: ...
