"""Compile the kernels before they are needed, in several processes that leave them in the cache.

numba compiles on one core, and holds the GIL meanwhile. If a process fails, nothing is lost:
what is not in the cache is compiled when it is called.
"""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from threading import Lock

import numpy as np

from ...core.compiling import awaits_compiling
from ...faces import summing
from ...images.frames import Frame
from ...images.survey import SurveyOptions, survey_frames
from ...segmenting.splitting import kernels
from ...segmenting.splitting.grains import split_grains
from ...segmenting.surface import deblurring
from ...tables.principal_axes import principal_axes
from ...tasks.runner import Runner
from ...voronoi import sampling
from ...voronoi.boundary import Boundary, Masks, boundary_of
from ...voronoi.clearance import find_clearances
from ...voronoi.correction import calibration
from ...voronoi.grids import uniform_grids
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import layout_for

_POLL_SECONDS = 0.05
# Far more than Python needs to start, and to compile.
_START_SECONDS, _COMPILE_SECONDS = 5.0, 300.0
_BUSY, _TRIED = Lock(), set[str]()


def _one_voxel(d: int) -> Boundary:
    """Written out, so that the kernel that finds boundaries is compiled only once."""
    masks = Masks.empty(np.ones((1, d), np.int64), np.zeros((1, d), np.int64))
    next(masks.inner())[...] = True
    zero, ends, box = np.zeros(1, np.int64), np.arange(2), np.zeros((1, 2, d), np.int64)
    voxels, exposed = np.zeros((1, d), np.int32), np.full(1, 4**d - 1, np.uint16)
    return Boundary(masks, voxels, exposed, zero, np.zeros(1), ends, box, zero, ends, box, zero)


def _faces(d: int) -> None:
    summing.sum_faces(_one_voxel(d), layout_for(d), (1.0,) * d, np.zeros((1, d)))


def _grids(d: int) -> None:
    grids = uniform_grids(d, 1.0, 1.0, 1, 0)
    sampler = sampling.Sampler(layout_for(d), make_ladder(np.ones(1)), grids)
    sampler.sample_boundary(_one_voxel(d), (1.0,) * d, np.zeros(d), constants=calibration(d))


def _survey(d: int) -> None:
    frame = Frame.of(np.arange(2**d).reshape((2,) * d), (None,) * d)
    list(survey_frames([((), frame)], SurveyOptions(0, 2, False, (1.0,) * d), Runner(1)))


def _boundary(d: int) -> None:
    boundary = boundary_of(np.ones((1,) * d, dtype=bool))
    find_clearances(boundary, np.zeros((1, d)), (1.0,) * d, np.ones(d, np.int64), 1)


def _axes(d: int) -> None:
    principal_axes(np.ones((1, 1, d * (d + 1) // 2)), d)


def _model(d: int) -> None:
    deblurring.deblur(np.zeros((2,) * d, np.float32), np.ones(d), (0, 1), 0, 0, 1)


def _splitting(d: int) -> None:
    """Two cubes, and a bridge between them."""
    mask = np.pad(np.ones((11,) + (5,) * (d - 1), dtype=bool), 1)
    mask[6], mask[(6,) + (3,) * (d - 1)] = False, True
    split_grains(mask, np.ones(d), 0.1, 0, Runner(1))


# For each kind of work: its parts, and the kernels that tell whether those are in the cache.
# Dealt out in turn to two processes, the parts take about equally long.
PARTS = {
    "measuring": (_faces, _grids, _boundary, _survey, _axes),
    "segmenting": (_splitting, _model),
}
_SLOWEST = {
    "measuring": (summing._sum_chunks, sampling._sample_tiles),
    "segmenting": (deblurring._descend, kernels.join_basins),
}


def _is_cold(work: str) -> bool:
    return any(map(awaits_compiling, _SLOWEST[work]))


def _start(arguments: list[str]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _run(calls: list[list[str]], seconds: float, runner: Runner) -> list[int]:
    """The exit codes of Pythons that run side by side, and are ended after so many seconds."""
    started, end = [], time.monotonic() + seconds
    try:
        with suppress(OSError):
            for arguments in calls:
                started.append(_start(arguments))
        while any(process.poll() is None for process in started) and time.monotonic() < end:
            runner.checkpoint()
            time.sleep(_POLL_SECONDS)
    finally:
        for process in started:
            process.kill()
            process.wait()
    return [process.returncode for process in started]


def _has_python(runner: Runner) -> bool:
    """A program that embeds Python gives itself as the executable, and should not be started."""
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        return False
    return _run([["-S", "-c", "raise SystemExit(6 * 7)"]], _START_SECONDS, runner) == [42]


def compile_ahead(d: int, runner: Runner, works: Sequence[str] = ("measuring",)) -> None:
    """Fill an empty cache on the runner's cores, or wait for another thread that does."""
    while not _TRIED.issuperset(works):
        if not _BUSY.acquire(timeout=_POLL_SECONDS):
            runner.checkpoint()
            continue
        try:
            if not runner.is_parallel_here:
                return
            cold = [work for work in works if work not in _TRIED and _is_cold(work)]
            if cold and _has_python(runner):
                shares = min(runner.workers, sum(len(PARTS[work]) for work in cold))
                calls = [["-m", __name__, *map(str, (d, i, shares)), *cold] for i in range(shares)]
                _run(calls, _COMPILE_SECONDS, runner)
            _TRIED.update(works)
        finally:
            _BUSY.release()


if __name__ == "__main__":
    # The compiler makes many objects and little garbage.
    gc.disable()
    dimension, first, step = map(int, sys.argv[1:4])
    for part in [own for work in sys.argv[4:] for own in PARTS[work]][first::step]:
        part(dimension)
    os._exit(0)
