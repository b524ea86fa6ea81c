"""The row of controls above the plot.

It offers the plots that a table has, and shows only the controls that the chosen plot declares.
"""

import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, Container, SpinBox, Widget

from ...interface.kinds import kind_in
from ...interface.options import ALONG
from ...plots.catalogue import Control, Plot
from ...plots.distributions import Binning
from ...plots.drawing import PlotChoice
from ...tables.names import plotted_columns, readable, space_letters
from ...tables.registry import is_direction
from ...tables.summary import tensor_names
from ..controls.parts import ColumnList, caption, narrow, offer, row

# The column that is plotted until the user chooses another, if the plot takes it.
_USUAL_COLUMN = "beta_surface"
# In pixels. Wider lists would make the window grow beyond a small screen.
_LEAST_LIST_WIDTH = 60


class PlotControls(Container[Widget]):
    """The list of plots, whose values are their titles, and the settings of the chosen one."""

    def __init__(self) -> None:
        self.kind = narrow(
            ComboBox(
                tooltip="Drag over a histogram to show only that range, and click to undo it. "
                "Draw around points to make a group. Click the R_n plot to set R_n. "
                "Drag over By scale to see the parallel set."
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
        self.along = narrow(ComboBox(tooltip="The direction of the profile"))
        self.bins = SpinBox(value=30, min=2, max=500, tooltip="Number of bins")
        self.bins.native.setFixedWidth(84)
        self._bins_row = row(caption("bins", self.bins), self.bins)
        self.log_x = CheckBox(text="log x")
        self.log_y = CheckBox(text="log y")
        self.only_selected = CheckBox(
            value=True, text="selected", tooltip="Plot the selected row, and not the sample"
        )
        self.residuals = CheckBox(text="residuals", tooltip="What the selected row's fit leaves")
        self._column_list = ColumnList(self.column)
        self._second_column_list = ColumnList(self.second_column)
        lists = [self.kind, self.column, self.second_column, self.tensor, self.short_axes]
        lists.append(self.along)
        settings = [self._bins_row, self.log_x, self.log_y, self.only_selected, self.residuals]
        super().__init__(widgets=[*lists, *settings], layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        for place, combo in enumerate(lists):
            combo.native.setMinimumWidth(_LEAST_LIST_WIDTH)
            self.native.layout().setStretch(place, 1)

        self._table = pd.DataFrame()
        self._plots_by_title: dict[str, Plot] = {}
        # The title that was last chosen from each list of plots, by the first title in that list.
        self._last_chosen: dict[str, str] = {}
        # The text and the name of each column of the table that can be plotted.
        self._column_entries: list[tuple[str, str]] = []
        self.kind.changed.connect(self._adapt_to_plot, priority=1)
        self.residuals.changed.connect(self._adapt_to_plot, priority=1)

    @property
    def plot(self) -> Plot | None:
        """The chosen plot, or None before any was offered."""
        plot = self._plots_by_title.get(self.kind.value)
        if plot is not None and plot.residuals is not None and self.residuals.value:
            return plot.residuals
        return plot

    @property
    def choice(self) -> PlotChoice:
        """The settings of the plot. An axis is logarithmic only while its box is on show."""
        used = Control.NONE if self.plot is None else self.plot.controls_for(self._table)
        log_x = self.log_x.value and Control.LOG_X in used
        log_y = self.log_y.value and Control.LOG_Y in used
        return PlotChoice(
            column=self.column.value,
            second_column=self.second_column.value,
            tensor=self.tensor.value,
            short_axes=self.short_axes.value,
            binning=Binning(self.bins.value, log_x, log_y),
            along=self.along.value,
        )

    def offer(self, table: pd.DataFrame, plots: list[Plot]) -> None:
        """Offer these plots and the table's columns. Each list of plots remembers its choice."""
        self._table = table
        self._plots_by_title = {plot.title: plot for plot in plots}
        titles = list(self._plots_by_title)
        columns = plotted_columns(table)
        letters = space_letters(table)
        self._column_entries = [(readable(column, letters), column) for column in columns]
        keeps_second_column = self.second_column.value in columns
        with self.changed.blocked():
            offer(self.kind, [(title, title) for title in titles])
            remembered = self._last_chosen.get(titles[0])
            self.kind.value = remembered if remembered in titles else titles[0]
            self._second_column_list.offer(table, self._column_entries)
            offer(self.tensor, [(f"{name} tensor", name) for name in tensor_names(table)])
            directions = [name for name in ALONG.choices if name in (*letters, "radius")]
            offer(self.along, [(f"along {name}", name) for name in directions])
            if not keeps_second_column:
                self.second_column.value = columns[1]
            self._adapt_to_plot()

    def _adapt_to_plot(self) -> None:
        plot = self.plot
        if plot is None:
            return
        first_title = next(iter(self._plots_by_title))
        self._last_chosen[first_title] = self.kind.value
        self.residuals.visible = self._plots_by_title[self.kind.value].residuals is not None
        self._offer_columns(plot)
        self._show_controls(plot.controls_for(self._table))

    def _offer_columns(self, plot: Plot) -> None:
        """List the columns that a plot takes, and keep the chosen one if it is among them."""
        grouped = self._column_entries
        ungrouped_columns = list(kind_in(self._table.attrs).overall) if plot.shows_overall else []
        if plot.only_columns is not None:
            grouped = []
            ungrouped_columns = list(plot.only_columns(self._table))
        if plot.shows_medians:
            grouped = [(text, column) for text, column in grouped if not is_direction(column)]
        ungrouped = [(readable(column), column) for column in ungrouped_columns]

        chosen_before = self.column.value
        self._column_list.offer(self._table, grouped, ungrouped)
        if self.column.value != chosen_before:
            columns = [column for _, column in grouped or ungrouped]
            with self.column.changed.blocked():
                self.column.value = _USUAL_COLUMN if _USUAL_COLUMN in columns else columns[0]

    def _show_controls(self, used: Control) -> None:
        """Show the controls that are used. `Plotting` shows "selected", since that needs a row."""
        self.column.visible = Control.COLUMN in used
        self.second_column.visible = Control.SECOND_COLUMN in used
        self.tensor.visible = Control.TENSOR in used and len(self.tensor) > 1
        self.short_axes.visible = Control.SHORT_AXES in used
        self.along.visible = Control.ALONG in used
        self._bins_row.visible = Control.BINS in used
        self.log_x.visible = Control.LOG_X in used
        self.log_y.visible = Control.LOG_Y in used
