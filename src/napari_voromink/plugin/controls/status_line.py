"""The status line, and the progress of a pass."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QProgressBar, QPushButton, QWidget

from ..model.status import Status

_URGENT_STYLE = "color: #e8552b"


class StatusLine(QLabel):
    """Plain text, since messages quote names from the user's files."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def say(self, status: Status) -> None:
        """Replace the text."""
        self.setText(status.text)
        # Setting even the same style sheet lays out and repaints the whole dock.
        if (style := _URGENT_STYLE if status.urgent else "") != self.styleSheet():
            self.setStyleSheet(style)


class ProgressLine(QWidget):
    """A bar and Cancel, which take the place of Measure during a pass."""

    def __init__(self) -> None:
        super().__init__()
        self.bar, self.cancel_button = QProgressBar(), QPushButton("Cancel")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.cancel_button)
        self.hide()

    def show_fraction(self, fraction: float | None) -> None:
        """None hides the line."""
        self.setVisible(fraction is not None)
        if fraction is not None:
            self.bar.setValue(int(100 * fraction))
