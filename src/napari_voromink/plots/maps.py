"""A plane of coloured labels or windows as a figure for print.

The plane is drawn as pixels. Outlines and glyphs lie over it as lines, and a colour bar, a scale
bar and a legend stand around it.
"""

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
from .style import (
    MM_PER_INCH,
    MOST_VECTOR_POINTS,
    POINTS_PER_INCH,
    Width,
    new_figure,
    publication,
    width_in_mm,
)

# The RGBA colour of objects that a filter leaves out.
_LEFT_OUT = (0.9, 0.9, 0.9, 1.0)
# The RGBA colour of pixels that belong to no object.
_BACKGROUND = (1.0, 1.0, 1.0, 1.0)
# The colour of the objects' long axes.
_AXIS_COLOUR = "#e02020"
# The width of those axes, in points.
_AXIS_WIDTH = 0.7
# The width of an outline, in points, where the objects are large enough.
_OUTLINE_WIDTH = 0.25
# A typical object is at least this many times as wide as its outline.
_OUTLINES_PER_OBJECT = 15
# More lines than this become pixels in a vector file, which would be slow to open.
_MOST_VECTOR_LINES = 10 * MOST_VECTOR_POINTS
# The room beside the image for the colour bar, in mm.
_BESIDE_MM = 19
# The room below the image for the scale bar and the legend, in mm.
_BELOW_MM = 14
# The room for a footnote, in mm.
_FOOTNOTE_MM = 3
# The least height that the image is given, in mm.
_LOWEST_MM = 25
# The greatest height that the image is given, in mm.
_TALLEST_MM = 200
# The pointed ends of a colour bar, by whether values lie below it and whether some lie above it.
_POINTED_ENDS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


class Map(NamedTuple):
    """A plane of objects, each of which has a value.

    Attributes
    ----------
    places
        For each pixel, the index of its object in ``values``, or -1 for none.
    values, chosen
        For each object, its value and whether it is coloured. The others are drawn pale.
    pixel, size, unit
        The (height, width) of a pixel and of the image, whose last pixels may be cut; their unit.
    lines, ellipses
        The (start, end) of each long axis and the corners of each ellipse, in that unit and from
        the image's first corner.
    """

    places: Ints
    values: Floats
    chosen: Bools
    pixel: Floats
    size: Floats
    unit: str
    lines: Floats = np.zeros((0, 2, 2))
    ellipses: Floats = np.zeros((0, 0, 2))


def map_figure(
    plane: Map,
    scale: ColourScale,
    label: str,
    caption: str,
    *,
    footnote: str = "",
    warning: str = "",
    outlines: bool = True,
    width: Width = "single",
) -> Figure:
    """Draw a map on a new figure.

    ``label`` names the colour bar, and may have mathtext. ``caption`` is plain text. A ``warning``
    comes before the ``footnote``.
    """
    present, pixel_counts = np.unique(plane.places[plane.places >= 0], return_counts=True)
    coloured_values = plane.values[present[plane.chosen[present]]]
    width_mm = width_in_mm(width)
    with publication():
        figure = _new_map_figure(plane, width_mm, has_footnote=bool(footnote or warning))
        axes = figure.add_subplot(xticks=[], yticks=[])
        _draw_pixels(axes, plane, scale)
        if outlines and len(present):
            _draw_outlines(axes, plane, pixel_counts, width_mm)
        _draw_glyphs(axes, plane)
        _add_colour_bar(axes, scale, coloured_values, label)
        add_scale_bar(axes, plane.size[1], plane.unit)
        axes.set_title(literal(caption), loc="left")
        add_footnote(figure, footnote, warning)
        _add_legend(
            axes,
            has_missing=not np.isfinite(coloured_values).all(),
            has_left_out=len(coloured_values) < len(present),
            has_axes=len(plane.lines) > 0,
        )
    return figure


def _new_map_figure(plane: Map, width_mm: float, *, has_footnote: bool) -> Figure:
    """Make an empty figure that is as tall as the image needs at this width."""
    height, width = plane.size
    image_height_mm = np.clip((width_mm - _BESIDE_MM) * height / width, _LOWEST_MM, _TALLEST_MM)
    height_mm = image_height_mm + _BELOW_MM
    if has_footnote:
        height_mm += _FOOTNOTE_MM
    figure = new_figure(width_mm)
    figure.set_figheight(figure.get_figwidth() * height_mm / width_mm)
    return figure


def _draw_pixels(axes: Axes, plane: Map, scale: ColourScale) -> None:
    colours = np.where(plane.chosen[:, None], scale.colours(plane.values), _LEFT_OUT)
    # The background comes last, where the place -1 finds it.
    palette = np.rint(255 * np.vstack([colours, _BACKGROUND])).astype(np.uint8)
    bottom, right = plane.places.shape * plane.pixel
    axes.imshow(palette[plane.places], extent=(0, right, bottom, 0), interpolation="none")
    height, width = plane.size
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.spines[:].set_visible(True)


def _draw_outlines(axes: Axes, plane: Map, pixel_counts: Ints, width_mm: float) -> None:
    """Outline the objects, more thinly if they are small, since that would cover their colours."""
    typical_side = np.sqrt(np.median(pixel_counts) * plane.pixel.prod())
    typical_side_mm = typical_side / plane.size[1] * width_mm
    typical_side_points = typical_side_mm / (MM_PER_INCH / POINTS_PER_INCH)
    line_width = min(_OUTLINE_WIDTH, typical_side_points / _OUTLINES_PER_OBJECT)
    edges = (outline_segments(plane.places) + 0.5) * plane.pixel
    _draw_lines(axes, edges, "black", line_width)


def _draw_glyphs(axes: Axes, plane: Map) -> None:
    closed_ellipses = np.concatenate([plane.ellipses, plane.ellipses[:, :1]], axis=1)
    # White on black, so that they show on every colour.
    _draw_lines(axes, closed_ellipses, "black", 0.8)
    _draw_lines(axes, closed_ellipses, "white", 0.45)
    _draw_lines(axes, plane.lines, _AXIS_COLOUR, _AXIS_WIDTH)


def _draw_lines(axes: Axes, corners: Floats, colour: str, width: float) -> None:
    """Draw lines through corners (line, corner, 2), which are given as (y, x)."""
    lines = LineCollection(list(corners[..., ::-1]), colors=colour, linewidths=width)
    lines.set(capstyle="projecting", rasterized=len(corners) > _MOST_VECTOR_LINES)
    axes.add_collection(lines, autolim=False)


def _add_colour_bar(axes: Axes, scale: ColourScale, values: Floats, label: str) -> None:
    """Add a colour bar beside the image. A pointed end says that some values lie beyond it."""
    has_lower = bool((values < scale.low).any())
    has_higher = bool((values > scale.high).any())
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    # The gap and the bar are shares of the image's longer side, here in units of its width.
    longer_side = max(abs(top - bottom) / abs(right - left), 1)
    bar = axes.inset_axes((1 + 0.03 * longer_side, 0, 0.04 * longer_side, 1))
    colours = ScalarMappable(Normalize(scale.low, scale.high), scale.name)
    axes.figure.colorbar(colours, cax=bar, label=label, extend=_POINTED_ENDS[has_lower, has_higher])


def scale_bar(longest: float, unit: str) -> tuple[float, str]:
    """Choose a round length of at most ``longest`` for a scale bar, and write it with its unit."""
    length = _round_down(longest)
    if unit == "unit":
        unit = "(no unit)"
    elif unit == "voxel" and length != 1:
        unit = "voxels"
    return length, f"{length:g} {unit}"


def add_scale_bar(axes: Axes, image_width: float, unit: str) -> None:
    """Add a bar of a round length below the image's right corner, of up to a third of its width."""
    length, words = scale_bar(image_width / 3, unit)
    below = offset_copy(axes.get_xaxis_transform(), axes.get_figure(root=True), 0, -5, "points")
    axes.plot(
        (image_width - length, image_width), (0, 0), color="black", linewidth=2.5,
        solid_capstyle="butt", transform=below, clip_on=False, gid="scale bar",
    )  # fmt: skip
    middle = (image_width - length / 2, 0)
    axes.annotate(
        literal(words), middle, (0, -3), below, "offset points", ha="center",
        va="top", annotation_clip=False,
    )  # fmt: skip


def _round_down(length: float) -> float:
    """Round a length down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(length))
    factor = max(factor for factor in (0.5, 1, 2, 5) if factor * power <= length)
    return float(factor * power)


def _add_legend(axes: Axes, *, has_missing: bool, has_left_out: bool, has_axes: bool) -> None:
    """Name what the colour bar does not, to the left of the scale bar."""
    handles: list[Artist] = []
    if has_missing:
        handles.append(_swatch(NO_VALUE, "no value"))
    if has_left_out:
        handles.append(_swatch(_LEFT_OUT, "filtered out"))
    if has_axes:
        handles.append(Line2D([], [], color=_AXIS_COLOUR, linewidth=_AXIS_WIDTH, label="long axis"))
    if handles:
        axes.legend(
            handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False,
            borderpad=0, borderaxespad=0.4, handlelength=1, handletextpad=0.4, columnspacing=1,
            labelspacing=0.1,
        )  # fmt: skip


def _swatch(colour: tuple[float, float, float, float], label: str) -> Patch:
    return Patch(facecolor=colour, edgecolor="black", linewidth=_OUTLINE_WIDTH, label=label)
