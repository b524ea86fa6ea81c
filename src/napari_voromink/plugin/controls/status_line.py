"""The status line, and the progress of a pass."""

from html import escape

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QProgressBar, QPushButton, QWidget

from ..model.status import Status

_URGENT_STYLE = "color: #e8552b"


class StatusLine(QLabel):
    """A label for a `Status`. It shows plain text, since messages quote the user's files."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def say(self, status: Status) -> None:
        """Show a status in place of the last one."""
        self.setText(status.text)
        # As rich text, a tooltip is wrapped.
        self.setToolTip(status.details and f"<p>{escape(status.details)}</p>")
        style = _URGENT_STYLE if status.urgent else ""
        # Setting even the same style sheet lays out and repaints the whole dock.
        if style != self.styleSheet():
            self.setStyleSheet(style)


class ProgressLine(QWidget):
    """A bar and Cancel, which take the place of Measure during a pass."""

    def __init__(self) -> None:
        super().__init__()
        self.bar = QProgressBar()
        self.cancel_button = QPushButton("Cancel")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.cancel_button)
        self.hide()

    def show_fraction(self, fraction: float | None) -> None:
        """Show how much is done, from 0 to 1, or hide the line for None."""
        self.setVisible(fraction is not None)
        if fraction is not None:
            self.bar.setValue(int(100 * fraction))
