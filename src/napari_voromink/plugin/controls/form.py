"""All controls as one state, of which only what applies is on show.

The controls that stay in view.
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

from ...interface.options import R_MAX
from ...jobs.job import Fit
from ..model.settings import (
    OF_THE_LAYER,
    OF_THE_PASS,
    START_A_PASS,
    Content,
    Settings,
    keywords_for,
)
from .options import Options
from .parts import caption, column, of_layers, row


class MainControls(Container[Widget]):
    """The layer and what it shows, r, s, n, R_n and Measure. ``parts`` are those that may hide."""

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
        self.r, self.s, self.n = (options.fields[name] for name in "rsn")
        self.r_max = FloatSlider(
            name="r_max", value=24, min=1.5, max=64, step=0.01, tooltip=R_MAX.help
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
        self._radius_caption, self._factor = Label(tooltip=self.r_max.tooltip), 1.0
        self._limits = (1.5, 64.0)
        self._foreground, self._phase = options.foreground, Label(tooltip=options.swap.tooltip)
        self.r_max.native.setStyleSheet("QAbstractSpinBox { min-width: 44px; padding: 0px }")
        for box in (self.r, self.s, self.n):
            box.native.setStyleSheet("min-width: 36px")
        for button in (self.open_as, options.swap):
            button.max_width = button.native.fontMetrics().horizontalAdvance(button.text) + 24
        super().__init__(widgets=self._rows(options), labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(3)
        self.set_radius_range(*self._limits, "voxel")
        self._phase.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.r_max.changed.connect(self._on_slider)
        self.automatic.changed.connect(lambda _: self.radius_changed.emit())

    def _rows(self, options: Options) -> list[Widget]:
        width = self.layer.native.fontMetrics().horizontalAdvance("Foreground") + 10

        def named(first: Widget, *others: Widget) -> Container[Widget]:
            return row(caption(first.label, first, width), first, *others)

        ranks = [
            column(Label(value=box.label, tooltip=box.tooltip), box, spacing=0)
            for box in (self.r, self.s, self.n)
        ]
        self.parts: dict[str, Widget] = {
            "kind": named(options.kind),
            "spacing": named(options.spacing, options.unit),
            "value": named(options.foreground, self._phase, options.swap),
            "s": row(*ranks),
            "r_max": row(self._radius_caption, self.r_max, self.automatic),
            "method": named(options.method),
            "measure": row(self.measure),
        }
        *others, method, measure = self.parts.values()
        last = row(method, measure)
        last.native.layout().setStretch(0, 5)
        last.native.layout().setStretch(1, 2)
        return [named(self.layer, self.open_as), *others, last]

    def show_phase(self, content: Content, background: str) -> None:
        """Say which of a mask's two values is measured."""
        values = content.mask_values
        low, high = map(str, values or ("", ""))
        usual = low if high == (background.strip() or "0") else high
        self._foreground.native.setPlaceholderText(usual)
        chosen = self._foreground.value.strip() or usual
        dark, bright = (high, low) if content.inverted else (low, high)
        words = {dark: "the dark phase", bright: "the bright phase"} if values else {}
        self._phase.value = words.get(chosen, "" if chosen else "all but the background")

    def _on_slider(self) -> None:
        with self.automatic.changed.blocked():
            self.automatic.value = False
        self.radius_changed.emit()

    @property
    def radius(self) -> float | None:
        """R_n in the unit of the result, or None for automatic."""
        return (
            None
            if self.automatic.value
            else float(np.clip(self.r_max.value * self._factor, *self._limits))
        )

    @radius.setter
    def radius(self, value: float | None) -> None:
        self.show_radius(value)
        self.radius_changed.emit()

    def show_radius(self, value: float | None, typical: float | None = None) -> None:
        """Set R_n silently. If it is automatic, the slider rests at ``typical``."""
        with self.r_max.changed.blocked(), self.automatic.changed.blocked():
            self.automatic.value = value is None
            if (shown := value or typical) is not None:
                self.r_max.value = float(
                    np.clip(shown / self._factor, self.r_max.min, self.r_max.max)
                )

    def set_radius_range(self, lowest: float, highest: float, unit: str) -> None:
        """A slider has few decimals, so very small and large lengths get a power of ten."""
        radius, self._limits = self.radius, (lowest, highest)
        exponent = 0 if 0.1 <= lowest < 1000 else 3 * int(np.floor((np.log10(lowest) + 1) / 3))
        self._factor = 10.0**exponent
        self._radius_caption.value = f"R_n, radius ({f'1e{exponent} ' if exponent else ''}{unit})"
        with self.r_max.changed.blocked():
            self.r_max.min = 0
            self.r_max.max = round(highest / self._factor, 2)
            self.r_max.min = round(lowest / self._factor, 2)
        self.show_radius(radius)


class Controls:
    """Reads, restores and hides the controls."""

    def __init__(self, main: MainControls, options: Options) -> None:
        self.main, self.options = main, options
        self._of_the_pass = {option.name: options.fields[option.name] for option in OF_THE_PASS}

    @property
    def fit(self) -> Fit:
        """What a refit needs."""
        return Fit(self.main.radius, self.main.n.value, self.options.method.value)

    @property
    def settings(self) -> Settings:
        """The values that the costly pass depends on."""
        return {name: widget.value for name, widget in self._of_the_pass.items()}

    def keywords(self) -> dict[str, Any]:
        """The library's keywords for the pass."""
        return keywords_for(self.settings)

    def connect(self, retune: Callable[[], None], edited: Callable[[], None]) -> None:
        """Call ``edited`` for any setting, and ``retune`` when the table should follow at once."""
        for widget in self._of_the_pass.values():
            widget.changed.connect(edited)
        self.main.radius_changed.connect(retune)
        for widget in (
            self.main.n,
            self.options.method,
            *(self._of_the_pass[name] for name in START_A_PASS),
        ):
            widget.changed.connect(retune)

    def restore(self, settings: Settings | None, fit: Fit | None) -> None:
        """Silently show how a result was made, or the defaults for a new layer."""
        widgets = self._of_the_pass | {"n": self.main.n, "method": self.options.method}
        values = OF_THE_LAYER | (settings or {})
        values |= {"n": fit.n, "method": fit.method} if fit else {}
        for name in values.keys() & widgets.keys():
            # A mask may have been removed since.
            choices = getattr(widgets[name], "choices", [values[name]])
            with widgets[name].changed.blocked():
                widgets[name].value = values[name] if values[name] in choices else choices[0]
        self.main.show_radius(fit.r_max if fit else None)

    def show_those_for(self, content: Content, used: set[str]) -> None:
        """Hide the controls that are not ``used``, unless one was set and so may yet matter."""
        settings = self.settings
        used = used | {name for name, usual in OF_THE_LAYER.items() if settings[name] != usual}
        for widget in self.options:
            widget.visible = widget.name in used
        for name, part in self.main.parts.items():
            part.visible = name in used
        # A height map needs no correction, so the entry says what it gets in its place.
        self.options.method.native.setItemText(0, "LSQ" if "level" in used else "corrected")
        self.main.r.enabled = "r" in used or settings["r"] != 0
        self.main.n.enabled = "n" in used
        self.main.show_phase(content, settings["background"])
