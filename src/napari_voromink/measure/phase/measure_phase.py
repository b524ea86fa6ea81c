"""Measure a whole phase of a binary image, or map it in windows.

The image is scanned once, and then sampled block by block. The sums of each block are added to
the rows of its windows. The error for the material takes a second pass, over a coarse map.
"""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.errors import warn
from ...core.types import Array, Ints
from ...images.content import refuse_greyscale
from ...images.periodic import warn_unless_periodic
from ...interface import options as opt
from ...interface.messages import documented
from ...tasks.resume import Arrays, Store, Task
from ...tasks.runner import Runner
from ...voronoi.ladder import rung_above, standard_radii
from ..engine.arguments import ImageArguments, ImageOptions
from ..engine.compiling_ahead import compile_ahead
from ..engine.methods import variants_for
from ..engine.old_formats import plan_to_finish
from ..engine.plan import Plan
from ..engine.regions import Sums
from ..engine.settings import check_fit
from .profiles import PhaseProfiles
from .sampling import (
    AUTOMATIC_TOP,
    Phase,
    PhaseScan,
    VoxelCounts,
    box_to_read,
    phases_of,
    sample_block,
    scan_phases,
)
from .windows import (
    Scatter,
    WindowBlock,
    Windows,
    box_windows,
    scatter_of,
    scatter_window_sides,
    windows_of,
)

# The share of a pass's progress that the scan takes.
_SCAN_SHARE = 0.05
# The memory that is asked for, in multiples of that of the completed sums. Until they are
# complete, the sums are kept at twice the width.
_MEMORY_FACTOR = 4


def _task(
    phase: Phase, frame_number: tuple[int, ...], block: WindowBlock, plan: Plan, runner: Runner
) -> Task:
    """Make the task that samples one block. It is named after its frame and its corner."""

    def prepare(stored: Arrays | None) -> partial[Arrays]:
        shared = phase.shared(runner, *box_to_read(block, phase.frame, plan))
        return partial(sample_block, shared, block, plan_to_finish(plan, stored))

    return Task("-".join(map(str, (*frame_number, *block.low))), prepare)


def _tasks(
    phases: Mapping[tuple[int, ...], Phase],
    scan: PhaseScan,
    blocks: list[WindowBlock],
    plan: Plan,
    runner: Runner,
) -> list[Task]:
    """Make a task for each block of each frame in turn."""
    tasks = []
    for i, (frame_number, phase) in enumerate(phases.items()):
        # Both sides share one interface, and the parallel sets have more room around the lesser.
        lesser = phase.complement() if scan.is_majority[i] else phase
        start = scan.starts[i]
        lesser = replace(lesser, start=start)
        for block in blocks:
            moved = block._replace(low=block.low + start, high=block.high + start)
            tasks.append(_task(lesser, frame_number, moved, plan, runner))
    return tasks


def _add_up_tasks(
    tasks: list[Task],
    rows_by_block: list[Ints],
    frame_count: int,
    window_count: int,
    plan: Plan,
    store: Store,
    runner: Runner,
) -> Sums:
    """Run the `_tasks`, add each block's sums to the rows of its windows, and complete them."""
    row_count = frame_count * window_count
    counts = np.zeros((row_count, len(VoxelCounts._fields)))
    sums = replace(plan.zero_sums(row_count), counts=counts, phase_euler=np.zeros(row_count))
    with closing(store.run(tasks, sums.stored(), runner)) as results:
        for frame in range(frame_count):
            for rows_in_frame in rows_by_block:
                rows = frame * window_count + rows_in_frame
                sums.put(rows, sums.take(rows) + Sums.from_stored(next(results)))
    return plan.completed(sums, [VoxelCounts(*counts.T).clear_filled[:, None]])


def _open_store(call: ImageArguments, content_hash: str, plan: Plan, windows: Windows) -> Store:
    layout: dict[str, Any] = {"window": windows.sides.tolist()}
    if windows.rings is not None:
        layout["rings"] = windows.width
    return call.open_store(content_hash, r_max=plan.radii[-1], method=plan.variants, **layout)


def _recorded(call: ImageArguments, windows: Windows) -> dict[str, Any]:
    """Gather what the attrs of the table say about the call and its windows."""
    options = call.options
    recorded = call.recorded
    recorded["value"] = options.value
    recorded["window"] = windows.width
    recorded["masked"] = options.within is not None
    if options.along:
        recorded["along"] = options.along
    return recorded


def _sample_windows(call: ImageArguments, windows: Windows, r_max: float | None) -> PhaseProfiles:
    """Do one pass over the phase, with a row for each window of each frame."""
    geometry = call.geometry
    options = call.options
    runner = call.runner
    if call.settings.r:
        raise ValueError(
            "A phase has no position, so r must be 0. Measure its pieces as labels for r > 0."
        )
    radii = standard_radii(AUTOMATIC_TOP if r_max is None else call.relative_radius(r_max))
    phases = phases_of(call)
    variants = variants_for(options.method)
    plan = Plan(call.settings, geometry.relative_spacing, variants, radii, adaptive=call.adaptive)
    row_count = len(phases) * windows.number
    plan.check_memory(_MEMORY_FACTOR * row_count)

    with runner.stage(0, _SCAN_SHARE):
        scan = scan_phases(call, list(phases.values()))
    if not windows.is_whole:
        # A map stays where it is; a whole phase gives the same sums however it is rolled.
        scan = scan._replace(starts=np.zeros_like(scan.starts))

    compile_ahead(geometry.d, runner)
    store = _open_store(call, scan.content_hash, plan, windows)
    blocks_with_rows = list(windows.blocks(geometry.sides, may_share=not store.is_old))
    tasks = _tasks(phases, scan, [block for block, _ in blocks_with_rows], plan, runner)
    rows_by_block = [rows for _, rows in blocks_with_rows]
    with runner.stage(_SCAN_SHARE, 1):
        sums = _add_up_tasks(tasks, rows_by_block, len(phases), windows.number, plan, store, runner)

    frame_numbers = np.array(list(phases), dtype=np.int64)
    return PhaseProfiles(
        geometry=geometry,
        plan=plan,
        options=_recorded(call, windows),
        frames=np.repeat(frame_numbers, windows.number, axis=0),
        sums=sums,
        top=np.full(row_count, len(radii) - 1),
        inverted=np.repeat(scan.is_majority, windows.number),
        places={name: np.tile(column, len(phases)) for name, column in windows.places.items()},
        made_for=options.method,
    )


def _measure_scatter(call: ImageArguments, frame_count: int) -> list[Scatter]:
    """Map the phase in a few windows, and find how they scatter in each frame."""
    geometry = call.geometry
    sides = scatter_window_sides(geometry.sides)
    # The resume folder belongs to the first pass.
    map_call = call.with_options(replace(call.options, resume=None, method=opt.METHOD.default))
    profiles = _sample_windows(map_call, box_windows(geometry, sides), None)
    table = profiles.fit()
    volumes = profiles.counts.clear * geometry.spacing.prod()
    window_counts = -(-geometry.sides // sides)
    return [
        scatter_of(table.iloc[rows], volumes[rows], window_counts)
        for rows in np.array_split(np.arange(len(table)), frame_count)
    ]


def _check_image(call: ImageArguments) -> None:
    """Refuse a greyscale image, and warn of one that is wrongly said to be periodic."""
    options = call.options
    if options.check_labels and options.value is not None:
        refuse_greyscale(call.data, options.value, options.axes)
    first_phase = next(iter(phases_of(call).values()))
    warn_unless_periodic(first_phase.frame, call.geometry.letters)


def phase_profiles(call: ImageArguments, r_max: float | None = None) -> PhaseProfiles:
    """Sample the phase of a checked call, and keep its profiles; see `profile_phase`."""
    options = call.options
    windows = windows_of(call.geometry, options.window, options.along, call.masks()[0])
    if options.material_error and not windows.is_whole:
        warn("`material_error` is of the whole sample, so it does not go with windows.")
    _check_image(call)
    needs_scatter = options.material_error and windows.is_whole
    first_share = 0.5 if needs_scatter else 1
    with call.runner.stage(0, first_share):
        profiles = _sample_windows(call, windows, r_max)
    if options.along:
        # Slabs and rings that miss the sample get no row.
        return profiles.take(np.flatnonzero(profiles.counts.sample))
    if not needs_scatter:
        return profiles
    with call.runner.stage(first_share, 1):
        return replace(profiles, scatter=_measure_scatter(call, len(profiles.frames)))


@documented
def profile_phase(
    mask: Array,
    spacing: ArrayLike | None = None,
    *,
    r: int = opt.R.default,
    s: int = opt.S.default,
    r_max: float | None = None,
    at_least: float | None = None,
    method: str | None = None,
    value: int | None = None,
    within: Array | str | None = None,
    window: float | None = None,
    along: str | None = None,
    material_error: bool = False,
    edge_uncertainty: float | None = None,
    keep_grid: bool = False,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    origin: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    background: int = opt.BACKGROUND.default,
    check_labels: bool = True,
    renditions: int | None = None,
    rotate: bool = False,
    seed: int = opt.SEED.default,
    resume: str | PathLike[str] | None = None,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> PhaseProfiles:
    """Do the costly pass of `measure_phase`, and keep it for instant refits.

    Parameters
    ----------
    mask : array
        A binary image in 2D or 3D.
    r : int
        It must be 0, since a phase has no position.
    at_least : float, optional
        Without `r_max`, sample at least this far, yet keep that default.
    method : str, optional
        Store only what this method needs. "corrected" alone is several times faster.

    Returns
    -------
    PhaseProfiles
        Its ``fit(r_max, n, method)`` gives the table.

    Examples
    --------
    >>> stripes = np.indices((60, 60))[1] // 10 % 2
    >>> print(vm.profile_phase(stripes).fit(r_max=4).volume_fraction[0])
    0.5
    """
    options = ImageOptions(
        value=value, window=window, along=along, material_error=material_error, within=within,
        edge_uncertainty=edge_uncertainty, background=background, keep_grid=keep_grid,
        check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        method=method, r=r, s=s, renditions=renditions, rotate=rotate, seed=seed,
        resume=resume, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    call = ImageArguments.of(mask, options)
    if r_max is None and at_least is not None:
        top = max(rung_above(call.relative_radius(at_least)), AUTOMATIC_TOP)
        r_max = top * call.geometry.scale
    return phase_profiles(call, r_max)


@documented
def measure_phase(
    mask: Array,
    spacing: ArrayLike | None = None,
    *,
    method: str = opt.METHOD.default,
    r: int = opt.R.default,
    s: int = opt.S.default,
    n: int = opt.N.default,
    r_max: float | None = None,
    value: int | None = None,
    within: Array | str | None = None,
    window: float | None = None,
    along: str | None = None,
    material_error: bool = False,
    edge_uncertainty: float | None = None,
    keep_grid: bool = False,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    origin: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    background: int = opt.BACKGROUND.default,
    check_labels: bool = True,
    renditions: int | None = None,
    rotate: bool = False,
    seed: int = opt.SEED.default,
    resume: str | PathLike[str] | None = None,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure a phase as a whole: its densities and its fabric tensors per volume.

    The border of the image, or of `within`, is no interface. The volume fraction covers the
    whole sample; the rest leaves out three voxels at the rim of `within`.

    Parameters
    ----------
    mask : array
        A binary image in 2D or 3D.
    r : int
        It must be 0, since a phase has no position.

    Returns
    -------
    pandas.DataFrame
        One row, or one for each frame and window, slab or ring.

    Examples
    --------
    Stripes 10 wide have one interface for each 10 of length, and no normal along themselves.

    >>> stripes = np.indices((60, 60))[1] // 10 % 2
    >>> table = vm.measure_phase(stripes, periodic=True)
    >>> print(round(table.surface_density[0], 2), round(table.beta_surface[0], 1))
    0.1 0.0
    """
    options = ImageOptions(
        value=value, window=window, along=along, material_error=material_error, within=within,
        edge_uncertainty=edge_uncertainty, background=background, keep_grid=keep_grid,
        check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        method=method, r=r, s=s, renditions=renditions, rotate=rotate, seed=seed,
        resume=resume, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    call = ImageArguments.of(mask, options)
    check_fit(method, n, call.geometry.d)
    return phase_profiles(call, r_max).fit(r_max, n, method)
