from typing import Literal

from infhs._core.runtime.team import Team
from infhs._support.types import Floats

LARGEST_WHOLE: int

def factor(threads: Team, lower: Floats) -> bool: ...
def inverse(threads: Team, lower: Floats) -> Floats: ...
def product(
    threads: Team, left: Floats, right: Floats, triangle: Literal["lower", "upper"] | None = None
) -> Floats: ...
