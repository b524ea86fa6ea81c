"""The scale of the colouring. Labels layers have none of their own."""

import matplotlib as mpl
import numpy as np
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from ..layers.colouring import COLOUR_MAP
from .formatting import format_value


class ColourBar(QWidget):
    """A gradient over its two ends and the column's heading."""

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
