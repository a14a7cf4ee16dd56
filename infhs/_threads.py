"""One active thread pool at a time: OpenMP in the core, with BLAS held to one thread."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any

from infhs._core import cholesky  # noqa: F401  (loads SciPy's BLAS before the controller looks)
from infhs._core.team import Team

_MAX_THREADS = 1024
_enclosing_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_blas_libraries(), counts, strict=True):
        # threadpoolctl 3.8 ignores every thread but the first that set a limit, until released.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=True)


class _SerialBlas:
    """Counts its users, so that the last of several concurrent fits restores the setting."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.original: list[int] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.original = [library.num_threads for library in _blas_libraries()]
                _set_blas_threads([1] * len(self.original))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                _set_blas_threads(self.original)


_serial_blas = _SerialBlas()
_forked = False


def _after_fork() -> None:
    # libgomp's threads do not survive a fork, and it waits for them forever.
    global _forked, _serial_blas
    _forked, _serial_blas = True, _SerialBlas()


os.register_at_fork(after_in_child=_after_fork)


@cache
def _available_cores() -> int:
    from joblib import cpu_count

    return cpu_count(only_physical_cores=True)


def count_threads(n_threads: int | None) -> int:
    """The number asked for. None and -1 mean OMP_NUM_THREADS, or else the usable cores."""
    if n_threads is None or n_threads == -1:
        setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        n_threads = int(setting) if setting.isdecimal() and int(setting) else _available_cores()
    if isinstance(n_threads, bool) or not isinstance(n_threads, Integral) or n_threads < 1:
        raise ValueError(f"n_threads must be a positive integer, -1 or None, got {n_threads!r}")
    return min(int(n_threads), _MAX_THREADS)


def new_team(n_threads: int | None) -> Team:
    threads = count_threads(_enclosing_threads.get() if n_threads is None else n_threads)
    return Team(1 if _forked else threads, vector=os.environ.get("INFHS_PORTABLE", "0") == "0")


@contextmanager
def core_threads(n_threads: int | None) -> Iterator[Team]:
    """Within it, None means no more threads than it has."""
    team = new_team(n_threads)
    token = _enclosing_threads.set(team.threads)
    try:
        with _serial_blas:
            yield team
    finally:
        _enclosing_threads.reset(token)
