"""Refusing a job that cannot fit in memory, before it starts."""

import math
import os
import resource
from contextlib import suppress
from pathlib import Path

from infhs._support.cgroups import read_field, spare_memory

# A smaller job is not worth the look.
_ALWAYS_FITS = 64 << 20


def spare_address_space() -> float:
    """What `ulimit -v` leaves. It also counts memory that is set aside and never used."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        with suppress(OSError, ValueError):
            return max(limit - 1024 * read_field(Path("/proc/self/status"), "VmSize"), 0)
    return math.inf


def available_bytes() -> float:
    """The least that the machine, the control groups and the process's own limit leave."""
    limits: list[float] = [spare_address_space(), *spare_memory()]
    with suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(1024 * read_field(Path("/proc/meminfo"), "MemAvailable"))
    return max(min(limits), 0)


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"


def how_many_fit(wanted: int, each: float) -> int:
    """Of jobs that need that many bytes each. It is at least one, whose own check may refuse it."""
    if wanted == 1 or wanted * each <= _ALWAYS_FITS:
        return wanted
    return max(int(min(wanted, available_bytes() / each)), 1)


def require_memory(needed: float, job: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{job} would need about {_size(needed)} of memory, but {_size(available)} is "
            f"available; {remedy}"
        )
