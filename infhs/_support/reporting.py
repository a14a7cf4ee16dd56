"""What an engine tells its user while and after it runs."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from infhs._support.interrupts import raise_dropped_interrupt
from infhs._support.terminal import printable

_collected: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


class InputWarning(UserWarning):
    """Says how the input was read, where that was not simply as it stands."""


class Progress:
    """To be called after each step. It may have no bar."""

    def __init__(self, bar: Any = None) -> None:
        self._bar, self.is_shown = bar, bar is not None

    def __call__(self) -> None:
        raise_dropped_interrupt()
        if self.is_shown:
            self._bar.update()

    def expect_more(self, steps: int) -> None:
        if self.is_shown:
            self._bar.total += steps

    def say(self, text: str) -> None:
        if self.is_shown:
            self._bar.set_postfix_str(text)


@contextmanager
def progress_bar(
    show: bool, total: int | None, label: str, unit: str = "sweep"
) -> Iterator[Progress]:
    if not show:
        yield Progress()
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=unit) as bar:
        yield Progress(bar)


@contextmanager
def collecting_warnings() -> Iterator[list[Warning]]:
    """For a caller that reports on many fits at once. Unlike a filter, it is safe in threads."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def passing_warnings_on() -> Iterator[list[Warning]]:
    """Collects them, and gives them as the block ends, also if it fails."""
    try:
        with collecting_warnings() as collected:
            yield collected
    finally:
        for warning in collected:
            warn(warning)


def warn(warning: Warning) -> None:
    """At the line that called the package."""
    if (collected := _collected.get()) is not None:
        collected.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("infhs."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def note(message: str) -> None:
    warn(InputWarning(printable(message)))


def warn_not_converged(message: str) -> None:
    from sklearn.exceptions import ConvergenceWarning

    warn(ConvergenceWarning(printable(message)))


def warning_named(category: str, message: str) -> Warning:
    """From the name of its class, as it was saved."""
    from sklearn.exceptions import ConvergenceWarning

    categories = {x.__name__: x for x in (InputWarning, ConvergenceWarning)}
    return categories.get(category, UserWarning)(message)


def kind_of(warning: Warning) -> tuple[type, str]:
    """Warnings that differ only in their numbers are one."""
    return type(warning), re.sub(r"\d[\d.,e+-]*|s\b", "", str(warning))


def repeat_once(collected: list[Warning]) -> None:
    for warning in {kind_of(x): x for x in reversed(collected)}.values():
        warn(warning)
