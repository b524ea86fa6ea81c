"""How much memory this process can still take. Every memory guard asks here."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By a control group's controller, which version 2 leaves empty: the files of its limit and its
# use, and the prefix of the entries in memory.stat that include the groups below it.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _left_in_group(folder: Path, limit: str, used: str, prefix: str) -> int:
    """Cached files count as used, but give way."""
    left = int((folder / limit).read_text()) - int((folder / used).read_text())
    with suppress(OSError):
        entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        left += sum(int(entries.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
    return left


def _left_in_groups() -> Iterator[int]:
    """A container or a queue may limit any group above ours, and may show only the top one."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controller, name = line.split(":", 2)
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents) if controller in _GROUP_FILES else ():
            # Without a limit, the file is absent or says "max".
            with suppress(OSError, ValueError):
                yield _left_in_group(_GROUPS / controller / group, *_GROUP_FILES[controller])


def _left_by_ulimit() -> Iterator[int]:
    """Only Linux enforces ``ulimit -v`` and ``ulimit -d``."""
    if sys.platform == "linux":
        import resource

        import psutil

        used = psutil.Process().memory_info()
        for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken


def available_memory(*, with_swap: bool = False) -> int:
    """The bytes that are free on the machine, and within the limits of this process.

    ``with_swap`` suits data that are kept, but seldom looked at.
    """
    import psutil

    free = psutil.virtual_memory().available + (psutil.swap_memory().free if with_swap else 0)
    return max(int(min([free, *_left_in_groups(), *_left_by_ulimit()])), 0)


def check_fits(needed: float, what: str, advice: str) -> None:
    """Refuse to keep ``what``, before the system ends the process without a word."""
    if needed > (free := available_memory(with_swap=True)):
        raise MemoryError(
            f"{what} would take about {needed / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB "
            f"are free. {advice}"
        )
