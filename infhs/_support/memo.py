"""Work that is done once, for all who share it."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Threads that want the same at once each do the work, so that none waits for another."""

    def __init__(self) -> None:
        self._known: dict[str, Any] = {}

    def once(self, name: str, compute: Callable[[], T]) -> T:
        if name not in self._known:
            self._known.setdefault(name, compute())
        found: T = self._known[name]
        return found


class cached_property(functools.cached_property[T]):
    """Without the lock that Python 3.11's has for all instances, which fits side by side would wait
    for."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
