"""The controls that stay in view, and all controls together as one form.

`MainControls` lays out the rows above the tabs. `Controls` joins them with the Options tab: it
reads their values, restores those of a result, and hides the controls that have no effect.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSlider,
    Label,
    PushButton,
    Widget,
)
from psygnal import Signal
from qtpy.QtWidgets import QSizePolicy

from ...interface.options import LEVEL, R_MAX, SPACING
from ...io.units import conversion, is_length
from ...jobs.job import Fit
from ..model.settings import (
    LAYER_DEFAULTS,
    OF_THE_PASS,
    START_A_PASS,
    Content,
    Settings,
    keywords_for,
    setting_of,
)
from .options import Options
from .parts import CAPTION_PADDING, ROW_SPACING, caption, column, of_layers, row, text_width

# In voxels: the ends of the slider of R_n, until a layer gives its range.
_INITIAL_RADIUS_LIMITS = (1.5, 64.0)
# In voxels: where that slider rests at first.
_INITIAL_RADIUS = 24
# In pixels: what a small button is wider than its text.
_BUTTON_PADDING = 24
# The units in which the slider may show R_n, from small to large.
_SLIDER_UNITS = ("pm", "nm", "µm", "mm", "m", "km")
# The slider has two decimals, so its lower end must lie between these.
_READABLE_RANGE = (0.1, 1000)


def _slider_unit(lowest: float, unit: str) -> tuple[float, str]:
    """Choose a unit that makes a slider's lower end readable. Return its size and its name."""
    least, most = _READABLE_RANGE
    if least <= lowest < most:
        return 1.0, unit
    if is_length(unit):
        for name in reversed(_SLIDER_UNITS):
            size = conversion(name, unit)
            if least <= lowest / size < most:
                return size, name
    exponent = 3 * int(np.floor((np.log10(lowest) + 1) / 3))
    return 10.0**exponent, f"1e{exponent} {unit}"


class MainControls(Container[Widget]):
    """The controls above the tabs: the layer and what it shows, r, s, n, R_n and Measure.

    Attributes
    ----------
    parts
        The rows that may be hidden, each by the name of the control that decides it.
    """

    radius_changed = Signal()

    def __init__(self, options: Options) -> None:
        self.layer = of_layers(
            ComboBox(
                name="layer",
                label="Layer",
                tooltip="A scan, labels, a mask, a height map or points",
            )
        )
        self.open_as = PushButton(
            text="Open as…", tooltip="Open a file whose image, shape or columns must be named"
        )
        self.r = options.fields["r"]
        self.s = options.fields["s"]
        self.n = options.fields["n"]
        lowest, highest = _INITIAL_RADIUS_LIMITS
        self.r_max = FloatSlider(
            name="r_max",
            value=_INITIAL_RADIUS,
            min=lowest,
            max=highest,
            step=0.01,
            tooltip=R_MAX.help,
        )
        self.automatic = CheckBox(
            name="automatic",
            text="auto",
            value=True,
            tooltip="Choose R_n for each object: as large as its dents allow",
        )
        self.measure = PushButton(
            name="measure",
            text="Measure",
            tooltip="Measure the layer. After painting, only changed labels are measured again.",
        )
        self._radius_caption = Label(tooltip=self.r_max.tooltip)
        self._radius_limits = _INITIAL_RADIUS_LIMITS
        # The length that 1 on the slider stands for, in the unit of the result.
        self._slider_unit = 1.0
        self._foreground = options.foreground
        self._phase_caption = Label(tooltip=options.swap.tooltip)

        self.r_max.native.setStyleSheet("QAbstractSpinBox { min-width: 44px; padding: 0px }")
        for box in (self.r, self.s, self.n):
            box.native.setStyleSheet("min-width: 36px")
        for button in (self.open_as, options.swap):
            button.max_width = text_width(button.text, button) + _BUTTON_PADDING
        super().__init__(widgets=self._make_rows(options), labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(ROW_SPACING)
        self.set_radius_range(lowest, highest, "voxel")
        self._phase_caption.native.setSizePolicy(
            QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed
        )
        self.r_max.changed.connect(self._on_slider)
        self.automatic.changed.connect(lambda _: self.radius_changed.emit())

    @property
    def radius(self) -> float | None:
        """R_n in the unit of the result, or None for automatic."""
        if self.automatic.value:
            return None
        # The ends of the slider are rounded, and may lie just outside the limits.
        return float(np.clip(self.r_max.value * self._slider_unit, *self._radius_limits))

    @radius.setter
    def radius(self, value: float | None) -> None:
        self.show_radius(value)
        self.radius_changed.emit()

    def show_radius(self, value: float | None, typical: float | None = None) -> None:
        """Set R_n without a signal. If it is automatic, the slider rests at ``typical``."""
        radius = value or typical
        with self.r_max.changed.blocked(), self.automatic.changed.blocked():
            self.automatic.value = value is None
            if radius is not None:
                position = radius / self._slider_unit
                self.r_max.value = float(np.clip(position, self.r_max.min, self.r_max.max))

    def set_radius_range(self, lowest: float, highest: float, unit: str) -> None:
        """Set the ends of the slider of R_n, and keep its value as far as they allow.

        Very small and very large lengths are shown in another unit.
        """
        radius = self.radius
        self._radius_limits = (lowest, highest)
        self._slider_unit, unit_text = _slider_unit(lowest, unit)
        self._radius_caption.value = f"R_n, radius ({unit_text})"
        with self.r_max.changed.blocked():
            # The old minimum may lie above the new maximum.
            self.r_max.min = 0
            self.r_max.max = round(highest / self._slider_unit, 2)
            self.r_max.min = round(lowest / self._slider_unit, 2)
        self.show_radius(radius)

    def name_spacing(self, *, of_voxels: bool) -> None:
        """Name the field that scales the layer. Meshes, shapes and points have no voxels."""
        self._spacing_caption.value = SPACING.label if of_voxels else "Scale"

    def show_phase(self, content: Content, background: str) -> None:
        """Say which of a mask's two values is measured, given the text of the background field."""
        default = ""
        phase_names = {}
        if content.mask_values is not None:
            low, high = map(str, content.mask_values)
            default = low if high == (background.strip() or "0") else high
            dark, bright = (high, low) if content.inverted else (low, high)
            phase_names = {dark: "the dark phase", bright: "the bright phase"}
        self._foreground.native.setPlaceholderText(default)
        chosen = self._foreground.value.strip() or default
        if chosen:
            self._phase_caption.value = phase_names.get(chosen, "")
        else:
            self._phase_caption.value = "all but the background"

    def _make_rows(self, options: Options) -> list[Widget]:
        """Build the rows from top to bottom, and note in ``parts`` those that may be hidden."""
        # All captions are as wide as the longest, so that the controls line up.
        caption_width = text_width("Foreground", self.layer) + CAPTION_PADDING

        def captioned_row(first: Widget, *others: Widget) -> Container[Widget]:
            return row(caption(first.label, first, caption_width), first, *others)

        boxes = [
            column(Label(value=box.label, tooltip=box.tooltip), box, spacing=0)
            for box in (self.r, self.s, self.n)
        ]
        self._spacing_caption = caption(options.spacing.label, options.spacing, caption_width)
        middle_rows: dict[str, Widget] = {
            "kind": captioned_row(options.kind),
            "spacing": row(self._spacing_caption, options.spacing, options.unit),
            "value": captioned_row(options.foreground, self._phase_caption, options.swap),
            "s": row(*boxes),
            "r_max": row(self._radius_caption, self.r_max, self.automatic),
        }
        method = captioned_row(options.method)
        measure = row(self.measure)
        self.parts: dict[str, Widget] = {**middle_rows, "method": method, "measure": measure}
        last_row = row(method, measure)
        last_row.native.layout().setStretch(0, 5)
        last_row.native.layout().setStretch(1, 2)
        return [captioned_row(self.layer, self.open_as), *middle_rows.values(), last_row]

    def _on_slider(self) -> None:
        with self.automatic.changed.blocked():
            self.automatic.value = False
        self.radius_changed.emit()


def _set_silently(widget: Any, value: Any) -> None:
    """Give a control a value without a signal. A list that lacks it shows its first entry."""
    choices = getattr(widget, "choices", None)
    if choices is not None and value not in choices:
        # The layer of a mask may have been removed since.
        value = choices[0]
    with widget.changed.blocked():
        widget.value = value


class Controls:
    """The main controls and the options as one form, which can be read, restored and hidden."""

    def __init__(self, main: MainControls, options: Options) -> None:
        self.main = main
        self.options = options
        self._setting_widgets = {option.name: options.fields[option.name] for option in OF_THE_PASS}

    @property
    def fit(self) -> Fit:
        """The values that can change without a new pass."""
        return Fit(self.main.radius, self.main.n.value, self.options.method.value)

    @property
    def settings(self) -> Settings:
        """The values that the costly pass depends on."""
        return {name: widget.value for name, widget in self._setting_widgets.items()}

    def keywords(self) -> dict[str, Any]:
        """Return the library's keywords for the pass. Raises ValueError on invalid text."""
        return keywords_for(self.settings)

    def connect(self, retune: Callable[[], None], edited: Callable[[], None]) -> None:
        """Call ``edited`` for any setting, and ``retune`` when the table should follow at once."""
        for widget in self._setting_widgets.values():
            widget.changed.connect(edited)
        self.main.radius_changed.connect(retune)
        self.main.n.changed.connect(retune)
        self.options.method.changed.connect(retune)
        for name in START_A_PASS:
            self._setting_widgets[name].changed.connect(retune)

    def restore(self, settings: Settings | None, fit: Fit | None) -> None:
        """Show how a result was made, or the defaults for a new layer, without any signal."""
        widgets = self._setting_widgets | {"n": self.main.n, "method": self.options.method}
        values = LAYER_DEFAULTS | (settings or {})
        if fit is not None:
            values |= {"n": fit.n, "method": fit.method}
        for name in values.keys() & widgets.keys():
            _set_silently(widgets[name], values[name])
        self.main.show_radius(None if fit is None else fit.r_max)
        # What was set must not act unseen.
        restored = self.settings
        self.options.unfold_for(
            option for option in OF_THE_PASS if restored[option.name] != setting_of(option)
        )

    def show_those_for(self, content: Content, used: set[str]) -> None:
        """Hide the controls that are not ``used``, unless one was set and so may yet matter."""
        settings = self.settings
        changed = {name for name, default in LAYER_DEFAULTS.items() if settings[name] != default}
        visible = used | changed
        self.options.show_only(visible)
        for name, part in self.main.parts.items():
            part.visible = name in visible
        # A height map needs no correction, so the entry says what it gets in its place.
        default_method = "LSQ" if LEVEL.name in visible else "corrected"
        self.options.method.native.setItemText(0, default_method)
        self.main.r.enabled = "r" in visible or settings["r"] != 0
        self.main.n.enabled = "n" in visible
        self.main.show_phase(content, settings["background"])
