"""What an engine tells its user while and after it runs."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from infhs._support.interrupts import raise_dropped_interrupt

_quiet = ContextVar("quiet", default=False)


@contextmanager
def progress_bar(
    show: bool, total: int | None, label: str, unit: str = "sweep"
) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each step."""
    if not show:
        yield raise_dropped_interrupt
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=unit) as bar:
        yield lambda: (raise_dropped_interrupt(), bar.update())


@contextmanager
def quiet_convergence() -> Iterator[None]:
    """For a caller that reports on many fits at once. Unlike a filter, it is safe in threads."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_not_converged(message: str) -> None:
    """Warns at the line that called the engine."""
    if _quiet.get():
        return
    from sklearn.exceptions import ConvergenceWarning

    warnings.warn(message, ConvergenceWarning, stacklevel=3)
