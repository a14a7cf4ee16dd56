"""Holds every BLAS to one thread while any fit runs, and gives each its setting back.

OpenBLAS on pthreads has one limit for the process. MKL and OpenBLAS on OpenMP have one per thread.
"""

import ctypes
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from infhs._core.matrix import cholesky  # noqa: F401  (loads SciPy's BLAS before the controller looks)

_MOST_THREADS = 1024  # if no library has a limit of its own


class _MklDefault:
    """The limit of threads that have set none of their own, such as the core's."""

    def __init__(self, mkl: Any) -> None:
        self.mkl, self.set_num_threads = mkl, mkl.MKL_Set_Num_Threads

    @property
    def num_threads(self) -> int:
        own = self.mkl.MKL_Set_Num_Threads_Local(0)
        default = self.mkl.MKL_Get_Max_Threads()
        self.mkl.MKL_Set_Num_Threads_Local(own)
        return default


class _Limits(NamedTuple):
    per_thread: list[Any]
    per_process: list[Any]


def _set_threads(libraries: list[Any], counts: list[int]) -> None:
    for library, count in zip(libraries, counts, strict=True):
        # threadpoolctl 3.8 ignores every thread but the first that set a limit, until released.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=True)


def _is_per_process(library: Any) -> bool:
    """Whether a change in another thread shows in this one."""
    before = library.num_threads
    other = threading.Thread(target=_set_threads, args=([library], [1 + (before == 1)]))
    other.start()
    other.join()
    if shared := library.num_threads != before:
        _set_threads([library], [before])
    return shared


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _limits() -> _Limits:
    limits = _Limits([], [])
    for library in _libraries():
        (limits.per_process if _is_per_process(library) else limits.per_thread).append(library)
        if library.internal_api == "mkl":
            limits.per_process.append(_MklDefault(library.dynlib))
    return limits


@cache
def most_callers() -> int:
    """How many threads may be inside BLAS at once. OpenBLAS has buffers for a fixed number."""
    most = _MOST_THREADS
    for library in _libraries():
        for name in ("openblas_get_config", "scipy_openblas_get_config"):
            if describe := getattr(library.dynlib, name, None):
                describe.restype = ctypes.c_char_p
                if built_for := re.search(rb"MAX_THREADS=(\d+)", describe()):
                    most = min(most, int(built_for[1]))
    return most


class SerialBlas:
    """Counts its users' threads, so that the last to leave restores the process's limits."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users: dict[object, int] = {}
        self.original: list[int] = []

    def restore(self) -> None:
        """For a forked child, in which no user will leave."""
        if self.users:
            _set_threads(_limits().per_process, self.original)

    @contextmanager
    def held(self, threads: int) -> Iterator[int]:
        """Gives how many of those threads may call BLAS, beside the other users'."""
        user, own = object(), list[int]()
        try:
            with self.lock:
                per_thread, per_process = _limits()
                granted = max(1, min(threads, most_callers() - sum(self.users.values())))
                own = [library.num_threads for library in per_thread]
                if not self.users:
                    self.original = [library.num_threads for library in per_process]
                self.users[user] = min(granted, threads)
                # A task's caller holds the process's limits already. threadpoolctl would also list
                # the task's thread among Python's for good.
                libraries = per_thread + per_process if threads else per_thread
                _set_threads(libraries, [1] * len(libraries))
            yield granted
        finally:
            with self.lock:
                if self.users.pop(user, None) is not None:
                    _set_threads(per_thread, own)
                    if not self.users:
                        _set_threads(per_process, self.original)
