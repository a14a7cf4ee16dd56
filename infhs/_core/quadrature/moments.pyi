from typing import NamedTuple

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class Moments(NamedTuple):
    mean: Floats
    variance: Floats
    mean_inverse_square: Floats
    log_entropy: Floats
    log_norm: Floats
    inclusion: Floats

def local_scale_moments(
    threads: Team, a: Floats, b: Floats, c: Floats, complete: bool
) -> Moments: ...
def local_scale_mode(a: float, b: float, c: float) -> float: ...
