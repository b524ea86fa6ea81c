"""The plot under the table, and what clicking and dragging in it mean."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, SpinBox
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...measure.curves import Curves
from ...plots import distributions, tuning
from ...plots.distributions import MARK_COLOUR, Binning
from ...plots.saving import new_figure, save_figure
from ...tables.summary import heading, quantities
from ...tensors.constants import Floats
from ..controls import caption, narrow, row
from ..model.choices import Span
from .plot_canvas import PlotCanvas

ANISOTROPY, HISTOGRAM, SCATTER, ORIENTATION = "Anisotropy", "Histogram", "Scatter", "Orientation"
AGAINST_RADIUS, RESIDUALS = "Against R_n", "Residuals"
_DRAG_PIXELS = 4


@dataclass
class PlotData:
    """``table`` has the filtered rows; ``selected`` is one row, or None."""

    table: pd.DataFrame
    selected: pd.DataFrame | None = None
    span: Span | None = None
    curves: tuple[Curves, Curves | None] | None = None
    residuals: tuple[Floats, Floats] | None = None


def theme_style(theme_name: str) -> dict[Any, Any]:
    """Matplotlib settings that match a napari theme."""
    theme = get_theme(theme_name)
    back, text = theme.background.as_hex(), theme.text.as_hex()
    inks = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
    frame = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 8}
    return {"figure.facecolor": back, "axes.facecolor": back, **dict.fromkeys(inks, text), **frame}


class PlotPanel(QWidget):
    """Draws what it is given; `Plotting` decides what that is."""

    choice_changed = Signal()
    span_dragged = Signal(object)
    radius_clicked = Signal(float)

    def __init__(self, theme: Callable[[], str]) -> None:
        super().__init__()
        self._theme, self._names = theme, list[str]()
        self.data: PlotData | None = None
        self.histogram_axes: dict[Axes, str] = {}
        self._pressed: MouseEvent | None = None
        self._last_look: object = None
        self.canvas = PlotCanvas()
        kinds = ANISOTROPY, HISTOGRAM, SCATTER, ORIENTATION, AGAINST_RADIUS, RESIDUALS
        self.kind = narrow(
            ComboBox(
                choices=kinds,
                tooltip="Drag over a histogram to show only that range, and click to undo it. "
                "Click the R_n plot to set R_n.",
            )
        )
        self.column = narrow(
            ComboBox(
                choices=lambda _: self._names, tooltip="The quantity; in a scatter plot, along x"
            )
        )
        self.second_column = narrow(
            ComboBox(choices=lambda _: self._names, tooltip="The quantity along y")
        )
        self.tensor = narrow(
            ComboBox(
                choices=lambda _: [
                    n[5:]
                    for n in self._names
                    if f"{n[5:]}_axis_0_0" in self._names and n[:5] == "beta_"
                ],
                tooltip="Whose long axes",
            )
        )
        self.bins = SpinBox(value=30, min=2, max=500, tooltip="Number of bins")
        self.log_x, self.log_y = CheckBox(text="log x"), CheckBox(text="log y")
        self._rows = (
            row(self.kind, self.column, self.second_column, self.tensor),
            row(caption("bins", self.bins), self.bins, self.log_x, self.log_y),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._rows[0].native)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(self._rows[1].native)
        for controls in self._rows:
            controls.changed.connect(self._on_choice)
        self.canvas.mpl_connect("button_press_event", self._on_press)
        self.canvas.mpl_connect("motion_notify_event", self._on_move)
        self.canvas.mpl_connect("button_release_event", self._on_release)
        self._show_relevant_controls()

    @property
    def shows_histograms(self) -> bool:
        """Whether the plot is one in which a range can be dragged."""
        return self.kind.value in (ANISOTROPY, HISTOGRAM)

    def _show_relevant_controls(self) -> None:
        kind = self.kind.value
        self.column.visible = kind in (HISTOGRAM, SCATTER, AGAINST_RADIUS)
        self.second_column.visible, self.tensor.visible = kind == SCATTER, kind == ORIENTATION
        self.bins.enabled = kind in (ANISOTROPY, HISTOGRAM, ORIENTATION)
        self.log_x.enabled = self.log_y.enabled = kind in (ANISOTROPY, HISTOGRAM, SCATTER)

    def _on_choice(self) -> None:
        self._show_relevant_controls()
        self.choice_changed.emit()

    def offer_columns(self, table: pd.DataFrame) -> None:
        """Offer the table's quantities, and keep the choice where it still exists."""
        names = quantities(table)
        if names != self._names:
            keeps_second, self._names = self.second_column.value in names, names
            with self._rows[0].changed.blocked():
                self._rows[0].reset_choices()
                if not keeps_second:
                    self.second_column.value = names[1]

    def _look(self, data: PlotData | None) -> object:
        """All that the axes of histograms depend on, besides their limits."""
        if data is None or not self.shows_histograms or self.log_x.value:
            return None
        columns = self._histogram_columns(data.table)
        if not np.isfinite(data.table[columns]).any().all():
            return None
        headings = [heading(data.table, name) for name in columns]
        return headings, len(data.table), self.bins.value, self.log_y.value, self._theme()

    def _histogram_columns(self, table: pd.DataFrame) -> list[str]:
        return (
            distributions.anisotropy_columns(table)
            if self.kind.value == ANISOTROPY
            else [self.column.value]
        )

    def draw(self, data: PlotData | None) -> None:
        """Redraw, in the colours of the theme."""
        self.data, figure = data, self.canvas.figure
        style = theme_style(self._theme())
        with mpl.rc_context(style):
            look = self._look(data)
            if look is not None and look == self._last_look and self.canvas.is_drawn:
                self.canvas.clear_data()
            else:
                self.canvas.clear()
            self._last_look = look
            figure.set_facecolor(style["figure.facecolor"])
            self.histogram_axes = {} if data is None else self._plot(figure, data)
            for axes in figure.axes:
                # Ticks are made when the canvas draws, outside this context.
                axes.tick_params(
                    which="both", colors=style["text.color"], labelsize=style["font.size"]
                )
        self.canvas.show_plot()

    def save(self, path: Path) -> None:
        """The current plot, black on white and at print size."""
        if self.data is not None:
            figure = new_figure()
            self._plot(figure, self.data)
            save_figure(figure, path, overwrite=True)

    def _plot(self, figure: Figure, data: PlotData) -> dict[Axes, str]:
        kind, column, table = self.kind.value, self.column.value, data.table
        binning = Binning(self.bins.value, self.log_x.value, self.log_y.value)
        if self.shows_histograms:
            shown = distributions.histograms(figure, table, self._histogram_columns(table), binning)
            for axes, name in shown.items():
                if data.selected is not None and np.isfinite(
                    value := float(data.selected[name].iloc[0])
                ):
                    axes.axvline(value, color=MARK_COLOUR, gid="selected")
                if data.span is not None and data.span.column == name:
                    low, high = data.span.low, data.span.high
                    axes.axvspan(low, high, color=MARK_COLOUR, alpha=0.2, linewidth=0)
            return shown
        if kind == ORIENTATION:
            distributions.orientation(figure, table, self.tensor.value, self.bins.value)
        elif kind == SCATTER:
            axes, names = figure.add_subplot(), (column, self.second_column.value)
            distributions.scatter(axes, table, *names, binning)
            if data.selected is not None:
                axes.plot(
                    *(data.selected[name] for name in names), "o", color=MARK_COLOUR, gid="selected"
                )
        else:
            self._plot_tuning(figure.add_subplot(), data)
        return {}

    def _plot_tuning(self, axes: Axes, data: PlotData) -> None:
        attrs = data.table.attrs
        if self.kind.value == AGAINST_RADIUS and data.curves is not None:
            tuning.against_radius(axes, *data.curves, attrs["r_max"])
            axes.set(xlabel=f"R_n ({attrs['unit']})", ylabel=heading(data.table, self.column.value))
        elif self.kind.value == RESIDUALS and data.residuals is not None:
            tuning.fit_residuals(axes, *data.residuals)
            axes.set(xlabel=f"radius ({attrs['unit']})", ylabel=f"residual ({attrs['unit']})")
        else:
            distributions.say(
                axes,
                "Select a row that has values." if self.kind.value == RESIDUALS else "Computing…",
            )

    def _on_press(self, event: Any) -> None:
        self._pressed = event if event.inaxes is not None else None

    def _dragged(self, event: Any) -> tuple[Axes, float, float] | None:
        """The axes and range of a drag over a histogram, which may end outside it."""
        pressed = self._pressed
        if (
            pressed is None
            or pressed.inaxes not in self.histogram_axes
            or abs(event.x - pressed.x) < _DRAG_PIXELS
        ):
            return None
        ends = pressed.inaxes.transData.inverted().transform(
            [(pressed.x, pressed.y), (event.x, pressed.y)]
        )[:, 0]
        return pressed.inaxes, float(ends.min()), float(ends.max())

    def _on_move(self, event: Any) -> None:
        if (dragged := self._dragged(event)) is not None:
            axes, low, high = dragged
            for patch in [patch for patch in axes.patches if patch.get_gid() == "drag"]:
                patch.remove()
            axes.set_autoscalex_on(False)
            axes.axvspan(low, high, color=MARK_COLOUR, alpha=0.2, linewidth=0, gid="drag")
            self.canvas.draw_idle()

    def _on_release(self, event: Any) -> None:
        dragged, pressed, self._pressed = self._dragged(event), self._pressed, None
        if dragged is not None:
            self.span_dragged.emit(Span(self.histogram_axes[dragged[0]], *dragged[1:]))
        elif pressed is not None and pressed.inaxes in self.histogram_axes:
            self.span_dragged.emit(None)
        elif (
            pressed is not None
            and self.kind.value == AGAINST_RADIUS
            and self.data
            and self.data.curves
        ):
            self.radius_clicked.emit(float(pressed.xdata or 0))
