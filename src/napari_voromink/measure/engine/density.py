"""How dense the grids must be for their noise to vanish beside the whole uncertainty.

The local estimate has no noise, and is known before any grid is run. So are the share that
the Steiner fit can get and the uncertainty. What reaches a column is that share of the noise.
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

# As few as give a standard error.
RENDITIONS = 3
# This much noise raises the uncertainty by 2 %.
_TOLERATED = 0.2
# A pitch from which on the grids do not coarsen at once.
_SPARSE = 4.0


class Density(NamedTuple):
    """The near grids of a rendition, and their noise relative to the densest.

    The ``noise`` falls with the root of the number of faces. That on a plane of the lattice
    does not, since all its grid points lie at the same few depths.
    """

    copies: int
    step: float
    noise: float
    plane_noise: float

    def grading(self, d: int) -> Grading:
        """The grids at all distances."""
        pitch = self.step / self.copies ** (1 / d)
        # Grids this sparse cost by their number and not by their points.
        fades = [fade for fade in CORRECTED_GRADING.fades if fade > 2 * pitch or pitch < _SPARSE]
        return Grading({d: pitch}, self.copies, tuple(fades))


# For a label that is sampled block by block, where no block knows the whole.
_FOR_LARGE_LABELS = {2: 2, 3: 3}
# Windows that share their grids get those that are enough for this share of them.
_WINDOWS_SERVED = 0.8
TYPICAL_RADIUS = 6.0
# The models of the uncertainty, each with the order k and the degree of its share.
MODELS = {2: {"area": (1, 0), "beta_surface": (1, 1)}}
MODELS[3] = {"area": (2, 0), "beta_surface": (2, 1), "curvature": (1, 0), "beta_curvature": (1, 1)}


@cache
def _stored(d: int) -> Any:
    return json.loads(files(__package__).joinpath("noise.json").read_text("utf-8"))[str(d)]


def densities(d: int) -> list[Density]:
    """From the cheapest on, as ``python -m calibration noise`` measured them."""
    return [Density(*row) for row in _stored(d)["densities"]]


def _noise_ratios(
    local: FaceSums, spacing: tuple[float, ...], radius: Floats, hidden: Floats, parts: int
) -> Floats:
    """The largest expected noise over uncertainty among the columns, as (object, density).

    ``radius`` is the automatic R_n, which misses the share ``hidden`` of the surface. An object
    may be one of so many ``parts`` that are added up.
    """
    d, texture = len(spacing), Texture(*local.texture.T)
    traits, faces = traits_of(texture, spacing), np.maximum(texture.faces, 1)
    # The fit gets its largest share if it agrees with the local estimate.
    shares = fit_shares(share_terms(traits, radius, hidden, 0 * radius), d)
    normals = expand(local.integrals[:, d - 1, 1 : 1 + d * (d + 1) // 2], d, 2)
    terms = error_terms(traits, beta(np.linalg.eigvalsh(normals).astype(float)))
    _, _, scattered, planar = np.array(densities(d)).T
    ratios = []
    for (model, (k, degree)), constants in zip(
        MODELS[d].items(), _stored(d)["columns"], strict=True
    ):
        of_face, of_plane, power = constants
        uncertainty = relative_error(blend_constants(d)[model], terms, faces * parts)
        weight = shares[:, k, degree] * (TYPICAL_RADIUS / radius) ** power / uncertainty
        noise = np.hypot(
            np.outer(of_face / np.sqrt(faces), scattered),
            np.outer(of_plane * local.flat / faces, planar),
        )
        ratios.append(weight[:, None] * noise)
    return np.asarray(np.max(ratios, axis=0) / np.sqrt(RENDITIONS * parts))


def choose_densities(
    regions: Regions, local: FaceSums, clearances: Clearances, spacing: tuple[float, ...]
) -> Ints:
    """For each region, the first density that is enough, or else the last.

    They follow the automatic R_n, so that no other R_n changes the grids.
    """
    boundary, d = regions.boundary, len(spacing)
    if regions.highest is None:
        return np.full(len(regions.tops), _FOR_LARGE_LABELS[d])
    radii = standard_radii(regions.highest.max())
    hidden = regions.hidden(clearances.counted(radii))
    highest = nearest_rungs(radii, regions.highest)[boundary.region_of]
    if regions.continued:
        rungs = find_phase_reach(hidden, radii, highest).rung
    else:
        rungs = find_reach(hidden, radii, highest, d).rung
    missed = hidden[np.arange(len(rungs)), rungs]
    ratios = _noise_ratios(local, spacing, radii[rungs], missed, regions.parts)
    if len(ratios) > len(regions.tops) and boundary.owned.any():
        ratios = np.quantile(ratios[boundary.owned > 0], [_WINDOWS_SERVED], axis=0)
    enough = ratios[: len(regions.tops)] <= _TOLERATED
    enough[:, -1] = True
    return np.asarray(enough.argmax(axis=1))
