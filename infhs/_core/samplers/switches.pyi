import numpy as np

from infhs._core.runtime.team import Team
from infhs._support.types import Floats, Indices

def propose(
    threads: Team,
    rng: np.random.Generator,
    scale: Floats,
    location: Floats,
    reach: Floats,
    s0: float,
    df: float,
    wanted: float,
) -> tuple[Indices, Floats, Floats]: ...
def accept(
    threads: Team,
    lower: Floats,
    white: Floats,
    columns: Floats,
    change: Floats,
    needed: Floats,
    sign: float,
    quadratic: float,
    shape: float,
    rate: float,
) -> Indices: ...
