"""Whole fits side by side, where one alone could not keep the threads busy."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from infhs._core.runtime.blockwise import map_on
from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import share_of_threads
from infhs._support.reporting import collecting_warnings, warn

_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


def side_by_side(
    function: Callable[[_Item, Team], _Found], items: Iterable[_Item], at_once: int, team: Team
) -> list[_Found]:
    """Each call gets its share of the threads. The results, the warnings and any error are those
    of calls in turn. An item is let go once its call has ended."""
    waiting = dict(enumerate(items))
    numbers, at_once = range(len(waiting)), min(at_once, len(waiting))
    if at_once <= 1:
        return [function(waiting.pop(number), team) for number in numbers]
    callers, said = Team(at_once, parent=team), dict[int, Any]()

    def call(number: int) -> _Found:
        threads = team.threads // at_once + (number % at_once < team.threads % at_once)
        with share_of_threads(threads, callers) as own, collecting_warnings() as said[number]:
            return function(waiting.pop(number), own)

    try:
        return map_on(callers, call, numbers)
    finally:
        for number in sorted(said):
            for warning in said[number]:
                warn(warning)
