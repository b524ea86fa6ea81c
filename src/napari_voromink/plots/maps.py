"""A plane of coloured labels or windows as a figure, with its colour bar and a scale bar."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy

from ..core.types import Bools, Floats, Ints
from ..tables.names import literal
from .captions import add_footnote
from .colour_scales import NO_VALUE, ColourScale
from .sections import outline_segments
from .style import MOST_VECTOR_POINTS, Width, new_figure, publication, width_in_mm

_LEFT_OUT = (0.9, 0.9, 0.9, 1.0)
_POINT_MM = 25.4 / 72
_AXIS_COLOUR = "#e02020"
_EMPTY = (1.0, 1.0, 1.0, 1.0)
# Room for the colour bar beside the image, and for the scale bar and the legend below it.
_BESIDE_MM, _BELOW_MM, _TALLEST_MM = 19, 14, 200


class Map(NamedTuple):
    """Each pixel has its object's place in ``values``, or -1 for none.

    ``pixel`` and ``size`` are the (height, width) of a pixel and of the image, whose last pixels
    may be cut. Objects that are not ``chosen`` are drawn pale. ``lines`` are (start, end) of
    the long axes, and ``ellipses`` the corners of each, from the image's first corner.
    """

    places: Ints
    values: Floats
    chosen: Bools
    pixel: Floats
    size: Floats
    unit: str
    lines: Floats = np.zeros((0, 2, 2))
    ellipses: Floats = np.zeros((0, 0, 2))


def round_length(most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is no more than this."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(step for step in (0.5, 1, 2, 5) if step * power <= most) * power)


def _scale_bar(axes: Axes, width: float, unit: str) -> None:
    length = round_length(width / 3)
    name = {"voxel": "voxels" if length != 1 else "voxel", "unit": "(no unit)"}.get(unit, unit)
    below = offset_copy(axes.get_xaxis_transform(), axes.get_figure(root=True), 0, -5, "points")
    axes.plot(
        (width - length, width), (0, 0), color="black", linewidth=2.5, solid_capstyle="butt",
        transform=below, clip_on=False, gid="scale bar",
    )  # fmt: skip
    axes.annotate(
        f"{length:g} {literal(name)}", (width - length / 2, 0), (0, -3), below, "offset points",
        ha="center", va="top", annotation_clip=False,
    )  # fmt: skip


def _lines(axes: Axes, segments: Floats, colour: str, width: float) -> None:
    lines = LineCollection(list(segments[..., ::-1]), colors=colour, linewidths=width)
    lines.set(capstyle="projecting", rasterized=len(segments) > 10 * MOST_VECTOR_POINTS)
    axes.add_collection(lines, autolim=False)


def _colour_bar(axes: Axes, scale: ColourScale, values: Floats, label: str) -> None:
    """A pointed end says that some values lie beyond it."""
    beyond = int((values < scale.low).any()) + 2 * int((values > scale.high).any())
    height, width = np.abs([np.diff(axes.get_ylim())[0], np.diff(axes.get_xlim())[0]])
    unit = max(height / width, 1)
    bar = axes.inset_axes((1 + 0.03 * unit, 0, 0.04 * unit, 1))
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.name)
    extend = ("neither", "min", "max", "both")[beyond]
    axes.figure.colorbar(colours, cax=bar, label=label, extend=extend)


def _legend(axes: Axes, values: Floats, has_left_out: bool, has_axes: bool) -> None:
    """It names what the colour bar does not, to the left of the scale bar."""
    keys: list[Artist] = [
        Patch(facecolor=colour, edgecolor="black", linewidth=0.25, label=name)
        for name, colour, occurs in (
            ("no value", NO_VALUE, not np.isfinite(values).all()),
            ("filtered out", _LEFT_OUT, has_left_out),
        )
        if occurs
    ]
    keys += [Line2D([], [], color=_AXIS_COLOUR, linewidth=0.7, label="long axis")] * has_axes
    if keys:
        axes.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False,
            borderpad=0, borderaxespad=0.4, handlelength=1, handletextpad=0.4, columnspacing=1,
            labelspacing=0.1,
        )  # fmt: skip


def map_figure(
    plane: Map,
    scale: ColourScale,
    label: str,
    caption: str,
    *,
    footnote: str = "",
    outlines: bool = True,
    width: Width = "single",
) -> Figure:
    """``label`` names the colour bar, and may have mathtext. ``caption`` is plain text."""
    height, breadth = plane.size
    present, counts = np.unique(plane.places[plane.places >= 0], return_counts=True)
    colours = np.where(plane.chosen[:, None], scale.colours(plane.values), _LEFT_OUT)
    pixels = np.rint(255 * np.vstack([colours, _EMPTY])).astype(np.uint8)[plane.places]
    values = plane.values[present[plane.chosen[present]]]
    with publication():
        figure, across = new_figure(width), width_in_mm(width)
        tall = np.clip((across - _BESIDE_MM) * height / breadth, 25, _TALLEST_MM) + _BELOW_MM
        tall += 3 * bool(footnote)
        figure.set_figheight(figure.get_figwidth() * tall / across)
        axes = figure.add_subplot(xticks=[], yticks=[])
        bottom, right = plane.places.shape * plane.pixel
        axes.imshow(pixels, extent=(0, right, bottom, 0), interpolation="none")
        axes.set(xlim=(0, breadth), ylim=(height, 0))
        axes.spines[:].set_visible(True)
        if outlines and len(present):
            # Thinner around small objects, whose colours they would cover.
            typical = np.sqrt(np.median(counts) * plane.pixel.prod()) / breadth * across / _POINT_MM
            edges = (outline_segments(plane.places) + 0.5) * plane.pixel
            _lines(axes, edges, "black", min(0.25, typical / 15))
        rings = np.concatenate([plane.ellipses, plane.ellipses[:, :1]], axis=1)
        # White on black, so that they show on every colour.
        _lines(axes, rings, "black", 0.8)
        _lines(axes, rings, "white", 0.45)
        _lines(axes, plane.lines, _AXIS_COLOUR, 0.7)
        _colour_bar(axes, scale, values, label)
        _scale_bar(axes, breadth, plane.unit)
        axes.set_title(literal(caption), loc="left")
        add_footnote(figure, footnote)
        _legend(axes, values, len(values) < len(present), len(plane.lines) > 0)
    return figure
