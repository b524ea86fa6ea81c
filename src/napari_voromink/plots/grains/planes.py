"""Cut through one grain or two: planes of the scan or of the labels, with the grains' outlines.

A volume gives a plane across each axis of the array, and a 2D image gives one. All are squares of
one size around the grains, so that they share a scale.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...core.types import Array, Bools, Floats, Ints
from ...images.frames import whole_numbers
from ..boxes import read_thinned, strides_for
from ..sections import outline_segments
from .reading import Grain, frame_of
from .surfaces import Pixels

# A plane is thinned to at most this side, in pixels.
_LONGEST_SIDE = 512
# The room on each side of the grains, as a share of their width, to show what they touch.
_SURROUNDINGS = 0.15
# The least room on each side, in voxels of the finest axis, so that a crumb is seen in its place.
_LEAST_SURROUNDINGS = 4
# The share of the grey values that is shown as black, and again as white.
_SATURATED_SHARE = 0.005
# Without a scan, the darkest and the brightest grey of the other labels.
_LABEL_GREYS = (0.25, 0.6)
# Without a scan, the brightness of a grain, as a share of that of its outline.
_FILL_BRIGHTNESS = 0.7
# Ids are spread over the greys by multiples of the golden ratio, so that neighbours differ.
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# Ids are first reduced modulo this prime, since floats cannot hold the largest.
_ID_MODULUS = 1009


class Plane(NamedTuple):
    """A plane through grains. Places are (down, right) from the corner of the planes' square.

    Attributes
    ----------
    rgba
        The pixels as (row, column, colour).
    corner, size
        Where the pixels lie. They fill the square, but for what is beyond the image.
    outlines
        For each grain, straight pieces as (piece, start or end, down or right).
    point
        Where the planes cross.
    letters
        The names of the axes that point down and to the right.
    title
        Which plane it is, such as "z = 12". That of a 2D image has none.
    """

    rgba: Pixels
    corner: Floats
    size: Floats
    outlines: list[Floats]
    point: Floats
    letters: str
    title: str


def meeting_point(grains: Sequence[Grain]) -> Ints:
    """Find the voxel in the middle of one grain, or in the middle of its contact with a second."""
    first = grains[0]
    if len(grains) == 1:
        return first.nearest_voxel(first.centroid)
    second = grains[1]
    cell = np.maximum(first.strides, second.strides)
    # A search within a bound is far quicker, and finds all cells that touch.
    distances, _ = KDTree(second.voxels / cell).query(first.voxels / cell, distance_upper_bound=2)
    if np.isinf(distances).all():
        return first.nearest_voxel(second.centroid)
    contact = first.voxels[distances <= max(distances.min(), 1)]
    from_middle = np.linalg.norm((contact - contact.mean(axis=0)) * first.geometry.spacing, axis=1)
    return np.asarray(contact[from_middle.argmin()])


def side_around(grains: Sequence[Grain]) -> float:
    """Return the side of a square that holds any plane of the grains, and some surroundings."""
    low, high = _box_of(grains)
    spacing = grains[0].geometry.spacing
    width = ((high - low) * spacing).max()
    return float(width + 2 * max(_SURROUNDINGS * width, _LEAST_SURROUNDINGS * spacing.min()))


def _box_of(grains: Sequence[Grain]) -> tuple[Ints, Ints]:
    lows = [grain.low for grain in grains]
    highs = [grain.high for grain in grains]
    return np.min(lows, axis=0), np.max(highs, axis=0)


def cut_planes(
    grains: Sequence[Grain],
    colours: Sequence[str],
    through: Ints,
    side: float,
    labels: Array,
    scan: Array | None = None,
    background: int = 0,
) -> list[Plane]:
    """Read the planes through a voxel, in squares whose ``side`` is a length.

    Without a scan, the grains are filled in their colours, and the other labels are grey.
    """
    geometry = grains[0].geometry
    spacing = geometry.spacing
    box_low, box_high = _box_of(grains)
    # These count from the low corner of the first voxel, and not from its centre.
    middle = (box_low + box_high) / 2
    half_side = side / 2 / spacing
    frame = frame_of(labels, geometry, grains[0].numbers)
    square_low, square_high = frame.around(
        np.floor(middle - half_side).astype(np.int64),
        np.ceil(middle + half_side).astype(np.int64),
        0,
    )

    planes = []
    greys = []
    for pair in combinations(range(geometry.d), 2):
        axes = list(pair)
        in_plane = np.isin(range(geometry.d), axes)
        low = np.where(in_plane, square_low, through)
        high = np.where(in_plane, square_high, through + 1)
        strides = strides_for(high - low, _LONGEST_SIDE)
        thinned = whole_numbers(read_thinned(frame, low, high, strides))
        ids = thinned.reshape(np.take(thinned.shape, axes))
        if scan is not None:
            scan_frame = frame_of(scan, geometry, grains[0].numbers)
            greys.append(read_thinned(scan_frame, low, high, strides).reshape(ids.shape))

        pixel = (strides * spacing)[axes]
        corner = ((low - middle + half_side) * spacing)[axes]
        masks = [ids == grain.label for grain in grains]
        if len(grains) == 2 and grains[0].label == grains[1].label:
            voxels = low + np.moveaxis(np.indices(thinned.shape), 0, -1) * strides
            in_part = grains[1].holds(voxels).reshape(ids.shape)
            masks = [masks[0] & ~in_part, masks[1] & in_part]
        traced = [outline_segments(np.where(mask, 0, -1)) for mask in masks]
        across = np.flatnonzero(~in_plane)
        plane = Plane(
            rgba=_coloured_labels(ids, masks, colours, background),
            corner=corner,
            size=pixel * ids.shape,
            outlines=[corner + (pieces + 0.5) * pixel for pieces in traced],
            point=((through + 0.5 - middle + half_side) * spacing)[axes],
            letters="".join(geometry.letters[axis] for axis in axes),
            title="".join(f"{geometry.letters[i]} = {through[i] % frame.shape[i]}" for i in across),
        )
        planes.append(plane)
    if scan is not None:
        shaded = zip(planes, _shaded_alike(greys), strict=True)
        planes = [plane._replace(rgba=rgba) for plane, rgba in shaded]
    # The plane that napari starts with comes first.
    return planes[::-1]


def _as_pixels(rgb: Floats) -> Pixels:
    """Convert colours (row, column, colour) from 0 to 1 into opaque pixels."""
    rgba = np.pad(rgb, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    return np.asarray(np.rint(255 * rgba), np.uint8)


def _coloured_labels(
    ids: NDArray[np.integer], masks: Sequence[Bools], colours: Sequence[str], background: int
) -> Pixels:
    """Colour the masks of the grains. The background is black, and other labels are grey."""
    shares = ids.astype(np.int64) % _ID_MODULUS * _GOLDEN_RATIO % 1
    grey = np.where(ids == background, 0, np.interp(shares, (0, 1), _LABEL_GREYS))
    rgb = np.repeat(grey[..., None], 3, axis=-1)
    for mask, colour in zip(masks, colours, strict=False):
        rgb[mask] = np.multiply(_FILL_BRIGHTNESS, to_rgb(colour))
    return _as_pixels(rgb)


def _shaded_alike(greys: Sequence[NDArray[Any]]) -> list[Pixels]:
    """Turn planes of grey values into pixels, all with the same black and the same white."""
    values = np.concatenate([grey.ravel() for grey in greys]).astype(float)
    known = values[np.isfinite(values)]
    limits = np.quantile(known, [_SATURATED_SHARE, 1 - _SATURATED_SHARE]) if len(known) else (0, 1)
    shades = [np.nan_to_num(np.interp(grey.astype(float), limits, (0, 1))) for grey in greys]
    return [_as_pixels(np.repeat(shade[..., None], 3, axis=-1)) for shade in shades]
