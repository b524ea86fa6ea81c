"""The tab "Show": the controls of the appearance."""

from dataclasses import replace
from math import isfinite
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, Widget

from ...interface.kinds import kind_in
from ...plots.colour_scales import COLOUR_MAPS, period_of
from ...tables.names import plotted_columns, readable_heading
from ...tables.summary import tensor_names
from ..controls import caption, narrow, offer, row
from ..controls.parts import ColumnList
from ..model.appearance import Appearance, choices_for
from ..model.shown import Shown

_OWN_COLOURS = "(own colours)"
_AXES = [("none", 0), ("long axis", 1), ("all", 3)]
_NORMALS = [("none", 0), ("normals", 1)]


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if isfinite(value) else None


class ShowTab(Container[Widget]):
    """Displays and edits `Shown.appearance`. Only what has an effect is on show."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self.colour_by = ComboBox(
            choices=[_OWN_COLOURS],
            tooltip="Colour each label, or the map of a phase, by this column",
        )
        self.colour_map = ComboBox(choices=COLOUR_MAPS, tooltip="The colour map")
        self.low = LineEdit(tooltip="The value at the low end of the colours. Empty: the least")
        self.high = LineEdit(tooltip="The value at the high end of the colours. Empty: the most")
        self.axes = ComboBox(
            choices=_AXES,
            tooltip="Directions as lines. Red is the longest axis, then orange and pink",
        )
        self.ellipsoids = CheckBox(
            text="Ellipsoids",
            tooltip="One along each object. In a slice, its shadow lies on the object's cut",
        )
        self.tensor = ComboBox(
            choices=["surface"],
            tooltip="Whose axes and ellipsoids are drawn. They lie along a grain, while the "
            "surface tensor's largest eigenvalue points across it",
        )
        self.true_shape = CheckBox(
            text="True proportions",
            tooltip="The ellipsoid with the grain's volume, and its proportions",
        )
        self.outlines = CheckBox(text="Outlines", tooltip="Part neighbours of like colour")
        self.all_layers = CheckBox(
            text="All layers alike", tooltip="Colour every measured layer on one scale"
        )
        self.contacts = CheckBox(
            text="Contact network", tooltip="A line between each two labels that touch"
        )
        self.window_map = CheckBox(text="Map", tooltip="The windows of the phase, as an image")
        self.highlight = CheckBox(text="Highlight selection", tooltip="Outline the selected label")
        self.cloud = CheckBox(text="Voxel centres", tooltip="The selected label's point cloud")
        self.parallel_set = CheckBox(
            text="Parallel set", tooltip="All that lies within R_n of the selected label"
        )
        for combo in (self.colour_by, self.colour_map, self.axes, self.tensor):
            narrow(combo)
        self._columns = ColumnList(self.colour_by)
        for edit, text in ((self.low, "from"), (self.high, "to")):
            edit.native.setPlaceholderText(text)
            edit.max_width = 70
        self._as_they_are: dict[str, ComboBox | CheckBox] = {
            "colour_map": self.colour_map,
            "tensor": self.tensor,
            "n_axes": self.axes,
        } | {name: box for name, box in vars(self).items() if isinstance(box, CheckBox)}
        self._captions = {
            "colour_by": caption("Colour by", self.colour_by),
            "n_axes": caption("Axes", self.axes),
            "tensor": caption("Tensor", self.tensor),
        }
        self._rows = [
            row(self._captions["colour_by"], self.colour_by),
            row(self.colour_map, self.low, self.high),
            row(self.ellipsoids, self._captions["n_axes"], self.axes),
            row(self.true_shape, self._captions["tensor"], self.tensor),
            row(self.outlines, self.all_layers),
            row(self.window_map, self.highlight, self.contacts),
            row(self.cloud, self.parallel_set),
        ]
        super().__init__(widgets=self._rows, labels=False)
        self.margins = (2, 4, 2, 2)
        self.native.layout().setSpacing(3)
        self.native.layout().addStretch()
        self.changed.connect(self._edit)
        shown.turned.connect(self._offer_columns)
        shown.changed.connect(self._display)
        self._display()

    @property
    def applies(self) -> bool:
        """Whether the result on show has anything to draw."""
        return bool(choices_for(self._shown.table))

    def _offer_columns(self) -> None:
        table = self._shown.table
        if self._shown.result is None:
            return
        columns = [(readable_heading(table, name), name) for name in plotted_columns(table)]
        with self.changed.blocked():
            self._columns.offer(table, columns, [(_OWN_COLOURS, _OWN_COLOURS)])
            offer(self.tensor, [(name, name) for name in tensor_names(table) or ["surface"]])
            offer(self.axes, _NORMALS if kind_in(table.attrs).pairs else _AXES)

    def _limits(self) -> tuple[float | None, float | None] | None:
        ends = _number(self.low.value), _number(self.high.value)
        return None if ends == (None, None) else ends

    def _display(self) -> None:
        appearance = self._shown.appearance
        values: dict[Any, Any] = {
            widget: getattr(appearance, name) for name, widget in self._as_they_are.items()
        }
        values[self.colour_by] = appearance.colour_by or _OWN_COLOURS
        if self._limits() != appearance.limits:
            for edit, end in zip(
                (self.low, self.high), appearance.limits or (None, None), strict=True
            ):
                values[edit] = "" if end is None else f"{end:.15g}"
        with self.changed.blocked():
            for widget, value in values.items():
                if widget.value != value and value in getattr(widget, "choices", [value]):
                    widget.value = value
        self._hide_the_idle(appearance)

    def _hide_the_idle(self, appearance: Appearance) -> None:
        active = choices_for(self._shown.table)
        if not (appearance.colour_by or appearance.ellipsoids or "window_map" in active):
            active -= {"colour_map", "limits"}
        if period_of(appearance.column) and not appearance.limits:
            active -= {"colour_map"}
        if not appearance.colour_by:
            active -= {"outlines", "all_layers"}
        if not (appearance.ellipsoids or appearance.n_axes):
            active -= {"true_shape", "tensor"}
        if appearance.true_shape and "true_shape" in active:
            active -= {"tensor"}
        controls = [
            *self._as_they_are.items(),
            *self._captions.items(),
            ("colour_by", self.colour_by),
            ("limits", self.low),
            ("limits", self.high),
        ]
        for name, widget in controls:
            widget.native.setVisible(name in active)
        for line in self._rows:
            line.native.setHidden(all(widget.native.isHidden() for widget in line))

    def _edit(self) -> None:
        before = self._shown.appearance
        column = None if self.colour_by.value == _OWN_COLOURS else self.colour_by.value
        entered: dict[str, Any] = {name: widget.value for name, widget in self._as_they_are.items()}
        after = replace(before, colour_by=column, limits=self._limits(), **entered)
        # A range belongs to its column.
        after = after if after.column == before.column else replace(after, limits=None)
        self._shown.appearance = replace(after, all_layers=after.all_layers and column is not None)
