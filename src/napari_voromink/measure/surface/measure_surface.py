"""The public functions that measure a rough surface from its height map.

`profile_surface` checks and levels the map, turns it into a sheet of triangles, and samples that.
`measure_surface` also fits the profile, to give a table.
"""

from threading import Event

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.types import Array, Floats
from ...images.frames import as_array, load
from ...images.geometry import MAX_SPACING_RATIO
from ...interface import options as opt
from ...interface.kinds import SURFACE
from ...interface.messages import documented
from ...tasks.runner import Runner
from ...voronoi.ladder import rung_above, standard_radii
from ...voronoi.sheet import make_sheet, triangulated_ratio
from ..engine.settings import Settings, check_fit
from .levelling import levelled
from .profiles import DEFAULT_RADIUS, SurfaceProfiles, relative_radius
from .sampling import cell_excess, few_hold_most, sample_surface, triangle_values

# The first rung, in units of the larger pixel side. A sheet has no gaps to close first.
_FIRST_RADIUS = 0.25
# A steeper map most likely has its heights and its pixel size in different units.
_MAX_MEAN_SLOPE = 30.0
# In pixels. A cell counts only if it has all its neighbours, which takes a patch of this side.
_LEAST_SIDE = 4


def _checked_heights(heights: Array) -> Floats:
    """Load a height map as 2D floats about their mean, with NaN for the missing pixels."""
    data = as_array(heights, "height map")
    array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else load(data)
    array = np.squeeze(np.array(array, dtype=float))
    if array.ndim != 2 or min(array.shape) < _LEAST_SIDE:
        raise ValueError(
            f"A height map must be 2D and at least {_LEAST_SIDE} by {_LEAST_SIDE}, "
            f"not of shape {tuple(data.shape)}."
        )
    if np.isinf(array).any():
        raise ValueError("The height map has infinite values. Mark missing pixels with NaN.")
    if np.isnan(array).all():
        raise ValueError("Every pixel of the height map is missing (NaN).")
    return np.asarray(array - np.nanmean(array))


def _checked_spacing(spacing: ArrayLike) -> Floats:
    """Return the pixel size along y and x, as positive numbers."""
    sides = np.abs(np.atleast_1d(np.asarray(spacing, dtype=float)))
    is_valid = (
        sides.shape in ((1,), (2,))
        and np.isfinite(sides).all()
        and sides.min() * MAX_SPACING_RATIO >= sides.max() > 0
    )
    if not is_valid:
        raise ValueError(
            "`spacing` must be one or two pixel sizes (y, x) in the unit of the heights, "
            f"not {spacing!r}. They must be above 0, and within a factor of {MAX_SPACING_RATIO} "
            "of each other."
        )
    return np.broadcast_to(sides, 2)


def _top_radius(r_max: float | None, at_least: float | None, scale: float) -> float:
    """Choose the radius up to which the map is sampled, in pixels of the side ``scale``."""
    if r_max is not None:
        return relative_radius(r_max, scale)
    if at_least is not None:
        return max(DEFAULT_RADIUS, rung_above(relative_radius(at_least, scale)))
    return DEFAULT_RADIUS


@documented
def profile_surface(
    heights: Array,
    spacing: ArrayLike,
    *,
    r: int = opt.R.default,
    s: int = opt.S.default,
    r_max: float | None = None,
    at_least: float | None = None,
    level: str | bool | None = None,
    unit: str | None = None,
    renditions: int = opt.FULL_RENDITIONS,
    seed: int = opt.SEED.default,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SurfaceProfiles:
    """Do the costly pass of `measure_surface`, and keep it for instant refits.

    Parameters
    ----------
    heights : (Y, X) array
        NaN, or a masked entry, marks a missing pixel.
    spacing : float or (float, float)
        The pixel size, in the unit of the heights.
    r : int
        Must be 0, since a height map has no position.
    at_least : float, optional
        Without `r_max`, sample at least this far, yet keep that default.

    Returns
    -------
    SurfaceProfiles
        Its ``fit(r_max, n, method)`` gives the table.

    Examples
    --------
    >>> ramp = 0.75 * np.indices((30, 30))[0]
    >>> print(round(vm.profile_surface(ramp, 1, renditions=2).fit(r_max=2).area_ratio[0], 3))
    1.25
    """
    settings = Settings(r=r, s=s, renditions=renditions, seed=seed)
    runner = Runner(jobs, progress, cancel)
    if r:
        raise ValueError(
            "A height map is a sample of a larger surface and has no position, so r must be 0."
        )
    if isinstance(level, bool):
        level = "plane" if level else None
    opt.LEVEL.checked(level)
    pixel_sides = _checked_spacing(spacing)
    scale = float(pixel_sides.max())
    # Rounded, the shape of a pixel is the same in every unit of length.
    dy, dx = np.round(pixel_sides / scale, 13).tolist()
    top = _top_radius(r_max, at_least, scale)

    relative_heights, relief = levelled(_checked_heights(heights), pixel_sides, level)
    relative_heights /= scale
    sheet = make_sheet(relative_heights, (dy, dx), top)
    if not sheet.counted.any():
        raise ValueError(
            "Too many pixels are missing: the height map has no complete patch of "
            f"{_LEAST_SIDE} by {_LEAST_SIDE}."
        )
    triangulated = triangulated_ratio(relative_heights, (dy, dx))
    if triangulated > _MAX_MEAN_SLOPE:
        raise ValueError(
            f"The mean slope is about {triangulated:.3g}, and the limit is {_MAX_MEAN_SLOPE:g}. "
            "Heights and pixel size must be in the same unit."
        )

    radii = standard_radii(top / _FIRST_RADIUS) * _FIRST_RADIUS
    valid_pixels = int(np.count_nonzero(~np.isnan(relative_heights)))
    voronoi, excess = sample_surface(
        sheet, settings.layout(3), radii, settings.renditions, settings.seed, valid_pixels, runner
    )
    fine_triangles = triangle_values(relative_heights, (dy, dx), step=1)
    coarse_triangles = triangle_values(relative_heights, (dy, dx), step=2)
    return SurfaceProfiles(
        voronoi=voronoi,
        excess=excess,
        scale=scale,
        projected_area=valid_pixels * float(pixel_sides.prod()),
        triangulated=triangulated,
        triangles=(fine_triangles, coarse_triangles),
        spiky=few_hold_most(cell_excess(relative_heights, (dy, dx))),
        relief=relief,
        missing=bool(valid_pixels < relative_heights.size),
        settings=settings,
        options={"spacing": pixel_sides.tolist(), "unit": unit or "unit", "level": level},
    )


@documented
def measure_surface(
    heights: Array,
    spacing: ArrayLike,
    *,
    method: str = SURFACE.methods[0],
    r: int = opt.R.default,
    s: int = opt.S.default,
    n: int = opt.N.default,
    r_max: float | None = None,
    level: str | bool | None = None,
    unit: str | None = None,
    renditions: int = opt.FULL_RENDITIONS,
    seed: int = opt.SEED.default,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure the area and the surface tensor of a height map, as a two-sided sheet.

    Parameters
    ----------
    heights : (Y, X) array
        NaN, or a masked entry, marks a missing pixel.
    spacing : float or (float, float)
        The pixel size, in the unit of the heights.
    r : int
        Must be 0, since a height map has no position.
    method : {"lsq", "fd"}
        "corrected" is the same as "lsq" here: both take distances to the triangulated sheet,
        which needs no lattice correction.
    r_max : float, optional
        R_n (default: 4 pixels), or epsilon for "fd" (default: 1 pixel).

    Returns
    -------
    pandas.DataFrame
        One row. Tensor axes are (height, y, x). The rim is left out of the sampling, and the
        result is scaled to all valid pixels.

    Examples
    --------
    A slope of 3 in 4 has 5/4 of the area that it covers.

    >>> ramp = 0.75 * np.indices((30, 30))[0]
    >>> table = vm.measure_surface(ramp, 1, renditions=2)
    >>> print(round(table.area_ratio[0], 3), round(table.tilt[0], 1))
    1.25 36.9
    """
    check_fit(method, n, 3)
    profiles = profile_surface(
        heights,
        spacing,
        r=r,
        s=s,
        at_least=r_max,
        unit=unit,
        renditions=renditions,
        seed=seed,
        level=level,
        jobs=jobs,
        progress=progress,
        cancel=cancel,
    )
    return profiles.table(r_max, n, method)
