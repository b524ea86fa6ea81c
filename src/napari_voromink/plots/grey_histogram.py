"""The histogram of a segmented scan: where its objects lie, its levels and its threshold."""

from collections.abc import Mapping
from math import ceil
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..core.types import Bools, Floats
from .style import DARK_COLOUR, DATA_COLOUR, OVERALL_COLOUR, SERIES_COLOURS, say

# The most bars of the histogram.
_MOST_BINS = 128
# The share of the values at each end that may lie off the axis, so that hot pixels do not set it.
_OUTLYING_SHARE = 0.0005
# The colour of the background, or of the first of three classes.
_BACKGROUND_COLOUR = "#8c8c8c"
# The colours of the background and the objects, or of three classes.
_GROUP_COLOURS = (_BACKGROUND_COLOUR, DATA_COLOUR, SERIES_COLOURS[2])
# The count at the foot of the logarithmic axis, at which a bar of one pixel still shows.
_LOWEST_COUNT = 0.7


def grey_histogram(
    axes: Axes, grey: Floats, ids: NDArray[np.integer], found: Mapping[str, Any]
) -> None:
    """Draw the grey values of the background and of the objects, or of each of three classes.

    ``grey`` and ``ids`` are flat and have no gaps. ``found`` has the settings of this frame. If it
    has no levels, the median of each group stands for them.
    """
    if not len(grey):
        say(axes, "no grey values")
        return
    groups = _groups(ids)
    levels = found.get("levels")
    levels_name = "Levels of the evened scan" if found.get("light_evened") else "Levels"
    if not levels:
        levels = [np.median(grey[members]) for members in groups.values() if members.any()]
        levels_name = "Medians"
    # No one threshold parts three materials.
    threshold = found.get("threshold") if len(levels) < 3 else None
    edges = _bin_edges(grey, [*levels] if threshold is None else [*levels, threshold])

    for (name, members), colour in zip(groups.items(), _GROUP_COLOURS, strict=False):
        counts, _ = np.histogram(grey[members], edges)
        label = f"{name}, {100 * members.mean():.3g} % here"
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.55, linewidth=0, label=label)
    _mark_values(axes, levels_name, levels, DARK_COLOUR, "dotted")
    if threshold is not None:
        # The model cuts at no grey value.
        name = "Midway" if found.get("threshold_setting") == "auto" else "Threshold"
        _mark_values(axes, name, [threshold], OVERALL_COLOUR, "solid")
    axes.set(xlabel="Grey value", ylabel="Pixels shown", yscale="log")
    axes.set_ylim(bottom=_LOWEST_COUNT)


def holds_classes(ids: NDArray[np.integer]) -> bool:
    """Tell whether ids are the bytes 0, 1 and 2, as which `segment` gives three classes."""
    return ids.dtype == np.uint8 and ids.max(initial=0) == 2


def _groups(ids: NDArray[np.integer]) -> dict[str, Bools]:
    """Name the groups of pixels that get a histogram each."""
    if holds_classes(ids):
        return {f"Class {number}": ids == number for number in range(3)}
    return {"Background": ids == 0, "Objects": ids != 0}


def _bin_edges(grey: Floats, marks: list[float]) -> Floats:
    """Choose bins that span nearly all values and the marks."""
    ends = [*np.quantile(grey, [_OUTLYING_SHARE, 1 - _OUTLYING_SHARE]), *marks]
    low = min(ends)
    high = max(ends)
    if (grey != np.rint(grey)).any():
        return np.histogram_bin_edges([low, high], _MOST_BINS)
    # Each bin holds equally many whole numbers, or else the histogram would look like a comb.
    first = np.floor(low)
    value_count = np.ceil(high) - first + 1
    bin_width = ceil(value_count / _MOST_BINS)
    return np.asarray(first - 0.5 + float(bin_width) * np.arange(ceil(value_count / bin_width) + 1))


def _in_words(grey_value: float) -> str:
    """Write a grey value with four digits, or with all that come before the point."""
    text = f"{grey_value:.0f}" if abs(grey_value) >= 1000 else f"{grey_value:.4g}"
    return text.replace("-", "−")


def _mark_values(
    axes: Axes, name: str, values: list[float], colour: str, style: Literal["solid", "dotted"]
) -> None:
    """Draw an upright line at each grey value, with one entry in the legend for all."""
    axes.vlines(
        values, 0, 1, transform=axes.get_xaxis_transform(), colors=colour, linestyles=style,
        linewidths=1, label=f"{name}: {'; '.join(map(_in_words, values))}", gid=name,
    )  # fmt: skip
