"""The plot beside the table: its canvas, what clicking and dragging in it mean, and saving it.

While R_n is dragged, the histograms change with every refit. Ticks, layout and text would take most
of the time between two refits. So the canvas keeps the axes as a picture and draws only the data
over it, and the titles of histograms are written by Qt, which keeps its glyphs.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from magicgui.widgets import CheckBox
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseEvent
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from napari.utils.theme import get_theme
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QShowEvent
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ...interface.kinds import kind_in
from ...plots.captions import add_footnote, doubt_line, method_line, settings_differ
from ...plots.catalogue import Need
from ...plots.distributions import shown_values
from ...plots.drawing import STALE, PlotData, shade_range
from ...plots.scales import mark_radius
from ...plots.style import (
    MARK_COLOUR,
    POINTS_PER_INCH,
    Width,
    grid,
    join_texts,
    new_figure,
    publication,
    save_figure,
)
from ...tables.names import axis_label, readable_heading
from ..controls.parts import ElidedLabel, line
from ..model.filters import Span
from ..model.picks import RowSet
from ..notices import plain
from .plot_controls import PlotControls

# A histogram's y axis that must change gets this many times the height that it needs. One that
# jumped with every count would be slow, and hard to read while R_n is dragged.
_HEADROOM = 1.2
# The y axis is kept while the counts fill at least this share of it.
_LEAST_FILLED = 0.6
# A press that moves by fewer pixels than this is a click.
_DRAG_PIXELS = 4
# The id of the shading or the lasso that follows the pointer during a drag.
_DRAG_GID = "drag"
# In pixels. The button of a range with a long name must not widen the window.
_LEAST_SPAN_WIDTH = 120
# How Qt places a title in its box.
_TITLE_FLAGS = (
    Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom | Qt.TextFlag.TextWordWrap
)


def theme_style(theme_name: str) -> dict[Any, Any]:
    """Return matplotlib settings that match a theme of napari."""
    theme = get_theme(theme_name)
    background = theme.background.as_hex()
    ink = theme.text.as_hex()
    return {
        "figure.facecolor": background,
        "axes.facecolor": background,
        "text.color": ink,
        "axes.labelcolor": ink,
        "axes.edgecolor": ink,
        "xtick.color": ink,
        "ytick.color": ink,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "font.size": 8,
    }


class PlotCanvas(FigureCanvasQTAgg):
    """A canvas that can replace the data of histograms without drawing their axes again.

    Call `clear` or `clear_data`, draw on the figure, and then call `show_plot`. matplotlib leaves
    artists that are marked as animated out of a full draw, so that is how the data are kept apart.
    """

    def __init__(self) -> None:
        super().__init__(Figure(layout="constrained"))
        self.setMinimumSize(300, 120)
        # The picture of the figure without its animated artists, and the limits of its axes.
        self._background: Any = None
        self._kept_limits: list[tuple[float, ...]] = []
        self.is_laid_out = False
        self.mpl_connect("resize_event", self._lay_out_anew)
        self.mpl_connect("draw_event", self._on_drawn)

    @property
    def is_drawn(self) -> bool:
        """Whether the axes are laid out and on screen."""
        return self._background is not None

    def clear(self) -> None:
        """Start a new plot."""
        self.figure.clear()
        self._kept_limits = []
        self._lay_out_anew()

    def clear_data(self) -> None:
        """Remove the data of histograms, and keep their axes for new counts."""
        self.figure.set_layout_engine("none")
        self._kept_limits = self._current_limits()
        for axes in self.figure.axes:
            for artist in _data_artists(axes):
                # The background holds whatever was not drawn apart from it.
                if not artist.get_animated():
                    self._background = None
                artist.remove()
            axes.relim()
            axes.set_autoscale_on(True)

    def show_plot(self, histograms: Collection[Axes] = ()) -> None:
        """Draw the whole figure, or only the data if the axes were kept and still fit."""
        for axes in self.figure.axes:
            # The layout makes room for the height of a title, but not for its width.
            axes.title.set_wrap("$" not in axes.get_title())
            axes.title.set_animated(axes in histograms)
        for axes, (*_, bottom, top) in zip(self.figure.axes, self._kept_limits, strict=False):
            _keep_y_limits(axes, bottom, top)
            for artist in _data_artists(axes):
                artist.set_animated(True)
        if self.is_drawn and self._kept_limits == self._current_limits():
            self.restore_region(self._background)
            self._draw_data()
            self.update()
        else:
            self._background = None
            self.draw_idle()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        painter = QPainter(self)
        self._paint_titles(painter)
        painter.end()

    def _paint_titles(self, painter: QPainter) -> None:
        """Write the titles that matplotlib left out, each where it would have stood."""
        ratio = self.device_pixel_ratio
        titles = [axes.title for axes in self.figure.axes if axes.title.get_animated()]
        anchors = [
            title.get_transform().transform(title.get_position()) / ratio for title in titles
        ]
        # All titles get the width that the one nearest to an edge has room for.
        half_width = min((min(x, self.width() - x) for x, _ in anchors), default=0)
        font = self.font()
        for title, (x, y) in zip(titles, anchors, strict=True):
            device_pixels = float(title.get_fontsize()) * self.figure.dpi / POINTS_PER_INCH
            font.setPixelSize(round(device_pixels / ratio))
            painter.setFont(font)
            painter.setPen(QColor(to_hex(title.get_color())))
            metrics = painter.fontMetrics()
            text = title.get_text()
            if metrics.horizontalAdvance(text) > 2 * half_width:
                text = text.replace("; ", "\n", 1)
            # y runs upwards in matplotlib, and downwards in Qt.
            bottom = self.height() - y + metrics.descent()
            painter.drawText(QRectF(x - half_width, 0, 2 * half_width, bottom), _TITLE_FLAGS, text)

    def _lay_out_anew(self, _event: object = None) -> None:
        self.figure.set_layout_engine("constrained")
        self._background = None
        self.is_laid_out = False

    def _on_drawn(self, _event: object) -> None:
        self._background = self.copy_from_bbox(self.figure.bbox)
        self.is_laid_out = True
        self._draw_data()

    def _draw_data(self) -> None:
        for axes in self.figure.axes:
            for artist in _data_artists(axes):
                if artist.get_animated():
                    axes.draw_artist(artist)

    def _current_limits(self) -> list[tuple[float, ...]]:
        return [(*axes.get_xlim(), *axes.get_ylim()) for axes in self.figure.axes]


def _data_artists(axes: Axes) -> list[Artist]:
    return [*axes.patches, *axes.lines, *axes.texts]


def _keep_y_limits(axes: Axes, bottom: float, top: float) -> None:
    """Give a histogram its earlier y limits if the new counts fit them, and else roomy ones."""
    needed_bottom, needed_top = axes.get_ylim()
    if not _LEAST_FILLED * top <= needed_top <= top:
        top = _HEADROOM * needed_top
    axes.set_ylim(min(bottom, needed_bottom), top)


class PlotPanel(QWidget):
    """The controls, the canvas and the line below it. `Plotting` gathers what the panel draws."""

    # The `Span` that was dragged over a histogram, or None to show all rows again.
    span_dragged = Signal(object)
    # The `RowSet` that the user has marked for a group, by a lasso or a range.
    group_marked = Signal(object)
    # The R_n that was clicked among the curves against it.
    radius_clicked = Signal(float)
    # The radius to which the pointer was dragged in a plot of scales.
    scale_dragged = Signal(float)

    def __init__(self, theme: Callable[[], str]) -> None:
        super().__init__()
        self._theme = theme
        self.data: PlotData | None = None
        self.histogram_axes: dict[Axes, str] = {}
        # What the plot still waits for, in words.
        self.awaited = ""
        # The press of a button in the axes, until it is released.
        self._press: MouseEvent | None = None
        # The corners of the lasso that is being drawn, in pixels.
        self._lasso: list[tuple[float, float]] = []
        self._drawn_axes_key: object = None
        self._drawn_arrangement: object = None

        self.controls = PlotControls()
        self.canvas = PlotCanvas()
        self.method = ElidedLabel()
        self.pooled = CheckBox(
            text="all frames", tooltip="Plot the rows of all frames together, not the one on show"
        )
        self.span_button = QPushButton()
        self.span_button.setToolTip("Only this range is on show. Click to show all rows again")
        self.span_button.setStyleSheet(f"color: {MARK_COLOUR}; padding: 0px 4px")
        self.span_button.setMinimumWidth(_LEAST_SPAN_WIDTH)
        self.group_button = QPushButton("Make group…")
        self.group_button.setToolTip("Give the rows in this range a name")
        self.group_button.setStyleSheet("padding: 0px 4px")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.controls.native)
        layout.addWidget(self.canvas, 1)
        below = (self.method, self.span_button, self.group_button, self.pooled.native)
        layout.addWidget(line(*below, stretched=self.method))

        self.span_button.clicked.connect(lambda: self.span_dragged.emit(None))
        self.group_button.clicked.connect(self._group_the_span)
        self.canvas.mpl_connect("button_press_event", self._on_press)
        self.canvas.mpl_connect("motion_notify_event", self._on_move)
        self.canvas.mpl_connect("button_release_event", self._on_release)
        self.canvas.mpl_connect("resize_event", self._on_resize)

    def showEvent(self, event: QShowEvent | None) -> None:
        self.draw(self.data)

    def draw(self, data: PlotData | None) -> None:
        """Draw the chosen plot in the colours of the theme. A hidden panel draws once shown."""
        self.data = data
        span_words = "" if data is None else _span_words(data)
        self.span_button.setVisible(bool(span_words))
        self.group_button.setVisible(bool(span_words) and data is not None and not data.compared)
        if span_words:
            # A single ampersand would mark a shortcut.
            self.span_button.setText(f"{span_words}  ✕".replace("&", "&&"))
        if not self.isVisible():
            return
        style = theme_style(self._theme())
        with mpl.rc_context(style):
            self._fill_figure(data, style)
        self.canvas.show_plot(self.histogram_axes)

    def _fill_figure(self, data: PlotData | None, style: dict[Any, Any]) -> None:
        """Replace what the figure holds, but keep the axes of histograms that have not changed."""
        axes_key = self._axes_key(data)
        has_same_axes = axes_key is not None and axes_key == self._drawn_axes_key
        keeps_axes = has_same_axes and self.canvas.is_laid_out
        if keeps_axes:
            self.canvas.clear_data()
        else:
            self.canvas.clear()
        self._drawn_axes_key = axes_key
        self._drawn_arrangement = self._arrangement()

        figure = self.canvas.figure
        figure.set_facecolor(style["figure.facecolor"])
        plot = self.controls.plot
        self.histogram_axes = {}
        if plot is not None and data is not None:
            self.histogram_axes = plot.draw_on(figure, self.controls.choice, data)
        if not keeps_axes:
            # Ticks are made when the canvas draws, which is outside the style's context.
            for axes in figure.axes:
                axes.tick_params(
                    which="both", colors=style["text.color"], labelsize=style["font.size"]
                )

    def _axes_key(self, data: PlotData | None) -> object:
        """Collect all that the axes of histograms depend on, besides their limits.

        Returns None if the axes cannot be kept.
        """
        plot = self.controls.plot
        choice = self.controls.choice
        if data is None or plot is None or plot.histograms is None or choice.binning.log_x:
            return None
        columns = plot.histograms(data.table, choice)
        binning = choice.binning._replace(weighted=data.weighted)
        for column in columns:
            values, _ = shown_values(data.table, column, binning)
            if not len(values):
                return None
        labels = [axis_label(data.table, column) for column in columns]
        return labels, len(data.table), binning, data.frame, self._theme()

    def _arrangement(self) -> object:
        """Return the grids in which plots of several panels would stand, at the canvas's shape."""
        figure = self.canvas.figure
        return grid(figure, 2), grid(figure, 3), grid(figure, 3, aspect=1)

    def _on_resize(self, _event: object) -> None:
        if self._arrangement() != self._drawn_arrangement:
            self.draw(self.data)

    def show_status(self, awaited: str) -> None:
        """Write below the plot what it still waits for, or else its rows and its method."""
        self.awaited = awaited
        plot = self.controls.plot
        stands_out = False
        if self.data is None or plot is None:
            words = ""
        elif plot.needs is Need.SCALES:
            words = _scale_words(self.data)
        else:
            hint = (
                "Draw around points to group them" if plot.points and not self.data.groups else ""
            )
            method = method_line(self.data.plotted_tables)
            words = join_texts(". ", hint, self.data.left_out, method)
            stands_out = settings_differ(self.data.plotted_tables)
        self.method.setText(awaited or words)
        self.method.setToolTip(plain(words))
        style_sheet = f"color: {MARK_COLOUR}" if stands_out else ""
        if style_sheet != self.method.styleSheet():
            self.method.setStyleSheet(style_sheet)

    def mark_scale(self, radius: float) -> None:
        """Move the line of the radius. The axes stay, since the pointer is dragging in them."""
        if self.data is None:
            return
        self.data.radius = radius
        for axes in self.canvas.figure.axes:
            mark_radius(axes, radius)
        self.canvas.draw_idle()

    def save(self, path: Path, width: Width, *, stale: bool = False) -> None:
        """Save the plot on show for print: black on white, at the width of a journal's column."""
        if self.awaited:
            raise ValueError("The plot is not finished. Save it when it is.")
        data = self.data
        plot = self.controls.plot
        if data is None or plot is None:
            return
        choice = self.controls.choice
        n_panels = 1 if plot.histograms is None else len(plot.histograms(data.table, choice))
        method = method_line(data.plotted_tables) if plot.names_method else ""
        footnote = join_texts(". ", method, data.left_out, _span_words(data))
        doubt = doubt_line(table.attrs for table in data.plotted_tables)
        with publication():
            figure = new_figure(width, n_panels, plot.aspect_for(data.table))
            plot.draw_on(figure, choice, data if plot.of_one_row else _without_marks(data))
            add_footnote(figure, footnote, warning=join_texts(" ", STALE if stale else "", doubt))
        save_figure(figure, path, overwrite=True)

    def _on_press(self, event: Any) -> None:
        self._press = event if event.inaxes is not None else None
        self._lasso = [(event.x, event.y)]
        self._drag_scale(event)

    def _on_move(self, event: Any) -> None:
        self._drag_scale(event)
        axes = self._pressed_axes
        span = self._dragged_span(event)
        if axes is None or (span is None and self._point_columns is None):
            return
        self._remove_drag_marks(axes)
        axes.set_autoscale_on(False)
        if span is None:
            self._lasso.append((event.x, event.y))
            x, y = axes.transData.inverted().transform(self._lasso).T
            axes.fill(x, y, color=MARK_COLOUR, alpha=0.3, gid=_DRAG_GID)
        else:
            shade_range(axes, span.low, span.high, _DRAG_GID)
        self.canvas.draw_idle()

    def _on_release(self, event: Any) -> None:
        span = self._dragged_span(event)
        press = self._press
        self._press = None
        if press is None or press.inaxes is None:
            return
        if press.inaxes in self.histogram_axes:
            # A mere click has no span, and so shows all rows again.
            self.span_dragged.emit(span)
        elif self._point_columns is not None:
            self._group_the_lasso(press.inaxes, self._point_columns)
        elif self.data is not None and self.data.curves:
            self.radius_clicked.emit(float(press.xdata or 0))

    def _remove_drag_marks(self, axes: Axes) -> None:
        for patch in list(axes.patches):
            if patch.get_gid() == _DRAG_GID:
                patch.remove()

    def _group_the_lasso(self, axes: Axes, columns: tuple[str, str]) -> None:
        """Report the rows whose points lie inside the lasso, if there are any."""
        if self.data is not None and np.ptp(self._lasso, axis=0).min() >= _DRAG_PIXELS:
            table = self.data.table
            values = table[list(columns)].to_numpy(dtype=float, na_value=np.nan)
            # In pixels, the lasso's sides are straight on logarithmic axes too.
            is_inside = Outline(self._lasso).contains_points(axes.transData.transform(values))
            if is_inside.any():
                self.group_marked.emit(RowSet.of(table[is_inside]))
        self.draw(self.data)

    def _group_the_span(self) -> None:
        """Report the plotted rows that lie in the dragged range."""
        if self.data is not None:
            self.group_marked.emit(RowSet.of(_without_marks(self.data).table))

    @property
    def _point_columns(self) -> tuple[str, str] | None:
        """The columns along x and y, if the plot has a point for each row."""
        plot = self.controls.plot
        return None if plot is None or plot.points is None else plot.points(self.controls.choice)

    @property
    def _pressed_axes(self) -> Axes | None:
        return None if self._press is None else self._press.inaxes

    def _drag_scale(self, event: Any) -> None:
        """Report the radius under the pointer, which may have left the axes of the scales."""
        axes = self._pressed_axes
        scales = None if self.data is None else self.data.measured
        if axes is None or scales is None or not kind_in(scales.attrs).by_radius:
            return
        radii = scales["radius"]
        x, _ = axes.transData.inverted().transform((event.x, event.y))
        radius = np.clip(x, radii.min(), radii.max())
        self.scale_dragged.emit(float(f"{radius:.3g}"))

    def _dragged_span(self, event: Any) -> Span | None:
        """Return the range of a drag over a histogram, which may end outside it, if this is one."""
        press = self._press
        if press is None or press.inaxes not in self.histogram_axes:
            return None
        if abs(event.x - press.x) < _DRAG_PIXELS:
            return None
        end_pixels = [(press.x, press.y), (event.x, press.y)]
        ends = press.inaxes.transData.inverted().transform(end_pixels)[:, 0]
        return Span(self.histogram_axes[press.inaxes], float(ends.min()), float(ends.max()))


def _without_marks(data: PlotData) -> PlotData:
    """Leave out the marks of working: the selection, and the rows beside a dragged range."""
    table = data.table if data.in_span is None else data.table[data.in_span]
    return replace(data, table=table, selected=None, span=None, in_span=None, radius=None)


def _span_words(data: PlotData) -> str:
    """Describe the dragged range, if there is one, such as 'Volume (µm³) from 12.5 to 300'."""
    if data.span is None:
        return ""
    column, low, high = data.span
    return f"{readable_heading(data.table, column)} from {low:.4g} to {high:.4g}"


def _scale_words(data: PlotData) -> str:
    """Say which parallel set the image shows, or how to make it show one."""
    if data.radius is None:
        return "Drag over the plot to see the parallel set."
    verb = "Shrunk" if data.radius < 0 else "Grown"
    unit = data.table.attrs["unit"].replace("unit", "")
    return f"{verb} by {abs(data.radius):g} {unit}"
