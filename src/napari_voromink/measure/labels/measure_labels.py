"""Measure every label of an image.

The frames are surveyed, and the labels are then sampled in groups. `profile_labels` keeps the
profiles of all groups. `measure_labels` fits them as they arrive, and keeps only the rows.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from os import PathLike
from threading import Event

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Array, Floats, Ints
from ...estimators import checks
from ...images.survey import Survey, SurveyedFrame
from ...interface import options as opt
from ...interface.messages import documented
from ...tasks.resume import begun_without, digest
from ...voronoi.ladder import nearest_rungs, rung_above, standard_radii
from ..engine.arguments import ImageArguments, ImageOptions
from ..engine.compiling_ahead import compile_ahead
from ..engine.methods import METHODS, variants_for
from ..engine.plan import Plan
from ..engine.regions import Sums
from ..engine.settings import check_fit, placement
from .direct import Direct, direct_columns, direct_share
from .profiles import LabelProfiles
from .sampling import (
    FORMER_MIN_TASK_COST,
    MIN_AUTOMATIC_TOP,
    MIN_TASK_COST,
    LabelPass,
    automatic_tops,
)

# The share of the progress bar that the survey takes.
_SURVEY_SHARE = 0.1
# The bytes of profiles that are gathered for one fit. A fit has a fixed cost, but they take memory.
_BYTES_IN_A_FIT = 2**25
# The key under which a resume folder records the least budget of its tasks.
_TASK_COST_KEY = "min_task_cost"


def _is_reusable(earlier: LabelProfiles, call: ImageArguments, plan: Plan) -> bool:
    """Tell whether earlier profiles were sampled in the same place and way as this plan would."""
    return (
        earlier.geometry.shape == call.geometry.shape
        and earlier.geometry.spatial == call.geometry.spatial
        and placement(earlier.geometry) == placement(call.geometry)
        and earlier.sums.bins.keys() >= set(plan.variants)
        and earlier.plan.settings == plan.settings
        and earlier.plan.adaptive == plan.adaptive
    )


def _identities(survey: Survey) -> Iterator[tuple[int, int]]:
    """Yield each label's id and the hash of its voxels."""
    return zip(survey.ids.tolist(), survey.signature.tolist(), strict=True)


def _unchanged_rows(earlier: LabelProfiles, label_pass: LabelPass) -> tuple[Ints, Ints]:
    """Find the rows of a frame, and of earlier profiles, that hold the same voxels and radii."""
    is_in_frame = (earlier.frames == np.array(label_pass.frame_number, dtype=int)).all(axis=1)
    candidates = np.flatnonzero(is_in_frame)
    row_by_identity = dict(
        zip(_identities(earlier.survey.take(candidates)), candidates, strict=True)
    )
    matches = [row_by_identity.get(identity, -1) for identity in _identities(label_pass.survey)]
    earlier_rows = np.array(matches, dtype=np.int64)
    rows = np.flatnonzero(earlier_rows >= 0)

    earlier_tops = earlier.plan.radii[earlier.top[earlier_rows[rows]]]
    tops = label_pass.plan.radii[label_pass.top_rungs[rows]]
    rows = rows[earlier_tops == tops]
    return rows, earlier_rows[rows]


def _profiles_of_rows(
    call: ImageArguments, label_pass: LabelPass, direct: Direct, rows: Ints, sums: Sums
) -> LabelProfiles:
    """Make the profiles of some labels of a frame from their completed sums."""
    frame_number = np.array(label_pass.frame_number, dtype=np.int64)
    return LabelProfiles(
        geometry=call.geometry,
        plan=label_pass.plan,
        options=call.recorded,
        frames=np.tile(frame_number, (len(rows), 1)),
        sums=sums,
        top=label_pass.top_rungs[rows],
        survey=label_pass.survey.take(rows),
        direct={name: column[rows] for name, column in direct.items()},
        made_for=call.options.method,
    )


def _top_radii(
    survey: Survey, spacing: tuple[float, ...], fixed_top: float | None, least_top: float
) -> Floats:
    """Choose how far each label is sampled, in largest spacings."""
    if fixed_top is not None:
        return np.full(len(survey.ids), fixed_top)
    return np.maximum(automatic_tops(survey, spacing), least_top)


def _content_hash(frames: Sequence[SurveyedFrame]) -> str:
    """Hash the labels of all frames, so that a resume folder can tell whether they changed."""
    arrays = []
    for frame in frames:
        arrays += [frame.survey.ids, frame.survey.signature]
    return digest(*arrays)


def _sample_in_groups(
    call: ImageArguments,
    r_max: float | None,
    *,
    will_be_kept: bool,
    reuse: LabelProfiles | None = None,
    at_least: float | None = None,
) -> Iterator[LabelProfiles]:
    """Yield the profiles of all labels, in groups and in no set order.

    Profiles that ``will_be_kept`` must serve other R_n too, and must all fit into memory.
    """
    geometry = call.geometry
    spacing = geometry.relative_spacing
    runner = call.runner
    variants = variants_for(call.options.method)
    fixed_top = None if r_max is None else call.relative_radius(r_max)
    least_top = 1.0 if at_least is None else rung_above(call.relative_radius(at_least))

    compile_ahead(geometry.d, runner)
    with runner.stage(0, _SURVEY_SHARE):
        frames = call.survey()

    tops_by_frame = [_top_radii(frame.survey, spacing, fixed_top, least_top) for frame in frames]
    ladder_top = fixed_top or max(tops.max(initial=MIN_AUTOMATIC_TOP) for tops in tops_by_frame)
    stop_at_reach = variants == ("corrected",) and r_max is None and not will_be_kept
    plan = Plan(
        call.settings, spacing, variants, standard_radii(ladder_top), stop_at_reach, call.adaptive
    )
    if will_be_kept:
        plan.check_memory(sum(len(tops) for tops in tops_by_frame))
    run: dict[str, object] = {"r_max": [fixed_top, least_top], "method": [*variants, stop_at_reach]}
    min_task_cost = FORMER_MIN_TASK_COST
    if not begun_without(call.resume_folder, _TASK_COST_KEY):
        min_task_cost = run[_TASK_COST_KEY] = MIN_TASK_COST
    store = call.open_store(_content_hash(frames), **run)
    if not (isinstance(reuse, LabelProfiles) and _is_reusable(reuse, call, plan)):
        reuse = None
    sampling_starts = _SURVEY_SHARE + direct_share(call)
    with runner.stage(_SURVEY_SHARE, sampling_starts):
        known_hulls = {} if reuse is None else reuse.hulls
        direct_by_frame = direct_columns(call, frames, measure_labels, known_hulls)

    groups = []
    for frame, tops, direct in zip(frames, tops_by_frame, direct_by_frame, strict=True):
        top_rungs = nearest_rungs(plan.radii, tops)
        label_pass = LabelPass(
            frame.number,
            frame.voxels,
            geometry,
            frame.survey,
            frame.pieces,
            plan,
            top_rungs,
            min_task_cost,
        )
        rows = np.arange(len(tops))
        if reuse is not None:
            unchanged, earlier_rows = _unchanged_rows(reuse, label_pass)
            # The earlier ladder is longer if the largest label has shrunk.
            sums = reuse.sums.only(variants).shortened(len(plan.radii)).take(earlier_rows)
            yield _profiles_of_rows(call, label_pass, direct, unchanged, sums)
            rows = np.setdiff1d(rows, unchanged)
        for work in label_pass.split_into_work(rows, runner, old_format=store.is_old):
            groups.append((label_pass, direct, work))

    # The tasks of all frames run in one go, so that small frames keep every core busy.
    tasks = [task for _, _, work in groups for task in work.tasks]
    with (
        runner.stage(sampling_starts, 1),
        closing(store.run(tasks, plan.zero_sums(0).stored(), runner)) as results,
    ):
        for label_pass, direct, work in groups:
            sums = label_pass.collect(work, results)
            yield _profiles_of_rows(call, label_pass, direct, work.rows, sums)


def _joined_for_fitting(groups: Iterator[LabelProfiles]) -> Iterator[LabelProfiles]:
    """Join groups of profiles into fewer and larger ones, of about `_BYTES_IN_A_FIT` each."""
    waiting: list[LabelProfiles] = []
    waiting_bytes = 0
    for group in groups:
        if waiting_bytes > _BYTES_IN_A_FIT:
            yield LabelProfiles.join(waiting)
            waiting = []
            waiting_bytes = 0
        waiting.append(group)
        waiting_bytes += len(group) * group.plan.bytes_per_object
    yield LabelProfiles.join(waiting)


def label_profiles(
    call: ImageArguments,
    r_max: float | None = None,
    at_least: float | None = None,
    reuse: LabelProfiles | None = None,
) -> LabelProfiles:
    """Sample all labels of a checked call, and keep their profiles; see `profile_labels`."""
    groups = _sample_in_groups(call, r_max, will_be_kept=True, reuse=reuse, at_least=at_least)
    return LabelProfiles.join(list(groups))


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
    scan: Array | None = None,
    edge_uncertainty: float | None = None,
    close_lines: bool = False,
    fill_holes: bool = False,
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
    options = ImageOptions(
        within=within, scan=scan, edge_uncertainty=edge_uncertainty, background=background,
        close_lines=close_lines, fill_holes=fill_holes, keep_grid=keep_grid, hull=hull,
        cells=cells, check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        method=method, r=r, s=s, about=about, renditions=renditions, rotate=rotate, seed=seed,
        resume=resume, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    return label_profiles(ImageArguments.of(labels, options), r_max, at_least, reuse)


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
    scan: Array | None = None,
    edge_uncertainty: float | None = None,
    close_lines: bool = False,
    fill_holes: bool = False,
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
        A row for each label, by id; docs/appendix/reference.md lists the columns. Units and
        parameters are in ``attrs``.

    Examples
    --------
    The surface tensor of a box of 10 by 20 by 40 holds the areas of its sides, so beta is 1/4.

    >>> box = np.pad(np.ones((20, 40, 80), int), 2)
    >>> table = vm.measure_labels(box, spacing=0.5, unit="µm")
    >>> print(table.volume[0], table.attrs["units"]["volume"], round(table.beta_surface[0], 2))
    8000.0 µm³ 0.25
    """
    options = ImageOptions(
        within=within, scan=scan, edge_uncertainty=edge_uncertainty, background=background,
        close_lines=close_lines, fill_holes=fill_holes, keep_grid=keep_grid, hull=hull,
        cells=cells, check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        method=method, r=r, s=s, about=about, renditions=renditions, rotate=rotate, seed=seed,
        resume=resume, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    call = ImageArguments.of(labels, options)
    geometry = call.geometry
    check_fit(method, n, geometry.d)
    if r_max is not None:
        call.relative_radius(r_max)  # refuses a radius out of range, before any warning about it
        if METHODS[method].fits_radii:
            checks.warn_if_below_bound(r_max, geometry.scale, geometry.d)

    groups = _sample_in_groups(call, r_max, will_be_kept=False)
    tables = [profiles.table(r_max, n, method) for profiles in _joined_for_fitting(groups)]
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables).sort_values([*geometry.frame_axes, "label"], ignore_index=True)
    table.attrs = tables[0].attrs
    return table
