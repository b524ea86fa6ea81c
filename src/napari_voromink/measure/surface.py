"""Measure a rough surface from its height map."""

from dataclasses import asdict, dataclass
from functools import partial
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..estimators import checks
from ..estimators.published import estimate_fd, estimate_sheet, lsq_residuals
from ..images.frames import Array, as_array, load
from ..images.geometry import MAX_SPACING_RATIO
from ..tables.columns import Columns, in_world, join_notes
from ..tasks.runner import Checkpoint, Progress, Runner
from ..tensors.anisotropy import eigensystem
from ..tensors.constants import Floats
from ..tensors.symmetric import position
from ..voronoi.binning import add_published
from ..voronoi.ladder import make_ladder, nearest_rungs, rung_above, standard_radii
from ..voronoi.moments import Layout
from ..voronoi.sheet import Sheet, make_sheet, sample_sheet, triangulated_ratio
from ..voronoi.voronoi_tensors import VoronoiTensors
from .profiles import Profiles
from .settings import Settings, check_fit

# Radii in units of the larger pixel side.
_FIRST_RADIUS = 0.25
_DEFAULT_RADIUS = 4.0
_DEFAULT_EPSILON = 1.0
SHEET_RADII = (0.5, 32.0)
# Lines of grid points in a rendition. The noise depends on this, not on the map's size.
_LINES = 20_000
_MAX_MEAN_SLOPE = 30.0
# An excess area this far from the triangulation's means roughness finer than the radii.
_DISAGREEMENT = 0.02


def _relative_radius(r_max: float, scale: float, highest: float = SHEET_RADII[1]) -> float:
    relative = round(checks.positive_length("R_n (r_max)", r_max) / scale, 11)
    if not SHEET_RADII[0] <= relative <= highest:
        raise ValueError(
            f"R_n (r_max) must lie between {SHEET_RADII[0] * scale:.4g} and {highest * scale:.4g} "
            f"({SHEET_RADII[0]:g} to {highest:g} pixels), not {r_max:.4g}."
        )
    return relative


@dataclass(frozen=True, eq=False)
class SurfaceProfiles(Profiles):
    """The profile of a height map, scaled to all of its valid pixels."""

    voronoi: VoronoiTensors
    scale: float
    projected_area: float
    triangulated: float
    missing: bool
    settings: Settings
    options: dict[str, Any]

    methods = ("lsq", "fd")

    @property
    def radii(self) -> Floats:
        return self.voronoi.radii * self.scale

    @property
    def smallest(self) -> float:
        return SHEET_RADII[0] * self.scale

    @property
    def bound(self) -> float:
        """A sheet has no gaps between its points, so the paper's bound does not apply."""
        return 0.0

    def _last_rung(self, r_max: float | None, n: int, method: str) -> int:
        check_fit(method, n, 3)
        wanted = _DEFAULT_EPSILON if method == "fd" else _DEFAULT_RADIUS
        if r_max is not None:
            wanted = _relative_radius(r_max, self.scale, float(self.voronoi.radii[-1]))
        return int(nearest_rungs(self.voronoi.radii, wanted))

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        radii, depths = lsq_residuals(self.voronoi, row, self._last_rung(r_max, n, method), n)
        return radii * self.scale, depths * self.scale

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        last = np.array([self._last_rung(r_max, n, method)])
        estimate = estimate_fd if method == "fd" else partial(estimate_sheet, n=n)
        estimates = {
            ranks: in_world(estimate(self.voronoi, ranks, last), ranks, self.scale, np.eye(3))
            for ranks in self.voronoi.layout.ranks
        }
        # A sheet has two sides, so half of its boundary is its area.
        area, projected = estimates[0, 0][:, 2, :, 0], np.array([self.projected_area])
        columns = Columns(3)
        columns.add("surface_area", area)
        columns.values["projected_area"] = projected
        columns.add("area_ratio", area / projected)
        columns.values["triangulated_area"] = self.triangulated * projected
        columns.values["triangulated_ratio"] = np.array([self.triangulated])
        columns.add_anisotropy(estimates, curvature=False)
        flat = np.array([self.triangulated == 1])
        _add_in_plane(columns, estimates[0, 2][:, 2] * np.where(flat, np.nan, 1))
        columns.add_components(estimates[0, self.settings.s], (0, self.settings.s), range(2, 3))
        columns.values["r_max"] = self.voronoi.radii[last] * self.scale
        columns.values["note"] = join_notes(
            {
                "flat: no direction within the plane": flat,
                "missing pixels are left out": np.array([self.missing]),
                "rough at the scale of R_n: compare the triangulated area": np.abs(
                    columns.values["area_ratio"] / self.triangulated - 1
                )
                > _DISAGREEMENT,
            }
        )
        used = None if r_max is None else float(columns.values["r_max"][0])
        fit = {"method": "fd" if method == "fd" else "lsq", "n": int(n), "r_max": used}
        return columns.table(
            self.options["unit"], fit | asdict(self.settings) | self.options, kind="surface"
        )


def _add_in_plane(columns: Columns, tensors: Floats) -> None:
    """The anisotropy of the surface tensor's block for the axes y and x."""
    block = tensors[..., [position(3, pair) for pair in ((1, 1), (1, 2), (2, 2))]]
    plane = Columns(2)
    plane.add_eigensystem("surface", block)
    steepest = eigensystem(block.mean(axis=1), 2)[1][:, 1]
    columns.add_estimate(
        "beta_in_plane", plane.values["beta_surface"], plane.errors["beta_surface_se"]
    )
    angle = np.degrees(np.arctan2(steepest[:, 0], steepest[:, 1])) % 180
    columns.add_estimate("in_plane_angle", angle, plane.errors["surface_axis_1_se"])


def _rendition(
    sheet: Sheet, layout: Layout, radii: Floats, seed: tuple[int, int], checkpoint: Checkpoint
) -> Floats:
    rng, ladder = np.random.default_rng(seed), make_ladder(radii)
    # Far from a simple fraction, so that the lines meet all parts of a cell.
    pitch = np.sqrt(np.count_nonzero(sheet.counted) / _LINES) * rng.uniform(0.97, 1.03)
    rows, lines = (
        np.arange(rng.random() * pitch, size - 1e-6, pitch) for size in sheet.present.shape
    )
    # Dividing by the lines that met counted cells cancels the noise in their number.
    met = np.count_nonzero(sheet.counted[np.ix_(rows.astype(int), lines.astype(int))])
    line_area = np.count_nonzero(sheet.counted) * np.prod(sheet.spacing) / met
    sums = layout.empty_sums(len(radii) + 1)
    for some_rows in np.array_split(rows, -(-len(rows) // 4)):
        checkpoint()
        offsets, step = sample_sheet(sheet, some_rows, lines, rng.random(), radii[-1])
        count = offsets.shape[1]
        weights = np.full(count, step * line_area)
        points = np.zeros(count, dtype=np.uint32), offsets, np.linalg.norm(offsets, axis=0), weights
        add_published(sums, ladder, layout.recipe, np.zeros((1, 3)), *points)
    return layout.symmetrise(sums[:-1])


def _checked_heights(heights: Array) -> Floats:
    data = as_array(heights, "height map")
    array = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else load(data)
    array = np.squeeze(np.array(array, dtype=float))
    if array.ndim != 2 or min(array.shape) < 4:
        raise ValueError(
            f"A height map must be 2D and at least 4 by 4, not of shape {tuple(data.shape)}."
        )
    if np.isinf(array).any():
        raise ValueError("The height map has infinite values. Mark missing pixels with NaN.")
    if np.isnan(array).all():
        raise ValueError("Every pixel of the height map is missing (NaN).")
    return np.asarray(array - np.nanmean(array))


def _checked_spacing(spacing: ArrayLike) -> Floats:
    steps = np.abs(np.atleast_1d(np.asarray(spacing, dtype=float)))
    if steps.shape not in ((1,), (2,)) or not (
        np.isfinite(steps).all() and steps.min() * MAX_SPACING_RATIO >= steps.max() > 0
    ):
        raise ValueError(
            "spacing must be one or two pixel sizes (y, x) in the unit of the heights, "
            "above 0 and "
            f"within a factor of {MAX_SPACING_RATIO}; not {spacing!r}."
        )
    return np.broadcast_to(steps, 2)


def profile_surface(
    heights: Array,
    spacing: ArrayLike,
    *,
    r: int = 0,
    s: int = 2,
    r_max: float | None = None,
    at_least: float | None = None,
    unit: str | None = None,
    renditions: int = 10,
    seed: int = 0,
    jobs: int = -1,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> SurfaceProfiles:
    """Do the costly pass of `measure_surface` and keep it for refits, like `profile_labels`."""
    settings, runner = Settings(r, s, renditions, seed=seed), Runner(jobs, progress, cancel)
    if r:
        raise ValueError(
            "A height map is a sample of a larger surface and has no position, so r must be 0."
        )
    steps = _checked_spacing(spacing)
    scale, (dy, dx) = float(steps.max()), np.round(steps / steps.max(), 13).tolist()
    top = _DEFAULT_RADIUS if r_max is None else _relative_radius(r_max, scale)
    if r_max is None and at_least is not None:
        top = max(top, rung_above(_relative_radius(at_least, scale)))
    relative = _checked_heights(heights) / scale
    sheet = make_sheet(relative, (dy, dx), top)
    if not sheet.counted.any():
        raise ValueError(
            "Too many pixels are missing: the height map has no complete patch of 4 by 4."
        )
    triangulated = triangulated_ratio(relative, (dy, dx))
    if triangulated > _MAX_MEAN_SLOPE:
        raise ValueError(
            f"The mean slope is about {triangulated:.3g}, and the limit is {_MAX_MEAN_SLOPE:g}. "
            "Heights and spacing must be in the same unit."
        )
    radii, layout = standard_radii(top / _FIRST_RADIUS) * _FIRST_RADIUS, settings.layout(3)
    tasks = (partial(_rendition, sheet, layout, radii, (seed, i)) for i in range(renditions))
    valid = np.count_nonzero(~np.isnan(relative))
    sums = np.array(list(runner.run(tasks, renditions))) * (valid / np.count_nonzero(sheet.counted))
    options = {"spacing": steps.tolist(), "unit": unit or "unit"}
    voronoi = VoronoiTensors.of_one(layout, radii, sums)
    return SurfaceProfiles(
        voronoi,
        scale,
        valid * float(steps.prod()),
        triangulated,
        bool(valid < relative.size),
        settings,
        options,
    )


def measure_surface(
    heights: Array,
    spacing: ArrayLike,
    *,
    method: str = "lsq",
    r: int = 0,
    s: int = 2,
    n: int = 50,
    r_max: float | None = None,
    unit: str | None = None,
    renditions: int = 10,
    seed: int = 0,
    jobs: int = -1,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure the area and the surface tensor of a height map, as a two-sided sheet.

    Parameters
    ----------
    heights : (Y, X) array
        NaN, or a masked entry, marks a missing pixel.
    spacing : float or (float, float)
        Pixel size, in the unit of the heights.
    method : {"lsq", "fd"}
        "corrected" is the same as "lsq" here: both take distances to the
        triangulated sheet, which needs no lattice correction.
    r_max : float, optional
        R_n (default: 4 pixels), or epsilon for "fd" (default: 1 pixel).

    The other parameters are those of `measure_labels`; ``r`` must be 0.

    Returns
    -------
    pandas.DataFrame
        One row. Tensor axes are (height, y, x). The rim is left out of the
        sampling, and the result is scaled to all valid pixels.
    """
    check_fit(method, n, 3)
    profiles = profile_surface(
        heights, spacing, r=r, s=s, at_least=r_max, unit=unit, renditions=renditions, seed=seed,
        jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    return profiles.table(r_max, n, method)
