"""What the profiles of labels and of phases share: the choice of R_n, the fits and their errors.

Sums are in units of the largest spacing and in the array's axes, until `_estimates` takes the
fitted tensors to the world. ``last_rungs`` is always each object's rung of R_n.
"""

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
from .enlarged import ENLARGED_BY
from .methods import METHODS, Fitted, needs_full_grids
from .plan import Plan
from .profiles import BELOW_BOUND, RADIUS_TOLERANCE, Profiles
from .regions import Sums
from .settings import MIN_RADIUS, check_fit, placement, relative_radius

# A text of the column `note`.
NEGATIVE_SIZE = "the fit gives a negative size"


def has_positive_size(estimates: Estimates, k: int) -> Bools:
    """Tell for each object whether its intrinsic volume of order k is above 0, and not NaN."""
    return np.asarray(estimates[0, 0][:, k].mean(axis=(1, 2)) > 0)


@dataclass(frozen=True, eq=False)
class ImageProfiles(Profiles):
    """The profiles of the objects in an image, with a row for each.

    Attributes
    ----------
    options
        What the call records in the attrs of the table.
    frames
        (object, frame axis): the frame that each object lies in.
    top
        The last rung of the plan's ladder that was sampled for each object.
    made_for
        The method that the pass was asked for, if any.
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
        """The methods for which the stored grids are the ones that each would take by itself."""
        if self.made_for is not None and needs_full_grids(self.made_for):
            return (self.made_for,)
        stored = [name for name, method in METHODS.items() if method.variant in self.sums.bins]
        if self.plan.adaptive:
            return tuple(name for name in stored if not needs_full_grids(name))
        return tuple(stored)

    @property
    def radii(self) -> Floats:
        common_top = self.top.min(initial=len(self.plan.radii) - 1)
        return self.plan.radii[: common_top + 1] * self.geometry.scale

    @property
    def bound(self) -> float:
        return (self.geometry.d + 1) * self.geometry.scale

    @property
    @abstractmethod
    def highest_rungs(self) -> Ints:
        """The highest rung that each object's automatic R_n may take."""

    @property
    @abstractmethod
    def sizes(self) -> Floats:
        """A typical radius of each object, in largest spacings."""

    @property
    @abstractmethod
    def _voxel_euler(self) -> Floats:
        """The Euler characteristic of the measured voxels."""

    @property
    @abstractmethod
    def _voxel_moments(self) -> list[Floats]:
        """By rank, the moments of the measured voxels' centres, times a voxel's volume."""

    @cached_property
    def _hidden(self) -> Floats:
        """The (object, rung) share of the surface that a ball of that radius cannot reach."""
        return np.cumsum(self.sums.clearances, axis=1) / np.maximum(self.sums.rim[0], 1)

    @cached_property
    def reach(self) -> Reach:
        """How large a ball can roll over each object."""
        return find_reach(self._hidden, self.plan.radii, self.highest_rungs, self.geometry.d)

    @property
    def texture(self) -> Texture:
        """How the faces of each object turn."""
        return Texture(*np.asarray(self.sums.texture).T)

    @cached_property
    def traits(self) -> Traits:
        """The properties of each surface that the blend and the uncertainty go by."""
        return traits_of(self.texture, self.plan.spacing)

    @property
    def _normals(self) -> Floats:
        """The integral ∫ n⊗n dA of each object, by the local estimate."""
        columns = self.plan.layout.columns[0, 2]
        return np.asarray(self.sums.faces)[:, self.geometry.d - 1, columns]

    @cached_property
    def signs(self) -> Floats:
        """The (object, sign) inputs of the network that widens the uncertainty."""
        boundary_voxels = self.sums.rim[0][:, 0]
        return surface_signs(self.texture, self._normals, boundary_voxels, self.plan.spacing)

    def voronoi(self, variant: str) -> VoronoiTensors:
        """Return one variant of the Voronoi tensors of all objects."""
        return VoronoiTensors(self.plan.layout, self.plan.radii, self.sums.bins[variant])

    def fit_euler(self, last_rungs: Ints) -> Floats:
        """Find the Euler characteristic that the Steiner fit holds fixed."""
        euler = self._voxel_euler + self.sums.euler_shift
        return effective_euler(self.voronoi("corrected"), last_rungs, euler)

    def steiner_fit(self, last_rungs: Ints, n: int) -> Estimates:
        """Fit the Steiner formula to the corrected Voronoi tensors of all rank pairs."""
        voronoi = self.voronoi("corrected")
        moments = self._voxel_moments
        scalars = scalar_coefficients(voronoi, last_rungs, n, self.fit_euler(last_rungs))
        return {
            (r, s): estimate_corrected(voronoi, (r, s), last_rungs, n, scalars, moments[r])
            for r, s in self.plan.layout.ranks
        }

    def local(self, ranks: Ranks) -> Floats:
        """Return the local estimate of one rank pair."""
        integrals = np.asarray(self.sums.faces)[..., self.plan.layout.columns[ranks]]
        return local_tensors(integrals, ranks)

    def share_terms(self, last_rungs: Ints, fitted: Estimates) -> Floats:
        """Compute the variables that decide the share of the Steiner fit in the blend."""
        fitted_scalars = fitted[0, 0].mean(axis=(2, 3))
        local_scalars = self.local((0, 0))[..., 0]
        gaps = disagreement(fitted_scalars, local_scalars, self.texture)
        hidden = self._hidden[np.arange(len(last_rungs)), last_rungs]
        return share_terms(self.traits, self.plan.radii[last_rungs], hidden, gaps)

    def residuals(
        self, row: int, r_max: float | None, n: int, method: str
    ) -> tuple[Floats, Floats]:
        last_rungs = self._last_rungs(r_max, n, method)
        radii, depths = METHODS[method].residuals(self, row, last_rungs, n)
        return radii * self.geometry.scale, depths * self.geometry.scale

    def _last_rungs(self, r_max: float | None, n: int, method: str) -> Ints:
        """Check the parameters of a fit, and choose each object's rung of R_n."""
        check_fit(method, n, self.geometry.d)
        if METHODS[method].variant not in self.sums.bins:
            served = " and ".join(map(repr, self.methods))
            raise ValueError(
                f"These profiles serve only {served}. Measure again with `method={method!r}`."
            )
        if r_max is None:
            return METHODS[method].automatic_rungs(self)
        return self._rungs_nearest(r_max)

    def _rungs_nearest(self, r_max: float) -> Ints:
        """Give every object the stored rung that is nearest to a requested R_n."""
        scale = self.geometry.scale
        if ENLARGED_BY in self.options and r_max > 0:
            # A radius that suits the enlarged grid may be too small for the original one.
            r_max = max(r_max, MIN_RADIUS * scale)
        wanted = relative_radius(r_max, scale, self.geometry.d, self.geometry.unit)
        if wanted * scale > self.r_max * (1 + RADIUS_TOLERANCE):
            raise ValueError(
                f"`r_max` = {r_max:.4g} is beyond the stored radius {self.r_max:.4g}. "
                "Measure again with a larger `r_max`."
            )
        return np.full(len(self.top), nearest_rungs(self.plan.radii, wanted))

    def _estimates(self, method: str, last_rungs: Ints, n: int) -> Fitted:
        """Estimate all tensors by a method, in the world's unit and axes."""
        estimates, fit_share = METHODS[method].estimates(self, last_rungs, n)
        placed = {
            ranks: in_world(tensors, ranks, self.geometry.scale, self.geometry.direction)
            for ranks, tensors in estimates.items()
        }
        return Fitted(placed, fit_share)

    def _systematic_errors(self, values: Values, per: Floats | float = 1.0) -> dict[str, Floats]:
        """Model the corrected method's errors, for sizes that were divided by ``per``."""
        d = self.geometry.d
        voxel_size = self.geometry.scale
        texture = self.texture
        gross_curvature = texture.gross_curvature * voxel_size ** (d - 2) / per
        scales = error_scales(values, d, voxel_size, gross_curvature)
        terms = error_terms(self.traits, values["beta_surface"])
        systematic = systematic_errors(scales, terms, texture.faces, d)
        return widened(systematic, scales, values, self.signs, d)

    def _add_edge_uncertainty(self, columns: Columns) -> None:
        """Widen the uncertainties by that of the segmented surface, if the call gave one."""
        depth = self.options.get("edge_uncertainty")
        if depth:
            add_edge_uncertainty(columns, depth)

    def _fit_notes(self, r_max: float | None, last_rungs: Ints, method: str) -> dict[str, Bools]:
        """Flag the rows whose fit is doubtful, by the text of each doubt."""
        bound_applies = r_max is not None and METHODS[method].fits_radii
        is_below = self.plan.radii[last_rungs] < self.geometry.d + 1 - RADIUS_TOLERANCE
        return METHODS[method].notes(self, last_rungs) | {BELOW_BOUND: bound_applies & is_below}

    def _frame_columns(self) -> Columns:
        """Begin a table with the columns that tell each row's frame."""
        columns = Columns(self.geometry.d)
        columns.values |= dict(zip(self.geometry.frame_axes, self.frames.T, strict=True))
        return columns

    def _attrs(self, r_max: float | None, last_rungs: Ints, n: int, method: str) -> dict[str, Any]:
        """Gather the parameters of the fit and of the pass, for the attrs of the table."""
        if r_max is not None and len(last_rungs):
            r_max = float(self.plan.radii[last_rungs[0]] * self.geometry.scale)
        fit = {"method": method, "n": int(n), "r_max": r_max}
        variant = METHODS[method].variant
        grids = {
            "renditions": self.plan.renditions(variant),
            "grids": "adaptive" if self.plan.adapts(variant) else "full",
        }
        return fit | asdict(self.plan.settings) | grids | placement(self.geometry) | self.options
