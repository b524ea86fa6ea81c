"""A small window that plots the main values of a phase against the threshold."""

from pathlib import Path

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QDialog, QPushButton, QVBoxLayout, QWidget

from ...interface.options import FIGURE_FORMATS
from ...measure.phase.against_threshold import ThresholdCurves
from ...plots.style import new_figure, publication, save_figure
from ...plots.tuning import draw_against_threshold
from ..controls.parts import ask_for_path, file_name, line
from ..controls.status_line import StatusLine
from ..model.status import EXPECTED_ERRORS, Status, error_status

# The formats that the file dialog offers, by suffix.
_FORMATS = {f".{suffix}": suffix.upper() for suffix in sorted(FIGURE_FORMATS)}
_LEGEND = "Blue: a plain threshold. Orange: your settings, with their uncertainty."


class ThresholdPlot(QDialog):
    """The window of the plot, which shows the figure in the style in which it is saved."""

    def __init__(self, parent: QWidget, name: str, curves: ThresholdCurves) -> None:
        super().__init__(parent)
        self.curves = curves
        self._layer_name = name
        self.setWindowTitle(f"{name} against the threshold")
        self.status = StatusLine()
        self.save_button = QPushButton("Save figure…")
        with publication():
            self.canvas = FigureCanvasQTAgg(Figure(dpi=120, layout="constrained"))
            draw_against_threshold(self.canvas.figure, curves)
        layout = QVBoxLayout(self)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(line(self.status, self.save_button, stretched=self.status))
        self.resize(900, 360)
        self.status.say(Status(_LEGEND))
        self.save_button.clicked.connect(self._save)

    def _save(self) -> None:
        suggestion = Path(file_name(self._layer_name, "against threshold"))
        path = ask_for_path(self, "Save the figure", suggestion, _FORMATS)
        if path is None:
            return
        with publication():
            figure = new_figure("double", aspect=0.34)
            draw_against_threshold(figure, self.curves)
        try:
            save_figure(figure, path, overwrite=True)
        except EXPECTED_ERRORS as error:
            self.status.say(error_status(error))
        else:
            self.status.say(Status(f"Saved {path.name}."))
