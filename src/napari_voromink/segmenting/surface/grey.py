"""Read smoothed grey values a box at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.blocks import box_slices
from ...core.types import Bools, Floats, Ints
from ...images.frames import Frame, load
from ...tasks.cluster_data import Lend

Values = NDArray[np.floating[Any]]
BLOCK_SIDE = {2: 1024, 3: 128}
_KERNEL_REACH = 3.0


def widths_in_voxels(smoothing: float, spacing: Floats) -> Floats:
    """One width in space, given in voxels of the finest axis, as voxels of each axis."""
    return np.asarray(np.round(smoothing * spacing.min() / spacing, 12))


def quantile(values: Values, share: float) -> float:
    """That of NumPy, which takes four times as long, for values without NaN."""
    below, rest = divmod(share * (values.size - 1), 1)
    ordered = np.partition(values, int(below), axis=None)
    low = float(ordered[int(below)])
    return low + rest * (float(ordered[int(below) + 1 :].min()) - low) if rest else low


def known_values(boxes: list[Values]) -> Values:
    """All but NaN, in one row."""
    values = np.concatenate(boxes, axis=None)
    return values[~gaps] if (gaps := np.isnan(values)).any() else values


class Mends(NamedTuple):
    """Voxels, as rows of indices into the whole array, and the values that they take."""

    places: Ints
    values: Floats


@dataclass(frozen=True)
class Grey:
    """A frame under a Gaussian. Voxels that are not finite, or not ``within``, are NaN."""

    frame: Frame
    widths: Floats
    within: Frame | None = None
    mends: Mends | None = None

    def sample(self, low: Ints, high: Ints) -> Bools:
        """Which voxels of a box belong to the sample."""
        if self.within is None:
            return np.ones(high - low, dtype=bool)
        return np.asarray(self.within.read(low, high) != 0)

    def _mends_in(self, low: Ints, high: Ints) -> Mends:
        """With indices into the frame."""
        places, values = self.mends or Mends(np.empty((0, len(self.frame.index)), int), np.empty(0))
        spatial = np.array([at is None for at in self.frame.index])
        fixed = [at for at in self.frame.index if at is not None]
        here = (places[:, ~spatial] == fixed).all(axis=1)
        here &= ((places[:, spatial] >= low) & (places[:, spatial] < high)).all(axis=1)
        return Mends(places[here][:, spatial], values[here])

    def portable(self, low: Ints, high: Ints, lend: Lend) -> "Grey":
        """The same for another process, which will `read` only this box."""
        box = self.frame.around(low, high, self._margin)
        within = self.within and self.within.portable(*box, lend)
        return Grey(self.frame.portable(*box, lend), self.widths, within, self._mends_in(*box))

    @property
    def _margin(self) -> Ints:
        return np.ceil(_KERNEL_REACH * self.widths).astype(np.int64)

    def raw(self, low: Ints, high: Ints) -> Values:
        """The values in a box: mended, but not smoothed, and also outside the sample."""
        values = load(self.frame.data[self.frame.key(low, high)]).astype(np.float64)
        if self.mends is not None:
            places, mended = self._mends_in(low, high)
            values[tuple((places - low).T)] = mended
        return values

    def read(self, low: Ints, high: Ints) -> Values:
        """The values in a box, which do not depend on how the frame is cut into boxes."""
        first, stop = self.frame.around(low, high, self._margin)
        values = self.raw(first, stop)
        known = np.isfinite(values) & self.sample(first, stop)

        def blurred(field: Values) -> Values:
            if not self.widths.any():
                return field
            from scipy.ndimage import gaussian_filter

            return np.asarray(gaussian_filter(field, self.widths, radius=self._margin.tolist()))

        if known.all():
            values = blurred(values)
        else:
            # The mean of the known neighbours, so that a gap neither spreads nor darkens its rim.
            weights = np.where(known, blurred(known.astype(np.float64)), np.nan)
            values = blurred(np.where(known, values, 0.0)) / weights
        return values[box_slices(low - first, high - first)]
