"""The button Export: tables, figures, the measured layer, and the call that reproduces it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Event

import pandas as pd
from napari.layers import Labels
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QMenu, QPushButton

from ...interface.kinds import kind_in
from ...interface.options import FIGURE_WIDTHS
from ...io import write_table
from ...io.saved import SUFFIX
from ...tables.names import compact_table
from ..controls.parts import ask_for_path, file_name
from ..layers.freshness import notice_changes
from ..model.appearance import choices_for
from ..model.exported import noted, noted_summary, python_call, with_fabric
from ..model.shown import Comparison, Shown
from ..model.status import EXPECTED_ERRORS, Status, error_status
from ..saved import save_labels, save_measured
from ..worker import Lane
from .in_viewer import InViewer
from .plot_panel import PlotPanel
from .table_view import TableView

_TABLE_FORMATS = {".csv": "CSV", ".xlsx": "Excel", ".parquet": "Parquet"}
_FIGURE_FORMATS = {".pdf": "PDF", ".svg": "SVG", ".png": "PNG"}
_WIDTH_WORDS = {"single": "One column", "middle": "1½ columns", "double": "Two columns"}


def _saved(path: Path, stale: bool | None) -> Status:
    if not stale:
        return Status(f"Saved {path.name}.")
    words = "its results are stale: the layer has changed since. Press Measure, and save again"
    return Status(f"Saved {path.name}, but {words}.", urgent=True)


class ExportButton(QPushButton):
    """Exports what is on show, and reports how it went. ``entries`` are its actions by name."""

    reported = Signal(object)

    def __init__(
        self,
        shown: Shown,
        table_view: TableView,
        plots: PlotPanel,
        comparison: Comparison,
        in_viewer: InViewer,
    ) -> None:
        super().__init__("Export")
        self._shown, self._table_view, self._plots = shown, table_view, plots
        self._comparison, self._in_viewer = comparison, in_viewer
        self._folder = Path.cwd()
        self.lane = Lane(lambda error: self.reported.emit(error_status(error)))
        menu = QMenu(self)
        self.entries = {
            "table": menu.addAction("Table, all columns…", self._table),
            "compact": menu.addAction("Table, main columns…", self._compact_table),
            "summary": menu.addAction("Summary…", self._summary),
            "compared": menu.addAction("Compared tables…", self._compared_tables),
            "summaries": menu.addAction("Compared summaries…", self._compared_summaries),
            "scales": menu.addAction("Table by scale…", self._scales),
        }
        menu.addSeparator()
        for width, millimetres in FIGURE_WIDTHS.items():
            words = f"Figure, {_WIDTH_WORDS.get(width, width).lower()} ({millimetres:g} mm)…"
            self.entries[width] = menu.addAction(words, partial(self._figure, width))
        self.entries["map"] = menu.addAction("Coloured map…", self._map)
        menu.addSeparator()
        self.entries["measured"] = menu.addAction("Measured layer, to reopen…", self._measured)
        self.entries["labels"] = menu.addAction("Labels as TIFF…", self._labels)
        self.entries["python"] = menu.addAction("Copy as Python", self.copy_as_python)
        menu.aboutToShow.connect(self._offer)
        self.setMenu(menu)

    def _offer(self) -> None:
        shown, entries = self._shown, self.entries
        for layer in self._comparison.candidates:
            notice_changes(layer)
        entries["summary"].setVisible(not shown.is_one_body)
        several = len(self._comparison.layers) > 1
        entries["compared"].setVisible(several)
        entries["summaries"].setVisible(several and not shown.is_one_body)
        entries["scales"].setVisible(getattr(self._plots.data, "scales", None) is not None)
        kind = kind_in(shown.table.attrs)
        entries["map"].setVisible(kind.in_image and "colour_by" in choices_for(shown.table))
        entries["measured"].setVisible(not kind.has_faces)
        entries["map"].setEnabled(self._in_viewer.can_save_map)
        entries["labels"].setVisible(isinstance(shown.layer, Labels))

    def copy_as_python(self) -> None:
        """Put the call that gives the rows on show on the clipboard."""
        layer, result = self._shown.layer, self._shown.result
        if layer is not None and result is not None:
            QApplication.clipboard().setText(python_call(layer, result, self._shown.filters))
            self.reported.emit(Status("Copied. Paste it into napari's console."))

    def _ask(self, what: str, formats: dict[str, str]) -> Path | None:
        layer = self._shown.layer
        suggestion = self._folder / file_name("" if layer is None else layer.name, what)
        path = ask_for_path(self, f"Save the {what or 'layer'}", suggestion, formats)
        self._folder = self._folder if path is None else path.parent
        return path

    def _save(
        self, what: str, formats: dict[str, str], write: Callable[[Path], bool | None]
    ) -> None:
        """Write on a thread, since that takes a while. ``write`` says whether it was stale."""
        if (path := self._ask(what, formats)) is not None:
            self.reported.emit(Status(f"Saving {path.name}…"))
            self.lane.queue(
                lambda _: write(path), lambda stale: self.reported.emit(_saved(path, stale))
            )

    def _save_figure(self, what: str, write: Callable[[Path], None], stale: bool) -> None:
        """Matplotlib's settings are global, so figures are drawn on the window's thread."""
        if (path := self._ask(what, _FIGURE_FORMATS)) is None:
            return
        try:
            write(path)
        except EXPECTED_ERRORS as error:
            self.reported.emit(error_status(error))
        else:
            self.reported.emit(_saved(path, stale))

    def _save_table(self, what: str, make: Callable[[], pd.DataFrame | list[pd.DataFrame]]) -> None:
        def write(path: Path) -> bool:
            write_table(made := make(), path, overwrite=True, byte_order_mark=True)
            return isinstance(made, pd.DataFrame) and bool(made.attrs.get("stale"))

        self._save(what, _TABLE_FORMATS, write)

    def _rows(self) -> pd.DataFrame:
        """Those on show, in their order."""
        shown = self._shown
        return noted(shown.table.iloc[self._table_view.rows], shown.layer, shown.filters)

    def _compared(self, tables: dict[str, pd.DataFrame]) -> list[pd.DataFrame]:
        pairs = zip(tables.values(), self._comparison.layers, strict=True)
        return [noted(table, layer, self._shown.filters) for table, layer in pairs]

    def _table(self) -> None:
        rows = self._rows()
        self._save_table("table", lambda: rows)

    def _compact_table(self) -> None:
        self._save_table("main columns", partial(compact_table, self._rows()))

    def _summary(self) -> None:
        result, filters, stale = self._shown.result, self._shown.filters, self._shown.stale
        if result is None:
            return
        table = noted(result.table, self._shown.layer, filters)

        def make() -> pd.DataFrame:
            measures = result.lacks_contacts and not stale
            contacts = result.measure_contacts(Event()) if measures else result.contacts
            return with_fabric(noted_summary([table], filters), contacts)

        self._save_table("summary", make)

    def _scales(self) -> None:
        data, notes = self._plots.data, self._rows().attrs
        if data is not None and data.scales is not None:
            table = data.scales.copy(deep=False)
            table.attrs |= {name: notes[name] for name in ("layer", "filters", "stale")}
            self._save_table("scales", lambda: table)

    def _compared_tables(self) -> None:
        tables = self._compared(self._comparison.tables)
        self._save_table("compared tables", lambda: tables)

    def _compared_summaries(self) -> None:
        tables = self._compared(self._comparison.whole_tables)
        make = partial(noted_summary, tables, self._shown.filters)
        self._save_table("compared summaries", make)

    def _figure(self, width: str) -> None:
        what = f"{self._plots.controls.kind.value.lower()} figure"
        data = self._plots.data
        # A comparison leaves out what is stale.
        stale = self._shown.stale and data is not None and data.compared is None
        self._save_figure(what, partial(self._plots.save, width=width, stale=stale), stale)

    def _map(self) -> None:
        self._save_figure("map", self._in_viewer.save_map, self._shown.stale)

    def _measured(self) -> None:
        self._save("", {SUFFIX: "Measured layer"}, partial(save_measured, self._shown.layer))

    def _labels(self) -> None:
        self._save("labels", {".tif": "TIFF"}, partial(save_labels, self._shown.layer))
