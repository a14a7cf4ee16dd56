from typing import NamedTuple

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class Carried(NamedTuple):
    scales: Floats
    log_prior: float
    log_scale: float
    quadratic: float

def carry(
    threads: Team,
    s0: float,
    df: float,
    reach: float,
    new_reach: float,
    source: Floats,
    to: Floats,
    scale: Floats,
    square: Floats | None = None,
) -> Carried: ...
