"""Measure how size and anisotropy change as a set is grown or shrunk.

`measure_scales` checks the call and hands it to the function for its kind. Those for labels and
for a phase are in images.py. That for points is here: it measures the union of the balls around
them, with separate grids for each radius.
"""

from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Array, Bools, Floats
from ...estimators import checks
from ...interface import options as opt
from ...interface.kinds import GROWN, LABELS, PHASE, POINTS, SCALES, Kind
from ...interface.messages import documented
from ...tables.columns import Columns, join_notes
from ...tasks.runner import Runner
from ...tensors.formulas import omega
from ...tensors.symmetric import metric_power
from ...voronoi.clouds import Cloud
from ...voronoi.moments import layout_for
from ..engine.arguments import ImageOptions
from ..engine.settings import Settings
from .images import label_scales, phase_scales
from .parallel_sets import ParallelSets, parallel_sets

# The most radii that a call may ask for.
_MAX_RADII = 1000
# The default radii for points, four to an octave, in mean distances to the nearest neighbour.
_DEFAULT_RADII = 2 ** (np.arange(-8, 13) / 4)
# The smallest and the largest radius for points, in that same unit.
_RADIUS_RANGE = (1e-3, 1e6)
# About so many grid points are sampled for each radius and rendition.
_GRID_POINTS = 2**16
# Half the width of a shell, as a share of its radius. There is no lattice to average over, so the
# shells can be thinner than those around voxels.
_SHELL = 1 / 10
# The number of radii between which a shell is binned.
_RUNGS_IN_A_SHELL = 9
# The outline outweighs the pattern once the area is less than this many times that of the grown
# hull, and as many times less than that of the balls apart.
_OUTLINE_FACTOR = 2.0


def _scaled_points(points: Floats, spacing: Any) -> Floats:
    """Check the dimension of points, and multiply their coordinates by the spacing."""
    d = points.shape[1]
    if d not in (2, 3):
        raise ValueError(f"A table needs points with 2 or 3 coordinates, and these have {d}.")
    steps = np.ravel(1.0 if spacing is None else spacing)
    if len(steps) not in (1, d):
        raise ValueError(f"`spacing` must be one number or {d} for these points.")
    return np.asarray(points * [checks.positive_length("`spacing`", step) for step in steps])


def _check_radii_suit(cloud: Cloud, radii: Floats) -> None:
    """Refuse rising radii that are out of proportion to the distance between the points."""
    lowest, highest = np.multiply(_RADIUS_RANGE, cloud.av)
    if radii[0] < lowest or radii[-1] > highest:
        wrong = radii[0] if radii[0] < lowest else radii[-1]
        raise ValueError(
            f"These points lie about {cloud.av:.4g} apart, so `radii` must be between "
            f"{lowest:.4g} and {highest:.4g}, not {wrong:.4g}."
        )


def _grown_hull_areas(cloud: Cloud, radii: Floats) -> Floats:
    """Bound the area of the grown convex hull from below, by Minkowski's inequality."""
    from scipy.spatial import ConvexHull, QhullError

    d = len(cloud.centre)
    try:
        hull_area = ConvexHull(cloud.points - cloud.centre).area
    except QhullError:  # all points lie in a plane
        hull_area = 0.0
    radius_of_equal_ball = (hull_area / omega(d)) ** (1 / (d - 1))
    return np.asarray(omega(d) * (radius_of_equal_ball + radii) ** (d - 1))


def _is_mostly_outline(cloud: Cloud, radii: Floats, areas: Floats) -> Bools:
    """Tell at which radii the balls have merged so far that the cloud's outline dominates."""
    d = len(cloud.centre)
    area_of_balls_apart = len(cloud.points) * omega(d) * radii ** (d - 1)
    have_merged = _OUTLINE_FACTOR * areas < area_of_balls_apart
    return have_merged & (areas < _OUTLINE_FACTOR * _grown_hull_areas(cloud, radii))


def _union_of_balls(
    cloud: Cloud, radius: float, settings: Settings, runner: Runner
) -> ParallelSets:
    """Measure the union of the balls of one radius, in units of the points' mean distance.

    The grids suit this radius. They are turned, so that no crystal keeps time with them.
    """
    d = len(cloud.centre)
    rungs = radius * (1 + _SHELL * np.linspace(-1, 1, _RUNGS_IN_A_SHELL))
    step = (cloud.grid_points(1.0, rungs[-1]) / _GRID_POINTS) ** (1 / d)
    voronoi = cloud.voronoi_tensors(
        layout_for(d),
        rungs,
        step,
        renditions=settings.renditions,
        rotate=True,
        seed=settings.seed,
        checkpoint=runner.checkpoint,
    )
    # The bins hold sums of offsets, and directions are needed. Within a bin all offsets have
    # nearly one length, so each tensor is scaled until its trace is the bin's volume.
    bins = voronoi.bins.astype(float)
    traces = np.einsum("okcr,c->okr", bins[:, :, 1:], metric_power(d, 2))
    bins[:, :, 1:] *= (bins[:, :, 0] / np.where(traces > 0, traces, 1))[:, :, None]
    relative = np.array([radius / cloud.av])
    return parallel_sets(bins, voronoi.radii, relative, _SHELL * relative, d)


def point_scales(points: Array, options: ImageOptions, radii: Floats | None) -> pd.DataFrame:
    """Measure the union of the balls around points by radius. Nothing needs to be corrected."""
    settings = options.make_settings()
    runner = options.make_runner()
    points = _scaled_points(checks.as_points(points), options.spacing)
    d = points.shape[1]
    cloud = Cloud(points, runner.workers, detect_lattice=False)
    if radii is None:
        radii = _DEFAULT_RADII * cloud.av
    _check_radii_suit(cloud, radii)

    by_radius = []
    for radius in radii.tolist():
        by_radius.append(_union_of_balls(cloud, radius, settings, runner))
        runner.report(len(by_radius) / len(radii))
    sets = ParallelSets.join(by_radius).in_world(cloud.av, np.eye(d), per_volume=False)

    columns = Columns(d)
    columns.values["radius"] = radii
    columns.values["n_points"] = np.full(len(radii), len(cloud.points))
    sets.add_sizes(columns)
    notes = {
        "mostly the outline of the cloud": _is_mostly_outline(cloud, radii, sets.area.mean(axis=1))
    }
    notes |= sets.add_anisotropy(columns)
    columns.values["note"] = join_notes(notes)
    attrs = {"scales_of": POINTS.name, "renditions": settings.renditions, "seed": settings.seed}
    return columns.table(options.unit or "unit", attrs, kind=SCALES)


# The function for each of the kinds in `GROWN`.
_SCALES_BY_KIND = {LABELS.name: label_scales, PHASE.name: phase_scales, POINTS.name: point_scales}


def checked_radii(radii: ArrayLike | None, kind: Kind | None) -> Floats | None:
    """Check radii for this kind, or for any, and return the distinct ones in rising order."""
    if radii is None:
        return None
    try:
        array = np.atleast_1d(np.asarray(radii, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)  # is refused next
    if array.ndim > 1 or not 0 < len(array) <= _MAX_RADII or not np.isfinite(array).all():
        raise ValueError(f"`radii` must be 1 to {_MAX_RADII} finite numbers, not {radii!r}.")
    if array.min() < 0 and kind is not None and not kind.per_volume:
        raise ValueError(f"Only a phase can be shrunk, so `radii` cannot be negative for {kind}.")
    return np.asarray(np.unique(array) + 0.0)  # adding 0 turns -0.0 into 0.0


def _refuse_unused(options: ImageOptions, kind: Kind) -> None:
    """Refuse an option that differs from its default, but has no effect on this kind."""
    values = vars(options)
    used = opt.options_of(kind)
    for option in opt.OPTIONS.values():
        if option.name not in values or not option.kinds or option in used:
            continue
        value = values[option.name]
        if option.is_set(value) and (np.ndim(value) or value != option.default):
            raise ValueError(f"`{option.name}` does not apply to {kind}. See `kind`.")


@documented
def measure_scales(
    data: Array,
    spacing: ArrayLike | None = None,
    *,
    radii: ArrayLike | None = None,
    kind: str = LABELS.name,
    value: int | None = None,
    within: Array | str | None = None,
    close_lines: bool = False,
    fill_holes: bool = False,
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
    seed: int = opt.SEED.default,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure the size and the anisotropy of labels, a phase or points, grown by each radius.

    Growing closes the gaps and smooths the details that are smaller than the radius, so beta
    against the radius shows at what size a structure has a direction. See docs/phases.md.

    Parameters
    ----------
    data : array
        Labels or a binary image in 2D or 3D, or points with one a row.
    radii : list of float, optional
        In the unit of `spacing`. A negative one shrinks a phase, and 0 gives the image as it is.
        By default there are about four to each doubling, from 2 voxels on.
    kind : {"labels", "phase", "points"}
        Each label grows on its own. A phase is taken to go on beyond the border, which is no
        interface. Points become the union of the balls around them.
    renditions : int, optional
        How many random grids are averaged. Four times as many halve the noise. By default 10, and
        up to 40 for the labels of a small image.

    Returns
    -------
    pandas.DataFrame
        A row for each object and ``radius``: the volume and the area, or a phase's densities,
        and ``beta_surface`` with its eigenvalues and axes. For a phase, ``distance_cdf`` is the
        share of the rest (at a negative radius, of the phase) that is this near to the interface.

    Examples
    --------
    A rectangle of 20 by 80 gains a circle of perimeter, and so becomes rounder.

    >>> rectangle = np.pad(np.ones((20, 80), int), 2)
    >>> table = vm.measure_scales(rectangle, radii=[0, 8, 32])
    >>> print(table.perimeter.round(-1).tolist(), table.beta_surface.round(1).tolist()[1:])
    [200.0, 250.0, 400.0] [0.4, 0.5]
    """
    options = ImageOptions(
        value=value, within=within, background=background, close_lines=close_lines,
        fill_holes=fill_holes, keep_grid=keep_grid, check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        renditions=renditions, seed=seed, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    if not isinstance(kind, str) or kind not in GROWN:
        raise ValueError(f"`kind` must be {', '.join(map(repr, GROWN))}; not {kind!r}.")
    sorted_radii = checked_radii(radii, GROWN[kind])
    _refuse_unused(options, GROWN[kind])
    return _SCALES_BY_KIND[kind](data, options, sorted_radii)
