"""Choose and read the few planes that show a scan with its segmentation.

A volume is seen in its middle slice across each axis. An image is seen whole, and in two small
parts. Nothing else is read, and a large plane is thinned block by block, so memory stays bounded.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.types import Bools, Floats, Ints
from ..images.frames import Frame, whole_numbers
from ..images.geometry import Geometry
from .boxes import read_thinned, strides_for

# A plane is thinned to at most this side, in pixels. A page at 600 dpi holds no more.
_LONGEST_SIDE = 3000
# A part of a small image is enlarged at least this many times.
_LEAST_ENLARGEMENT = 3


class View(NamedTuple):
    """A rectangle of a plane, with its grey values and its ids.

    Attributes
    ----------
    grey, ids
        Arrays of (row, column). A grey value that is missing is NaN.
    pixel
        The height and the width of one of their pixels, in the unit of the spacing.
    corner
        Where the rectangle begins in its plane, in the same unit.
    letters
        The names of the axes that point down and to the right.
    """

    grey: Floats
    ids: NDArray[np.integer]
    pixel: Floats
    corner: Floats
    letters: str

    @property
    def size(self) -> Floats:
        """The height and the width, in the unit of the spacing."""
        return np.asarray(self.pixel * self.ids.shape)


class SegmentedFrame(NamedTuple):
    """The same frame of a scan and of its labels, and the settings of `segment`."""

    scan: Frame
    labels: Frame
    geometry: Geometry
    settings: Mapping[str, Any]

    def middle_slice(self, across: int) -> View:
        """Read the slice through the middle of a volume, across one of its axes."""
        low = np.zeros(3, np.int64)
        low[across] = self.scan.shape[across] // 2
        high = self.scan.shape.copy()
        high[across] = low[across] + 1
        return self._view(low, high, [axis for axis in range(3) if axis != across])

    def whole_image(self) -> View:
        """Read all of a 2D frame."""
        return self._view(0 * self.scan.shape, self.scan.shape, [0, 1])

    def enlarged_parts(self, whole: View, side: int) -> list[View]:
        """Read two parts of a 2D frame: one with a typical length of outline, and the fullest.

        They are squares of at most ``side`` pixels along the finer axis.
        """
        shape = self.scan.shape
        spacing = self.geometry.spacing
        length = min(side * spacing.min(), whole.size.max() / _LEAST_ENLARGEMENT)
        sides = np.clip(np.rint(length / spacing).astype(np.int64), 1, shape)
        tile_counts = shape // sides

        edge_pixels = np.argwhere(_is_on_an_edge(whole.ids))
        tile_of_edge = np.rint(edge_pixels * whole.pixel / spacing).astype(np.int64) // sides
        in_a_tile = tile_of_edge[(tile_of_edge < tile_counts).all(axis=1)]
        flat_tiles = np.ravel_multi_index(tuple(in_a_tile.T), tuple(tile_counts))
        edge_counts = np.bincount(flat_tiles, minlength=tile_counts.prod())

        fullest_first = np.argsort(-edge_counts, kind="stable")
        typical_rank = min(max(int(np.count_nonzero(edge_counts)) // 2, 1), len(edge_counts) - 1)
        chosen = fullest_first[[typical_rank, 0]]
        corners = np.column_stack(np.unravel_index(chosen, tuple(tile_counts))) * sides
        return [self._view(corner, corner + sides, [0, 1]) for corner in corners]

    def _view(self, low: Ints, high: Ints, plane: list[int]) -> View:
        """Read a box that extends only along the two axes of a ``plane``."""
        strides = strides_for(high - low, _LONGEST_SIDE)
        stored = read_thinned(self.scan, low, high, strides)
        ids = whole_numbers(read_thinned(self.labels, low, high, strides))
        shape = np.take(ids.shape, plane)
        spacing = self.geometry.spacing
        return View(
            grey=self._grey_values(stored).reshape(shape),
            ids=ids.reshape(shape),
            pixel=(strides * spacing)[plane],
            corner=(low * spacing)[plane],
            letters="".join(self.geometry.letters[axis] for axis in plane),
        )

    def _grey_values(self, stored: NDArray[Any]) -> Floats:
        """Convert stored values to those that segmenting saw, with NaN for gaps."""
        grey = stored.astype(float)
        if self.settings.get("read_as_unsigned"):
            grey %= 256**stored.itemsize
        grey[np.isinf(grey)] = np.nan
        return grey


def _is_on_an_edge(ids: NDArray[np.integer]) -> Bools:
    """Tell which pixels differ from the one below them or the one to their right."""
    is_on_edge = np.zeros(ids.shape, bool)
    is_on_edge[:-1] = ids[:-1] != ids[1:]
    is_on_edge[:, :-1] |= ids[:, :-1] != ids[:, 1:]
    return is_on_edge
