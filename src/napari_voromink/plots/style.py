"""How figures look and how they are saved.

This module holds the colours, the size of a figure in print, the arrangement of its panels and the
wording of numbers. A figure is saved whole or not at all, and its text stays text.
"""

import re
from contextlib import AbstractContextManager
from io import BytesIO
from itertools import groupby
from math import ceil, floor, log10
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure, FigureBase

from ..interface.options import FIGURE_FORMATS, FIGURE_WIDTHS
from ..io.tables import atomically

# A name from `FIGURE_WIDTHS`, or millimetres.
Width = str | float

# The measured values.
DATA_COLOUR = "#3d8fd1"
# Marks that lie on top of a pale shade of the data's colour.
DARK_COLOUR = "#10243a"
# What the user has selected, and nothing else.
MARK_COLOUR = "#e8821e"
# An axis that sums up the whole sample.
OVERALL_COLOUR = "#d6336c"
# Rows that are shown but do not count, such as grains that the border cuts.
CUT_COLOUR = "#9a9a9a"
# After Okabe and Ito, for readers who confuse red and green.
SERIES_COLOURS = (DATA_COLOUR, "#d55e00", "#009e73", "#cc79a7", "#d9b600", "#7f7f7f")
# More points than this become pixels in a vector file, which would be slow to open.
MOST_VECTOR_POINTS = 5000
# The height of an ordinary panel over its width.
USUAL_ASPECT = 0.75
# The typographic point, in which matplotlib gives the sizes of letters and lines.
POINTS_PER_INCH = 72
# By the definition of the inch.
MM_PER_INCH = 25.4

# The narrowest figure that may be asked for, in mm.
_NARROWEST_MM = 60
# The widest figure that may be asked for, in mm.
_WIDEST_MM = 500
# A figure of at least this width, in mm, has two panels in a row.
_SIDE_BY_SIDE_MM = 120
# No panel is taller than this, in mm, however wide it is.
_TALLEST_PANEL_MM = 100
# The resolution of a saved figure, in dots per inch.
_PRINT_DPI = 600
# The resolution of a figure in a notebook, in dots per inch.
_NOTEBOOK_DPI = 150
# Journals refuse Type 3 fonts, so a PDF gets TrueType, which is type 42. An SVG keeps its text.
_REAL_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
# What differs from matplotlib's defaults in print. Sizes and widths are in points.
_PRINT_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.04,
    "lines.linewidth": 1.2,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
# One letter of a formula in matplotlib's SVG. The groups are x, the other attributes and the text.
_SVG_LETTER = re.compile(r'<tspan x="([-\d.]+)" (y="[-\d.]+" style="[^"]*")>([^<]*)</tspan>')
# A whole formula in matplotlib's SVG.
_SVG_FORMULA = re.compile(rf"<text>(\s*{_SVG_LETTER.pattern})+\s*</text>")


class PrintFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        with publication():
            self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()


def publication() -> AbstractContextManager[None]:
    """Return a context in which figures are made and drawn black on white, with 8-point text."""
    return matplotlib.style.context(["default", _PRINT_STYLE])


def width_in_mm(width: Width) -> float:
    """Convert a name from `FIGURE_WIDTHS`, or a number, to a checked width in millimetres."""
    millimetres = FIGURE_WIDTHS.get(width, np.nan) if isinstance(width, str) else float(width)
    if not _NARROWEST_MM <= millimetres <= _WIDEST_MM:
        raise ValueError(
            f"A figure's width must be {', '.join(FIGURE_WIDTHS)}, "
            f"or {_NARROWEST_MM} to {_WIDEST_MM} mm; not {width!r}."
        )
    return millimetres


def new_figure(width: Width = "double", panels: int = 1, aspect: float = USUAL_ASPECT) -> Figure:
    """Make an empty figure of exactly this width, and tall enough for its panels.

    ``aspect`` is the height of one panel over its width.
    """
    width_mm = width_in_mm(width)
    columns = min(panels, 2) if width_mm >= _SIDE_BY_SIDE_MM else 1
    rows = ceil(panels / columns)
    panel_height_mm = min(width_mm / columns * aspect, _TALLEST_PANEL_MM)
    height_mm = rows * panel_height_mm
    inches_per_mm = 1 / MM_PER_INCH
    return PrintFigure((width_mm * inches_per_mm, height_mm * inches_per_mm), layout="constrained")


def flatten_to_one_row(figure: Figure, panels: int) -> None:
    """Lower a figure that is wider than tall, so that its panels stand in one row."""
    if figure.get_figwidth() > figure.get_figheight():
        figure.set_figheight(figure.get_figwidth() / panels)


def grid(figure: FigureBase, panels: int, aspect: float = USUAL_ASPECT) -> tuple[int, int]:
    """Choose the numbers of rows and columns in which panels of this aspect come out largest."""
    width, height = cast(Figure, figure).bbox.size

    def panel_width(shape: tuple[int, int]) -> float:
        rows, columns = shape
        return float(min(width / columns, height / rows / aspect))

    shapes = [(ceil(panels / columns), columns) for columns in range(panels, 0, -1)]
    return max(shapes, key=panel_width)


def panels_of(figure: FigureBase, count: int, aspect: float = USUAL_ASPECT) -> list[Axes]:
    """Add axes to a figure, side by side or below each other as its shape suggests."""
    rows, columns = grid(figure, count, aspect)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def series_colours(count: int) -> list[str]:
    """Choose distinct colours for a few samples, and a gradient in their order for many."""
    if count <= len(SERIES_COLOURS):
        return list(SERIES_COLOURS[:count])
    gradient = colormaps["viridis"](np.linspace(0.15, 0.9, count))
    return [to_hex(tuple(colour)) for colour in gradient]


def say(axes: Axes, text: str) -> None:
    """Write into empty axes why they are empty."""
    axes.text(
        0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, wrap=True,
        parse_math=False,
    )  # fmt: skip
    axes.set(xticks=[], yticks=[])


def mark_selection(axes: Axes, name: str, x: float, y: float | None = None) -> None:
    """Mark the selected row, with its name, so that it is not taken for a statistic.

    The mark is a ring in a plot of points, and without ``y`` a pointer on the axis of a histogram.
    """
    if not np.isfinite([x, y or 0]).all():
        return
    if y is None:
        place = (x, 0.03)
        transform = axes.get_xaxis_transform()
        marker = "v"
        fill = "full"
    else:
        place = (x, y)
        transform = axes.transData
        marker = "o"
        fill = "none"
    axes.plot(
        *place, marker, transform=transform, color=MARK_COLOUR, gid="selected", fillstyle=fill,
        markersize=8, markeredgewidth=1.5,
    )  # fmt: skip
    tag = axes.annotate(
        name, place, (0, 8), transform, "offset points", ha="center", color="black", gid="selected",
        bbox={"facecolor": MARK_COLOUR, "linewidth": 0, "pad": 1.5}, parse_math=False,
    )  # fmt: skip
    tag.set_in_layout(False)


def join_texts(separator: str, *texts: str) -> str:
    """Join the texts that are not empty."""
    return separator.join(text for text in texts if text)


def counted(shown: int, rows: int = 0, weighted: bool = False) -> str:
    """Say how many of the rows a plot shows, such as 'N = 84 of 105'."""
    text = f"N = {shown:,}"
    if shown < rows:
        text += f" of {rows:,}"
    if weighted:
        text += ", edge-weighted"
    return text


def three_digits(value: float) -> str:
    """Format a number for a caption, without an exponent where a reader would not write one."""
    rounded = float(f"{value:.3g}")
    if value == round(value) and abs(value) < 1e7:
        return _with_minus_signs(f"{value:,.0f}")
    if 100 <= abs(rounded) < 1e7:
        return _with_minus_signs(f"{rounded:,.0f}")
    if 1e-3 <= abs(rounded) < 100:
        return _with_minus_signs(f"{rounded:#.3g}")
    digits, _, power = f"{value:.2e}".partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$"


def to_its_error(value: float, error: float, thousands: str = "") -> tuple[str, str]:
    """Format a value to the place of the second digit of its error, and the error likewise.

    The error must be above 0. ``thousands`` separates the groups of three digits.
    """
    last_place = floor(log10(error)) - 1
    if -7 <= last_place <= 4:
        decimals = max(-last_place, 0)
        spec = f"z{thousands}.{decimals}f"
        return format(round(value, -last_place), spec), format(round(error, -last_place), spec)
    first_place = floor(log10(max(abs(value), error)))
    decimals = min(max(first_place - last_place, 1), 6)
    return f"{value:.{decimals}e}", f"{error:.1e}"


def with_error(value: float, error: float) -> str:
    """Format a value with its error, if it has one, such as '0.789 ± 0.020'."""
    if not error > 0:
        return three_digits(value)
    return _with_minus_signs(" ± ".join(to_its_error(value, error, ",")))


def _with_minus_signs(text: str) -> str:
    return text.replace("-", "−")


def save_figure(figure: Figure, path: Path, *, overwrite: bool) -> None:
    """Write a figure in the format that the suffix of ``path`` names."""
    if path.suffix.lower()[1:] not in FIGURE_FORMATS:
        raise ValueError(f"The name of a figure must end in .png, .svg or .pdf, not {path.name!r}.")
    with atomically(path, overwrite) as unfinished, publication(), mpl.rc_context(_REAL_TEXT):
        figure.savefig(unfinished, dpi=_PRINT_DPI)
        if unfinished.suffix == ".svg":
            svg = unfinished.read_text("utf-8")
            unfinished.write_text(_SVG_FORMULA.sub(_join_letters, svg), "utf-8")


def _join_letters(formula: re.Match[str]) -> str:
    """Rewrite a formula of an SVG file as one text for each run of letters that look alike.

    matplotlib writes a label with a symbol letter by letter, and sorted by font. That cannot be
    edited or searched, and is garbled by readers that place only whole texts.
    """
    letters = _SVG_LETTER.findall(formula[0])
    letters.sort(key=lambda letter: float(letter[0]))
    texts = []
    for attributes, group in groupby(letters, key=lambda letter: letter[1]):
        run = [(x, character) for x, _, character in group]
        visible_xs = [x for x, character in run if character.strip()]
        if visible_xs:
            words = "".join(character for _, character in run).strip()
            texts.append(f'<text x="{visible_xs[0]}" {attributes}>{words}</text>')
    return "".join(texts)
