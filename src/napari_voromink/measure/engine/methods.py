"""The methods behind one interface: each turns what a pass has kept into Minkowski tensors.

"lsq" and "fd" are the paper's. docs/appendix/method.md describes "steiner" and "corrected".
"""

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

# Texts of the column `note`.
FILLED_IN = "R_n is beyond the reach: concave parts are filled in"
ONLY_LOCAL = "R_n is beyond the reach: values rest on the local estimate"
SPARSE = "the grids are sparse for this method: errors are larger"
ROUGH = "rough at the scale of a voxel: taken for noise"
WIDE_SHELL = "R_n is too large for FD: areas are too large"

# FD's areas grow with its radius. Beyond this multiple of the automatic one, they get a note.
_MAX_EPSILON_FACTOR = 2
# An object whose `Texture.roughness` exceeds this gets the note ROUGH.
_MAX_ROUGHNESS = 0.05


class Fitted(NamedTuple):
    """The tensors of all rank pairs, and the Steiner fit's share in each surface tensor."""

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
    def highest_rungs(self) -> Ints: ...
    @property
    def sizes(self) -> Floats: ...
    def voronoi(self, variant: str) -> VoronoiTensors: ...
    def fit_euler(self, last_rungs: Ints) -> Floats: ...
    def steiner_fit(self, last_rungs: Ints, n: int) -> Estimates: ...
    def share_terms(self, last_rungs: Ints, fitted: Estimates) -> Floats: ...
    def local(self, ranks: Ranks) -> Floats: ...


class Method(ABC):
    """A way to estimate Minkowski tensors. ``last_rungs`` is always each object's rung of R_n."""

    # The variant of the Voronoi tensors that it fits.
    variant = "published"
    # Whether it takes a series of radii, so that the paper's lower bound for R_n holds.
    fits_radii = True
    # Whether the volume and the Euler characteristic are those of the voxels, and not fitted.
    counts_voxels = True
    # Whether it has a model of the error that no seed changes.
    states_uncertainty = False
    # Whether its grids may be as sparse as its uncertainty allows.
    adapts = False

    @property
    def is_corrected(self) -> bool:
        """Whether the method allows for the lattice, or for the holes of a cloud."""
        return self.variant == "corrected"

    @abstractmethod
    def automatic_rungs(self, profiles: Fittable) -> Ints:
        """Choose the rung of R_n for each object."""

    @abstractmethod
    def estimates(self, profiles: Fittable, last_rungs: Ints, n: int) -> Fitted:
        """Estimate the tensors, in units of the largest spacing and in the array's axes."""

    @abstractmethod
    def residuals(
        self, profiles: Fittable, row: int, last_rungs: Ints, n: int
    ) -> tuple[Floats, Floats]:
        """Return the radii and the residuals of one row's volume fit; see `Profiles.residuals`."""

    def notes(self, profiles: Fittable, last_rungs: Ints) -> dict[str, Bools]:
        """Flag the doubtful rows, by the text of each doubt."""
        return {FILLED_IN: profiles.reach.hides_too_much(last_rungs)}


class Steiner(Method):
    """The fit of the Steiner formula to Voronoi tensors that are corrected for the lattice."""

    variant = "corrected"

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        return profiles.reach.rung

    def estimates(self, profiles: Fittable, last_rungs: Ints, n: int) -> Fitted:
        return Fitted(profiles.steiner_fit(last_rungs, n), np.ones(len(last_rungs)))

    def residuals(
        self, profiles: Fittable, row: int, last_rungs: Ints, n: int
    ) -> tuple[Floats, Floats]:
        voronoi = profiles.voronoi(self.variant)
        euler = profiles.fit_euler(last_rungs)[row]
        return shell_residuals(voronoi, row, int(last_rungs[row]), n, euler)

    def notes(self, profiles: Fittable, last_rungs: Ints) -> dict[str, Bools]:
        is_sparse = np.full(len(last_rungs), profiles.plan.adaptive)
        return super().notes(profiles, last_rungs) | {SPARSE: is_sparse}


class Corrected(Steiner):
    """The Steiner fit, blended with the local estimate."""

    states_uncertainty = True
    adapts = True

    def estimates(self, profiles: Fittable, last_rungs: Ints, n: int) -> Fitted:
        d = profiles.geometry.d
        fitted = profiles.steiner_fit(last_rungs, n)
        shares = fit_shares(profiles.share_terms(last_rungs, fitted), d)
        estimates = {
            ranks: blended(tensors, profiles.local(ranks), shares, ranks)
            for ranks, tensors in fitted.items()
        }
        # The table shows the share in the harmonics of degree 2, which make the anisotropy.
        return Fitted(estimates, shares[:, d - 1, 1])

    def notes(self, profiles: Fittable, last_rungs: Ints) -> dict[str, Bools]:
        reach = profiles.reach
        return {
            ROUGH: profiles.texture.roughness > _MAX_ROUGHNESS,
            LONG_VOXELS: np.full(len(last_rungs), has_long_voxels(profiles.plan.spacing)),
            ONLY_LOCAL: reach.hides_too_much(last_rungs) & (last_rungs > reach.rung),
        }


class Published(Method):
    """A method of the paper. It needs nothing but Voronoi tensors, so it serves clouds too."""

    @abstractmethod
    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last_rungs: Ints, n: int) -> Floats:
        """Estimate the tensors of one rank pair."""

    def estimates(self, profiles: Fittable, last_rungs: Ints, n: int) -> Fitted:
        voronoi = profiles.voronoi(self.variant)
        estimates = {
            ranks: self.estimate(voronoi, ranks, last_rungs, n) for ranks in voronoi.layout.ranks
        }
        return Fitted(estimates, np.full(len(last_rungs), np.nan))

    def residuals(
        self, profiles: Fittable, row: int, last_rungs: Ints, n: int
    ) -> tuple[Floats, Floats]:
        return lsq_residuals(profiles.voronoi(self.variant), row, int(last_rungs[row]), n)


class LeastSquares(Published):
    """The paper's Voronoi-LSQ."""

    counts_voxels = False

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        return profiles.highest_rungs

    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last_rungs: Ints, n: int) -> Floats:
        return estimate_lsq(voronoi, ranks, last_rungs, n)


class FiniteDifference(Published):
    """The paper's Voronoi-FD."""

    fits_radii = False

    def automatic_rungs(self, profiles: Fittable) -> Ints:
        rungs = nearest_rungs(profiles.plan.radii, default_epsilon(1.0, profiles.sizes))
        return np.minimum(rungs, profiles.highest_rungs)

    def estimate(self, voronoi: VoronoiTensors, ranks: Ranks, last_rungs: Ints, n: int) -> Floats:
        return estimate_fd(voronoi, ranks, last_rungs)

    def notes(self, profiles: Fittable, last_rungs: Ints) -> dict[str, Bools]:
        largest = _MAX_EPSILON_FACTOR * default_epsilon(1.0, profiles.sizes)
        is_wide = profiles.plan.radii[last_rungs] > largest
        return super().notes(profiles, last_rungs) | {WIDE_SHELL: is_wide}


PUBLISHED: dict[str, Published] = {"lsq": LeastSquares(), "fd": FiniteDifference()}
METHODS: dict[str, Method] = {"corrected": Corrected(), "steiner": Steiner(), **PUBLISHED}


def variants_for(method: str | None) -> tuple[str, ...]:
    """List the variants of the Voronoi tensors that a method needs. None stands for any method."""
    if method is None:
        return VARIANTS
    return (METHODS[METHOD.checked(method)].variant,)


def needs_full_grids(method: str | None) -> bool:
    """Tell whether a pass for this method samples the corrected variant, and on full grids."""
    chosen = METHODS[METHOD.checked(method or METHOD.default)]
    return chosen.is_corrected and not chosen.adapts
