"""Keeps Ctrl-C from being lost.

Python runs a signal's handler in whatever Python code comes next. If that is a finaliser, a weak
reference's callback, a callback from C or a hook of the garbage collector, it prints the
handler's exception and carries on. A collection is long, so a signal often falls into its hook.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_dropped: list[BaseException] = []


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def raise_dropped_interrupt() -> None:
    if _dropped and _on_main_thread():
        interrupt = _dropped[0]
        _dropped.clear()
        raise interrupt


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
