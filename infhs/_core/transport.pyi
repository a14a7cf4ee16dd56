from infhs._core.team import Team
from infhs._support.types import Floats

def carry(
    threads: Team,
    s0: float,
    df: float,
    source: Floats,
    to: Floats,
    scale: Floats,
    square: Floats | None = None,
) -> tuple[Floats, float, float, float]: ...
