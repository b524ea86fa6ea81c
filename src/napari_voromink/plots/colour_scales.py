"""From values to colours."""

from typing import NamedTuple

import matplotlib as mpl
import numpy as np

from ..core.types import Floats
from ..tables.registry import is_direction

# The last two are for values around a middle, and for angles.
COLOUR_MAPS = ("viridis", "cividis", "plasma", "magma", "turbo", "gray", "coolwarm", "twilight")
# The ends of twilight are as pale as what a map leaves out.
_CYCLIC = "hsv"
NO_VALUE = (0.5, 0.5, 0.5, 1.0)


def period_of(column: str) -> float | None:
    """The degrees after which an angle comes round again. An axis in a plane has no sign."""
    if not is_direction(column):
        return None
    return {"angle": 180.0, "azimuth": 360.0}.get(column.rpartition("_")[2])


class ColourScale(NamedTuple):
    """A colour map between two values. Those beyond get the colour of the nearer end."""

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
        """The scale between the limits, or else over the values. It always has a width.

        Either limit may be missing. Limits that are the wrong way round do not count.
        Without limits, angles with a ``period`` get colours whose ends meet.
        """
        if period and not limits:
            return cls(_CYCLIC, 0.0, period)
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        first, last = limits or (None, None)
        first, last = low if first is None else first, high if last is None else last
        if first < last:
            return cls(name, first, last)
        return cls(name, low, high if high > low else low + (abs(low) or 1))

    def colours(self, values: Floats) -> Floats:
        """RGBA for each value, and grey where it is missing."""
        colour_map = mpl.colormaps[self.name].with_extremes(bad=NO_VALUE)
        return np.asarray(colour_map((values - self.low) / (self.high - self.low)))
