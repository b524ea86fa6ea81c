"""Measure how size and anisotropy change as a set is grown or shrunk.

The table of a point pattern by scale: the union of the balls around its points.
"""

from collections.abc import Mapping
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Array, Floats
from ...estimators import checks
from ...interface import options as opt
from ...interface.kinds import GROWN, LABELS, SCALES, Kind
from ...interface.messages import documented
from ...interface.options import CANCEL, JOBS, PROGRESS, given
from ...tables.columns import Columns, join_notes
from ...tasks.runner import Runner
from ...tensors.formulas import omega
from ...tensors.symmetric import metric_power
from ...voronoi.clouds import Cloud
from ...voronoi.moments import layout_for
from ..engine.arguments import ImageArguments
from ..engine.settings import Settings
from .images import label_scales, phase_scales
from .parallel_sets import ParallelSets, parallel_sets

# In mean distances to the nearest neighbour: the default radii, and the range of any.
_USUAL = 2 ** (np.arange(-8, 13) / 4)
_RANGE = (1e-3, 1e6)
_GRID_POINTS = 2**16
# There is no lattice to average over, so the shells can be thinner than those around voxels.
_SHELL = 1 / 10
_RUNGS_IN_A_SHELL = 9
# The outline outweighs the pattern once the area is less than this many times that of the grown
# hull, and as many times less than that of the balls apart.
_OUTLINE = 2.0


def _scaled(points: Floats, spacing: Any) -> Floats:
    d = points.shape[1]
    if d not in (2, 3):
        raise ValueError(f"A table needs points with 2 or 3 coordinates, and these have {d}.")
    factors = np.ravel(1.0 if spacing is None else spacing)
    if len(factors) not in (1, d):
        raise ValueError(f"`spacing` must be one number or {d} for these points.")
    return np.asarray(points * [checks.positive_length("`spacing`", own) for own in factors])


def _hull_areas(cloud: Cloud, radii: Floats) -> Floats:
    """At least this is the area of the grown convex hull, by Minkowski's inequality."""
    from scipy.spatial import ConvexHull, QhullError

    d = len(cloud.centre)
    try:
        area = ConvexHull(cloud.points - cloud.centre).area
    except QhullError:  # all points lie in a plane
        area = 0.0
    return np.asarray(omega(d) * ((area / omega(d)) ** (1 / (d - 1)) + radii) ** (d - 1))


def _grown(cloud: Cloud, radius: float, settings: Settings, runner: Runner) -> ParallelSets:
    """Each radius has grids that suit it. They are turned, so no crystal keeps time with them."""
    d = len(cloud.centre)
    rungs = radius * (1 + _SHELL * np.linspace(-1, 1, _RUNGS_IN_A_SHELL))
    step = (cloud.grid_points(1.0, rungs[-1]) / _GRID_POINTS) ** (1 / d)
    voronoi = cloud.voronoi_tensors(
        layout_for(d), rungs, step, renditions=settings.renditions, rotate=True,
        seed=settings.seed, checkpoint=runner.checkpoint,
    )  # fmt: skip
    # These are sums of offsets, which within a bin have nearly one length.
    bins = voronoi.bins.astype(float)
    squares = np.einsum("okcr,c->okr", bins[:, :, 1:], metric_power(d, 2))
    bins[:, :, 1:] *= (bins[:, :, 0] / np.where(squares > 0, squares, 1))[:, :, None]
    relative = np.array([radius / cloud.av])
    return parallel_sets(bins, voronoi.radii, relative, _SHELL * relative, d)


def point_scales(points: Any, radii: Floats | None, options: Mapping[str, Any]) -> pd.DataFrame:
    """Points have no size, so nothing is corrected."""
    settings, runner = Settings.of(options), Runner(**given(options, JOBS, PROGRESS, CANCEL))
    array = _scaled(checks.as_points(points), options["spacing"])
    cloud, d = Cloud(array, runner.workers, detect_lattice=False), array.shape[1]
    radii = _USUAL * cloud.av if radii is None else radii
    low, high = np.multiply(_RANGE, cloud.av)
    if radii[0] < low or radii[-1] > high:
        raise ValueError(
            f"These points lie about {cloud.av:.4g} apart, so `radii` must be between "
            f"{low:.4g} and {high:.4g}, not {radii[0] if radii[0] < low else radii[-1]:.4g}."
        )
    parts = []
    for radius in radii.tolist():
        parts.append(_grown(cloud, radius, settings, runner))
        runner.report(len(parts) / len(radii))
    sets = ParallelSets(*map(np.concatenate, zip(*parts, strict=True)))
    sets, columns = sets.in_world(cloud.av, np.eye(d), per_volume=False), Columns(d)
    columns.values |= {"radius": radii, "n_points": np.full(len(radii), len(cloud.points))}
    columns.add("volume" if d == 3 else "area", sets.volume)
    columns.add("surface_area" if d == 3 else "perimeter", sets.area)
    area, apart = sets.area.mean(axis=1), len(cloud.points) * omega(d) * radii ** (d - 1)
    outline = _OUTLINE * area < apart
    outline &= area < _OUTLINE * _hull_areas(cloud, radii)
    columns.values["note"] = join_notes(
        {"mostly the outline of the cloud": outline, **sets.add_anisotropy(columns)}
    )
    unit = options["unit"] or "unit"
    sampling = {"renditions": settings.renditions, "seed": settings.seed}
    return columns.table(unit, {"scales_of": options["kind"]} | sampling, kind=SCALES)


_MOST_RADII = 1000


def checked_radii(radii: ArrayLike | None, kind: Kind | None) -> Floats | None:
    """The distinct radii in rising order, if they suit this kind or any."""
    if radii is None:
        return None
    try:
        array = np.atleast_1d(np.asarray(radii, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim > 1 or not 0 < len(array) <= _MOST_RADII or not np.isfinite(array).all():
        raise ValueError(f"`radii` must be 1 to {_MOST_RADII} finite numbers, not {radii!r}.")
    if array.min() < 0 and kind is not None and not kind.per_volume:
        raise ValueError(f"Only a phase can be shrunk, so `radii` cannot be negative for {kind}.")
    return np.asarray(np.unique(array) + 0.0)


def _refuse_unused(kind: Kind, keywords: Mapping[str, Any]) -> None:
    for option in opt.OPTIONS.values():
        if option.kinds and kind not in option.kinds and option.name in keywords:
            value = keywords[option.name]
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
    against the radius shows at what size a structure has a direction. See docs/scales.md.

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
    keywords = dict(locals())
    if not isinstance(kind, str) or kind not in GROWN:
        raise ValueError(f"`kind` must be {', '.join(map(repr, GROWN))}; not {kind!r}.")
    chosen = GROWN[kind]
    sizes = checked_radii(radii, chosen)
    _refuse_unused(chosen, keywords)
    if not chosen.in_image:
        return point_scales(data, sizes, keywords)
    measure = phase_scales if chosen.per_volume else label_scales
    return measure(ImageArguments.of(data, keywords), sizes)
