"""The tab "Show": the controls that choose what a result adds to the viewer.

The tab keeps no state. An edit makes a new `Shown.appearance`, and each change of `Shown` is
written back into the controls. What few need is folded away under "More".
"""

from dataclasses import replace
from math import isfinite
from typing import Any

import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, Widget
from qtpy.QtWidgets import QWidget

from ...interface.kinds import kind_in
from ...plots.colour_scales import COLOUR_MAPS, period_of
from ...tables.names import plotted_columns, readable_heading
from ...tables.summary import tensor_names
from ..controls.parts import ColumnList, caption, narrow, offer, row
from ..model.appearance import Appearance, choices_for
from ..model.picks import GROUP
from ..model.shown import Shown

# The entry of "Colour by" that stands for no column.
_NO_COLUMN = "(own colours)"
# The entries of "Directions" with their numbers of lines, for bodies and for contacts.
_AXES_CHOICES = [("none", 0), ("long axis", 1), ("all axes", 3)]
_NORMALS_CHOICES = [("none", 0), ("normals", 1)]
# The entry of "Shape" that stands for `Appearance.true_shape`. The others are tensors.
_TRUE_SHAPE = "true proportions"
# The fields of the appearance whose controls are under "More".
_FOLDED = {"colour_map", "limits", "outlines", "all_layers", "cloud", "parallel_set"}
# In pixels, the width of the field for either end of the colours.
_LIMIT_WIDTH = 70


def _parse_number(text: str) -> float | None:
    """Read a finite number with a decimal point or comma. Any other text gives None."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if isfinite(value) else None


def _effective_choices(table: pd.DataFrame, appearance: Appearance) -> set[str]:
    """Name the fields of an appearance that have an effect, given the table and the others."""
    effective = choices_for(table)
    if not (appearance.has_scale or appearance.ellipsoids or "window_map" in effective):
        effective -= {"colour_map", "limits"}
    if period_of(appearance.column) and not appearance.limits:
        effective -= {"colour_map"}
    if not appearance.colour_by:
        effective -= {"outlines"}
    if not appearance.has_scale:
        effective -= {"all_layers"}
    if not (appearance.ellipsoids or appearance.n_axes):
        effective -= {"tensor"}
    if appearance.highlight:
        # Its tick is only there to bring the outline back, once its layer was deleted.
        effective -= {"highlight"}
    return effective


class ShowTab(Container[Widget]):
    """The controls of `Shown.appearance`. A control that has no effect is hidden.

    The ``follow_box`` stands above them, and looks after itself.
    """

    def __init__(self, shown: Shown, follow_box: QWidget) -> None:
        self._shown = shown
        self._offers_groups = False
        self._make_controls()
        # The controls whose values are those of the fields of `Appearance` as they stand.
        self._plain_controls: dict[str, ComboBox | CheckBox] = {
            "colour_map": self.colour_map,
            "n_axes": self.axes,
            "ellipsoids": self.ellipsoids,
            "outlines": self.outlines,
            "all_layers": self.all_layers,
            "contacts": self.contacts,
            "window_map": self.window_map,
            "highlight": self.highlight,
            "cloud": self.cloud,
            "parallel_set": self.parallel_set,
        }
        self._captions = {
            "colour_by": caption("Colour by", self.colour_by),
            "n_axes": caption("Directions", self.axes),
            "tensor": caption("Shape", self.shape),
        }
        self._rows = [
            row(self._captions["colour_by"], self.colour_by),
            row(self.ellipsoids, self._captions["n_axes"], self.axes),
            row(self._captions["tensor"], self.shape),
            row(self.window_map, self.contacts, self.highlight, self.more),
            row(self.colour_map, self.low, self.high),
            row(self.outlines, self.all_layers),
            row(self.cloud, self.parallel_set),
        ]
        super().__init__(widgets=self._rows, labels=False)
        self.margins = (2, 4, 2, 2)
        self.native.layout().setSpacing(3)
        self.native.layout().insertWidget(0, follow_box)
        self.native.layout().addStretch()
        self.changed.connect(self._edit)
        shown.turned.connect(self._offer_columns)
        shown.changed.connect(self._display)
        self._display()

    @property
    def applies(self) -> bool:
        """Whether the result on show has anything to draw."""
        return bool(choices_for(self._shown.table))

    def _make_controls(self) -> None:
        self.colour_by = ComboBox(
            choices=[_NO_COLUMN],
            tooltip="Colour each label, or the map of a phase, by this column",
        )
        self.colour_map = ComboBox(choices=COLOUR_MAPS, tooltip="The colour map")
        self.low = LineEdit(tooltip="The value at the low end of the colours. Empty: the least")
        self.high = LineEdit(tooltip="The value at the high end of the colours. Empty: the most")
        self.axes = ComboBox(
            choices=_AXES_CHOICES,
            tooltip="Directions as lines. Red is the longest axis, then orange and pink",
        )
        self.ellipsoids = CheckBox(
            text="Ellipsoids",
            tooltip="One along each object. In a slice, its shadow lies on the object's cut",
        )
        self.shape = ComboBox(
            choices=["surface"],
            tooltip="What gives the ellipsoids and the directions. They lie along a grain, "
            "whatever the tensor. With true proportions, each has its grain's volume and axes",
        )
        self.more = CheckBox(
            text="More", tooltip="The colour map and its range, outlines, and views of the method"
        )
        self.outlines = CheckBox(text="Outlines", tooltip="Part neighbours of like colour")
        self.all_layers = CheckBox(
            text="All layers alike", tooltip="Colour every measured layer on one scale"
        )
        self.contacts = CheckBox(
            text="Contact network", tooltip="A line between each two labels that touch"
        )
        self.window_map = CheckBox(text="Map", tooltip="The windows of the phase, as an image")
        self.highlight = CheckBox(text="Mark selection", tooltip="Outline the selected label")
        self.cloud = CheckBox(text="Voxel centres", tooltip="The selected label's point cloud")
        self.parallel_set = CheckBox(
            text="Parallel set", tooltip="All that lies within R_n of the selected label"
        )
        for combo in (self.colour_by, self.colour_map, self.axes, self.shape):
            narrow(combo)
        self._columns = ColumnList(self.colour_by)
        for field, placeholder in ((self.low, "from"), (self.high, "to")):
            field.native.setPlaceholderText(placeholder)
            field.max_width = _LIMIT_WIDTH

    def _offer_columns(self) -> None:
        """Fill the lists with the columns, tensors and axes that the table has."""
        if self._shown.result is None:
            return
        table = self._shown.table
        columns = [(readable_heading(table, name), name) for name in plotted_columns(table)]
        shapes = [(f"{name} tensor", name) for name in tensor_names(table) or ["surface"]]
        if "true_shape" in choices_for(table):
            shapes.append((_TRUE_SHAPE, _TRUE_SHAPE))
        self._offers_groups = bool(self._shown.picks.groups)
        plain = [(_NO_COLUMN, _NO_COLUMN), *([("Groups", GROUP)] if self._offers_groups else [])]
        with self.changed.blocked():
            self._columns.offer(table, columns, plain)
            offer(self.shape, shapes)
            offer(self.axes, _NORMALS_CHOICES if kind_in(table.attrs).pairs else _AXES_CHOICES)

    def _typed_limits(self) -> tuple[float | None, float | None] | None:
        """Read the two ends of the colours, or give None if neither is a number."""
        low = _parse_number(self.low.value)
        high = _parse_number(self.high.value)
        if low is None and high is None:
            return None
        return low, high

    def _display(self) -> None:
        """Write the appearance into the controls."""
        appearance = self._shown.appearance
        if self._offers_groups != bool(self._shown.picks.groups):
            self._offer_columns()
        values: dict[Any, Any] = {
            widget: getattr(appearance, name) for name, widget in self._plain_controls.items()
        }
        values[self.colour_by] = appearance.colour_by or _NO_COLUMN
        is_true_shape = appearance.true_shape and _TRUE_SHAPE in self.shape.choices
        values[self.shape] = _TRUE_SHAPE if is_true_shape else appearance.tensor
        # Limits that agree stay as they were typed.
        if self._typed_limits() != appearance.limits:
            low, high = appearance.limits or (None, None)
            values[self.low] = "" if low is None else f"{low:.15g}"
            values[self.high] = "" if high is None else f"{high:.15g}"
        with self.changed.blocked():
            for widget, value in values.items():
                if widget.value == value:
                    continue
                if not isinstance(widget, ComboBox) or value in widget.choices:
                    widget.value = value
        self._show_only(_effective_choices(self._shown.table, appearance))

    def _show_only(self, choices: set[str]) -> None:
        """Show the controls of these fields of the appearance, and hide rows that are empty."""
        if choices & _FOLDED:
            choices = {"more", *(choices if self.more.value else choices - _FOLDED)}
        controls = [
            *self._plain_controls.items(),
            *self._captions.items(),
            ("colour_by", self.colour_by),
            ("tensor", self.shape),
            ("more", self.more),
            ("limits", self.low),
            ("limits", self.high),
        ]
        for name, widget in controls:
            widget.native.setVisible(name in choices)
        for line in self._rows:
            line.native.setHidden(all(widget.native.isHidden() for widget in line))

    def _edit(self) -> None:
        """Make the appearance that the controls describe."""
        before = self._shown.appearance
        column = None if self.colour_by.value == _NO_COLUMN else self.colour_by.value
        entered: dict[str, Any] = {
            name: widget.value for name, widget in self._plain_controls.items()
        }
        entered["true_shape"] = self.shape.value == _TRUE_SHAPE
        if not entered["true_shape"]:
            entered["tensor"] = self.shape.value
        after = replace(before, colour_by=column, limits=self._typed_limits(), **entered)
        if after.column != before.column:
            # A range belongs to its column.
            after = replace(after, limits=None)
        if not after.has_scale:
            after = replace(after, all_layers=False)
        self._shown.appearance = after
