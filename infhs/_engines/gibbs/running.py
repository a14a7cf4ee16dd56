"""How many chains run side by side. Their draws are the same either way."""

from infhs._core.runtime.team import Team
from infhs._data.problem import Problem

# Below this many operations a sweep is mostly Python, which threads cannot share. Above the
# second it keeps all threads busy alone.
_SMALL_SWEEP, _LARGE_SWEEP = 3e6, 1e9


def chains_at_once(problem: Problem, chains: int, team: Team) -> int:
    operations = problem.design.operations
    return min(chains, team.threads) if _SMALL_SWEEP < operations < _LARGE_SWEEP else 1
