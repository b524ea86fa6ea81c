"""The row above the plot. Only the controls that the plot uses are on show."""

import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, Container, SpinBox, Widget

from ...interface.kinds import kind_in
from ...plots.distributions import Binning
from ...tables.names import plotted_columns, readable, space_letters
from ...tables.registry import is_direction
from ...tables.summary import tensor_names
from ..controls import caption, narrow, offer, row
from ..controls.parts import ColumnList
from . import drawing
from .drawing import PlotChoice

_BINNED = (*drawing.HISTOGRAMS, drawing.OVERLAID)
_WITH_LOG_Y = (*_BINNED, drawing.SCATTER)
_OF_ONE_ROW = (drawing.TENSOR, drawing.RESIDUALS)
_OF_DIRECTIONS = (drawing.ORIENTATION, drawing.NORMALS)
_WITHOUT_COLUMN = (drawing.ANISOTROPY, drawing.ZINGG, *_OF_DIRECTIONS, *_OF_ONE_ROW)


class PlotControls(Container[Widget]):
    """The kind of plot, and its settings."""

    def __init__(self) -> None:
        self.kind = narrow(
            ComboBox(
                tooltip="Drag over a histogram to show only that range, and click to undo it. "
                "Click the R_n plot to set R_n. Drag over By scale to see the parallel set."
            )
        )
        self.column = narrow(ComboBox(tooltip="The quantity; in a scatter plot, along x"))
        self.second_column = narrow(ComboBox(tooltip="The quantity along y"))
        self.tensor = narrow(ComboBox(tooltip="Which tensor"))
        self.short_axes = narrow(
            ComboBox(
                choices=[("long axes", False), ("short axes", True)],
                tooltip="Rods are told by their long axes, and discs by their short ones",
            )
        )
        self.bins = SpinBox(value=30, min=2, max=500, tooltip="Number of bins")
        self.bins.native.setFixedWidth(84)
        self._bins = row(caption("bins", self.bins), self.bins)
        self.log_x, self.log_y = CheckBox(text="log x"), CheckBox(text="log y")
        self.only_selected = CheckBox(
            value=True, text="selected", tooltip="Plot the selected row, and not the sample"
        )
        self._lists = ColumnList(self.column), ColumnList(self.second_column)
        super().__init__(
            widgets=[
                *(self.kind, self.column, self.second_column, self.tensor, self.short_axes),
                *(self._bins, self.log_x, self.log_y, self.only_selected),
            ],
            layout="horizontal",
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        for place, widget in enumerate(self):
            self.native.layout().setStretch(place, int(isinstance(widget, ComboBox)))
        self._table, self._kinds_chosen = pd.DataFrame(), dict[str, str]()
        self._columns: list[tuple[str, str]] = []
        self.kind.changed.connect(self._on_kind, priority=1)

    @property
    def choice(self) -> PlotChoice:
        """All values."""
        return PlotChoice(
            self.kind.value,
            self.column.value,
            self.second_column.value,
            self.tensor.value,
            self.short_axes.value,
            Binning(self.bins.value, self.log_x.value, self.log_y.value),
        )

    def offer(self, table: pd.DataFrame, kinds: list[str]) -> None:
        """Offer these plots and the table's quantities. Each set of plots remembers its choice."""
        self._table, names = table, plotted_columns(table)
        self._columns = [(readable(name, space_letters(table)), name) for name in names]
        keeps_second = self.second_column.value in names
        with self.changed.blocked():
            offer(self.kind, [(kind, kind) for kind in kinds])
            remembered = self._kinds_chosen.get(kinds[0])
            self.kind.value = remembered if remembered in kinds else kinds[0]
            self._lists[1].offer(table, self._columns)
            offer(self.tensor, [(f"{name} tensor", name) for name in tensor_names(table)])
            if not keeps_second:
                self.second_column.value = names[1]
            self._on_kind()

    def _on_kind(self) -> None:
        kind, attrs = self.kind.value, self._table.attrs
        self._kinds_chosen[self.kind.native.itemText(0)] = kind
        of_sample = kind_in(attrs).overall if kind in drawing.AGAINST else ()
        columns = self._columns
        plain = [(readable(name), name) for name in of_sample]
        if only := drawing.only_columns(kind, self._table):
            columns, plain = [], [(readable(name), name) for name in only]
        if kind in (drawing.BOXES, *drawing.AGAINST):
            # They show medians, and a direction has none.
            columns = [(text, name) for text, name in columns if not is_direction(name)]
        kept = self.column.value
        self._lists[0].offer(self._table, columns, plain)
        if self.column.value != kept:
            with self.column.changed.blocked():
                names = [name for _, name in columns or plain]
                self.column.value = "beta_surface" if "beta_surface" in names else names[0]
        has_axes = kind == drawing.ORIENTATION and not kind_in(attrs).pairs
        self.column.visible = kind not in _WITHOUT_COLUMN
        self.second_column.visible = kind == drawing.SCATTER
        self.tensor.visible = len(self.tensor) > 1 and (has_axes or kind == drawing.TENSOR)
        self.short_axes.visible = has_axes
        is_rose = kind == drawing.ORIENTATION and attrs["dimension"] == 2
        self._bins.visible = kind in _BINNED or is_rose
        self.log_x.visible = kind in (*_WITH_LOG_Y, drawing.CUMULATIVE, drawing.BOXES)
        self.log_y.visible = kind in _WITH_LOG_Y
