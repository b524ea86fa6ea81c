"""Measure every label of an image."""

from collections.abc import Iterator
from contextlib import closing
from os import PathLike
from threading import Event

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Array, Ints
from ...estimators import checks
from ...images.survey import Survey, SurveyedFrame
from ...interface import options as opt
from ...interface.messages import documented
from ...tasks.resume import digest
from ...voronoi.ladder import nearest_rungs, rung_above, standard_radii
from ..engine.arguments import ImageArguments
from ..engine.compiling_ahead import compile_ahead
from ..engine.methods import METHODS, variants_for
from ..engine.plan import Plan
from ..engine.regions import Sums
from ..engine.settings import check_fit, placement
from .direct import Direct, direct_columns, direct_share
from .profiles import LabelProfiles
from .sampling import LabelPass, automatic_tops

# The share of the time that the first pass takes, for the progress bar.
_SURVEY_SHARE = 0.1
_FIT_GROUP_BYTES = 2**25


def _unchanged_rows(
    earlier: LabelProfiles, frame: SurveyedFrame, plan: Plan, top: Ints
) -> tuple[Ints, Ints]:
    """Rows of the frame, and of ``earlier``, that hold the same voxels and radii."""
    old = np.flatnonzero((earlier.frames == np.array(frame.number, dtype=int)).all(axis=1))
    known = {key: row for row, key in zip(old, _identities(earlier.survey.take(old)), strict=True)}
    before = np.array([known.get(key, -1) for key in _identities(frame.survey)], dtype=np.int64)
    rows = np.flatnonzero(before >= 0)
    rows = rows[earlier.plan.radii[earlier.top[before[rows]]] == plan.radii[top[rows]]]
    return rows, before[rows]


def _identities(survey: Survey) -> Iterator[tuple[int, int]]:
    return zip(survey.ids.tolist(), survey.signature.tolist(), strict=True)


def _is_reusable(earlier: LabelProfiles, call: ImageArguments, plan: Plan) -> bool:
    old, new = earlier.geometry, call.geometry
    same_place = (old.shape, old.spatial, placement(old)) == (
        new.shape,
        new.spatial,
        placement(new),
    )
    has_variants = earlier.sums.bins.keys() >= set(plan.variants)
    return (
        same_place
        and has_variants
        and (earlier.plan.settings, earlier.plan.adaptive) == (call.settings, call.adaptive)
    )


def _profiles_of(
    call: ImageArguments, frame: LabelPass, direct: Direct, rows: Ints, sums: Sums
) -> LabelProfiles:
    index = np.tile(np.array(frame.index, dtype=np.int64), (len(rows), 1))
    known = (
        frame.top[rows],
        frame.survey.take(rows),
        {name: own[rows] for name, own in direct.items()},
    )
    parts = call.geometry, frame.plan, call.recorded, index, sums, *known
    return LabelProfiles(*parts, made_for=call.options["method"])


def _profile_groups(
    call: ImageArguments,
    r_max: float | None,
    method: str | None,
    *,
    kept: bool,
    reuse: LabelProfiles | None = None,
    at_least: float | None = None,
) -> Iterator[LabelProfiles]:
    """All labels' profiles in no set order. Those that are ``kept`` serve other R_n too."""
    geometry, spacing = call.geometry, call.geometry.relative_spacing
    variants = variants_for(method)
    fixed = None if r_max is None else call.relative(r_max)
    floor = 1.0 if at_least is None else rung_above(call.relative(at_least))
    sampled_from = _SURVEY_SHARE + direct_share(call)
    compile_ahead(geometry.d, call.runner)
    with call.runner.stage(0, _SURVEY_SHARE):
        frames = call.survey()
    with call.runner.stage(_SURVEY_SHARE, sampled_from):
        directs = direct_columns(call, frames, measure_labels)
    tops = [
        np.maximum(automatic_tops(f.survey, spacing), floor)
        if fixed is None
        else np.full(len(f.survey.ids), fixed)
        for f in frames
    ]
    radii = standard_radii(fixed or max(top.max(initial=24.0) for top in tops))
    stop_at_reach = variants == ("corrected",) and r_max is None and not kept
    plan = Plan(call.settings, spacing, variants, radii, stop_at_reach, call.adaptive)
    total = sum(map(len, tops))
    if kept:
        plan.check_memory(total)
    store = call.store(
        digest(*(array for f in frames for array in (f.survey.ids, f.survey.signature))),
        r_max=[fixed, floor],
        method=[*plan.variants, plan.stop_at_reach],
    )
    reusable = (
        reuse if isinstance(reuse, LabelProfiles) and _is_reusable(reuse, call, plan) else None
    )
    passes = []
    for frame, wanted, direct in zip(frames, tops, directs, strict=True):
        top, rows = nearest_rungs(radii, wanted), np.arange(len(wanted))
        own = LabelPass(frame.number, frame.voxels, geometry, frame.survey, frame.pieces, plan, top)
        if reusable is not None:
            same, before = _unchanged_rows(reusable, frame, plan, top)
            rows, sums = np.setdiff1d(rows, same), reusable.sums.only(plan.variants).take(before)
            yield _profiles_of(call, own, direct, same, sums)
        passes.append((own, direct, own.work(rows, call.runner, old=store.is_old)))
    # The tasks of all frames run in one go, so that small frames keep every core busy.
    tasks = [task for *_, works in passes for work in works for task in work.tasks]
    with (
        call.runner.stage(sampled_from, 1),
        closing(store.run(tasks, plan.zero_sums(0).stored(), call.runner)) as results,
    ):
        for own, direct, works in passes:
            for work in works:
                yield _profiles_of(call, own, direct, work.rows, own.completed(work, results))


@documented
def profile_labels(
    labels: Array,
    spacing: ArrayLike | None = None,
    *,
    r: int = opt.R.default,
    s: int = opt.S.default,
    r_max: float | None = None,
    at_least: float | None = None,
    method: str | None = None,
    reuse: LabelProfiles | None = None,
    within: Array | str | None = None,
    edge_uncertainty: float | None = None,
    close_lines: bool = False,
    keep_grid: bool = False,
    hull: bool = False,
    cells: bool = False,
    about: str = opt.ABOUT.default,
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
) -> LabelProfiles:
    """Do the costly pass of `measure_labels`, and keep it for instant refits.

    Parameters
    ----------
    labels : array
        Whole-number ids in 2D or 3D. A dask, Zarr, HDF5 or memory-mapped array is read in blocks.
    r_max : float, optional
        The largest R_n to be fitted. By default each label is sampled as far as its automatic
        R_n could go, and at least to 24 times the largest spacing.
    at_least : float, optional
        Without `r_max`, sample at least this far, yet keep that default.
    method : str, optional
        Store only what this method needs. "corrected" alone is several times faster.
    reuse : LabelProfiles, optional
        Profiles of an earlier state of the image. Only changed labels are sampled.

    Returns
    -------
    LabelProfiles
        Its ``fit(r_max, n, method)`` gives the table.

    Examples
    --------
    >>> disc = np.hypot(*np.mgrid[-24:25, -24:25]) < 20.5
    >>> profiles = vm.profile_labels(disc)
    >>> for r_max in (8, 16):
    ...     print(round(profiles.fit(r_max).perimeter[0] / (2 * np.pi * 20.5), 1))
    1.0
    1.0
    """
    call = ImageArguments.of(labels, locals())
    groups = _profile_groups(call, r_max, method, kept=True, reuse=reuse, at_least=at_least)
    return LabelProfiles.join(list(groups))


def _merged(groups: Iterator[LabelProfiles]) -> Iterator[LabelProfiles]:
    """Fewer and larger groups: a fit has a fixed cost, and profiles take memory."""
    waiting: list[LabelProfiles] = []
    size = 0
    for group in groups:
        if size > _FIT_GROUP_BYTES:
            yield LabelProfiles.join(waiting)
            waiting, size = [], 0
        waiting.append(group)
        size += len(group) * group.plan.bytes_per_object
    yield LabelProfiles.join(waiting)


@documented
def measure_labels(
    labels: Array,
    spacing: ArrayLike | None = None,
    *,
    method: str = opt.METHOD.default,
    r: int = opt.R.default,
    s: int = opt.S.default,
    n: int = opt.N.default,
    r_max: float | None = None,
    within: Array | str | None = None,
    edge_uncertainty: float | None = None,
    close_lines: bool = False,
    keep_grid: bool = False,
    hull: bool = False,
    cells: bool = False,
    about: str = opt.ABOUT.default,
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
    """Measure the Minkowski tensors and the anisotropy of every label.

    Parameters
    ----------
    labels : array
        Whole-number ids in 2D or 3D. A dask, Zarr, HDF5 or memory-mapped array is read in blocks.

    Returns
    -------
    pandas.DataFrame
        A row for each label, by id; docs/reference.md lists the columns. Units and parameters
        are in ``attrs``.

    Examples
    --------
    The surface tensor of a box of 10 by 20 by 40 holds the areas of its sides, so beta is 1/4.

    >>> box = np.pad(np.ones((20, 40, 80), int), 2)
    >>> table = vm.measure_labels(box, spacing=0.5, unit="µm")
    >>> print(table.volume[0], table.attrs["units"]["volume"], round(table.beta_surface[0], 2))
    8000.0 µm³ 0.25
    """
    call = ImageArguments.of(labels, locals())
    check_fit(method, n, call.geometry.d)
    if r_max is not None and call.relative(r_max) and METHODS[method].fits_radii:
        checks.warn_if_below_bound(r_max, call.geometry.scale, call.geometry.d)
    tables = [
        group.table(r_max, n, method)
        for group in _merged(_profile_groups(call, r_max, method, kept=False))
    ]
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables).sort_values([*call.geometry.frame_axes, "label"], ignore_index=True)
    table.attrs = tables[0].attrs
    return table
