"""One active thread pool at a time: the core's own, with BLAS held to one thread."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

import numpy as np

from infhs._core.runtime.blas import SerialBlas, most_callers
from infhs._core.runtime.team import INSTRUCTION_SETS, Team, openmp_thread_limit
from infhs._support.cores import unpinned, usable_cores
from infhs._support.interrupts import keeping_interrupts
from infhs._support.memory import spare_address_space

_UNTOUCHED_LIMIT = openmp_thread_limit()
# A thread sets aside about half of this, for its stack, malloc's arena and the buffers of NumPy's
# and SciPy's BLAS. The rest is for the data. OpenBLAS would wait for good if it got no buffer.
_ADDRESS_SPACE_PER_THREAD = 384 << 20


class _Enclosing(threading.local):
    threads: int | None = None
    parent: Team | None = None  # for which this thread runs a task


_enclosing, _serial_blas = _Enclosing(), SerialBlas()


def _after_fork() -> None:
    global _enclosing, _serial_blas
    _serial_blas.restore()  # if another thread was in a fit, which does not end here
    _enclosing, _serial_blas = _Enclosing(), SerialBlas()


os.register_at_fork(after_in_child=_after_fork)


def _default_threads() -> int:
    """What `threadpool_limits` allows, or else OMP_NUM_THREADS, or else the usable cores."""
    if (limit := openmp_thread_limit()) != _UNTOUCHED_LIMIT:
        return limit
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(setting) if setting.isdecimal() and int(setting) else usable_cores()


def count_threads(n_threads: int | None) -> int:
    """The number asked for, within what BLAS and an enclosing `core_threads` allow."""
    if n_threads is None or n_threads == -1:
        n_threads = _enclosing.threads or _default_threads()
    if isinstance(n_threads, bool) or not isinstance(n_threads, Integral) or n_threads < 1:
        raise ValueError(f"n_threads must be a positive integer, -1 or None, got {n_threads!r}")
    return min(int(n_threads), _enclosing.threads or most_callers())


def _team(threads: int) -> Team:
    if os.environ.get("INFHS_PORTABLE", "0") != "0":
        return Team(threads, "portable", _enclosing.parent)
    narrow = os.environ.get("INFHS_AVX512") == "0"
    return Team(threads, INSTRUCTION_SETS[: 2 if narrow else 3][-1], _enclosing.parent)


@contextmanager
def core_threads(n_threads: int | None) -> Iterator[Team]:
    """Every thread that calls the core or BLAS does so inside this."""
    if _enclosing.threads:
        yield _team(count_threads(n_threads))
        return
    room = 1 + spare_address_space() / _ADDRESS_SPACE_PER_THREAD
    wanted = int(min(count_threads(n_threads), room))
    # Tiny probabilities are meant to become 0, whatever the caller has asked of NumPy.
    underflow = np.errstate(under="ignore")
    with keeping_interrupts(), unpinned(), underflow, _serial_blas.held(wanted) as threads:
        try:
            _enclosing.threads = threads
            yield _team(threads)
        finally:
            _enclosing.threads = None


@contextmanager
def share_of_threads(threads: int, parent: Team) -> Iterator[Team]:
    """For a task of that team. Whatever it calls keeps to so many threads, and gives up with it."""
    before = _enclosing.threads, _enclosing.parent
    try:
        _enclosing.threads, _enclosing.parent = threads, parent
        parent.take_turn()
        with _serial_blas.held(0):  # for a BLAS whose limit is per thread
            yield _team(threads)
    finally:
        parent.give_up_turn()
        _enclosing.threads, _enclosing.parent = before
