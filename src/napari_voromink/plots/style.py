"""How figures look: their colours, their size in print, and their lettering.

Save figures: whole or not at all, and with text that stays text.
"""

import re
from contextlib import AbstractContextManager
from io import BytesIO
from itertools import groupby
from math import ceil, floor, log10
from pathlib import Path
from typing import cast

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure, FigureBase

from ..interface.options import FIGURE_FORMATS, FIGURE_WIDTHS
from ..io.tables import atomically

DATA_COLOUR = "#3d8fd1"
# What the user has selected, and nothing else.
MARK_COLOUR = "#e8821e"
OVERALL_COLOUR = "#d6336c"
CUT_COLOUR = "#9a9a9a"
# After Okabe and Ito, for readers who confuse red and green.
SERIES_COLOURS = (DATA_COLOUR, "#d55e00", "#009e73", "#cc79a7", "#d9b600", "#7f7f7f")
# More points than this become pixels in a vector file, which would be slow to open.
MOST_VECTOR_POINTS = 5000

_MM = 1 / 25.4
_WIDTH_RANGE = (60, 500)
_SIDE_BY_SIDE_MM = 120
_TALLEST_PANEL_MM = 100
_PRINT = {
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

Width = str | float


def publication() -> AbstractContextManager[None]:
    """Figures that are made and drawn in this context are black on white, with 8-point text."""
    return matplotlib.style.context(["default", _PRINT])


def width_in_mm(width: Width) -> float:
    """A name from `FIGURE_WIDTHS`, or a number of millimetres."""
    size = FIGURE_WIDTHS.get(width, np.nan) if isinstance(width, str) else float(width)
    if not _WIDTH_RANGE[0] <= size <= _WIDTH_RANGE[1]:
        raise ValueError(
            f"A figure's width must be {', '.join(FIGURE_WIDTHS)}, "
            f"or {_WIDTH_RANGE[0]} to {_WIDTH_RANGE[1]} mm; not {width!r}."
        )
    return size


class PrintFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        with publication():
            self.savefig(picture, format="png", dpi=150)
        return picture.getvalue()


def new_figure(width: Width = "double", panels: int = 1, aspect: float = 0.75) -> Figure:
    """A figure of exactly this width, with room for `grid`. ``aspect`` is that of a panel."""
    size = width_in_mm(width)
    columns = min(panels, 2) if size >= _SIDE_BY_SIDE_MM else 1
    height = ceil(panels / columns) * min(size / columns * aspect, _TALLEST_PANEL_MM)
    return PrintFigure((size * _MM, height * _MM), layout="constrained")


def grid(figure: FigureBase, panels: int, aspect: float = 0.75) -> tuple[int, int]:
    """The rows and columns in which panels of this aspect come out largest."""
    width, height = cast(Figure, figure).bbox.size
    shapes = [(ceil(panels / columns), columns) for columns in range(panels, 0, -1)]
    return max(shapes, key=lambda shape: min(width / shape[1], height / shape[0] / aspect))


def panels_of(figure: FigureBase, count: int, aspect: float = 0.75) -> list[Axes]:
    """New axes, side by side or below each other as the figure's shape suggests."""
    rows, columns = grid(figure, count, aspect)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def series_colours(count: int) -> list[str]:
    """Distinct colours for a few samples, and a gradient in their order for many."""
    if count <= len(SERIES_COLOURS):
        return list(SERIES_COLOURS[:count])
    return [to_hex(tuple(colour)) for colour in colormaps["viridis"](np.linspace(0.15, 0.9, count))]


def say(axes: Axes, text: str) -> None:
    """Explain an empty plot."""
    axes.text(
        0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, wrap=True,
        parse_math=False,
    )  # fmt: skip
    axes.set(xticks=[], yticks=[])


def counted(shown: int, rows: int, weighted: bool = False) -> str:
    """How many rows a plot shows, such as 'N = 84 of 105'."""
    return f"N = {shown:,}" + f" of {rows:,}" * (shown < rows) + ", edge-weighted" * weighted


def three_digits(value: float) -> str:
    """A number for a caption, without an exponent where a reader would not write one."""
    rounded = float(f"{value:.3g}")
    if value == round(value) and abs(value) < 1e7:
        return f"{value:,.0f}".replace("-", "−")
    if 1e-3 <= abs(rounded) < 1e7:
        return (f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:#.3g}").replace("-", "−")
    digits, _, power = f"{value:.2e}".partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$"


def to_its_error(value: float, error: float, thousands: str = "") -> tuple[str, str]:
    """Two digits of an error above 0, and the value to the same place."""
    place = floor(log10(error)) - 1
    if -7 <= place <= 4:
        form = f"z{thousands}.{max(-place, 0)}f"
        return f"{round(value, -place):{form}}", f"{round(error, -place):{form}}"
    digits = max(floor(log10(max(abs(value), error))) - place, 1)
    return f"{value:.{min(digits, 6)}e}", f"{error:.1e}"


def with_error(value: float, error: float) -> str:
    """Such as '0.789 ± 0.020'."""
    if not error > 0:
        return three_digits(value)
    return " ± ".join(to_its_error(value, error, ",")).replace("-", "−")


def mark_selection(axes: Axes, name: str, x: float, y: float | None = None) -> None:
    """Show the selected row on screen, with its name, so that it is not taken for a statistic.

    That is a ring in a plot of points, and without ``y`` a pointer on the axis of a histogram.
    """
    if not np.isfinite([x, y or 0]).all():
        return
    place, system = (
        ((x, 0.03), axes.get_xaxis_transform()) if y is None else ((x, y), axes.transData)
    )
    axes.plot(
        *place, "v" if y is None else "o", transform=system, color=MARK_COLOUR, gid="selected",
        fillstyle="full" if y is None else "none", markersize=8, markeredgewidth=1.5,
    )  # fmt: skip
    axes.annotate(
        name, place, (0, 8), system, "offset points", ha="center", color="black", gid="selected",
        bbox={"facecolor": MARK_COLOUR, "linewidth": 0, "pad": 1.5}, parse_math=False,
    ).set_in_layout(False)  # fmt: skip


_DOTS_PER_INCH = 600
_LETTER = re.compile(r'<tspan x="([-\d.]+)" (y="[-\d.]+" style="[^"]*")>([^<]*)</tspan>')
_FORMULA = re.compile(rf"<text>(\s*{_LETTER.pattern})+\s*</text>")


def _as_words(formula: re.Match[str]) -> str:
    """matplotlib writes a label with a symbol letter by letter, and sorted by font.

    That cannot be edited or searched, and is garbled by readers that place only whole texts.
    """
    letters, texts = sorted(_LETTER.findall(formula[0]), key=lambda own: float(own[0])), []
    for look, group in groupby(letters, key=lambda own: own[1]):
        run = [(x, letter) for x, _, letter in group]
        if starts := [x for x, letter in run if letter.strip()]:
            words = "".join(letter for _, letter in run).strip()
            texts.append(f'<text x="{starts[0]}" {look}>{words}</text>')
    return "".join(texts)


def save_figure(figure: Figure, path: Path, *, overwrite: bool) -> None:
    """The suffix of ``path`` sets the format. Journals refuse Type 3 fonts, so PDF has TrueType."""
    if path.suffix.lower()[1:] not in FIGURE_FORMATS:
        raise ValueError(f"The name of a figure must end in .png, .svg or .pdf, not {path.name!r}.")
    with (
        atomically(path, overwrite) as unfinished,
        publication(),
        mpl.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}),
    ):
        figure.savefig(unfinished, dpi=_DOTS_PER_INCH)
        if unfinished.suffix == ".svg":
            unfinished.write_text(_FORMULA.sub(_as_words, unfinished.read_text("utf-8")), "utf-8")
