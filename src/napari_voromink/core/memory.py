"""How much memory this process can still take. Every memory guard asks here.

The answer is the least of what is free on the machine, what the process's control groups allow
(containers and batch queues set those), and what ``ulimit`` allows.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Lists this process's control groups, as lines of "number:controller:path".
_MEMBERSHIP = Path("/proc/self/cgroup")
# The folder in which Linux shows all control groups.
_GROUPS = Path("/sys/fs/cgroup")


class _GroupFiles(NamedTuple):
    """The files with a control group's limit and usage, in bytes.

    ``stat_prefix`` begins the entries of memory.stat that include the groups below it.
    """

    limit: str
    usage: str
    stat_prefix: str


# Version 2 of control groups leaves the controller empty, and version 1 calls it "memory".
_FILES_BY_CONTROLLER = {
    "": _GroupFiles("memory.max", "memory.current", ""),
    "memory": _GroupFiles("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available_memory(*, with_swap: bool = False) -> int:
    """Return the bytes that are free on the machine, and within the limits of this process.

    ``with_swap`` suits data that are kept, but seldom looked at.
    """
    import psutil

    free = psutil.virtual_memory().available
    if with_swap:
        free += psutil.swap_memory().free
    tightest = min([free, *_left_in_groups(), *_left_by_ulimit()])
    return max(int(tightest), 0)


def check_fits(needed: float, what: str, advice: str) -> None:
    """Raise a MemoryError unless ``needed`` bytes are free, before the system ends the process.

    The message begins with ``what``, such as "The profiles", and ends with the ``advice``.
    """
    free = available_memory(with_swap=True)
    if needed > free:
        raise MemoryError(
            f"{what} would take about {needed / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB "
            f"are free. {advice}"
        )


def _left_in_groups() -> Iterator[int]:
    """Yield the bytes that are left in each control group that limits this process."""
    if not _MEMBERSHIP.exists():
        return
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controller, path = line.split(":", 2)
        if controller not in _FILES_BY_CONTROLLER:
            continue
        files = _FILES_BY_CONTROLLER[controller]
        innermost = Path(path.lstrip("/"))
        # A container or a queue may limit any group above ours, and may show only the top one.
        for group in (innermost, *innermost.parents):
            # Without a limit, the file is absent or says "max".
            with suppress(OSError, ValueError):
                yield _left_in_group(_GROUPS / controller / group, files)


def _left_in_group(folder: Path, files: _GroupFiles) -> int:
    """Return the bytes that are left in one control group."""
    limit = int((folder / files.limit).read_text())
    usage = int((folder / files.usage).read_text())
    left = limit - usage
    # Cached files count as used, but give way.
    with suppress(OSError):
        lines = (folder / "memory.stat").read_text().splitlines()
        statistics = dict(line.split() for line in lines)
        for entry in ("active_file", "inactive_file"):
            left += int(statistics.get(files.stat_prefix + entry, 0))
    return left


def _left_by_ulimit() -> Iterator[int]:
    """Yield the bytes left under ``ulimit -v`` and ``ulimit -d``, which only Linux enforces."""
    if sys.platform == "linux":
        import resource

        import psutil

        usage = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, usage.data):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                yield soft_limit - taken
