"""Colour or hide labels by their results, and restore the layer afterwards."""

from typing import Any

import matplotlib as mpl
import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from ...tensors.constants import Floats
from ..results.table_view import format_value

COLOUR_MAP = "viridis"
_NO_VALUE = (0.5, 0.5, 0.5, 1.0)


def value_colours(values: Floats) -> tuple[Floats, tuple[float, float] | None]:
    """A colour for each value, grey where it is missing, and the ends of the scale."""
    known = np.isfinite(values)
    colours = np.tile(_NO_VALUE, (len(values), 1))
    if not known.any():
        return colours, None
    low, high = float(values[known].min()), float(values[known].max())
    colours[known] = mpl.colormaps[COLOUR_MAP]((values[known] - low) / ((high - low) or 1))
    return colours, (low, high)


class Painter:
    """Borrows the colour map of one layer at a time."""

    def __init__(self) -> None:
        self._borrowed: tuple[Labels, Any] | None = None

    def paint(self, layer: Labels, ids: NDArray[np.integer], colours: Floats | None) -> None:
        """Show only these labels, in these colours or in their own."""
        if self._borrowed is None or self._borrowed[0] is not layer:
            self.restore()
            self._borrowed = layer, layer.colormap
        if colours is None:
            original = self._borrowed[1].model_copy(update={"use_selection": False})
            colours = original.map(ids.astype(layer.dtype))
        clear = np.zeros(4, dtype=np.float32)
        # napari takes a map with no label in it for "use the default colours".
        colormap = DirectLabelColormap(color_dict={None: clear, 0 if len(ids) else 1: clear})
        # Added afterwards, because the constructor parses each colour on its own, slowly.
        colormap.color_dict.update(
            zip(ids.tolist(), np.asarray(colours, dtype=np.float32), strict=True)
        )
        colormap.color_dict[0] = clear
        self._assign(layer, colormap)

    @staticmethod
    def _assign(layer: Labels, colormap: Any) -> None:
        colormap.use_selection, colormap.selection = layer.show_selected_label, layer.selected_label
        layer.colormap = colormap

    def restore(self) -> None:
        """Give the layer its own colour map back."""
        if self._borrowed is not None:
            borrowed, self._borrowed = self._borrowed, None
            self._assign(*borrowed)


class ColourBar(QWidget):
    """The scale of the colouring. Labels layers have none of their own."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.limits = "", (0.0, 1.0)
        self.setFixedHeight(self.fontMetrics().height() + 12)
        self.hide()

    def show_scale(self, title: str, limits: tuple[float, float] | None) -> None:
        """None hides the bar."""
        self.setVisible(limits is not None)
        self.title, self.limits = title, limits or self.limits
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, gradient = QPainter(self), QLinearGradient(0, 0, self.width(), 0)
        for place in np.linspace(0, 1, 17):
            gradient.setColorAt(place, QColor.fromRgbF(*mpl.colormaps[COLOUR_MAP](place)))
        painter.fillRect(QRect(0, 0, self.width(), 10), gradient)
        below = QRect(0, 11, self.width(), self.height() - 11)
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, format_value(self.limits[0]))
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, self.title)
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, format_value(self.limits[1]))
        painter.end()
