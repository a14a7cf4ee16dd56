"""Refusing a job that cannot fit in memory, before it starts."""

import math
import os
import re
import resource
from contextlib import suppress
from pathlib import Path

# A smaller job is not worth the look.
_ALWAYS_FITS = 64 << 20
_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def _field(path: Path, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1])


def available_bytes() -> float:
    """The least that the machine, the container and the process's own limit leave."""
    limits: list[float] = [math.inf]
    with suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(1024 * _field(Path("/proc/meminfo"), "MemAvailable"))
    cgroup = Path("/sys/fs/cgroup")
    for limit, statistics, used in _CGROUP_FILES:
        with suppress(OSError, ValueError):
            limits.append(int((cgroup / limit).read_text()) - _field(cgroup / statistics, used))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with suppress(OSError, ValueError):
            limits.append(address_space - 1024 * _field(Path("/proc/self/status"), "VmSize"))
    return min(limits)


def _size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"


def require_memory(needed: float, job: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{job} would need about {_size(needed)} of memory, but {_size(available)} is "
            f"available; {remedy}"
        )
