"""How many chains run side by side. Their draws are the same either way."""

from infhs._core.runtime.team import Team
from infhs._data.features import bytes_of_fit
from infhs._data.problem import Problem
from infhs._support.memory import how_many_fit

# Below this many operations a sweep is mostly Python, which threads cannot share. Above the
# second it keeps all threads busy alone.
_SMALL_SWEEP, _LARGE_SWEEP = 3e6, 1e9


def chains_at_once(problem: Problem, chains: int, team: Team) -> int:
    operations = problem.design.operations
    if not _SMALL_SWEEP < operations < _LARGE_SWEEP:
        return 1
    return how_many_fit(min(chains, team.threads), bytes_of_fit((problem.n, problem.p), 1))
