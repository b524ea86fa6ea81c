"""Time calls, and put measured tables into the docs, between two marks."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

DOCS = Path(__file__).parents[1] / "docs"
DATA = Path(__file__).parents[2] / "shared" / "data"


def seconds(
    *calls: Callable[[], object], rounds: int = 3, clock: Callable[[], float] = perf_counter
) -> list[float]:
    """The best time of each. They take turns, so that a slow spell hits all alike."""
    times = np.zeros((rounds, len(calls)))
    for turn, i in np.ndindex(times.shape):
        start = clock()
        calls[i]()
        times[turn, i] = clock() - start
    return times.min(axis=0).tolist()


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(mark: str, text: str) -> None:
    """Replace what stands between ``<!-- mark -->`` and ``<!-- /mark -->``, on whichever page."""
    print(text, flush=True)
    pattern = re.compile(f"(<!-- {mark} -->).*?(<!-- /{mark} -->)", re.DOTALL)
    paths = [path for path in DOCS.rglob("*.md") for _ in pattern.findall(path.read_text("utf-8"))]
    if len(paths) != 1:
        raise ValueError(f"The docs must hold the mark {mark!r} once, not {len(paths)} times.")
    page = paths[0].read_text("utf-8")
    page = pattern.sub(lambda found: f"{found[1]}\n\n{text}\n\n{found[2]}", page)
    paths[0].write_text(page, "utf-8")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    name = names[0] if names else platform.processor()
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )
