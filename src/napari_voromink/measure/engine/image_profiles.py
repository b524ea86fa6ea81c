"""What the profiles of labels and of phases share: the choice of R_n, and the fits."""

from abc import abstractmethod
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...core.types import Bools, Floats, Ints
from ...estimators.blend import Traits, disagreement, local_tensors, share_terms, traits_of
from ...estimators.corrected import effective_euler, estimate_corrected, scalar_coefficients
from ...estimators.reach import Reach, find_reach
from ...faces.texture import Texture
from ...images.geometry import Geometry
from ...tables.columns import Columns, Estimates, in_world
from ...voronoi.ladder import nearest_rungs
from ...voronoi.moments import Ranks, VoronoiTensors
from ..uncertainty.edge import add_edge_uncertainty
from ..uncertainty.model import Values, error_scales, error_terms, systematic_errors
from ..uncertainty.widening import surface_signs, widened
from .enlarged import FACTORS
from .methods import METHODS, Fitted, needs_full_grids
from .plan import Plan
from .profiles import BELOW_BOUND, Profiles
from .regions import Sums
from .settings import MIN_RADIUS, check_fit, placement, relative_radius


@dataclass(frozen=True, eq=False)
class ImageProfiles(Profiles):
    """A row for each object.

    ``frames`` has a column for each frame axis, and ``top`` is the last rung of
    the plan's ladder that was sampled. ``made_for`` is the method that the pass was asked for.
    """

    geometry: Geometry
    plan: Plan
    options: dict[str, Any]
    frames: Ints
    sums: Sums
    top: Ints
    made_for: str | None = field(default=None, kw_only=True)

    @property
    def methods(self) -> tuple[str, ...]:
        """Those for which the grids are the ones that each takes by itself."""
        if self.made_for is not None and needs_full_grids(self.made_for):
            return (self.made_for,)
        stored = [name for name, own in METHODS.items() if own.variant in self.sums.bins]
        return tuple(name for name in stored if not (self.plan.adaptive and needs_full_grids(name)))

    @property
    def radii(self) -> Floats:
        stop = self.top.min(initial=len(self.plan.radii) - 1) + 1
        return self.plan.radii[:stop] * self.geometry.scale

    @property
    def bound(self) -> float:
        return (self.geometry.d + 1) * self.geometry.scale

    @property
    @abstractmethod
    def highest(self) -> Ints:
        """The largest automatic rung of each object."""

    @property
    @abstractmethod
    def sizes(self) -> Floats:
        """A typical radius of each object, in the engine's unit."""

    @property
    @abstractmethod
    def _voxel_euler(self) -> Floats:
        """The Euler characteristic of the measured voxels."""

    @property
    @abstractmethod
    def _voxel_moments(self) -> list[Floats]:
        """By rank, the moments of the measured voxels' centres, times a voxel's volume."""

    def voronoi(self, variant: str) -> VoronoiTensors:
        """The Voronoi tensors of all objects."""
        return VoronoiTensors(self.plan.layout, self.plan.radii, self.sums.bins[variant])

    @cached_property
    def _hidden(self) -> Floats:
        """The (object, rung) share of the surface that a ball of that radius cannot reach."""
        return np.cumsum(self.sums.clearances, axis=1) / np.maximum(self.sums.rim[0], 1)

    @cached_property
    def reach(self) -> Reach:
        """How large a ball can roll over each object."""
        return find_reach(self._hidden, self.plan.radii, self.highest, self.geometry.d)

    def fit_euler(self, last: Ints) -> Floats:
        """The Euler characteristic that the Steiner fit holds fixed."""
        euler = self._voxel_euler + self.sums.euler_shift
        return effective_euler(self.voronoi("corrected"), last, euler)

    def _rung_at(self, r_max: float) -> Ints:
        """The stored rung nearest to a requested R_n, for every object."""
        scale = self.geometry.scale
        if FACTORS in self.options and r_max > 0:
            r_max = max(r_max, MIN_RADIUS * scale)
        wanted = relative_radius(r_max, scale, self.geometry.d, self.geometry.unit)
        if wanted * scale > self.r_max * (1 + 1e-9):
            raise ValueError(
                f"`r_max` = {r_max:.4g} is beyond the stored radius {self.r_max:.4g}. "
                "Measure again with a larger `r_max`."
            )
        return np.full(len(self.top), nearest_rungs(self.plan.radii, wanted))

    def _last_rungs(self, r_max: float | None, n: int, method: str) -> Ints:
        check_fit(method, n, self.geometry.d)
        if METHODS[method].variant not in self.sums.bins:
            raise ValueError(
                f"These profiles serve only {' and '.join(map(repr, self.methods))}. "
                f"Measure again with `method={method!r}`."
            )
        return METHODS[method].automatic_rungs(self) if r_max is None else self._rung_at(r_max)

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        radii, depths = METHODS[method].residuals(self, row, self._last_rungs(r_max, n, method), n)
        return radii * self.geometry.scale, depths * self.geometry.scale

    @property
    def texture(self) -> Texture:
        """How the faces of each object turn."""
        return Texture(*np.asarray(self.sums.texture).T)

    @cached_property
    def traits(self) -> Traits:
        """What the blend and the uncertainty go by."""
        return traits_of(self.texture, self.plan.spacing)

    @property
    def _normals(self) -> Floats:
        """∫ n⊗n dA by the local estimate."""
        return np.asarray(self.sums.faces)[:, self.geometry.d - 1, self.plan.layout.columns[0, 2]]

    @cached_property
    def signs(self) -> Floats:
        """What widens the uncertainty."""
        rim = self.sums.rim[0][:, 0]
        return surface_signs(self.texture, self._normals, rim, self.plan.spacing)

    def share_terms(self, last: Ints, fitted: Estimates) -> Floats:
        """The variables that decide the share of the fit in the blend."""
        scalars = fitted[0, 0].mean(axis=(2, 3)), self.local((0, 0))[..., 0]
        hidden = self._hidden[np.arange(len(last)), last]
        gaps = disagreement(*scalars, self.texture)
        return share_terms(self.traits, self.plan.radii[last], hidden, gaps)

    def steiner_fit(self, last: Ints, n: int) -> Estimates:
        """The lattice-corrected fit of all rank pairs."""
        voronoi, voxel_moments = self.voronoi("corrected"), self._voxel_moments
        scalar = scalar_coefficients(voronoi, last, n, self.fit_euler(last))
        return {
            ranks: estimate_corrected(voronoi, ranks, last, n, scalar, voxel_moments[ranks[0]])
            for ranks in self.plan.layout.ranks
        }

    def local(self, ranks: Ranks) -> Floats:
        """The local estimate of one rank pair."""
        integrals = np.asarray(self.sums.faces)[..., self.plan.layout.columns[ranks]]
        return local_tensors(integrals, ranks)

    def _estimates(self, method: str, last: Ints, n: int) -> Fitted:
        scale, direction = self.geometry.scale, self.geometry.direction
        found, share = METHODS[method].estimates(self, last, n)
        return Fitted({own: in_world(found[own], own, scale, direction) for own in found}, share)

    def _add_edge_uncertainty(self, columns: Columns) -> None:
        if depth := self.options.get("edge_uncertainty"):
            add_edge_uncertainty(columns, depth)

    def _systematic_errors(self, values: Values, per: Floats | float = 1.0) -> dict[str, Floats]:
        """Those of the corrected method, for sizes that were divided by ``per``."""
        d, voxel, texture = self.geometry.d, self.geometry.scale, self.texture
        scales = error_scales(values, d, voxel, texture.gross_curvature * voxel ** (d - 2) / per)
        terms = error_terms(self.traits, values["beta_surface"])
        systematic = systematic_errors(scales, terms, texture.faces, d)
        return widened(systematic, scales, values, self.signs, d)

    def _fit_notes(self, r_max: float | None, last: Ints, method: str) -> dict[str, Bools]:
        chosen_by_user = r_max is not None and METHODS[method].fits_radii
        low = chosen_by_user & (self.plan.radii[last] < self.geometry.d + 1 - 1e-9)
        return METHODS[method].notes(self, last) | {BELOW_BOUND: low}

    def _start_columns(self) -> Columns:
        columns = Columns(self.geometry.d)
        columns.values |= dict(zip(self.geometry.frame_axes, self.frames.T, strict=True))
        return columns

    def _parameters(self, r_max: float | None, last: Ints, n: int, method: str) -> dict[str, Any]:
        if r_max is not None and len(last):
            r_max = float(self.plan.radii[last[0]] * self.geometry.scale)
        fit = {"method": method, "n": int(n), "r_max": r_max}
        variant = METHODS[method].variant
        grids = {
            "renditions": self.plan.renditions(variant),
            "grids": "adaptive" if self.plan.adapts(variant) else "full",
        }
        return fit | asdict(self.plan.settings) | grids | placement(self.geometry) | self.options
