"""The figure of grains side by side: each with its axes and its values, and all at one scale.

The figure has one axes, whose unit is the millimetre of the page. The grains stand in a grid,
whose columns are as wide as their widest grain or caption. The scale is the largest that fits.
"""

import re
from collections.abc import Sequence
from math import ceil
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from ...core.blocks import batches
from ...core.types import Floats, Ints
from ...images.geometry import Geometry
from ...tables.names import column_unit, literal, space_letters, symbol
from ...tables.summary import is_cut
from ..captions import add_footnote, doubt_line, method_line
from ..glyphs import AXIS_COLOURS
from ..maps import scale_bar
from ..style import MM_PER_INCH, POINTS_PER_INCH, new_figure, publication, three_digits
from .reading import Grain, GrainReader
from .surfaces import bounds, render, view_of

# So many grains fill four lines of a figure that is two columns wide.
USUAL_COUNT = 24
# The columns that stand below each grain, after the one that they are sorted by.
USUAL_VALUES = ("beta_surface", "equivalent_diameter")
# A line has one grain for so many mm of its width, unless the captions are wider.
_USUAL_CELL_MM = 27
# No grain is wider or taller than this, in mm.
_LARGEST_GRAIN_MM = 45
# The widest grain of a column fills this share of it.
_FILLED_SHARE = 0.92
# The longest scale bar, in mm.
_LONGEST_BAR_MM = 14
# The pixels of a grain in one mm, which make 300 dpi. Axes and text are not made of pixels.
_PIXELS_PER_MM = 12
# The size of a caption's letters, in points.
_CAPTION_POINTS = 7
# The height of a line of text, in mm.
_LINE_MM = 3.3
# The gap above and below a line of grains, in mm.
_GAP_MM = 1.5
# A title or a footnote is wrapped at this many letters for each mm of the figure's width.
_LETTERS_PER_MM = 0.62
# The widths of the axes in points, from the longest on. They tell the axes apart in grey print.
_AXIS_POINTS = (1.0, 0.8, 0.6)
# A grain of less than this size, in mm, has thinner axes, which would otherwise hide it.
_SMALL_GRAIN_MM = 14
# Journals ask for lines of at least this width, in points.
_THINNEST_POINTS = 0.25
_AXIS_NAMES = {2: ("long axis", "short axis"), 3: ("long axis", "middle", "short")}
# The mark after the id of a grain that the border cuts.
_CUT_MARK = "†"


class _Cell(NamedTuple):
    """A grain, its view, the height and the width of what is seen of it, and its caption."""

    grain: Grain
    view: Floats
    size: Floats
    caption: list[str]


def counted_grains(count: int, table: pd.DataFrame, rows: Ints) -> str:
    """Say how many grains of some rows are shown, such as '24 of 362 whole grains'."""
    total = len(rows)
    noun = "grain" if is_cut(table)[rows].any() else "whole grain"
    grains = f"{total:,} {noun}{'s' * (total != 1)}"
    return f"{count} of {grains}" if count < total else grains


def _value_line(table: pd.DataFrame, column: str, row: int) -> str:
    """Write a value with its symbol and its unit, such as '$V$ = 12.5 µm³'."""
    name = symbol(column, space_letters(table))
    formula = re.search(r"(?<!\\)\$.*\$$", name)
    value = table[column].iloc[row]
    if isinstance(value, float):
        text = three_digits(value) if np.isfinite(value) else "–"
    else:
        text = literal(str(value))
    return (
        f"{formula[0] if formula else name} = {text} {literal(column_unit(table, column))}".strip()
    )


def _caption(table: pd.DataFrame, row: int, grain: Grain, columns: Sequence[str]) -> list[str]:
    """Write the lines below a grain: its name, and then its values."""
    frames = zip(grain.geometry.frame_axes, grain.numbers, strict=True)
    name = f"Label {grain.label}{_CUT_MARK * bool(is_cut(table)[row])}"
    place = ", ".join(f"{axis} {number}" for axis, number in frames)
    lines = [_value_line(table, column, row) for column in columns if column != "label"]
    return [name, *filter(None, [place]), *lines]


def grains_figure(
    reader: GrainReader,
    table: pd.DataFrame,
    rows: Ints,
    columns: Sequence[str],
    title: str,
    own_axes: bool,
    width_mm: float,
) -> Figure:
    """Draw the grains of some rows of a table in this order, with the values of some columns."""
    cells = []
    for row in rows:
        grain = reader.read(row)
        view = view_of(grain, own_axes)
        low, high = bounds([grain], view)
        cells.append(_Cell(grain, view, (high - low)[-2:], _caption(table, row, grain, columns)))
    middles, mm_per_length = _columns_and_scale(cells, width_mm)
    letters_per_line = int(_LETTERS_PER_MM * width_mm)
    notes = _notes(table, rows, reader.geometry, own_axes)
    doubt = doubt_line([table.attrs])

    with publication():
        figure = new_figure(width_mm)
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        title = fill(title, letters_per_line)
        axes.text(_GAP_MM, _GAP_MM, title, va="top", gid="title")
        top = _GAP_MM + _LINE_MM * len(title.splitlines())
        for batch in batches(len(cells), len(middles)):
            top = _draw_line_of_grains(axes, cells[batch], top + _GAP_MM, middles, mm_per_length)
        top += _GAP_MM + _LINE_MM / 2
        _draw_scale_bar(axes, (width_mm - _GAP_MM, top), mm_per_length, reader.geometry)
        _draw_legend(axes, top, reader.geometry.d)
        add_footnote(figure, notes, warning=doubt)
        footnote_lines = len(figure.get_supxlabel().splitlines())
        height_mm = top + _LINE_MM * (footnote_lines + 2)
        figure.set_figheight(height_mm / MM_PER_INCH)
        axes.set(xlim=(0, width_mm), ylim=(height_mm, 0))
    return figure


def _caption_mm(cells: Sequence[_Cell]) -> float:
    """Measure the width of the widest caption, with a gap to the next."""
    font = FontProperties(size=_CAPTION_POINTS)
    bold = FontProperties(size=_CAPTION_POINTS, weight="bold")
    longest_lines = [
        max(lines, key=len) for lines in zip(*(cell.caption for cell in cells), strict=True)
    ]
    points = max(
        text_to_path.get_text_width_height_descent(text, font if number else bold, "$" in text)[0]
        for number, text in enumerate(longest_lines)
    )
    return float(points / POINTS_PER_INCH * MM_PER_INCH + 2 * _GAP_MM)


def _columns_and_scale(cells: Sequence[_Cell], width_mm: float) -> tuple[Floats, float]:
    """Find the middle of each column in mm, and the mm of the page for a unit of length."""
    caption_mm = min(_caption_mm(cells), width_mm)
    count = min(int(width_mm // max(caption_mm, _USUAL_CELL_MM)), len(cells))
    grain_widths = [max(cell.size[1] for cell in cells[column::count]) for column in range(count)]
    widths = np.array(grain_widths) / _FILLED_SHARE
    # The page must hold the k widest columns beside the captions of all others, for each k.
    others = np.arange(count)[::-1]
    fitting_scales = (width_mm - others * caption_mm) / np.cumsum(np.sort(widths)[::-1])
    scale = min(fitting_scales.min(), _LARGEST_GRAIN_MM / max(cell.size.max() for cell in cells))
    columns_mm = np.maximum(scale * widths, caption_mm)
    columns_mm += (width_mm - columns_mm.sum()) / count
    return np.cumsum(columns_mm) - columns_mm / 2, float(scale)


def _notes(table: pd.DataFrame, rows: Ints, geometry: Geometry, own_axes: bool) -> str:
    """Write the footnote: how the grains are seen, which are cut, and the method."""
    if own_axes:
        sentences = ["Each grain is turned to its own axes"]
    else:
        down, right = tuple(geometry.letters[-2:])
        sentences = [f"The grains are seen as they lie, with {right} to the right and {down} down"]
    if is_cut(table)[rows].any():
        sentences.append(f"{_CUT_MARK} Cut by the border of the image")
    return "".join(f"{text}. " for text in [*sentences, method_line([table])] if text).strip()


def _draw_line_of_grains(
    axes: Axes, cells: Sequence[_Cell], top: float, middles: Floats, mm_per_length: float
) -> float:
    """Draw grains beside each other above their captions, and return where those end."""
    height = mm_per_length * max(cell.size[0] for cell in cells)
    for cell, x in zip(cells, middles, strict=False):
        middle = np.array([top + height / 2, x])
        _draw_grain(axes, cell, middle, mm_per_length)
        for number, text in enumerate(cell.caption):
            baseline = top + height + (number + 1) * _LINE_MM
            axes.text(
                x, baseline, text, ha="center", fontsize=_CAPTION_POINTS,
                weight="normal" if number else "bold", gid="value" if number else "name",
            )  # fmt: skip
    return float(top + height + len(cells[0].caption) * _LINE_MM + _GAP_MM)


def _draw_grain(axes: Axes, cell: _Cell, middle: Floats, mm_per_length: float) -> None:
    """Draw a grain with its axes around a place (down, right) of the page."""
    # A few pixels to spare, since the smooth surface may bulge beyond the voxels.
    side_mm = cell.size.max() * mm_per_length / _FILLED_SHARE
    pixels = ceil(side_mm * _PIXELS_PER_MM)
    picture = render([cell.grain], cell.view, side_mm / mm_per_length, pixels)
    top, left = middle - side_mm / 2
    extent = (left, left + side_mm, top + side_mm, top)
    axes.imshow(picture.rgba, extent=extent, aspect="auto", interpolation="bilinear")
    lines = zip(picture.axes * mm_per_length, AXIS_COLOURS, _AXIS_POINTS, strict=False)
    thinning = min(side_mm / _SMALL_GRAIN_MM, 1)
    for ends, colour, points in lines:
        axes.plot(
            left + ends[:, 1], top + ends[:, 0], color=colour, solid_capstyle="butt", gid="axis",
            linewidth=max(thinning * points, _THINNEST_POINTS),
        )  # fmt: skip


def _draw_scale_bar(
    axes: Axes,
    end: tuple[float, float],
    mm_per_length: float,
    geometry: Geometry,
) -> None:
    """Draw a bar whose right ``end`` lies at (x, y) of the page, with its length below it."""
    length, words = scale_bar(_LONGEST_BAR_MM / mm_per_length, geometry.unit)
    right, y = end
    left = right - length * mm_per_length
    axes.plot(
        (left, right), (y, y), color="black", linewidth=2.5, solid_capstyle="butt", gid="scale bar"
    )
    axes.text(right, y + _LINE_MM + 0.4, literal(words), ha="right", gid="scale bar")


def _draw_legend(axes: Axes, y: float, d: int) -> None:
    """Name the colours of the axes, at the left of the page."""
    styles = zip(_AXIS_NAMES[d], AXIS_COLOURS, _AXIS_POINTS, strict=False)
    handles = [
        Line2D([], [], color=colour, linewidth=points, label=name)
        for name, colour, points in styles
    ]
    axes.legend(
        handles=handles, loc="center left", bbox_to_anchor=(_GAP_MM, y), ncols=d, frameon=False,
        bbox_transform=axes.transData, borderpad=0, borderaxespad=0, handlelength=1,
        handletextpad=0.3, columnspacing=0.7, fontsize=_CAPTION_POINTS,
    )  # fmt: skip
