"""What the plateaus of the first cut tell of each material: its texture, and if it is saturated.

A plateau lies deeper in a material than an edge reaches. A thin material has none.
"""

from typing import NamedTuple

import numpy as np

from ...core.types import Floats, Ints
from ..cleaning import grown
from .first_cut import FirstCut
from .grey import known_values, quantile, spread_of
from .model import UNKNOWN

# A plateau begins so many widths of the smoothed edge below the surface.
_DEPTH = 1.2
# This quantile of the rises along an axis is that of the edges that lie across it.
_STEEP_QUANTILE = 0.75
# It needs so many voxels to tell anything.
_LEAST_VOXELS = 300
# A material is saturated if this share of its plateau has the scan's lowest or highest value.
# Noise alone would put half of it there.
_SATURATED_SHARE = 0.6
# A material without a plateau is mostly edge, and is saturated from this share of it on.
_SATURATED_SHARE_IF_THIN = 0.1
# A scan has noise if smoothing changes a plateau by this share of the contrast.
_LEAST_NOISE = 0.01
# Up to this share, the noise tells how far beyond the limit the level lies. For that the plateau
# must hold the second share of its material, or it is mostly the end of the edges.
_TELLING_SHARE = 0.99
_BULKY_SHARE = 0.1
# Otherwise, this share of the contrast is taken to be hidden, give or take the second. More than
# half cannot be, or the middle of each edge would be saturated too.
_GUESSED_HIDDEN = 0.3
HIDDEN_ERROR = 0.15


def _plateau_depth(cut: FirstCut) -> Ints:
    """Find how many voxels of each axis lie above a plateau, from the steepness of the edges."""
    widths = np.zeros(cut.classes[0].ndim)
    for axis in range(len(widths)):
        rises = [np.abs(np.diff(box, axis=axis)) for box in cut.smooth]
        is_face = [np.diff(classes, axis=axis) != 0 for classes in cut.classes]
        at_faces = known_values(list(map(np.extract, is_face, rises)))
        if len(at_faces):
            # A Gaussian edge rises by its contrast in √(2π) widths.
            steepness = np.sqrt(2 * np.pi) * quantile(at_faces, _STEEP_QUANTILE)
            widths[axis] = np.diff(cut.levels).min() / steepness
    return np.ceil(_DEPTH * widths).astype(np.int64)


class Saturation(NamedTuple):
    """A material that is clipped at a ``limit``, and its true ``level``, which may be a guess."""

    material: int
    limit: float
    level: float
    is_guessed: bool

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that the scan can show."""
        return (-np.inf, self.limit) if self.material else (self.limit, np.inf)


class _Material(NamedTuple):
    """The values of a material's plateau near the surface, or of all of it if it is thin."""

    values: Floats
    smooth: Floats
    is_thin: bool
    is_bulky: bool


def _read_material(cut: FirstCut, material: int, depth: Ints) -> _Material:
    masks = []
    near_voxels = 0
    for classes in cut.classes:
        others = classes != material
        is_near = grown(others & (classes != UNKNOWN), 3 * depth)
        masks.append(is_near & ~grown(others, depth))
        near_voxels += int(np.count_nonzero(is_near & ~others))
    voxels = int(sum(map(np.count_nonzero, masks)))
    is_thin = voxels < _LEAST_VOXELS
    if is_thin:
        masks = [classes == material for classes in cut.classes]
    values = [sample.values[mask] for sample, mask in zip(cut.samples, masks, strict=True)]
    smooth = [box[mask] for box, mask in zip(cut.smooth, masks, strict=True)]
    return _Material(
        np.concatenate(values), np.concatenate(smooth), is_thin, voxels > _BULKY_SHARE * near_voxels
    )


class Plateaus:
    """The plateaus of all materials of a first cut."""

    def __init__(self, cut: FirstCut) -> None:
        depth = _plateau_depth(cut)
        self._levels = cut.levels
        self._materials = [_read_material(cut, i, depth) for i in range(len(cut.levels))]

    def texture(self) -> float:
        """Find the largest scatter of a material's smoothed plateau, as a share of the contrast."""
        # For a Gaussian, these quantiles lie one standard deviation from the middle.
        scatters = [
            (quantile(material.smooth, 0.84) - quantile(material.smooth, 0.16)) / 2
            for material in self._materials
            if not material.is_thin
        ]
        return max(scatters, default=0.0) / float(np.diff(self._levels).min())

    def saturation(self) -> Saturation | None:
        """Find out whether the brightest or the darkest material is clipped."""
        last = len(self._levels) - 1
        return self._saturation_of(last, last - 1) or self._saturation_of(0, 1)

    def _saturation_of(self, material: int, neighbour: int) -> Saturation | None:
        from scipy.special import ndtri

        values, _, is_thin, is_bulky = self._materials[material]
        beside = self._materials[neighbour]
        if beside.is_thin or len(values) < _LEAST_VOXELS:
            return None
        limit = float(values.max() if material else values.min())
        share = float(np.mean(values == limit))
        if share < (_SATURATED_SHARE_IF_THIN if is_thin else _SATURATED_SHARE):
            return None
        visible = limit - self._levels[neighbour]
        # Without noise, a plateau of one value is as it should be.
        if spread_of(beside.values - beside.smooth) < _LEAST_NOISE * abs(visible):
            return None
        is_guessed = not is_bulky or share > _TELLING_SHARE
        if is_guessed:
            hidden = visible * _GUESSED_HIDDEN / (1 - _GUESSED_HIDDEN)
        else:
            hidden = np.sign(visible) * spread_of(beside.values) * ndtri(share)
        return Saturation(material, limit, float(limit + hidden), is_guessed)
