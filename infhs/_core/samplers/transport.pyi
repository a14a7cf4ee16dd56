from typing import Any, NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

class Carried(NamedTuple):
    scales: Floats
    log_prior: float

def carry(
    threads: Team,
    s0: float,
    df: float,
    reach: float,
    new_reach: float,
    source: Floats,
    to: Floats,
    scale: Floats,
) -> Carried: ...

class Rescaling:
    def __init__(
        self, threads: Team, rng: np.random.Generator, prior: Any, shape: Floats, scale: Floats
    ) -> None: ...
    def run(
        self,
        moves: int,
        step: float,
        tau: float,
        reach: float,
        location: Floats,
        square: Floats,
        scales: Floats,
        half_squares: Floats,
        columns: int,
    ) -> tuple[float, float, float]: ...
