"""The button Export: tables, figures, the measured layer, its Python call and its methods.

Each entry of its menu gathers what is on show, asks for a path, and writes the file. Tables and
layers are written on a thread. How it went is told by the signal ``reported``.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Event

import pandas as pd
from napari.layers import Labels
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QMenu, QPushButton

from ...interface.kinds import kind_in
from ...interface.options import AXES, FIGURE_WIDTHS, PER_SLICE, SPACING, UNIT, given
from ...io import write_table
from ...io.saved import SUFFIX
from ...plots.segmentation import plot_segmentation
from ...plots.style import Width, save_figure
from ...tables.names import compact_table
from ..controls.parts import FileType, ask_for_file, file_name
from ..layers.freshness import notice_changes
from ..layers.jobs import finest, image_placement
from ..model.appearance import choices_for
from ..model.exported import noted, noted_summary, paragraph_on, python_call, with_fabric
from ..model.shown import Comparison, Shown
from ..model.state import state_of
from ..model.status import EXPECTED_ERRORS, Status, error_status
from ..saved import save_labels, save_measured
from ..worker import Lane
from .gallery import Gallery
from .in_viewer import InViewer
from .plot_panel import PlotPanel

# The types of file that the dialog for a table offers.
_TABLE_TYPES = [
    FileType(".csv", "CSV"),
    FileType(".xlsx", "Excel"),
    FileType(".parquet", "Parquet"),
]
# The dialog for a figure lists each format in each width, so that it needs no other question.
_FIGURE_TYPES = {
    FileType(f".{form}", f"{form.upper()}, {millimetres:g} mm wide"): width
    for form in ("pdf", "svg", "png")
    for width, millimetres in FIGURE_WIDTHS.items()
}


def _saved_status(path: Path, stale: bool | None) -> Status:
    """Say that a file was saved, with a warning if its results are stale."""
    if not stale:
        return Status(f"Saved {path.name}.")
    warning = "its results are stale: the layer has changed since. Press Measure, and save again"
    return Status(f"Saved {path.name}, but {warning}.", urgent=True)


class ExportButton(QPushButton):
    """A button whose menu exports what is on show. ``entries`` are its actions by name."""

    # Carries a `Status`.
    reported = Signal(object)

    def __init__(
        self,
        shown: Shown,
        gallery: Gallery,
        plots: PlotPanel,
        comparison: Comparison,
        in_viewer: InViewer,
    ) -> None:
        super().__init__("Export")
        self._shown = shown
        self._gallery = gallery
        self._plots = plots
        self._comparison = comparison
        self._in_viewer = in_viewer
        self._last_folder = Path.cwd()
        self.lane = Lane(lambda error: self.reported.emit(error_status(error)))

        menu = QMenu(self)
        self.entries = {
            "table": menu.addAction("Table, all columns…", self._export_table),
            "compact": menu.addAction("Table, main columns…", self._export_compact_table),
            "summary": menu.addAction("Summary…", self._export_summary),
            "compared": menu.addAction("Compared tables…", self._export_compared_tables),
            "summaries": menu.addAction("Compared summaries…", self._export_compared_summaries),
            "plotted": menu.addAction("Table of the plot…", self._export_plotted_table),
        }
        menu.addSeparator()
        self.entries["figure"] = menu.addAction("Figure of the plot…", self._export_figure)
        self.entries["pictures"] = menu.addAction("Pictures of grains…", self._export_pictures)
        self.entries["map"] = menu.addAction("Coloured map…", self._export_map)
        self.entries["outlines"] = menu.addAction("Outlines on the scan…", self._export_outlines)
        menu.addSeparator()
        self.entries["measured"] = menu.addAction("Measured layer, to reopen…", self._export_layer)
        self.entries["labels"] = menu.addAction("Labels as TIFF…", self._export_labels)
        copies = menu.addMenu("Copy as")
        self.entries["python"] = copies.addAction("Python", self.copy_as_python)
        self.entries["methods"] = copies.addAction("Methods paragraph", self.copy_methods)
        menu.aboutToShow.connect(self._update_menu)
        self.setMenu(menu)

    def copy_as_python(self) -> None:
        """Put the call that gives the rows on show on the clipboard."""
        layer = self._shown.layer
        result = self._shown.result
        if layer is not None and result is not None:
            QApplication.clipboard().setText(python_call(layer, result, self._shown.filters))
            self.reported.emit(Status("Copied. Paste it into napari's console."))

    def copy_methods(self) -> None:
        """Put a paragraph for a paper's methods on the clipboard, unless the results are stale."""
        layer = self._shown.layer
        result = self._shown.result
        if layer is None or result is None:
            return
        if self._shown.stale:
            status = Status("The layer has changed. Press Measure, and copy again.", urgent=True)
        else:
            QApplication.clipboard().setText(paragraph_on(layer, result, self._shown.filters))
            status = Status("Copied. Paste it into your manuscript.")
        self.reported.emit(status)

    def _update_menu(self) -> None:
        """Offer only the entries that apply to what is on show."""
        for layer in self._comparison.candidates:
            notice_changes(layer)
        shown = self._shown
        entries = self.entries
        kind = kind_in(shown.table.attrs)
        n_layers = len(self._comparison.layers)
        has_groups = bool(n_layers and shown.picks.groups)
        plotted = self._plots.data
        has_scan = shown.layer is not None and state_of(shown.layer).scan is not None
        entries["summary"].setVisible(not shown.is_one_body)
        entries["compared"].setVisible(n_layers > 1)
        entries["summaries"].setVisible((n_layers > 1 or has_groups) and not shown.is_one_body)
        entries["plotted"].setVisible(plotted is not None and plotted.measured is not None)
        entries["figure"].setVisible(self._plots.isVisible())
        entries["pictures"].setVisible(self._gallery.isVisible())
        entries["map"].setVisible(kind.in_image and "colour_by" in choices_for(shown.table))
        entries["map"].setEnabled(self._in_viewer.can_save_map)
        entries["outlines"].setVisible(has_scan)
        entries["measured"].setVisible(not kind.has_faces)
        entries["labels"].setVisible(isinstance(shown.layer, Labels))

    def _export_table(self) -> None:
        rows = self._rows_on_show()
        self._save_table("table", lambda: rows)

    def _export_compact_table(self) -> None:
        self._save_table("main columns", partial(compact_table, self._rows_on_show()))

    def _export_summary(self) -> None:
        result = self._shown.result
        if result is None:
            return
        filters = self._shown.filters
        stale = self._shown.stale
        table = noted(result.table, self._shown.layer, filters)

        def make_summary() -> pd.DataFrame:
            contacts = result.contacts
            if result.lacks_contacts and not stale:
                contacts = result.measure_contacts(Event())
            return with_fabric(noted_summary({table.attrs["layer"]: table}, filters), contacts)

        self._save_table("summary", make_summary)

    def _export_compared_tables(self) -> None:
        tables = []
        for layer, table in self._comparison.whole_tables.items():
            filters = self._comparison.filters_of(layer)
            noted_table = noted(filters.picks.with_column(table), layer, filters)
            tables.append(filters.applied_to(noted_table))
        self._save_table("compared tables", lambda: tables)

    def _export_compared_summaries(self) -> None:
        comparison = self._comparison
        samples: dict[str, pd.DataFrame] = {}
        for layer, table in comparison.whole_tables.items():
            noted_table = noted(table, layer, comparison.filters_of(layer))
            samples |= comparison.samples_of(layer, noted_table)
        make_summary = partial(noted_summary, samples, comparison.shared_filters)
        self._save_table("compared summaries", make_summary)

    def _export_plotted_table(self) -> None:
        plotted = self._plots.data
        attrs = self._rows_on_show().attrs
        if plotted is not None and plotted.measured is not None:
            table = plotted.measured.copy(deep=False)
            table.attrs |= {name: attrs[name] for name in ("layer", "filters", "stale")}
            self._save_table(self._plots.controls.kind.value.lower(), lambda: table)

    def _export_figure(self) -> None:
        subject = f"{self._plots.controls.kind.value.lower()} figure"
        plotted = self._plots.data
        # A comparison leaves out what is stale.
        stale = self._shown.stale and plotted is not None and plotted.compared is None
        self._save_figure(subject, partial(self._plots.save, stale=stale), stale)

    def _export_pictures(self) -> None:
        self._save_figure("grains", self._gallery.save, self._shown.stale, usual_width="double")

    def _export_map(self) -> None:
        self._save_figure("map", self._in_viewer.save_map, self._shown.stale)

    def _export_outlines(self) -> None:
        # It shows the layer as it is now, so it is never stale.
        self._save_figure("segmentation", self._save_outlines, stale=False, usual_width="double")

    def _save_outlines(self, path: Path, width: Width) -> None:
        """Write the figure of the layer's segmentation, for the frame and the channel on show."""
        layer = self._shown.layer
        result = self._shown.result
        scan = state_of(layer).scan
        if result is None or scan is None:
            raise ValueError("The scan that this layer was segmented from is no longer open.")
        axes = result.job.given(AXES, PER_SLICE)
        indices = self._shown.frame_indices()
        figure = plot_segmentation(
            finest(scan),
            finest(layer),
            **axes,
            **given(image_placement(layer, axes), SPACING, UNIT),
            frame=indices.get("frame", 0),
            channel=indices.get("channel", 0),
            settings=result.job.recorded,
            width=width,
        )
        save_figure(figure, path, overwrite=True)

    def _export_layer(self) -> None:
        write = partial(save_measured, self._shown.layer)
        self._save_on_thread("", [FileType(SUFFIX, "Measured layer")], write)

    def _export_labels(self) -> None:
        write = partial(save_labels, self._shown.layer)
        self._save_on_thread("labels", [FileType(".tif", "TIFF")], write)

    def _rows_on_show(self) -> pd.DataFrame:
        """Return the rows on show in their order, with their layer and filters in the attrs."""
        shown = self._shown
        return noted(shown.table, shown.layer, shown.filters).iloc[shown.order]

    def _ask_for_file(self, subject: str, types: list[FileType]) -> tuple[Path, FileType] | None:
        """Ask where to save, and suggest a name made of the layer's name and the ``subject``."""
        layer = self._shown.layer
        layer_name = "" if layer is None else layer.name
        suggestion = self._last_folder / file_name(layer_name, subject)
        answer = ask_for_file(self, f"Save the {subject or 'layer'}", suggestion, types)
        if answer is not None:
            self._last_folder = answer[0].parent
        return answer

    def _save_on_thread(
        self, subject: str, types: list[FileType], write: Callable[[Path], bool | None]
    ) -> None:
        """Ask for a path, and write to it on a thread. ``write`` says whether it was stale."""
        answer = self._ask_for_file(subject, types)
        if answer is None:
            return
        path, _ = answer

        def report(stale: bool | None) -> None:
            self.reported.emit(_saved_status(path, stale))

        self.reported.emit(Status(f"Saving {path.name}…"))
        self.lane.queue(lambda _: write(path), report)

    def _save_table(
        self, subject: str, make_table: Callable[[], pd.DataFrame | list[pd.DataFrame]]
    ) -> None:
        """Ask for a path, then make one table or several and write them, on a thread."""

        def write(path: Path) -> bool:
            table = make_table()
            write_table(table, path, overwrite=True, byte_order_mark=True)
            return isinstance(table, pd.DataFrame) and bool(table.attrs.get("stale"))

        self._save_on_thread(subject, _TABLE_TYPES, write)

    def _save_figure(
        self,
        subject: str,
        write: Callable[[Path, Width], None],
        stale: bool,
        usual_width: str = "single",
    ) -> None:
        """Ask for a path, and draw on the window's thread, as Matplotlib's settings are global."""
        types = sorted(_FIGURE_TYPES, key=lambda entry: _FIGURE_TYPES[entry] != usual_width)
        answer = self._ask_for_file(subject, types)
        if answer is None:
            return
        path, file_type = answer
        try:
            write(path, _FIGURE_TYPES[file_type])
        except EXPECTED_ERRORS as error:
            self.reported.emit(error_status(error))
        else:
            self.reported.emit(_saved_status(path, stale))
