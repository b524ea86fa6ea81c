"""The windows of a phase, and what their scatter says about the size of the sample.

A window is a part of the phase that gets a row: the whole, a cube, a slab or a ring.
`windows_of` lays them out, and `Windows.blocks` cuts the image into the blocks that are sampled.

`scatter_of` tells how well the sample stands for its material. Over a volume v that is large
against the structure, a mean has the variance A / v. Within a sample of volume V, such means
scatter by A (1 / v - 1 / V). That gives A, and so the variance A / V of the sample's mean.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...core.blocks import blocks_of, box_slices
from ...core.types import Floats, Ints
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...images.survey import BLOCK_SIDE
from ...tables.summary import rank_two_tensors
from ...tensors.anisotropy import matrix_eigensystem
from ..engine.enlarged import MIN_CUBE_SIDE, MIN_LAYER_THICKNESS

# The columns whose error for the material is stated.
SCATTER_COLUMNS = ("volume_fraction", "surface_density", "beta_surface")

# The number of slabs, or of rings within the sample, if no `window` is given.
_DEFAULT_LAYERS = 10
# The most windows along an axis of the map from which the scatter is taken.
_SCATTER_WINDOWS_ALONG = 8
# The least side of those windows, in voxels.
_MIN_SCATTER_SIDE = 4
# The sides of the boxes whose means are compared, in windows.
_BOX_SPANS = (1, 2, 3, 4)
# The span that gives the error: larger boxes are too few, and smaller ones too small.
_CHOSEN_SPAN = 3
# A box that is a larger share of the sample says too little.
_MAX_BOX_SHARE = 0.3
# If A grows faster than this power of v over the larger boxes, the variance does not go as 1 / v.
_MAX_GROWTH = 0.6


class Rings(NamedTuple):
    """A number of rings around a ``centre``, which is in voxel indices.

    ``steps`` is a voxel's side along each axis in widths of a ring, and 0 along the rings' axis.
    """

    centre: Floats
    steps: Floats
    number: int

    def ring_of(self, voxels: Any) -> Ints:
        """Find the ring of each voxel, given (voxel, axis) indices."""
        return np.asarray(np.linalg.norm((voxels - self.centre) * self.steps, axis=1), np.int64)


class WindowBlock(NamedTuple):
    """A box of windows with these ``sides``, or one of so many ``parts`` of a single window.

    With ``rings``, the windows are lines of voxels along the axis, which are added up by ring.
    """

    low: Ints
    high: Ints
    sides: Ints
    parts: int
    rings: Rings | None = None

    @property
    def window_counts(self) -> Ints:
        """The number of windows along each axis, of which the last may be cut short."""
        return -((self.low - self.high) // self.sides)


class Windows(NamedTuple):
    """The windows of a frame: boxes with these ``sides`` in voxels, or ``rings``.

    ``places`` holds the columns that tell where each lies, and is empty for the whole phase.
    ``width`` is their side or thickness, in the unit of the voxel size.
    """

    sides: Ints
    places: dict[str, Any]
    width: float | None = None
    rings: Rings | None = None

    @property
    def is_whole(self) -> bool:
        """Whether the only window is the whole phase."""
        return not self.places

    @property
    def number(self) -> int:
        """The number of windows, and so of rows for each frame."""
        if self.is_whole:
            return 1
        return len(next(iter(self.places.values())))

    def blocks(self, shape: Ints, *, may_share: bool) -> Iterator[tuple[WindowBlock, Ints]]:
        """Cut a frame into blocks, and give each with the rows of its windows.

        If they ``may_share``, small windows and layers go into one block together.
        """
        sides = self.sides
        block_side = BLOCK_SIDE[len(shape)]
        if self.rings is not None:
            parts = list(blocks_of(shape, block_side))
            for part in parts:
                block = WindowBlock(part.low, part.high, sides, len(parts), self.rings)
                yield block, np.arange(self.number)
            return

        row_of_window = np.arange(self.number).reshape(-(-shape // sides))
        are_layers = "position" in self.places
        are_small = bool((sides <= block_side).all())
        group_sides = sides
        if may_share and (are_layers or are_small):
            group_sides = sides * np.maximum(block_side // sides, 1)
        for group in blocks_of(shape, group_sides):
            rows = row_of_window[box_slices(group.low // sides, -(-group.high // sides))].ravel()
            parts = list(blocks_of(group.shape, block_side))
            for part in parts:
                block = WindowBlock(group.low + part.low, group.low + part.high, sides, len(parts))
                yield block, rows


def box_windows(geometry: Geometry, sides: Ints, width: float | None = None) -> Windows:
    """Lay out a map of boxes with these sides, with the index and the centre of each."""
    shape = geometry.sides
    counts = -(-shape // sides)
    indices = np.indices(counts.tolist()).reshape(geometry.d, -1).T
    first_voxels = indices * sides
    last_voxels = np.minimum((indices + 1) * sides, shape) - 1
    centres = geometry.to_world((first_voxels + last_voxels) / 2)
    places: dict[str, Any] = {f"window_{axis}": indices[:, axis] for axis in range(geometry.d)}
    places |= {f"centroid_{axis}": centres[:, axis] for axis in range(geometry.d)}
    return Windows(sides, places, width)


def _width_in_voxels(width: float, steps: Floats, least: int, unit: str) -> Ints:
    """Convert a window's width to whole voxels of these sizes, and refuse fewer than ``least``."""
    sides = np.rint(width / steps).astype(np.int64)
    if sides.min() < least:
        raise ValueError(
            f"`window` must be at least {least * steps.max():.4g} {unit} ({least} voxels), "
            f"not {width:.4g}."
        )
    return sides


def _sample_centre(shape: Ints, within: Frame | None) -> Floats:
    """Find the centroid of the sample in voxel indices, or else the middle of the image."""
    middle = (shape - 1) / 2
    if within is None:
        return middle
    index_sums = np.zeros(len(shape))
    voxel_count = 0
    for low, high in within.portions():
        inside = within.read(low, high) != 0
        for axis, start in enumerate(low):
            per_layer = np.moveaxis(inside, axis, 0).reshape(inside.shape[axis], -1).sum(axis=1)
            index_sums[axis] += per_layer @ (start + np.arange(len(per_layer)))
        voxel_count += int(inside.sum())
    return index_sums / voxel_count if voxel_count else middle


def _ring_windows(geometry: Geometry, width: float | None, within: Frame | None) -> Windows:
    """Lay out rings around the sample's axis z, or in 2D around its centre."""
    shape = geometry.sides
    is_radial = np.array([geometry.d == 2 or letter != "z" for letter in geometry.letters])
    steps = geometry.spacing[is_radial]
    centre = _sample_centre(shape, within)
    if width is None:
        diameter = (shape[is_radial] * steps).min()
        width = float(max(diameter / (2 * _DEFAULT_LAYERS), MIN_LAYER_THICKNESS * steps.max()))
    _width_in_voxels(width, steps, MIN_LAYER_THICKNESS, geometry.unit)  # refuses thin rings

    rings = Rings(centre, geometry.spacing * is_radial / width, number=0)
    farthest_corner = np.where(2 * centre < shape - 1, shape - 1, 0)
    number = int(rings.ring_of(farthest_corner[None])[0]) + 1
    places = {"position": (np.arange(number) + 0.5) * width}
    line_sides = np.where(is_radial, 1, shape)
    return Windows(line_sides, places, width, rings._replace(number=number))


def _slab_windows(geometry: Geometry, width: float | None, along: str) -> Windows:
    """Lay out slabs that follow each other along the axis with this letter."""
    if along not in geometry.letters:
        raise ValueError(
            f"`along={along!r}` is no axis of this image, which has {geometry.letters}."
        )
    axis = geometry.letters.index(along)
    sides = geometry.sides.copy()
    step = geometry.spacing[[axis]]
    if width is None:
        width = float(max(sides[axis] // _DEFAULT_LAYERS, MIN_LAYER_THICKNESS) * step[0])
    sides[axis] = _width_in_voxels(width, step, MIN_LAYER_THICKNESS, geometry.unit)[0]
    positions = box_windows(geometry, sides).places[f"centroid_{axis}"]
    return Windows(sides, {"position": positions}, width)


def windows_of(
    geometry: Geometry, window: float | None, along: str | None, within: Frame | None
) -> Windows:
    """Lay out the windows that the options ``window`` and ``along`` ask for."""
    if along == "radius":
        return _ring_windows(geometry, window, within)
    if along is not None:
        return _slab_windows(geometry, window, along)
    if window is not None:
        sides = _width_in_voxels(window, geometry.spacing, MIN_CUBE_SIDE, geometry.unit)
        return box_windows(geometry, sides, window)
    return Windows(geometry.sides, {})


class Scatter(NamedTuple):
    """How the means over boxes scatter, against the size of the boxes.

    Attributes
    ----------
    sides
        For each size of box, and last for the sample, the side of the cube of equal volume.
    errors
        (side, column): the standard error of a mean over such a volume, for `SCATTER_COLUMNS`.
    levels_off
        Whether A stops growing with the boxes, so that the sample's error can be trusted.
    """

    sides: Floats
    errors: Floats
    levels_off: bool

    @property
    def recorded(self) -> dict[str, list[float]]:
        """The scatter as it goes into the attrs of the table, from which it is plotted."""
        errors = dict(zip(SCATTER_COLUMNS, self.errors.T.tolist(), strict=True))
        return {"side": self.sides.tolist()} | errors


def scatter_window_sides(shape: Ints) -> Ints:
    """Choose the sides, in voxels, of the windows whose map `scatter_of` needs."""
    counts = np.clip(shape // _MIN_SCATTER_SIDE, 1, _SCATTER_WINDOWS_ALONG)
    return np.asarray(-(-shape // counts))


def _contributions(windows: pd.DataFrame, volumes: Floats) -> Floats:
    """Find what each window holds of each of the `SCATTER_COLUMNS`; of beta, to first order."""
    tensors = np.nan_to_num(rank_two_tensors(windows, "surface"))
    mean_tensor = np.tensordot(volumes, tensors, 1) / volumes.sum()
    eigenvalues, axes = matrix_eigensystem(mean_tensor)
    along_smallest = axes[0] @ tensors @ axes[0]
    along_largest = axes[-1] @ tensors @ axes[-1]
    beta = eigenvalues[0] / eigenvalues[-1]
    beta_change = (along_smallest - beta * along_largest) / eigenvalues[-1]
    columns = [windows["volume_fraction"], windows["surface_density"], beta_change]
    return np.asarray(np.nan_to_num(np.column_stack(columns)))


def _box_sums(values: Floats, window_counts: Ints, span: int) -> Floats:
    """Sum (window, column) values over every box of ``span`` windows a side, as (box, column)."""
    sums = values.reshape(*window_counts, -1)
    for axis, count in enumerate(window_counts):
        sums = sliding_window_view(sums, min(span, count), axis).sum(axis=-1)
    return sums.reshape(-1, sums.shape[-1])


def _variance_factors(windows: pd.DataFrame, volumes: Floats, window_counts: Ints) -> Floats:
    """Estimate A from boxes of each span that is small enough against the sample.

    Returns a row for each such span: the volume v of its boxes, and then A for each column.
    """
    sample_volume = volumes.sum()
    values = _contributions(windows, volumes)
    excess = (values - volumes @ values / sample_volume) * volumes[:, None]
    volume_and_excess = np.column_stack([volumes, excess])
    rows = []
    for span in _BOX_SPANS:
        sums = _box_sums(volume_and_excess, window_counts, span)
        is_half_full = sums[:, 0] >= sums[:, 0].max() / 2
        sums = sums[is_half_full]
        box_volume = sums[:, 0].mean()
        if box_volume <= _MAX_BOX_SHARE * sample_volume:
            within_sample = (sums[:, 1:] ** 2 / sums[:, :1]).mean(axis=0)
            factors = within_sample / (1 - box_volume / sample_volume)
            rows.append([box_volume, *factors])
    return np.array(rows)


def scatter_of(windows: pd.DataFrame, volumes: Floats, window_counts: Ints) -> Scatter:
    """Find the scatter from one frame's map, and the volume of the sample in each window.

    ``window_counts`` is the number of windows along each axis.
    """
    d = len(window_counts)
    sample_volume = volumes.sum()
    with np.errstate(invalid="ignore", divide="ignore"):
        by_span = _variance_factors(windows, volumes, window_counts)
    if len(by_span) < 2:
        unknown = np.full((1, len(SCATTER_COLUMNS)), np.nan)
        return Scatter(np.array([sample_volume ** (1 / d)]), unknown, levels_off=False)

    middle = by_span[(len(by_span) - 1) // 2]
    growth = by_span[-1] / np.maximum(middle, 1e-300)
    levels_off = bool((growth[1:] <= growth[0] ** _MAX_GROWTH).all())
    chosen = len(by_span) - 1
    if levels_off:
        chosen = min(_BOX_SPANS.index(_CHOSEN_SPAN), chosen)
    with_sample = np.vstack([by_span, [sample_volume, *by_span[chosen, 1:]]])
    errors = np.sqrt(with_sample[:, 1:] / with_sample[:, :1])
    return Scatter(with_sample[:, 0] ** (1 / d), errors, levels_off)
