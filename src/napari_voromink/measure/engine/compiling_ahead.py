"""Compile the kernels before they are needed, in several processes that leave them in the cache.

numba compiles on one core, and holds the GIL meanwhile. So each process runs this module, and
calls its share of the kernels on a tiny input. If a process fails, nothing is lost: what is not
in the cache is compiled when it is called.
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
from ...segmenting.splitting import grey_kernels, kernels
from ...segmenting.splitting.by_grey import Shades, cut_by_grey
from ...segmenting.splitting.grains import split_grains
from ...segmenting.surface import deblurring
from ...segmenting.surface.grey import Grey
from ...segmenting.surface.model import ScanModel
from ...tables.principal_axes import principal_axes
from ...tasks.runner import Runner
from ...voronoi import sampling
from ...voronoi.boundary import Boundary, Masks, boundary_of
from ...voronoi.clearance import find_clearances
from ...voronoi.correction import calibration
from ...voronoi.grids import uniform_grids
from ...voronoi.ladder import make_ladder
from ...voronoi.moments import layout_for

# How often a waiting thread looks whether it was cancelled.
_POLL_SECONDS = 0.05
# Far more than Python needs to start.
_START_SECONDS = 5.0
# Far more than compiling takes.
_COMPILE_SECONDS = 300.0

# One thread at a time starts processes, and each kind of work is tried only once.
_COMPILING = Lock()
_TRIED: set[str] = set()


def _boundary_of_one_voxel(d: int) -> Boundary:
    """Write out a boundary, so that only one process compiles the kernel that finds them."""
    masks = Masks.empty(np.ones((1, d), np.int64), np.zeros((1, d), np.int64))
    next(masks.inner())[...] = True
    voxels = np.zeros((1, d), np.int32)
    all_faces_open = np.full(1, 4**d - 1, np.uint16)
    zero = np.zeros(1, np.int64)
    ends = np.arange(2)
    box = np.zeros((1, 2, d), np.int64)
    occupancy = np.zeros(1)
    return Boundary(
        masks, voxels, all_faces_open, zero, occupancy, ends, box, zero, ends, box, zero
    )


def _compile_faces(d: int) -> None:
    summing.sum_faces(_boundary_of_one_voxel(d), layout_for(d), (1.0,) * d, np.zeros((1, d)))


def _compile_sampling(d: int) -> None:
    grids = uniform_grids(d, 1.0, 1.0, 1, 0)
    sampler = sampling.Sampler(layout_for(d), make_ladder(np.ones(1)), grids)
    boundary = _boundary_of_one_voxel(d)
    sampler.sample_boundary(boundary, (1.0,) * d, np.zeros(d), constants=calibration(d))


def _compile_survey(d: int) -> None:
    frame = Frame.of(np.arange(2**d).reshape((2,) * d), (None,) * d)
    list(survey_frames([((), frame)], SurveyOptions(0, 2, False, (1.0,) * d), Runner(1)))


def _compile_boundary(d: int) -> None:
    boundary = boundary_of(np.ones((1,) * d, dtype=bool))
    find_clearances(boundary, np.zeros((1, d)), (1.0,) * d, np.ones(d, np.int64), 1)


def _compile_principal_axes(d: int) -> None:
    principal_axes(np.ones((1, 1, d * (d + 1) // 2)), d)


def _compile_deblurring(d: int) -> None:
    deblurring.deblur(np.zeros((2,) * d, np.float32), np.ones(d), (0, 1), 0, 0, 1)


def _compile_splitting(d: int) -> None:
    # Two cubes of side 5, with a bridge of one voxel between them.
    mask = np.pad(np.ones((11,) + (5,) * (d - 1), dtype=bool), 1)
    mask[6] = False
    mask[(6,) + (3,) * (d - 1)] = True
    split_grains(mask, np.ones(d), 0.1, 0, Runner(1))


def _compile_splitting_by_grey(d: int) -> None:
    mask = np.pad(np.ones((5,) * d, dtype=bool), 1)
    grey = Grey(Frame.of(mask.astype(np.uint8), (None,) * d), np.zeros(d))
    model = ScanModel((0.0, 1.0), np.ones(d), np.ones(d), noise=0.1, white_noise=0.1)
    cut_by_grey(Shades(grey, model, None, False), mask, np.ones(d), 0, mask, Runner(1))


# The parts of each kind of work. Dealt out in turn to two processes, they take about equally long.
PARTS = {
    "measuring": (
        _compile_faces,
        _compile_sampling,
        _compile_boundary,
        _compile_survey,
        _compile_principal_axes,
    ),
    "segmenting": (_compile_splitting, _compile_splitting_by_grey, _compile_deblurring),
}
# The kernels that tell whether a kind of work is in the cache.
_SLOWEST_KERNELS = {
    "measuring": (summing._sum_chunks, sampling._sample_tiles),
    "segmenting": (deblurring._descend, kernels.join_basins, grey_kernels.sum_contacts),
}


def _needs_compiling(work: str) -> bool:
    return any(awaits_compiling(kernel) for kernel in _SLOWEST_KERNELS[work])


def _start_python(arguments: list[str]) -> subprocess.Popen[bytes]:
    """Start a silent Python that imports from the same places as this one."""
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _run_pythons(calls: list[list[str]], seconds: float, runner: Runner) -> list[int]:
    """Run a Python for each list of arguments, for at most so long, and return the exit codes."""
    processes = []
    deadline = time.monotonic() + seconds
    try:
        with suppress(OSError):
            for arguments in calls:
                processes.append(_start_python(arguments))
        while any(process.poll() is None for process in processes) and time.monotonic() < deadline:
            runner.checkpoint()
            time.sleep(_POLL_SECONDS)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return [process.returncode for process in processes]


def _has_python(runner: Runner) -> bool:
    """Tell whether ``sys.executable`` is a Python that can be started.

    A program that embeds Python gives itself as the executable, and should not be started.
    """
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        return False
    return _run_pythons([["-S", "-c", "raise SystemExit(6 * 7)"]], _START_SECONDS, runner) == [42]


def _compile_in_processes(d: int, works: list[str], runner: Runner) -> None:
    part_count = sum(len(PARTS[work]) for work in works)
    process_count = min(runner.workers, part_count)
    calls = [
        ["-m", __name__, str(d), str(number), str(process_count), *works]
        for number in range(process_count)
    ]
    _run_pythons(calls, _COMPILE_SECONDS, runner)


def compile_ahead(d: int, runner: Runner, works: Sequence[str] = ("measuring",)) -> None:
    """Fill an empty cache on the runner's cores, or wait for another thread that does."""
    while not _TRIED.issuperset(works):
        if not _COMPILING.acquire(timeout=_POLL_SECONDS):
            runner.checkpoint()
            continue
        try:
            if not runner.is_parallel_here:
                return
            missing = [work for work in works if work not in _TRIED and _needs_compiling(work)]
            if missing and _has_python(runner):
                _compile_in_processes(d, missing, runner)
            _TRIED.update(works)
        finally:
            _COMPILING.release()


def _compile_share(arguments: list[str]) -> None:
    """Compile the parts that fall to this process, given the arguments that started it."""
    d, number, process_count = map(int, arguments[:3])
    parts = [part for work in arguments[3:] for part in PARTS[work]]
    for compile_part in parts[number::process_count]:
        compile_part(d)


if __name__ == "__main__":
    # The compiler makes many objects and little garbage.
    gc.disable()
    _compile_share(sys.argv[1:])
    os._exit(0)
