"""The cores that this process may use, whatever OpenMP has pinned its threads to.

Under OMP_PROC_BIND or OMP_PLACES, GNU OpenMP pins the thread that loads it to one core. Threads
and processes that start later inherit that, and a second copy of the runtime, such as
scikit-learn's, sees no other core.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from infhs._support.cgroups import core_quotas


def openmp_pins_threads() -> bool:
    binding = os.environ.get("OMP_PROC_BIND", "").strip().lower()
    asked = binding or os.environ.get("OMP_PLACES") or os.environ.get("GOMP_CPU_AFFINITY")
    return bool(asked) and binding != "false" and hasattr(os, "sched_setaffinity")


@cache
def _openmp_places() -> frozenset[int]:
    """The first runtime to load still knows every CPU that the process started with."""
    from threadpoolctl import ThreadpoolController

    cpus: set[int] = set()
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        with suppress(AttributeError):
            for place in range(library.dynlib.omp_get_num_places()):
                members = (ctypes.c_int * library.dynlib.omp_get_place_num_procs(place))()
                library.dynlib.omp_get_place_proc_ids(place, members)
                cpus.update(members)
    return frozenset(cpus)


def _usable_cpus() -> frozenset[int]:
    own = frozenset(os.sched_getaffinity(0))
    return own | _openmp_places() if openmp_pins_threads() else own


@contextmanager
def unpinned() -> Iterator[None]:
    """Within it, this thread and whatever it starts may run on every usable core."""
    if not openmp_pins_threads():
        yield
        return
    before = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, _usable_cpus())
        yield
    finally:
        os.sched_setaffinity(0, before)


def _core_of(cpu: int) -> str:
    try:
        return Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list").read_text()
    except OSError:
        return str(cpu)


@cache
def _count_cores(cpus: frozenset[int]) -> int:
    return min([len(set(map(_core_of, cpus))), *core_quotas()])


def usable_cores() -> int:
    """Physical ones, as two threads on one core share its vector units."""
    if hasattr(os, "sched_getaffinity"):
        return _count_cores(_usable_cpus())
    from joblib import cpu_count

    return cpu_count(only_physical_cores=True)
