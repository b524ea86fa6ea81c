"""The profile of a height map, and the table that is fitted to it.

The map counts as a sheet with two sides and no volume, so only its surface tensors are fitted.
The triangles between the pixels give a second value without any sampling, and the gap between the
two enters the uncertainty. See "Height maps" in docs/appendix/method.md.
"""

from dataclasses import asdict, dataclass
from functools import partial
from math import factorial
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats, Ints
from ...estimators.published import estimate_fd, estimate_sheet, lsq_residuals
from ...interface.kinds import SURFACE
from ...interface.options import R_MAX
from ...tables.columns import Columns, Estimates, in_world, join_notes
from ...tensors.anisotropy import eigensystem
from ...tensors.formulas import omega
from ...tensors.symmetric import metric_power, multiplicities, position
from ...voronoi.ladder import nearest_rungs
from ...voronoi.moments import VoronoiTensors
from ..engine.methods import METHODS
from ..engine.profiles import Profiles
from ..engine.settings import Settings, check_fit
from .levelling import Relief
from .sampling import Triangles

# The default R_n, in units of the larger pixel side.
DEFAULT_RADIUS = 4.0
# The default ε of Voronoi-FD, in the same unit.
_DEFAULT_EPSILON = 1.0
# The least and the greatest R_n or ε, in the same unit.
SHEET_RADII = (0.5, 32.0)
# An area that differs by this share from the triangulation's means roughness finer than the radii.
_DISAGREEMENT = 0.02
# The order k = d - 1 of the surface tensors.
_SURFACE_ORDER = 2


def relative_radius(r_max: float, scale: float, highest: float = SHEET_RADII[1]) -> float:
    """Convert R_n to pixels of the side ``scale``, and refuse it if it is out of range."""
    lowest = SHEET_RADII[0]
    # Rounded, the radius is the same in every unit of length.
    relative = round(float(R_MAX.checked(r_max)) / scale, 11)
    if not lowest <= relative <= highest:
        raise ValueError(
            f"`r_max` must lie between {lowest * scale:.4g} and {highest * scale:.4g} "
            f"({lowest:g} to {highest:g} pixels), not {r_max:.4g}."
        )
    return relative


@dataclass(frozen=True, eq=False)
class SurfaceProfiles(Profiles):
    """The profile of a height map, scaled to all of its valid pixels.

    Attributes
    ----------
    voronoi
        The Voronoi tensors, in units of ``scale``.
    excess
        The same with the weight 1 - |u_z| on each grid point, for its direction u.
    scale
        The larger pixel side.
    projected_area
        The area of the valid pixels.
    triangulated
        The area of the triangles between the pixels, over their projected area.
    triangles
        The values of the triangles between all pixels, and between every second one.
    spiky
        Whether a few cells hold most of the slope.
    relief
        What levelling found.
    missing
        Whether any pixel is missing.
    settings, options
        What is recorded with the table. The options are the spacing, the unit and the levelling.
    """

    voronoi: VoronoiTensors
    excess: VoronoiTensors
    scale: float
    projected_area: float
    triangulated: float
    triangles: tuple[Triangles, Triangles]
    spiky: bool
    relief: Relief
    missing: bool
    settings: Settings
    options: dict[str, Any]

    methods = SURFACE.methods

    @property
    def radii(self) -> Floats:
        return self.voronoi.radii * self.scale

    @property
    def smallest(self) -> float:
        return SHEET_RADII[0] * self.scale

    @property
    def bound(self) -> float:
        """Zero: a sheet has no gaps between its points, so the paper's bound does not apply."""
        return 0.0

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        radii, depths = lsq_residuals(self.voronoi, row, self._last_rung(r_max, n, method), n)
        return radii * self.scale, depths * self.scale

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        last = np.array([self._last_rung(r_max, n, method)])
        estimates, ratios, mean_ratio = self._estimate(last, n, method)
        is_flat = np.array([self.triangulated == 1])
        s = self.settings.s

        columns = Columns(3)
        self._add_sizes(columns, ratios, mean_ratio)
        columns.add_anisotropy(estimates, curvature=False)
        surface_tensors = estimates[0, 2][:, _SURFACE_ORDER]
        _add_in_plane(columns, surface_tensors * np.where(is_flat, np.nan, 1))
        columns.add_components(estimates[0, s], (0, s), range(_SURFACE_ORDER, _SURFACE_ORDER + 1))
        columns.add_uncertainties(self._systematic_errors(columns))
        columns.values["r_max"] = self.voronoi.radii[last] * self.scale
        columns.values["note"] = join_notes(self._notes(mean_ratio, is_flat))

        used_radius = None if r_max is None else float(columns.values["r_max"][0])
        fit = {"method": SURFACE.method_for(method), "n": int(n), "r_max": used_radius}
        recorded = fit | asdict(self.settings) | self.options
        return columns.table(self.options["unit"], recorded, kind=SURFACE)

    def _last_rung(self, r_max: float | None, n: int, method: str) -> int:
        """Check the arguments of a fit, and find the rung of its radius."""
        check_fit(method, n, 3)
        if r_max is None:
            radius = DEFAULT_RADIUS if METHODS[method].fits_radii else _DEFAULT_EPSILON
        else:
            radius = relative_radius(r_max, self.scale, float(self.voronoi.radii[-1]))
        return int(nearest_rungs(self.voronoi.radii, radius))

    def _estimate(self, last: Ints, n: int, method: str) -> tuple[Estimates, Floats, Floats]:
        """Fit the tensors, and return them with the (1, rendition) area ratios and their mean."""
        estimate = partial(estimate_sheet, n=n) if METHODS[method].fits_radii else estimate_fd
        estimates = {
            ranks: in_world(estimate(self.voronoi, ranks, last), ranks, self.scale, np.eye(3))
            for ranks in self.voronoi.layout.ranks
        }
        # A sheet has two sides, so Φ_2, which is half of its boundary, is its area.
        area = estimates[0, 0][:, _SURFACE_ORDER, :, 0]
        excess = estimate(self.excess, (0, 0), last)[:, _SURFACE_ORDER, :, 0] * self.scale**2
        ratios = _area_ratios(area, excess)
        # Rounding in the mean must not take it below 1.
        mean_ratio = np.maximum(ratios.mean(axis=1), 1)
        # Each rank has a fit of its own, and is scaled to this area so that the trace rule holds.
        surface_area = mean_ratio * self.projected_area
        scaled = {
            (r, s): tensors * (surface_area / _area_by_trace(estimates, s))
            for (r, s), tensors in estimates.items()
        }
        return scaled, ratios, mean_ratio

    def _add_sizes(self, columns: Columns, ratios: Floats, mean_ratio: Floats) -> None:
        """Add the areas, the RMS height and the tilt."""
        projected = np.array([self.projected_area])
        columns.add("surface_area", ratios * projected, mean_ratio * projected)
        columns.values["projected_area"] = projected
        columns.add("area_ratio", ratios, mean_ratio)
        columns.values["triangulated_area"] = self.triangulated * projected
        columns.values["triangulated_ratio"] = np.array([self.triangulated])
        columns.values["rms_height"] = np.array([self.relief.rms_height])
        columns.values["tilt"] = np.array([self.relief.tilt])

    def _systematic_errors(self, columns: Columns) -> dict[str, Floats]:
        """Estimate the errors that the radii, the pixels and the aligning of rows cause."""
        errors = {}
        for name, fine, coarse in zip(Triangles._fields, *self.triangles, strict=True):
            value = columns.values[name]
            from_radii = value - fine
            # On a smooth surface this grows as the pixel size squared, so doubling adds it thrice.
            from_pixels = (coarse - fine) / 3
            # The steps between aligned rows come from a few wavelengths, and are good to a third.
            due_to_slope = value - 1 if name == "area_ratio" else value
            from_rows = self.relief.guessed / 3 * due_to_slope
            errors[name] = np.sqrt(from_radii**2 + from_pixels**2 + from_rows**2)
        errors["surface_area"] = errors["area_ratio"] * self.projected_area
        return errors

    def _notes(self, mean_ratio: Floats, is_flat: Bools) -> dict[str, Bools]:
        """Tell for each note whether it applies to the table's one row."""
        agrees = np.abs(mean_ratio / self.triangulated - 1) <= _DISAGREEMENT
        return {
            "flat: no direction within the plane": is_flat,
            "missing pixels are left out": np.array([self.missing]),
            **dict.fromkeys(self.relief.notes, np.array([True])),
            "a few pixels hold most of the slope, as dust does": self.spiky & ~is_flat,
            "rough at the scale of R_n: compare the triangulated area": ~agrees,
        }


def _area_by_trace(estimates: Estimates, s: int) -> float:
    """Find the area that the surface tensor of rank s implies: s! ω_{s+1} / 2 times its trace.

    An odd rank has no trace, and gets the area of the rank 0.
    """
    if s % 2:
        return _area_by_trace(estimates, 0)
    traces = estimates[0, s][:, _SURFACE_ORDER] @ (metric_power(3, s) * multiplicities(3, s))
    return float(traces.mean() * factorial(s) * omega(s + 1) / 2)


def _area_ratios(area: Floats, excess: Floats) -> Floats:
    """Compute A / P = 1 + E / (A - E) for each rendition, with E = ∫ (1 - |n_z|) dA ≥ 0.

    The area A and its excess E over the projection P come from the same grid points, so most
    noise cancels, and a plane is exact. Renditions differ from their mean to first order.
    """
    projected = area - excess
    if not projected.mean() > 0:
        return area * np.nan
    gain = excess.mean() / projected.mean()
    deviations = (excess - gain * projected) / projected.mean()
    return np.asarray(1 + max(gain, 0) + deviations)


def _add_in_plane(columns: Columns, surface_tensors: Floats) -> None:
    """Add the anisotropy and the direction of the surface tensor's block for the axes y and x."""
    in_plane = [position(3, axes) for axes in ((1, 1), (1, 2), (2, 2))]
    block = surface_tensors[..., in_plane]
    plane = Columns(2)
    plane.add_eigensystem("surface", block)
    columns.add_estimate(
        "beta_in_plane", plane.values["beta_surface"], plane.errors["beta_surface_se"]
    )
    steepest = eigensystem(block.mean(axis=1), 2)[1][:, 1]
    angle = np.degrees(np.arctan2(steepest[:, 0], steepest[:, 1])) % 180
    columns.add_estimate("in_plane_angle", angle, plane.errors["surface_axis_1_se"])
