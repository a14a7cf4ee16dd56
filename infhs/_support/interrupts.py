"""Keeps Ctrl-C from being lost, and lets a command treat a request to end alike.

Python runs a signal's handler in whatever Python code comes next. If that is a finaliser, a weak
reference's callback, a callback from C or a hook of the garbage collector, it prints the
handler's exception and carries on. A collection is long, so a signal often falls into its hook.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_dropped: list[BaseException] = []


class Terminated(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


def _on_main_thread() -> bool:
    # `current_thread` would list each of the core's threads among Python's for good.
    return threading.get_ident() == threading.main_thread().ident


def raise_dropped_interrupt() -> None:
    if _dropped and _on_main_thread():
        interrupt = _dropped[0]
        _dropped.clear()
        raise interrupt


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """So that workers are stopped and partial files removed. What nohup ignores stays ignored."""

    def stop(number: int, _: object) -> None:
        raise Terminated(number)

    known = [x for x in signal.Signals if x.name in ("SIGTERM", "SIGHUP") and _on_main_thread()]
    taken = [x for x in known if signal.getsignal(x) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, stop)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Saves such an exception, for `raise_dropped_interrupt` or the end of the block."""
    if not _on_main_thread():
        yield
        return
    report = sys.unraisablehook

    def keep(unraisable: Any) -> None:
        error = unraisable.exc_value
        stops = isinstance(error, TimeoutError) or not isinstance(error, Exception | GeneratorExit)
        if error is not None and stops and _on_main_thread():
            _dropped.append(error)
        else:
            report(unraisable)

    try:
        sys.unraisablehook = keep
        yield
    finally:
        sys.unraisablehook = report
        raise_dropped_interrupt()
