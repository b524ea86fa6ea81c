"""A canvas that can replace the data of histograms without drawing their axes again.

Ticks, layout and text would take most of the time between two refits. So the titles of histograms
are written by Qt, which keeps its glyphs.
"""

from collections.abc import Collection
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent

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
