"""The profile of a height map, and its table."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Floats
from ...estimators.published import estimate_fd, estimate_sheet, lsq_residuals
from ...interface.kinds import SURFACE
from ...interface.options import R_MAX
from ...tables.columns import Columns, in_world, join_notes
from ...tensors.anisotropy import eigensystem
from ...tensors.symmetric import position
from ...voronoi.ladder import nearest_rungs
from ...voronoi.moments import VoronoiTensors
from ..engine.methods import METHODS
from ..engine.profiles import Profiles
from ..engine.settings import Settings, check_fit
from .levelling import Relief
from .sampling import Triangles

# Radii in units of the larger pixel side.
DEFAULT_RADIUS = 4.0
_DEFAULT_EPSILON = 1.0
SHEET_RADII = (0.5, 32.0)
# An area this far from the triangulation's means roughness finer than the radii.
_DISAGREEMENT = 0.02


def relative_radius(r_max: float, scale: float, highest: float = SHEET_RADII[1]) -> float:
    """R_n in pixels, if it is in range."""
    relative = round(float(R_MAX.checked(r_max)) / scale, 11)
    if not SHEET_RADII[0] <= relative <= highest:
        raise ValueError(
            f"`r_max` must lie between {SHEET_RADII[0] * scale:.4g} and {highest * scale:.4g} "
            f"({SHEET_RADII[0]:g} to {highest:g} pixels), not {r_max:.4g}."
        )
    return relative


def area_ratios(area: Floats, excess: Floats) -> Floats:
    """A / P = 1 + E / (A - E) for each rendition, with E = ∫ (1 - |n_z|) dA ≥ 0.

    The area A and its excess E over the projection P come from the same grid points, so most
    noise cancels, and a plane is exact. Renditions differ from their mean to first order.
    """
    projected = area - excess
    if not projected.mean() > 0:
        return area * np.nan
    gain = excess.mean() / projected.mean()
    return np.asarray(1 + max(gain, 0) + (excess - gain * projected) / projected.mean())


@dataclass(frozen=True, eq=False)
class SurfaceProfiles(Profiles):
    """The profile of a height map, scaled to all of its valid pixels.

    In ``excess`` each grid point has the weight 1 - |u_z|, for its direction u.
    ``triangles`` are those between all pixels, and those between every second one.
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
        """A sheet has no gaps between its points, so the paper's bound does not apply."""
        return 0.0

    def _last_rung(self, r_max: float | None, n: int, method: str) -> int:
        check_fit(method, n, 3)
        wanted = DEFAULT_RADIUS if METHODS[method].fits_radii else _DEFAULT_EPSILON
        if r_max is not None:
            wanted = relative_radius(r_max, self.scale, float(self.voronoi.radii[-1]))
        return int(nearest_rungs(self.voronoi.radii, wanted))

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        radii, depths = lsq_residuals(self.voronoi, row, self._last_rung(r_max, n, method), n)
        return radii * self.scale, depths * self.scale

    def _systematic_errors(self, columns: Columns) -> dict[str, Floats]:
        """How far the radii take a value from the triangles', and the pixels from the truth.

        On a smooth surface the latter grows as the pixel size squared, so doubling adds it thrice.
        """
        errors = {}
        for name, fine, coarse in zip(Triangles._fields, *self.triangles, strict=True):
            value = columns.values[name]
            # The steps between aligned rows come from a few wavelengths, and are good to a third.
            of_rows = self.relief.guessed / 3 * (value - 1 if name == "area_ratio" else value)
            errors[name] = np.sqrt((value - fine) ** 2 + ((coarse - fine) / 3) ** 2 + of_rows**2)
        return errors | {"surface_area": errors["area_ratio"] * self.projected_area}

    def table(self, r_max: float | None, n: int, method: str) -> pd.DataFrame:
        last = np.array([self._last_rung(r_max, n, method)])
        estimate = partial(estimate_sheet, n=n) if METHODS[method].fits_radii else estimate_fd
        estimates = {
            ranks: in_world(estimate(self.voronoi, ranks, last), ranks, self.scale, np.eye(3))
            for ranks in self.voronoi.layout.ranks
        }
        # A sheet has two sides, so half of its boundary is its area.
        sampled, projected = estimates[0, 0][:, 2, :, 0], np.array([self.projected_area])
        excess = estimate(self.excess, (0, 0), last)[:, 2, :, 0] * self.scale**2
        ratios = area_ratios(sampled, excess)
        # Rounding in the mean must not take it below 1.
        ratio = np.maximum(ratios.mean(axis=1), 1)
        # The tensors follow the area, so that the trace rule still holds.
        for tensors in estimates.values():
            tensors *= (ratio * projected / sampled.mean())[:, None, None, None]
        columns = Columns(3)
        columns.add("surface_area", ratios * projected, ratio * projected)
        columns.values["projected_area"] = projected
        columns.add("area_ratio", ratios, ratio)
        columns.values["triangulated_area"] = self.triangulated * projected
        columns.values["triangulated_ratio"] = np.array([self.triangulated])
        columns.values["rms_height"] = np.array([self.relief.rms_height])
        columns.values["tilt"] = np.array([self.relief.tilt])
        columns.add_anisotropy(estimates, curvature=False)
        flat = np.array([self.triangulated == 1])
        _add_in_plane(columns, estimates[0, 2][:, 2] * np.where(flat, np.nan, 1))
        columns.add_components(estimates[0, self.settings.s], (0, self.settings.s), range(2, 3))
        columns.add_uncertainties(self._systematic_errors(columns))
        columns.values["r_max"] = self.voronoi.radii[last] * self.scale
        columns.values["note"] = join_notes(
            {
                "flat: no direction within the plane": flat,
                "missing pixels are left out": np.array([self.missing]),
                **dict.fromkeys(self.relief.notes, np.array([True])),
                "a few pixels hold most of the slope, as dust does": self.spiky & ~flat,
                "rough at the scale of R_n: compare the triangulated area": ~(
                    np.abs(ratio / self.triangulated - 1) <= _DISAGREEMENT
                ),
            }
        )
        used = None if r_max is None else float(columns.values["r_max"][0])
        fit = {"method": SURFACE.method_for(method), "n": int(n), "r_max": used}
        return columns.table(
            self.options["unit"], fit | asdict(self.settings) | self.options, kind=SURFACE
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
