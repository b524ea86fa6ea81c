"""Choose grids just dense enough for their noise to vanish beside the whole uncertainty.

The local estimate has no noise, and is known before any grid is run. So are the share that
the Steiner fit can get and the uncertainty. What reaches a column is that share of the noise.
See "The density of the grids" in docs/appendix/method.md.

The sums in resume folders depend on every number here and in noise.json.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ...estimators.blend import blend_constants, fit_shares, share_terms, traits_of
from ...estimators.reach import find_phase_reach, find_reach
from ...faces.summing import FaceSums
from ...faces.texture import Texture
from ...tensors.anisotropy import beta
from ...tensors.symmetric import expand
from ...voronoi.clearance import Clearances
from ...voronoi.grids import CORRECTED_GRADING, Grading
from ...voronoi.ladder import nearest_rungs, standard_radii
from ..uncertainty.model import error_terms, relative_error
from .regions import Regions

# The renditions of adaptive grids: as few as give a standard error.
RENDITIONS = 3
# The R_n at which noise.json states the noise, in largest spacings.
TYPICAL_RADIUS = 6.0
# By dimension, the models of the uncertainty that the noise is held against. Each has the order
# k of its tensor, and the index of its harmonic degree in `fit_shares`.
MODELS = {
    2: {"area": (1, 0), "beta_surface": (1, 1)},
    3: {"area": (2, 0), "beta_surface": (2, 1), "curvature": (1, 0), "beta_curvature": (1, 1)},
}
# The noise that is allowed, as a share of the uncertainty. It raises the uncertainty by 2 %.
_TOLERATED_NOISE = 0.2
# From this pitch on, in largest spacings, the grids do not coarsen at once.
_SPARSE_PITCH = 4.0
# By dimension, the index of the middle density that a label gets if it is sampled block by
# block, since then no block knows the whole.
_DENSITY_OF_LARGE_LABELS = {2: 2, 3: 3}
# Windows that share their grids get a density that is enough for this share of them.
_WINDOWS_SERVED = 0.8


class Density(NamedTuple):
    """The near grids of a rendition, and their noise relative to the densest grids.

    The ``noise`` falls with the root of the number of faces. The ``plane_noise`` of faces on a
    plane of the lattice does not, since all their grid points lie at the same few depths.
    """

    copies: int
    step: float
    noise: float
    plane_noise: float

    def grading(self, d: int) -> Grading:
        """Describe the grids of this density at all distances."""
        pitch = self.step / self.copies ** (1 / d)
        fades = tuple(CORRECTED_GRADING.fades)
        if pitch >= _SPARSE_PITCH:
            # Grids this sparse cost by their number and not by their points.
            fades = tuple(fade for fade in fades if fade > 2 * pitch)
        return Grading({d: pitch}, self.copies, fades)


@cache
def _noise_constants(d: int) -> Any:
    """Read what ``python -m calibration noise`` measured."""
    text = files(__package__).joinpath("noise.json").read_text("utf-8")
    return json.loads(text)[str(d)]


def densities(d: int) -> list[Density]:
    """List the densities that can be chosen, from the cheapest on."""
    return [Density(*row) for row in _noise_constants(d)["densities"]]


def _noise_ratios(
    local: FaceSums, spacing: tuple[float, ...], radius: Floats, hidden: Floats, parts: int
) -> Floats:
    """Predict noise over uncertainty in the worst column, as (object, density).

    ``radius`` is the automatic R_n, which misses the share ``hidden`` of the surface. An object
    may be one of so many ``parts`` that are added up.
    """
    d = len(spacing)
    texture = Texture(*local.texture.T)
    traits = traits_of(texture, spacing)
    faces = np.maximum(texture.faces, 1)
    # The fit gets its largest share if it agrees with the local estimate.
    no_disagreement = 0 * radius
    shares = fit_shares(share_terms(traits, radius, hidden, no_disagreement), d)
    normals = expand(local.integrals[:, d - 1, 1 : 1 + d * (d + 1) // 2], d, 2)
    beta_surface = beta(np.linalg.eigvalsh(normals).astype(float))
    terms = error_terms(traits, beta_surface)
    _, _, density_noise, density_plane_noise = np.array(densities(d)).T

    ratios = []
    for model, constants in zip(MODELS[d], _noise_constants(d)["columns"], strict=True):
        k, degree = MODELS[d][model]
        face_noise, plane_noise, power = constants
        uncertainty = relative_error(blend_constants(d)[model], terms, faces * parts)
        weight = shares[:, k, degree] * (TYPICAL_RADIUS / radius) ** power / uncertainty
        noise = np.hypot(
            np.outer(face_noise / np.sqrt(faces), density_noise),
            np.outer(plane_noise * local.flat / faces, density_plane_noise),
        )
        ratios.append(weight[:, None] * noise)
    return np.asarray(np.max(ratios, axis=0) / np.sqrt(RENDITIONS * parts))


def choose_densities(
    regions: Regions, local: FaceSums, clearances: Clearances, spacing: tuple[float, ...]
) -> Ints:
    """Find for each region the index of the first density that is enough, or else of the last.

    The choice follows the automatic R_n, so that no other R_n changes the grids.
    """
    d = len(spacing)
    boundary = regions.boundary
    region_count = len(regions.top_rungs)
    if regions.automatic_tops is None:
        return np.full(region_count, _DENSITY_OF_LARGE_LABELS[d])

    radii = standard_radii(regions.automatic_tops.max())
    hidden = regions.hidden_shares(clearances.counted(radii))
    highest_rungs = nearest_rungs(radii, regions.automatic_tops)[boundary.region_of]
    if regions.is_phase:
        rungs = find_phase_reach(hidden, radii, highest_rungs).rung
    else:
        rungs = find_reach(hidden, radii, highest_rungs, d).rung
    hidden_at_rung = hidden[np.arange(len(rungs)), rungs]

    ratios = _noise_ratios(local, spacing, radii[rungs], hidden_at_rung, regions.parts)
    has_windows = len(ratios) > region_count
    if has_windows and boundary.owned.any():
        ratios = np.quantile(ratios[boundary.owned > 0], [_WINDOWS_SERVED], axis=0)
    is_enough = ratios[:region_count] <= _TOLERATED_NOISE
    is_enough[:, -1] = True
    return np.asarray(is_enough.argmax(axis=1))
