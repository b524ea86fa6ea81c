"""The methods behind one interface: each turns what a pass has kept into Minkowski tensors."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from ...core.types import Bools, Floats, Ints
from ...estimators.blend import blended, fit_shares
from ...estimators.corrected import shell_residuals
from ...estimators.published import default_epsilon, estimate_fd, estimate_lsq, lsq_residuals
from ...estimators.reach import Reach
from ...faces.texture import Texture
from ...images.geometry import Geometry
from ...interface.options import METHOD
from ...tables.columns import Estimates
from ...voronoi.ladder import nearest_rungs
from ...voronoi.moments import Ranks, VoronoiTensors
from ..uncertainty.widening import LONG_VOXELS, has_long_voxels
from .plan import Plan
from .regions import VARIANTS

FILLED_IN = "R_n is beyond the reach: concave parts are filled in"
ONLY_LOCAL = "R_n is beyond the reach: values rest on the local estimate"
SPARSE = "the grids are sparse for this method: errors are larger"
ROUGH = "rough at the scale of a voxel: taken for noise"
_ROUGH_SHARE = 0.05


class Fitted(NamedTuple):
    """All rank pairs, and for each object the Steiner fit's share in its surface tensor."""

    estimates: Estimates
    fit_share: Floats


class Fittable(Protocol):
    """What a method needs of the profiles of an image. `ImageProfiles` describes each member."""

    @property
    def geometry(self) -> Geometry: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def reach(self) -> Reach: ...
    @property
    def texture(self) -> Texture: ...
    @property
    def highest(self) -> Ints: ...
    @property
    def sizes(self) -> Floats: ...
    def voronoi(self, variant: str) -> VoronoiTensors: ...
    def fit_euler(self, last: Ints) -> Floats: ...
    def steiner_fit(self, last: Ints, n: int) -> Estimates: ...
    def share_terms(self, last: Ints, fitted: Estimates) -> Floats: ...
    def local(self, ranks: Ranks) -> Floats: ...


class Method(ABC):
    """``last`` is always the rung of R_n for each object."""

    # The Voronoi tensors that it fits.
    variant = "published"
    # It takes a series of radii, so the paper's lower bound for R_n holds.
    fits_radii = True
    # The volume and the Euler characteristic are those of the voxels, and not fitted.
    counts_voxels = True
    states_uncertainty = False
    # Its grids may be as sparse as its uncertainty allows.
    adapts = False

    @property
    def is_corrected(self) -> bool:
        """Whether it allows for the lattice, or for the holes of a cloud."""
        return self.variant == "corrected"

    @abstractmethod
    def automatic_rungs(self, profiles: Fittable) -> Ints:
        """Its own choice of R_n."""

    @abstractmethod
    def estimates(self, profiles: Fittable, last: Ints, n: int) -> Fitted:
        """In the engine's unit and the array's axes."""

    @abstractmethod
    def residuals(self, profiles: Fittable, row: int, last: Ints, n: int) -> tuple[Floats, Floats]:
        """See `Profiles.residuals`."""

    def notes(self, profiles: Fittable, last: Ints) -> dict[str, Bools]:
        """What makes which rows doubtful."""
        return {FILLED_IN: profiles.reach.is_passed(last)}


class Steiner(Method):
    """The Voronoi fit, corrected for the lattice."""

    variant = "corrected"

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        return profiles.reach.rung

    def estimates(self, profiles: Fittable, last: Ints, n: int) -> Fitted:
        return Fitted(profiles.steiner_fit(last, n), np.ones(len(last)))

    def residuals(self, profiles: Fittable, row: int, last: Ints, n: int) -> tuple[Floats, Floats]:
        voronoi, euler = profiles.voronoi(self.variant), profiles.fit_euler(last)[row]
        return shell_residuals(voronoi, row, int(last[row]), n, euler)

    def notes(self, profiles: Fittable, last: Ints) -> dict[str, Bools]:
        return super().notes(profiles, last) | {SPARSE: np.full(len(last), profiles.plan.adaptive)}


class Corrected(Steiner):
    """That fit, blended with the local estimate."""

    states_uncertainty = adapts = True

    def estimates(self, profiles: Fittable, last: Ints, n: int) -> Fitted:
        fitted, d = profiles.steiner_fit(last, n), profiles.geometry.d
        shares = fit_shares(profiles.share_terms(last, fitted), d)
        found = {
            ranks: blended(tensors, profiles.local(ranks), shares, ranks)
            for ranks, tensors in fitted.items()
        }
        # That of the harmonics of degree 2, which make the anisotropy.
        return Fitted(found, shares[:, d - 1, 1])

    def notes(self, profiles: Fittable, last: Ints) -> dict[str, Bools]:
        return {
            ROUGH: profiles.texture.roughness > _ROUGH_SHARE,
            LONG_VOXELS: np.full(len(last), has_long_voxels(profiles.plan.spacing)),
            ONLY_LOCAL: profiles.reach.is_passed(last) & (last > profiles.reach.rung),
        }


class Published(Method):
    """The paper's methods need nothing but Voronoi tensors, so they serve clouds too."""

    @abstractmethod
    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int) -> Floats:
        """One rank pair."""

    def estimates(self, profiles: Fittable, last: Ints, n: int) -> Fitted:
        voronoi = profiles.voronoi(self.variant)
        found = {ranks: self.estimate(voronoi, ranks, last, n) for ranks in voronoi.layout.ranks}
        return Fitted(found, np.full(len(last), np.nan))

    def residuals(self, profiles: Fittable, row: int, last: Ints, n: int) -> tuple[Floats, Floats]:
        return lsq_residuals(profiles.voronoi(self.variant), row, int(last[row]), n)


class LeastSquares(Published):
    """Voronoi-LSQ."""

    counts_voxels = False

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        return profiles.highest

    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int) -> Floats:
        return estimate_lsq(voronoi, ranks, last, n)


class FiniteDifference(Published):
    """Voronoi-FD."""

    fits_radii = False

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        rungs = nearest_rungs(profiles.plan.radii, default_epsilon(1.0, profiles.sizes))
        return np.minimum(rungs, profiles.highest)

    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last: Ints, n: int) -> Floats:
        return estimate_fd(voronoi, ranks, last)


PUBLISHED: dict[str, Published] = {"lsq": LeastSquares(), "fd": FiniteDifference()}
METHODS: dict[str, Method] = {"corrected": Corrected(), "steiner": Steiner(), **PUBLISHED}


def variants_for(method: str | None) -> tuple[str, ...]:
    """The Voronoi tensors that a method needs; None stands for any method."""
    return VARIANTS if method is None else (METHODS[METHOD.checked(method)].variant,)


def needs_full_grids(method: str | None) -> bool:
    """Whether a pass for this method samples the corrected variant, and must not thin it out."""
    own = METHODS[METHOD.checked(method or METHOD.default)]
    return own.is_corrected and not own.adapts
