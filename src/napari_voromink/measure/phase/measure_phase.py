"""Measure a whole phase of a binary image, or map it in windows."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from threading import Event

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.errors import warn
from ...core.types import Array
from ...images.content import refuse_greyscale
from ...images.periodic import warn_unless_periodic
from ...interface import options as opt
from ...interface.messages import documented
from ...tasks.resume import Arrays, Task
from ...voronoi.ladder import rung_above, standard_radii
from ..engine.arguments import ImageArguments
from ..engine.compiling_ahead import compile_ahead
from ..engine.methods import variants_for
from ..engine.old_formats import completing
from ..engine.plan import Plan
from ..engine.regions import Sums
from ..engine.settings import check_fit
from .profiles import PhaseProfiles
from .sampling import (
    AUTOMATIC_TOP,
    Phase,
    VoxelCounts,
    block_reach,
    sample_block,
    scan_phases,
    shared_phase,
)
from .windows import Block, Windows, boxes, scatter_of, window_sides, windows_of

_SCAN_SHARE = 0.05


def phases_of(call: ImageArguments, value: int | None) -> list[tuple[tuple[int, ...], Phase]]:
    frames, masks = call.geometry.frames(call.data), call.masks()
    chosen = call.background if value is None else value
    return [
        (index, Phase(frame, mask, chosen, value is not None))
        for (index, frame), mask in zip(frames, masks, strict=True)
    ]


def _task(
    call: ImageArguments, phase: Phase, index: tuple[int, ...], block: Block, plan: Plan
) -> Task:
    def prepare(earlier: Arrays | None) -> partial[Arrays]:
        shared = shared_phase(call, phase, *block_reach(block, phase.frame, plan))
        return partial(sample_block, shared, block, completing(plan, earlier))

    return Task("-".join(map(str, (*index, *block.low))), prepare)


def _pass(
    call: ImageArguments, windows: Windows, method: str | None, r_max: float | None
) -> PhaseProfiles:
    geometry, d, check = call.geometry, call.geometry.d, call.options["check_labels"]
    value, along = call.options["value"], call.options["along"]
    if call.settings.r:
        raise ValueError(
            "A phase has no position, so r must be 0. Measure its pieces as labels for r > 0."
        )
    radii = standard_radii(AUTOMATIC_TOP if r_max is None else call.relative(r_max))
    spacing, phases = geometry.relative_spacing, phases_of(call, value)
    plan = Plan(call.settings, spacing, variants_for(method), radii, adaptive=call.adaptive)
    if check and value is not None:
        refuse_greyscale(call.data, value, call.recorded["axes"])
    shape = phases[0][1].frame.shape
    row_count = len(phases) * windows.number
    # The sums are kept at twice the width until they are complete.
    plan.check_memory(4 * row_count)
    with call.runner.stage(0, _SCAN_SHARE):
        majority, starts, content = scan_phases(call, [phase for _, phase in phases], check)
    warn_unless_periodic(phases[0][1].frame, geometry.letters)
    # A map stays where it is; a whole phase gives the same sums however it is rolled.
    starts *= not windows.places
    compile_ahead(d, call.runner)
    layout = {"window": windows.sides.tolist()} | (
        {"rings": windows.width} if windows.rings else {}
    )
    store = call.store(content, r_max=radii[-1], method=plan.variants, **layout)
    cut, tasks = list(windows.blocks(shape, not store.is_old)), []
    for (index, phase), inverted, start in zip(phases, majority, starts, strict=True):
        # Both sides share one interface, and the parallel sets have more room around the lesser.
        sampled = replace(phase.complement() if inverted else phase, start=start)
        for block, _ in cut:
            moved = block._replace(low=block.low + start, high=block.high + start)
            tasks.append(_task(call, sampled, index, moved, plan))
    counts, each = np.zeros((row_count, len(VoxelCounts._fields))), row_count // len(phases)
    sums = replace(plan.zero_sums(row_count), counts=counts, phase_euler=np.zeros(row_count))
    with (
        call.runner.stage(_SCAN_SHARE, 1),
        closing(store.run(tasks, sums.stored(), call.runner)) as results,
    ):
        for first, (_, rows) in product(range(0, row_count, each), cut):
            sums.put(first + rows, sums.take(first + rows) + Sums.from_stored(next(results)))
    places = {name: np.tile(column, len(phases)) for name, column in windows.places.items()}
    frames = np.repeat(np.array([index for index, _ in phases], dtype=np.int64), each, axis=0)
    recorded = call.recorded | {
        "value": value,
        "window": windows.width,
        "masked": phases[0][1].within is not None,
    }
    recorded |= {"along": along} if along else {}
    return PhaseProfiles(
        geometry,
        plan,
        recorded,
        frames,
        plan.completed(sums, [VoxelCounts(*counts.T).clear_filled[:, None]]),
        np.full(row_count, len(radii) - 1),
        np.repeat(majority, each),
        places,
        made_for=method,
    )


def _profile(call: ImageArguments, method: str | None, r_max: float | None) -> PhaseProfiles:
    geometry, options = call.geometry, call.options
    windows = windows_of(geometry, options["window"], options["along"], call.masks()[0])
    if options["material_error"] and windows.places:
        warn("`material_error` is of the whole sample, so it does not go with windows.")
    judged = options["material_error"] and not windows.places
    with call.runner.stage(0, 0.5 if judged else 1):
        whole = _pass(call, windows, method, r_max)
    if options["along"]:
        return whole.take(np.flatnonzero(whole.counts.sample))
    if not judged:
        return whole
    sides = window_sides(geometry.sides)
    with call.runner.stage(0.5, 1):
        unkept = replace(call, options=options | {"resume": None})
        parts = _pass(unkept, boxes(geometry, sides), opt.METHOD.default, None)
    table, volumes = parts.fit(), parts.counts.clear * geometry.spacing.prod()
    frames = np.array_split(np.arange(len(table)), len(whole.frames))
    counts = -(-geometry.sides // sides)
    return replace(
        whole, scatter=[scatter_of(table.iloc[own], volumes[own], counts) for own in frames]
    )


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
    call = ImageArguments.of(mask, locals())
    if r_max is None and at_least is not None:
        r_max = max(rung_above(call.relative(at_least)), AUTOMATIC_TOP) * call.geometry.scale
    return _profile(call, method, r_max)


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
    call = ImageArguments.of(mask, locals())
    check_fit(method, n, call.geometry.d)
    return _profile(call, method, r_max).fit(r_max, n, method)
