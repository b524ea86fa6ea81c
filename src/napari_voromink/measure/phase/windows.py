"""Which parts of a phase get a row: the whole, cubes, slabs or rings. And the blocks for them.

Is the sample large enough? How well it stands for its material, from the scatter of its parts.

Over a volume v that is large against the structure, a mean has the variance A / v. Within a
sample of volume V, such means scatter by A (1 / v - 1 / V), which gives A, and so A / V.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...core.blocks import blocks, box_slices
from ...core.types import Floats, Ints
from ...images.frames import Frame
from ...images.geometry import Geometry
from ...images.survey import BLOCK_SIDE
from ...tables.summary import rank_two_tensors
from ...tensors.anisotropy import matrix_eigensystem
from ..engine.enlarged import LEAST_CUBE, LEAST_LAYER

_USUAL_LAYERS = 10


class Rings(NamedTuple):
    """Around a ``centre``. A voxel is ``steps`` rings long, and 0 along the sample's axis."""

    centre: Floats
    steps: Floats
    number: int

    def of(self, voxels: Any) -> Ints:
        """The ring of each voxel."""
        return np.asarray(np.linalg.norm((voxels - self.centre) * self.steps, axis=1), np.int64)


class Block(NamedTuple):
    """A box of windows with these ``sides``, or one of so many ``parts`` of a single window.

    With ``rings``, the windows are lines of voxels along the axis, which are added up by ring.
    """

    low: Ints
    high: Ints
    sides: Ints
    parts: int
    rings: Rings | None = None

    @property
    def windows(self) -> Ints:
        """Their number along each axis."""
        return -((self.low - self.high) // self.sides)


class Windows(NamedTuple):
    """Boxes with these ``sides``, or ``rings``, of a ``width``; ``places`` are their columns."""

    sides: Ints
    places: dict[str, Any]
    width: float | None = None
    rings: Rings | None = None

    @property
    def number(self) -> int:
        """Of rows in a frame."""
        return len(next(iter(self.places.values()), [0]))

    def blocks(self, shape: Ints, together: bool) -> Iterator[tuple[Block, Ints]]:
        """Each with the rows of its windows. Small windows may go ``together``."""
        sides, side = self.sides, BLOCK_SIDE[len(shape)]
        if self.rings is not None:
            parts = list(blocks(0 * shape, shape, side))
            yield from (
                (Block(*box, sides, len(parts), self.rings), np.arange(self.number))
                for box in parts
            )
            return
        numbers = np.arange(self.number).reshape(-(-shape // sides))
        together = together and ("position" in self.places or bool((sides <= side).all()))
        for low, high in blocks(
            0 * shape, shape, sides * (np.maximum(side // sides, 1) if together else 1)
        ):
            rows = numbers[box_slices(low // sides, -(-high // sides))].ravel()
            parts = list(blocks(0 * shape, high - low, side))
            for first, stop in parts:
                yield Block(low + first, low + stop, sides, len(parts)), rows


def boxes(geometry: Geometry, sides: Ints, width: float | None = None) -> Windows:
    """A map, with the index and the centre of each box."""
    shape, axes = geometry.sides, range(geometry.d)
    numbers = np.indices((-(-shape // sides)).tolist()).reshape(geometry.d, -1).T
    centres = geometry.to_world(
        (numbers * sides + np.minimum((numbers + 1) * sides, shape) - 1) / 2
    )
    places: dict[str, Any] = {f"window_{axis}": numbers[:, axis] for axis in axes}
    return Windows(sides, places | {f"centroid_{axis}": centres[:, axis] for axis in axes}, width)


def _in_voxels(width: float, steps: Floats, least: int, unit: str) -> Ints:
    sides = np.rint(width / steps).astype(np.int64)
    if sides.min() < least:
        raise ValueError(
            f"`window` must be at least {least * steps.max():.4g} {unit} ({least} voxels), "
            f"not {width:.4g}."
        )
    return sides


def _centre(shape: Ints, within: Frame | None) -> Floats:
    total, count = np.zeros(len(shape)), 0
    for low, high in within.portions() if within is not None else ():
        inside = np.asarray(within and within.read(low, high) != 0)
        for axis, start in enumerate(low):
            layers = np.moveaxis(inside, axis, 0).reshape(inside.shape[axis], -1).sum(axis=1)
            total[axis] += layers @ (start + np.arange(len(layers)))
        count += int(inside.sum())
    return total / count if count else (shape - 1) / 2


def _rings(geometry: Geometry, width: float | None, within: Frame | None) -> Windows:
    shape, across = (
        geometry.sides,
        np.array([geometry.d == 2 or own != "z" for own in geometry.letters]),
    )
    steps, centre = geometry.spacing[across], _centre(shape, within)
    if width is None:
        width = float(
            max((shape[across] * steps).min() / (2 * _USUAL_LAYERS), LEAST_LAYER * steps.max())
        )
    _in_voxels(width, steps, LEAST_LAYER, geometry.unit)
    rings = Rings(centre, geometry.spacing * across / width, 0)
    number = int(rings.of(np.where(2 * centre < shape - 1, shape - 1, 0)[None])[0]) + 1
    places = {"position": (np.arange(number) + 0.5) * width}
    return Windows(np.where(across, 1, shape), places, width, rings._replace(number=number))


def windows_of(
    geometry: Geometry, window: float | None, along: str | None, within: Frame | None
) -> Windows:
    """What these options ask for."""
    if along == "radius":
        return _rings(geometry, window, within)
    if along is None and window is None:
        return Windows(geometry.sides, {})
    if along is None:
        return boxes(
            geometry, _in_voxels(window or 0, geometry.spacing, LEAST_CUBE, geometry.unit), window
        )
    if along not in geometry.letters:
        raise ValueError(
            f"`along={along!r}` is no axis of this image, which has {geometry.letters}."
        )
    axis, sides = geometry.letters.index(along), geometry.sides
    step = geometry.spacing[[axis]]
    window = window or float(max(sides[axis] // _USUAL_LAYERS, LEAST_LAYER) * step[0])
    sides[axis] = _in_voxels(window, step, LEAST_LAYER, geometry.unit)[0]
    return Windows(sides, {"position": boxes(geometry, sides).places[f"centroid_{axis}"]}, window)


COLUMNS = ("volume_fraction", "surface_density", "beta_surface")
_WINDOWS_ALONG, _LEAST_SIDE = 8, 4
# In windows. The error comes from boxes of 3: larger ones are too few, smaller ones too small.
_SPANS, _CHOSEN = (1, 2, 3, 4), 2
# A box that is a larger share of the sample says too little.
_LARGEST_SHARE = 0.3
# If A grows faster than this power of v over the larger boxes, the variance does not go as 1 / v.
_MOST_GROWTH = 0.6


class Scatter(NamedTuple):
    """The sides of boxes and of the sample, the (side, column) errors of those, and a doubt.

    A side is that of the cube of equal volume.
    """

    sides: Floats
    errors: Floats
    levels_off: bool

    @property
    def recorded(self) -> dict[str, list[float]]:
        """For the attrs of the table, from which it is plotted."""
        return {"side": self.sides.tolist()} | dict(
            zip(COLUMNS, self.errors.T.tolist(), strict=True)
        )


def window_sides(shape: Ints) -> Ints:
    """Those of the map that `scatter_of` needs."""
    return np.asarray(-(-shape // np.clip(shape // _LEAST_SIDE, 1, _WINDOWS_ALONG)))


def _contributions(windows: pd.DataFrame, weights: Floats) -> Floats:
    """What each window holds of each column; of beta, to first order."""
    tensors = np.nan_to_num(rank_two_tensors(windows, "surface"))
    values, axes = matrix_eigensystem(np.tensordot(weights, tensors, 1) / weights.sum())
    least, most = (axes[i] @ tensors @ axes[i] for i in (0, -1))
    of_beta = (least - values[0] / values[-1] * most) / values[-1]
    return np.asarray(
        np.nan_to_num(np.column_stack([*(windows[name] for name in COLUMNS[:2]), of_beta]))
    )


def scatter_of(windows: pd.DataFrame, volumes: Floats, counts: Ints) -> Scatter:
    """From one frame's map with ``counts`` windows along the axes, and the sample in each."""
    d, whole = len(counts), volumes.sum()
    found = []
    with np.errstate(invalid="ignore", divide="ignore"):
        values = _contributions(windows, volumes)
        excess = (values - volumes @ values / whole) * volumes[:, None]
        for span in _SPANS:
            sums = np.column_stack([volumes, excess]).reshape(*counts, -1)
            for axis, count in enumerate(counts):
                sums = sliding_window_view(sums, min(span, count), axis).sum(axis=-1)
            sums = sums.reshape(-1, sums.shape[-1])
            sums = sums[sums[:, 0] >= sums[:, 0].max() / 2]
            volume = sums[:, 0].mean()
            if volume <= _LARGEST_SHARE * whole:
                ranges = (sums[:, 1:] ** 2 / sums[:, :1]).mean(axis=0) / (1 - volume / whole)
                found.append([volume, *ranges])
    if len(found) < 2:
        return Scatter(np.array([whole ** (1 / d)]), np.full((1, len(COLUMNS)), np.nan), False)
    table = np.array(found)
    growth = table[-1] / np.maximum(table[(len(found) - 1) // 2], 1e-300)
    levels_off = bool((growth[1:] <= growth[0] ** _MOST_GROWTH).all())
    table = np.vstack(
        [table, [whole, *table[min(_CHOSEN, len(found) - 1) if levels_off else -1, 1:]]]
    )
    return Scatter(table[:, 0] ** (1 / d), np.sqrt(table[:, 1:] / table[:, :1]), levels_off)
