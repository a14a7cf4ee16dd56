"""The limits that Linux control groups put on this process, as containers and SLURM set them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN = Path("/proc/self")
# Each limit, and the lines of memory.stat that count what cannot be reclaimed: version 2, then 1.
# Beyond memory.high a process is not killed, but held back until it all but hangs.
_MEMORY_FILES = (
    ("memory.max", ("anon", "shmem")),
    ("memory.high", ("anon", "shmem")),
    ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
)


def read_field(path: Path, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1])


def _mounts(controller: str, unified: bool) -> Iterator[tuple[str, Path]]:
    """The group at the top of each mount of a hierarchy, and where it is mounted."""
    with suppress(OSError, ValueError):
        for line in (_OWN / "mountinfo").read_text().splitlines():
            place, _, system = line.partition(" - ")
            kind, *_, options = system.split()
            if kind == "cgroup2" if unified else controller in options.split(","):
                top, folder = place.split()[3:5]
                yield top, Path(folder.replace(r"\040", " "))
    yield "/", Path("/sys/fs/cgroup", "" if unified else controller)


def _folders(controller: str) -> set[Path]:
    """Of this process's groups and all their ancestors, since each one's limit holds."""
    try:
        memberships = (_OWN / "cgroup").read_text().splitlines()
    except OSError:
        memberships = ["0::/", f"1:{controller}:/"]
    folders = set()
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        if controllers and controller not in controllers.split(","):
            continue
        for top, mount in _mounts(controller, unified=not controllers):
            path = PurePosixPath(group)
            below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            folders |= {mount / part for part in (below, *below.parents)}
    return folders


def spare_memory() -> list[int]:
    """The bytes that each memory limit leaves."""
    spare = []
    for folder in _folders("memory"):
        for limit_file, used in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                spare.append(int((folder / limit_file).read_text()))
                for name in used:
                    spare[-1] -= read_field(folder / "memory.stat", name)
    return spare


def core_quotas() -> list[int]:
    """The cores' worth of time that each CPU limit allows, rounded up."""
    quotas = []
    for folder in _folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
                if quota > 0:
                    quotas.append(-(-quota // period))
    return quotas
