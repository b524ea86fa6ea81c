"""Read the grey values of a frame a box at a time: mended, smoothed, and only in the sample."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import block_at
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame, load
from ...tasks.cluster_data import Lend

Values = NDArray[np.floating[Any]]
# The side of a block in voxels, by dimension. Its working arrays take some tens of megabytes.
BLOCK_SIDE = {2: 1024, 3: 128}
# The smoothing is cut off at so many standard deviations.
_SMOOTHING_REACH = 3.0
# The standard deviation of a Gaussian over its median deviation.
DEVIATION_PER_MEDIAN = 1.4826


def widths_in_voxels(smoothing: float, spacing: Floats) -> Floats:
    """Convert one width, in voxels of the finest axis, to voxels of each axis."""
    return np.asarray(np.round(smoothing * spacing.min() / spacing, 12))


def quantile(values: Values, share: float) -> float:
    """Find a quantile of values without NaN, in a quarter of NumPy's time."""
    rank, fraction = divmod(share * (values.size - 1), 1)
    ordered = np.partition(values, int(rank), axis=None)
    below = float(ordered[int(rank)])
    if not fraction:
        return below
    above = float(ordered[int(rank) + 1 :].min())
    return below + fraction * (above - below)


def spread_of(values: Values) -> float:
    """Estimate the standard deviation from the median deviation, so that outliers do not count."""
    return DEVIATION_PER_MEDIAN * quantile(np.abs(values - quantile(values, 0.5)), 0.5)


def known_values(boxes: list[Values]) -> Values:
    """Put all values but NaN into one row."""
    values = np.concatenate(boxes, axis=None)
    gaps = np.isnan(values)
    return values[~gaps] if gaps.any() else values


class Mends(NamedTuple):
    """Voxels, as rows of indices into the whole array, and the values that they take."""

    places: Ints
    values: Floats


@dataclass(frozen=True)
class Grey:
    """A frame under a Gaussian of these ``widths``, in voxels of each axis.

    Voxels that are not finite, or not ``within``, are NaN. With ``unsigned``, the frame holds
    unsigned integers that were stored as signed ones.
    """

    frame: Frame
    widths: Floats
    within: Frame | None = None
    mends: Mends | None = None
    unsigned: bool = False

    @property
    def unsmoothed(self) -> "Grey":
        """The same frame without the Gaussian."""
        return replace(self, widths=0 * self.widths)

    @property
    def _margin(self) -> Ints:
        return np.ceil(_SMOOTHING_REACH * self.widths).astype(np.int64)

    def sample(self, low: Ints, high: Ints) -> Bools:
        """Tell which voxels of a box belong to the sample."""
        if self.within is None:
            return np.ones(high - low, dtype=bool)
        return np.asarray(self.within.read(low, high) != 0)

    def _mends_in(self, low: Ints, high: Ints) -> Mends:
        """Pick the mends that lie in a box, with their places as indices into the frame."""
        if self.mends is None:
            return Mends(np.empty((0, self.frame.d), int), np.empty(0))
        is_spatial = np.array([at is None for at in self.frame.index])
        frame_index = [at for at in self.frame.index if at is not None]
        places = self.mends.places[:, is_spatial]
        in_frame = (self.mends.places[:, ~is_spatial] == frame_index).all(axis=1)
        in_box = in_frame & ((places >= low) & (places < high)).all(axis=1)
        return Mends(places[in_box], self.mends.values[in_box])

    def portable(self, low: Ints, high: Ints, lend: Lend) -> "Grey":
        """Cut the frame down for another process, which will `read` only this box."""
        block = block_at(low, high, self.frame.shape, self._margin)
        box = block.outer_low, block.outer_high
        return replace(
            self,
            frame=self.frame.portable(*box, lend),
            within=self.within and self.within.portable(*box, lend),
            mends=self._mends_in(*box),
        )

    def raw(self, low: Ints, high: Ints) -> Values:
        """Read a box mended, but not smoothed, and also outside the sample."""
        stored = load(self.frame.data[self.frame.key(low, high)])
        values = stored.astype(np.float64)
        if self.unsigned:
            values %= 256**stored.itemsize
        if self.mends is not None:
            places, mended = self._mends_in(low, high)
            values[tuple((places - low).T)] = mended
        return values

    def _smoothed(self, field: Values) -> Values:
        if not self.widths.any():
            return field
        from scipy.ndimage import gaussian_filter

        return np.asarray(gaussian_filter(field, self.widths, radius=self._margin.tolist()))

    def read(self, low: Ints, high: Ints) -> Values:
        """Read a box. Its values do not depend on how the frame is cut into boxes."""
        block = block_at(low, high, self.frame.shape, self._margin)
        values = self.raw(block.outer_low, block.outer_high)
        known = np.isfinite(values) & self.sample(block.outer_low, block.outer_high)
        if known.all():
            return self._smoothed(values)[block.inner_slices]
        # The mean of the known neighbours, so that a gap neither spreads nor darkens its rim.
        weights = np.where(known, self._smoothed(known.astype(np.float64)), np.nan)
        means = self._smoothed(np.where(known, values, 0.0)) / weights
        return means[block.inner_slices]
