"""The controls that say what a layer shows and how it is sampled.

`control_for` makes the control of any `Option` from the type of its values. `Options` makes one
for each option of a pass, and lays out those that belong on the Options tab. Those that few need
are folded away there.
"""

from collections.abc import Iterable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, PushButton, SpinBox, Widget

from ...interface import options as opt
from ...interface import values
from ...interface.messages import with_controls
from ...interface.options import Option
from ..model.settings import OF_THE_PASS, is_typed
from .parts import ROW_SPACING, narrow

# `MainControls` shows these options, and the tab shows the rest.
_IN_VIEW = (opt.KIND, opt.VALUE, opt.SPACING, opt.UNIT, opt.METHOD, opt.R, opt.S, opt.N)
# The tab shows these at first, and the others under "More".
_COMMON = (opt.LEVEL, opt.WINDOW, opt.WITHIN, opt.BOX, opt.HULL, opt.CELLS, opt.PERIODIC)
# In pixels: the width of the fields for a unit and for a value, which hold a few characters.
_SHORT_FIELD_WIDTH = 56


class AxisBoxes(Container[CheckBox]):
    """A check box for each of three axes in space. A 2D image uses the last two."""

    def __init__(self, name: str, label: str, tooltip: str) -> None:
        boxes = [CheckBox(text=letter, tooltip=tooltip) for letter in "zyx"]
        super().__init__(
            widgets=boxes,
            layout="horizontal",
            labels=False,
            name=name,
            label=label,
            tooltip=tooltip,
        )
        self.margins = (0, 0, 0, 0)

    @property
    def value(self) -> tuple[bool, ...]:
        """For each box, whether it is ticked."""
        return tuple(box.value for box in self)

    @value.setter
    def value(self, flags: tuple[bool, ...]) -> None:
        before = self.value
        with self.changed.blocked():
            for box, flag in zip(self, flags, strict=True):
                box.value = flag
        if self.value != before:
            self.changed.emit(self)

    def name_axes(self, letters: str) -> None:
        """Name the last boxes by these letters, and hide the others."""
        for box, letter in zip(self, letters.lower().rjust(3), strict=True):
            box.text = letter
            box.visible = letter != " "


def control_for(option: Option) -> Any:
    """Make the control of an option, which holds what `setting_of` gives."""
    tooltip = with_controls(option.help)
    description: dict[str, Any] = {"name": option.name, "label": option.label, "tooltip": tooltip}
    if is_typed(option):
        field = LineEdit(**description)
        placeholder = option.unset if option.default is None else str(option.default)
        field.native.setPlaceholderText(placeholder)
        return field
    if isinstance(option.values, values.AxisFlags):
        return AxisBoxes(**description)
    if isinstance(option.values, values.Switch):
        return CheckBox(value=option.default, text=option.label, name=option.name, tooltip=tooltip)
    if isinstance(option.values, values.Whole):
        # Qt's boxes hold 32-bit integers.
        highest = min(option.values.highest, values.INT32_MAX)
        box = SpinBox(value=option.default, min=option.values.lowest, max=highest, **description)
        box.native.setKeyboardTracking(False)
        return box
    combo = narrow(ComboBox(choices=entries_of(option), value=option.default, **description))
    if option.default is None:
        _report_first_entry(combo)
    return combo


def _report_first_entry(combo: ComboBox) -> None:
    """Emit ``changed`` when the first entry is chosen, which magicgui omits if that is None."""

    def on_index_changed(index: int) -> None:
        if index == 0:
            combo.changed.emit(None)

    combo.native.currentIndexChanged.connect(on_index_changed)


def entries_of(option: Option) -> list[tuple[str, Any]]:
    """List the text and the value of each entry in an option's list of choices."""
    entries = [(text, value) for value, text in option.choices.items() if text != option.unset]
    if option.default is None:
        entries.insert(0, (option.unset, None))
    return entries


class Options(Container[Widget]):
    """The Options tab, which shows the controls whose defaults are right for most data.

    Attributes
    ----------
    fields
        The control of every option by its name, including those that `MainControls` shows.
    """

    def __init__(self) -> None:
        fields = {option.name: control_for(option) for option in (*OF_THE_PASS, *_IN_VIEW)}
        rare = [option for option in OF_THE_PASS if option not in (*_IN_VIEW, *_COMMON)]
        more = CheckBox(name="more", text="More", tooltip="Show the options that few need")
        super().__init__(
            widgets=[
                *(fields[option.name] for option in _COMMON),
                more,
                *(fields[option.name] for option in rare),
            ]
        )
        self._rare = rare
        self._applying: set[str] = set()
        more.changed.connect(self._show_controls)
        self.fields = fields
        self.kind = fields["kind"]
        self.method = fields["method"]
        self.foreground = fields["value"]
        self.spacing = fields["spacing"]
        self.unit = fields["unit"]
        self.swap = PushButton(
            name="swap", text="Swap", tooltip="Measure the other phase: the pores, or the solid"
        )
        self.unit.native.setPlaceholderText("Unit")
        self.unit.max_width = _SHORT_FIELD_WIDTH
        self.foreground.max_width = _SHORT_FIELD_WIDTH
        self.margins = (4, 4, 4, 4)
        self.native.layout().setSpacing(ROW_SPACING)
        self.native.layout().addStretch()

    def __getattr__(self, name: str) -> Any:
        # Only for type checkers: magicgui finds controls by name, but types each as a Widget.
        return super().__getattr__(name)

    def show_only(self, names: set[str]) -> None:
        """Show the controls of these names, as far as they are not folded away."""
        self._applying = names
        self._show_controls()

    def unfold_for(self, options: Iterable[Option]) -> None:
        """Unfold the options that few need, if one of these is among them."""
        if any(option in self._rare for option in options):
            self.more.value = True

    def _show_controls(self) -> None:
        is_unfolded = self.more.value
        for option in _COMMON:
            self.fields[option.name].visible = option.name in self._applying
        for option in self._rare:
            self.fields[option.name].visible = is_unfolded and option.name in self._applying
        self.more.visible = any(option.name in self._applying for option in self._rare)

    def show_segmented(self, edge: float | None, has_sample: bool) -> None:
        """Show what segmenting found, in the controls of the edge and the sample while unset."""
        text = "none" if edge is None else f"{edge:g}, as segmented"
        self.edge_uncertainty.native.setPlaceholderText(text)
        self.within.native.setItemText(0, "as segmented" if has_sample else opt.WITHIN.unset)

    @property
    def axes_keywords(self) -> dict[str, Any]:
        """The keywords that say which axes are space."""
        return {"axes": self.axes.value.strip(), "per_slice": self.per_slice.value}
