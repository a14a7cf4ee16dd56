from infhs._core.runtime.team import Team
from infhs._support.types import Floats

def scan(threads: Team, state: object, uniform: Floats, record: bool) -> None: ...
