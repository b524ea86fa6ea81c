"""The button Export: the table, the figure, and the call that reproduces the table."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu, QMessageBox, QPushButton, QWidget

from ...io import write_table
from ..model.shown import Shown
from ..model.status import EXPECTED_ERRORS, Status, error_status
from .plot_panel import PlotPanel
from .python_call import python_call
from .table_view import TableView

_TABLE_FORMATS = {".csv": "CSV", ".xlsx": "Excel", ".parquet": "Parquet"}
_FIGURE_FORMATS = {".png": "PNG", ".svg": "SVG", ".pdf": "PDF"}


def _ask_for_path(parent: QWidget, title: str, formats: dict[str, str]) -> Path | None:
    """A path with one of the suffixes, which the user has agreed to replace if it exists."""
    filters = {f"{name} (*{suffix})": suffix for suffix, name in formats.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, "", ";;".join(filters))
    if not name:
        return None
    if Path(name).suffix.lower() in formats:
        return Path(name)
    # The dialog asked about the name as typed, not about this one.
    path = Path(name + filters.get(chosen, next(iter(formats))))
    question = "A file of this name exists. Replace it?"
    if (
        path.exists()
        and QMessageBox.question(parent, title, question) != QMessageBox.StandardButton.Yes
    ):
        return None
    return path


class ExportButton(QPushButton):
    """Exports what is on show, and reports how it went."""

    reported = Signal(object)

    def __init__(self, shown: Shown, table_view: TableView, plots: PlotPanel) -> None:
        super().__init__("Export")
        self._shown, self._table_view, self._plots = shown, table_view, plots
        menu = QMenu(self)
        menu.addAction("Table…", self.export_table)
        menu.addAction("Figure…", self.export_figure)
        menu.addAction("Copy as Python", self.copy_as_python)
        self.setMenu(menu)
        shown.turned.connect(self._on_turned)

    def export_table(self) -> None:
        """Ask for a file, and write the rows on show, in their order and with all columns."""
        self._save("Export the table", _TABLE_FORMATS, self._write_table)

    def export_figure(self) -> None:
        """Ask for a file, and write the plot on show."""
        self._save("Save the figure", _FIGURE_FORMATS, self._plots.save)

    def copy_as_python(self) -> None:
        """Put the call that gives the rows on show on the clipboard."""
        layer, result = self._shown.layer, self._shown.result
        if layer is not None and result is not None:
            conditions = self._shown.filters.conditions(result.table)
            QApplication.clipboard().setText(python_call(layer, result, conditions))
            self.reported.emit(Status("Copied. Paste it into napari's console."))

    def _on_turned(self) -> None:
        self.setEnabled(self._shown.result is not None)

    def _save(self, title: str, formats: dict[str, str], write: Callable[[Path], None]) -> None:
        if (path := _ask_for_path(self, title, formats)) is None:
            return
        try:
            write(path)
        except EXPECTED_ERRORS as error:
            self.reported.emit(error_status(error))
        else:
            self.reported.emit(Status(f"Saved {path.name}."))

    def _write_table(self, path: Path) -> None:
        shown = self._shown
        if shown.layer is not None and shown.result is not None:
            table = shown.table.iloc[self._table_view.rows]
            table.attrs |= {
                "layer": shown.layer.name,
                "filters": " & ".join(shown.filters.conditions(table)) or None,
                "stale": shown.stale or None,
            }
            write_table(table, path, overwrite=True)
