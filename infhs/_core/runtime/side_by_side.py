"""Whole fits side by side, where one alone could not keep the threads busy."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from infhs._core.runtime.blockwise import map_on
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import share_of_threads
from infhs._support.reporting import collecting_warnings, warn

_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


class SideBySide:
    """So many calls at once. A team that one call was given stays fit for use in later ones."""

    def __init__(self, at_once: int, team: Team) -> None:
        self.at_once, self.team, self.callers = at_once, team, Team(at_once, parent=team)

    def map(
        self, function: Callable[[_Item, Team], _Found], items: Iterable[_Item]
    ) -> list[_Found]:
        """Each call gets its share of the threads. The results, the warnings and any error are
        those of calls in turn. An item is let go once its call has ended."""
        at_once, team, waiting = self.at_once, self.team, dict(enumerate(items))
        numbers, said = range(len(waiting)), dict[int, Any]()
        if at_once <= 1:
            return [function(waiting.pop(number), team) for number in numbers]

        def call(number: int) -> _Found:
            threads = team.threads // at_once + (number % at_once < team.threads % at_once)
            with (
                share_of_threads(threads, self.callers) as own,
                collecting_warnings() as said[number],
            ):
                return function(waiting.pop(number), own)

        try:
            return map_on(self.callers, call, numbers)
        finally:
            for number in sorted(said):
                for warning in said[number]:
                    warn(warning)


def side_by_side(
    function: Callable[[_Item, Team], _Found], items: Iterable[_Item], at_once: int, team: Team
) -> list[_Found]:
    waiting = deque(items)
    one_by_one = (waiting.popleft() for _ in range(len(waiting)))
    return SideBySide(min(at_once, len(waiting)), team).map(function, one_by_one)
