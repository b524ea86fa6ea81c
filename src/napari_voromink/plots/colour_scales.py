"""Colour scales, which turn the values of a column into colours for layers and maps.

A scale is one of matplotlib's colour maps, stretched linearly between two values.
"""

from typing import NamedTuple

import matplotlib as mpl
import numpy as np

from ..core.types import Floats
from ..tables.registry import is_direction

# The colour maps on offer. The last two are for values around a middle, and for angles.
COLOUR_MAPS = ("viridis", "cividis", "plasma", "magma", "turbo", "gray", "coolwarm", "twilight")
# The RGBA colour of a missing value.
NO_VALUE = (0.5, 0.5, 0.5, 1.0)
# The default for angles. The ends of twilight are as pale as what a map leaves out.
_CYCLIC_MAP = "hsv"
# In degrees, by the last word of a column's name. An axis in a plane has no sign.
_PERIODS = {"angle": 180.0, "azimuth": 360.0}


def period_of(column: str) -> float | None:
    """Return the degrees after which a column's values come round again, or None if they do not."""
    if not is_direction(column):
        return None
    last_word = column.rpartition("_")[2]
    return _PERIODS.get(last_word)


class ColourScale(NamedTuple):
    """A colour map between two values. Values beyond them get the colour of the nearer end."""

    name: str
    low: float
    high: float

    @classmethod
    def over(
        cls,
        values: Floats,
        name: str = COLOUR_MAPS[0],
        limits: tuple[float | None, float | None] | None = None,
        period: float | None = None,
    ) -> "ColourScale":
        """Make the scale between the limits, or else over the values. It always has a width.

        Either limit may be missing. Limits that are the wrong way round do not count.
        Without limits, angles with a ``period`` get colours whose ends meet.
        """
        if period and not limits:
            return cls(_CYCLIC_MAP, 0.0, period)
        finite = values[np.isfinite(values)]
        smallest = float(finite.min()) if len(finite) else 0.0
        largest = float(finite.max()) if len(finite) else 1.0
        low, high = limits or (None, None)
        low = smallest if low is None else low
        high = largest if high is None else high
        if low < high:
            return cls(name, low, high)
        if smallest < largest:
            return cls(name, smallest, largest)
        return cls(name, smallest, smallest + (abs(smallest) or 1))

    def colours(self, values: Floats) -> Floats:
        """Return the RGBA colour of each value, which is grey where the value is missing."""
        colour_map = mpl.colormaps[self.name].with_extremes(bad=NO_VALUE)
        fractions = (values - self.low) / (self.high - self.low)
        return np.asarray(colour_map(fractions))
