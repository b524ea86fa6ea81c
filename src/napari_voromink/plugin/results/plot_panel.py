"""The plot beside the table, and what clicking and dragging in it mean.

A canvas that can replace the data of histograms without drawing their axes again.

Ticks, layout and text would take most of the time between two refits. So the titles of histograms
are written by Qt, which keeps its glyphs.
"""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseEvent
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QShowEvent
from qtpy.QtWidgets import QLabel, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from ...plots.captions import SETTINGS_DIFFER
from ...plots.distributions import shown_values
from ...plots.style import MARK_COLOUR, Width, grid
from ...tables.names import axis_label
from ..controls.parts import line
from ..model.filters import Span
from ..notices import plain
from .drawing import (
    AGAINST_RADIUS,
    BY_SCALE,
    HISTOGRAMS,
    PlotData,
    draw_plot,
    footnote,
    histogram_columns,
    save_plot,
    scale_words,
    span_words,
)
from .plot_controls import PlotControls

# An axis that jumps with every count would also be hard to read while R_n is dragged.
_HEADROOM = 1.2
_LEAST_FILLED = 0.6
_TITLE = Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom | Qt.TextFlag.TextWordWrap


def _data_of(axes: Axes) -> list[Artist]:
    return [*axes.patches, *axes.lines, *axes.texts]


class PlotCanvas(FigureCanvasQTAgg):
    """Call `clear` or `clear_data`, plot, and then `show_plot`."""

    def __init__(self) -> None:
        super().__init__(Figure(layout="constrained"))
        self.setMinimumSize(300, 120)
        self._background: Any = None
        self._limits: list[tuple[float, ...]] = []
        self.is_laid_out = False
        self.mpl_connect("resize_event", self._on_resize)
        self.mpl_connect("draw_event", self._on_drawn)

    @property
    def is_drawn(self) -> bool:
        """Whether the axes are laid out and on screen."""
        return self._background is not None

    def _on_resize(self, _: object) -> None:
        self.figure.set_layout_engine("constrained")
        self._background, self.is_laid_out = None, False

    def _on_drawn(self, _: object) -> None:
        self._background, self.is_laid_out = self.copy_from_bbox(self.figure.bbox), True
        self._draw_data()

    def _draw_data(self) -> None:
        for axes in self.figure.axes:
            for artist in filter(Artist.get_animated, _data_of(axes)):
                axes.draw_artist(artist)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        painter, font, ratio = QPainter(self), self.font(), self.device_pixel_ratio
        titles = [axes.title for axes in self.figure.axes if axes.title.get_animated()]
        places = [own.get_transform().transform(own.get_position()) / ratio for own in titles]
        half = min((min(x, self.width() - x) for x, _ in places), default=0)
        for title, (x, y) in zip(titles, places, strict=True):
            font.setPixelSize(round(float(title.get_fontsize()) * self.figure.dpi / 72 / ratio))
            painter.setFont(font)
            painter.setPen(QColor(to_hex(title.get_color())))
            text, metrics = title.get_text(), painter.fontMetrics()
            if metrics.horizontalAdvance(text) > 2 * half:
                text = text.replace("; ", "\n", 1)
            box = QRectF(x - half, 0, 2 * half, self.height() - y + metrics.descent())
            painter.drawText(box, _TITLE, text)
        painter.end()

    def _current_limits(self) -> list[tuple[float, ...]]:
        return [(*axes.get_xlim(), *axes.get_ylim()) for axes in self.figure.axes]

    def clear(self) -> None:
        """Start a new plot."""
        self.figure.clear()
        self.figure.set_layout_engine("constrained")
        self._background, self._limits, self.is_laid_out = None, [], False

    def clear_data(self) -> None:
        """Keep the axes of histograms, for new counts."""
        self.figure.set_layout_engine("none")
        # The background holds whatever was not drawn apart from it.
        apart = all(part.get_animated() for axes in self.figure.axes for part in _data_of(axes))
        self._limits = self._current_limits()
        self._background = self._background if apart else None
        for axes in self.figure.axes:
            for artist in (*axes.patches, *axes.lines, *axes.texts):
                artist.remove()
            axes.relim()
            axes.set_autoscale_on(True)

    def show_plot(self, histograms: Collection[Axes] = ()) -> None:
        """Draw all, or only the data if the axes were kept and still fit."""
        for axes in self.figure.axes:
            # The layout makes room for the height of a title, but not for its width.
            axes.title.set_wrap("$" not in axes.get_title())
            axes.title.set_animated(axes in histograms)
        for axes, (*_, bottom, top) in zip(self.figure.axes, self._limits, strict=False):
            needed = axes.get_ylim()[1]
            fits = _LEAST_FILLED * top <= needed <= top
            axes.set_ylim(min(bottom, axes.get_ylim()[0]), top if fits else _HEADROOM * needed)
            for artist in _data_of(axes):
                artist.set_animated(True)
        if self.is_drawn and self._limits == self._current_limits():
            self.restore_region(self._background)
            self._draw_data()
            self.update()
        else:
            self._background = None
            self.draw_idle()


_DRAG_PIXELS = 4


def theme_style(theme_name: str) -> dict[Any, Any]:
    """Matplotlib settings that match a napari theme."""
    theme = get_theme(theme_name)
    back, text = theme.background.as_hex(), theme.text.as_hex()
    inks = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
    frame = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 8}
    return {"figure.facecolor": back, "axes.facecolor": back, **dict.fromkeys(inks, text), **frame}


class PlotPanel(QWidget):
    """Draws what it is given; `Plotting` decides what that is."""

    span_dragged = Signal(object)
    radius_clicked = Signal(float)
    scale_dragged = Signal(float)

    def __init__(self, theme: Callable[[], str]) -> None:
        super().__init__()
        self._theme = theme
        self.data: PlotData | None = None
        self.histogram_axes: dict[Axes, str] = {}
        self._pressed: MouseEvent | None = None
        self._last_look: object = None
        self._last_arrangement: object = None
        self.controls, self.canvas = PlotControls(), PlotCanvas()
        self.method, self.span_button = QLabel(), QPushButton()
        self.method.setTextFormat(Qt.TextFormat.PlainText)
        self.method.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.span_button.setToolTip("Only this range is on show. Click to show all rows again")
        self.span_button.setStyleSheet(f"color: {MARK_COLOUR}; padding: 0px 4px")
        self.span_button.clicked.connect(lambda: self.span_dragged.emit(None))
        self.awaited = ""
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.controls.native)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(line(self.method, self.span_button, stretched=self.method))
        self.canvas.mpl_connect("button_press_event", self._on_press)
        self.canvas.mpl_connect("motion_notify_event", self._on_move)
        self.canvas.mpl_connect("button_release_event", self._on_release)
        self.canvas.mpl_connect("resize_event", self._on_resize)

    def showEvent(self, event: QShowEvent | None) -> None:
        self.draw(self.data)

    def _arrangement(self) -> object:
        """Panels stand side by side or below each other, as the canvas's shape suggests."""
        return (
            grid(self.canvas.figure, 2),
            grid(self.canvas.figure, 3),
            grid(self.canvas.figure, 3, 1),
        )

    def _on_resize(self, _: object) -> None:
        if self._arrangement() != self._last_arrangement:
            self.draw(self.data)

    def _look(self, data: PlotData | None) -> object:
        """All that the axes of histograms depend on, besides their limits."""
        choice = self.controls.choice
        if data is None or choice.kind not in HISTOGRAMS or choice.binning.log_x:
            return None
        columns = histogram_columns(choice, data.table)
        binning = choice.binning._replace(weighted=data.weighted)
        if not all(len(shown_values(data.table, name, binning)[0]) for name in columns):
            return None
        labels = [axis_label(data.table, name) for name in columns]
        return labels, len(data.table), binning, data.frame, self._theme()

    def tell(self, awaited: str) -> None:
        """Below the plot stands what it still waits for, or else its method."""
        self.awaited, words = awaited, "" if self.data is None else footnote(self.data)
        if self.data is not None and self.controls.kind.value == BY_SCALE:
            words = scale_words(self.data)
        self.method.setText(awaited or words)
        self.method.setToolTip(plain(words))
        style = f"color: {MARK_COLOUR}" if words.startswith(SETTINGS_DIFFER) else ""
        if style != self.method.styleSheet():
            self.method.setStyleSheet(style)

    def draw(self, data: PlotData | None) -> None:
        """Redraw in the colours of the theme; if hidden, once it is shown."""
        self.data, figure = data, self.canvas.figure
        self.span_button.setVisible(data is not None and data.span is not None)
        if data is not None and data.span is not None:
            self.span_button.setText(f"{span_words(data.table, data.span)}  ✕".replace("&", "&&"))
        if not self.isVisible():
            return
        style = theme_style(self._theme())
        with mpl.rc_context(style):
            look = self._look(data)
            kept = look is not None and look == self._last_look and self.canvas.is_laid_out
            if kept:
                self.canvas.clear_data()
            else:
                self.canvas.clear()
            self._last_look, self._last_arrangement = look, self._arrangement()
            figure.set_facecolor(style["figure.facecolor"])
            self.histogram_axes = (
                {} if data is None else draw_plot(figure, self.controls.choice, data)
            )
            for axes in () if kept else figure.axes:
                # Ticks are made when the canvas draws, outside this context.
                axes.tick_params(
                    which="both", colors=style["text.color"], labelsize=style["font.size"]
                )
        self.canvas.show_plot(self.histogram_axes)

    def save(self, path: Path, width: Width, *, stale: bool = False) -> None:
        """The plot on show, for print."""
        if self.awaited:
            raise ValueError("The plot is not finished. Save it when it is.")
        if self.data is not None:
            save_plot(path, self.controls.choice, self.data, width, stale=stale)

    def _on_press(self, event: Any) -> None:
        self._pressed = event if event.inaxes is not None else None
        self._drag_scale(event)

    def _drag_scale(self, event: Any) -> None:
        """The pointer may leave the axes."""
        axes, data = self._pressed and self._pressed.inaxes, self.data
        if axes and data is not None and data.scales is not None:
            radii = data.scales["radius"]
            place = axes.transData.inverted().transform((event.x, event.y))[0]
            self.scale_dragged.emit(float(f"{np.clip(place, radii.min(), radii.max()):.3g}"))

    def mark_scale(self, radius: float) -> None:
        """Move the line of the radius. The axes stay, since the pointer is dragging in them."""
        if self.data is None:
            return
        self.data.radius = radius
        for axes in self.canvas.figure.axes:
            for old in [old for old in axes.lines if old.get_gid() == "radius"]:
                old.remove()
            axes.axvline(radius, color=MARK_COLOUR, linewidth=1, gid="radius")
        self.canvas.draw_idle()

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
        self._drag_scale(event)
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
            and self.controls.kind.value == AGAINST_RADIUS
            and self.data
            and self.data.curves
        ):
            self.radius_clicked.emit(float(pressed.xdata or 0))
