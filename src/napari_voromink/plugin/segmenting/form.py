"""The controls of a segmentation.

Pick the grey levels of the materials by clicking in the image.
"""

from collections.abc import Iterator
from math import floor, isfinite, log10
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QSlider,
    QWidget,
)

from ...images.frames import load
from ...images.geometry import Geometry
from ...interface import options as opt
from ...interface.kinds import KINDS, LABELS, PHASE, PHASES, Kind
from ...interface.messages import with_controls
from ...segmenting import Recipe
from ...segmenting.surface.cuts import Cut
from ..controls.options import control_for
from ..controls.parts import line, offer
from ..layers.canvas import clicked, voxel_at
from ..layers.jobs import finest
from ..model.settings import keyword_of

# A level is the median of the voxels so near to the click, since one alone is noisy.
_REACH = {2: 2, 3: 1}


class LevelPicker:
    """Between `start` and `stop`, each click adds to ``levels``."""

    picked = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._source: tuple[Layer, Geometry] | None = None
        self.levels: list[float] = []

    def start(self, layer: Layer, geometry: Geometry) -> None:
        """Clicks count whichever layer is active."""
        self.stop()
        self._source, self.levels = (layer, geometry), []
        self._viewer.mouse_drag_callbacks.append(self._on_click)

    def stop(self) -> None:
        """Leave the mouse to napari."""
        if self._source is not None:
            self._source = None
            self._viewer.mouse_drag_callbacks.remove(self._on_click)

    def _on_click(self, _: object, event: Any) -> Iterator[None]:
        if self._source is None:
            return
        layer, geometry = self._source
        if not (yield from clicked(layer, event)) or (voxel := voxel_at(layer, event)) is None:
            return
        reach = _REACH[geometry.d]
        box = tuple(
            slice(max(at - reach, 0), at + reach + 1) if axis in geometry.spatial else at
            for axis, at in enumerate(voxel)
        )
        values = load(finest(layer)[box]).astype(np.float64)
        if (known := np.isfinite(values)).any():
            self.levels.append(float(np.median(values[known])))
            self.picked.emit()


_SLIDER_STEPS = 1000
_ANY_GREY = 1e300
_OF_THE_MODEL = opt.CLASSES, opt.LEVELS, opt.BLUR
_FOLDED = (*_OF_THE_MODEL, opt.SPECKS, opt.HOLES, opt.CONCAVITY)
_RULES = {"auto": "automatic", "otsu": "Otsu's", "value": "a grey value"}
_TIPS = {
    "rule": "Automatic fits the scan's grey levels and blur, and undoes the blur. The others cut "
    "the smoothed image, which makes thin parts too thick or too thin.",
    "preview": "Tint the objects on this slice, before specks and holes go. Blue is left out.",
    "value": "The grey value at the surface. Drag to set it yourself.",
    "kind": "A label for each grain, or one mask of a porous material.",
    "pick": "Click each material in the image, where it is thick.",
}


def _choice(entries: dict[str, str]) -> QComboBox:
    combo = QComboBox()
    for value, text in entries.items():
        combo.addItem(text, value)
    return combo


class SegmentForm(QWidget):
    """Shows a `Recipe`, and what to make of its mask. ``fields`` are its options' controls."""

    # Whatever the preview shows has changed.
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._span = 0.0, 1.0
        options = (opt.SMOOTHING, opt.OBJECTS, opt.SPLIT, *_FOLDED)
        self.fields = {option.name: control_for(option) for option in options}
        self.rule, self.threshold = _choice(_RULES), QDoubleSpinBox()
        self.threshold.setRange(-_ANY_GREY, _ANY_GREY)
        self.threshold.setKeyboardTracking(False)
        # Its widest number would otherwise set the width of the dock.
        self.threshold.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setMaximum(_SLIDER_STEPS)
        self.make = _choice({LABELS.name: "separate grains", PHASE.name: "one phase"})
        self.preview, self.more = QCheckBox("Preview"), QCheckBox("More settings")
        self.pick = QPushButton("Pick")
        self.pick.setCheckable(True)
        self.preview.setChecked(True)
        self.fields["split"].value = True
        self._lay_out()
        self._show_what_applies()

        self.slider.valueChanged.connect(self._on_slider)
        self.threshold.valueChanged.connect(self._on_threshold)
        self.fields["classes"].changed.connect(self._on_classes)
        for field in self.fields.values():
            is_text = isinstance(field.native, QLineEdit)
            (field.native.editingFinished if is_text else field.changed).connect(self._announce)
        for combo in (self.rule, self.make):
            combo.currentIndexChanged.connect(self._announce)
        for box in (self.preview, self.more):
            box.toggled.connect(self._announce)

    def _lay_out(self) -> None:
        rows = self._rows = QFormLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setVerticalSpacing(3)
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        parts = self._parts = {name: field.native for name, field in self.fields.items()}
        parts["rule"] = line(self.rule, self.preview, stretched=self.rule)
        parts["value"] = line(self.threshold, self.slider)
        parts["value"].layout().setStretch(0, 1)
        parts["value"].layout().setStretch(1, 1)
        parts["levels"] = line(parts["levels"], self.pick, stretched=parts["levels"])
        parts["kind"], parts["more"] = self.make, self.more
        texts = {"rule": opt.THRESHOLD.label, "value": "", "kind": "Make", "split": "", "more": ""}
        for name, part in (parts | {"preview": self.preview, "pick": self.pick}).items():
            if name in _TIPS or name in self.fields:
                part.setToolTip(_TIPS.get(name) or with_controls(opt.OPTIONS[name].help))
        in_view = "rule", "value", "smoothing", "objects", "kind", "split", "more"
        for name in (*in_view, *(option.name for option in _FOLDED)):
            rows.addRow(texts[name] if name in texts else opt.OPTIONS[name].label, parts[name])

    def _announce(self, _: object = None) -> None:
        self._show_what_applies()
        self.changed.emit()

    def _idle(self) -> set[str]:
        """The parts that have no effect."""
        idle = {"value", "smoothing"} if self.is_auto else {own.name for own in _OF_THE_MODEL}
        if not self.kind.of_labels:
            return idle | {"split", "concavity"}
        return idle if self.fields["split"].value else idle | {"concavity"}

    def _show_what_applies(self) -> None:
        hidden = self._idle() | (set() if self.more.isChecked() else {own.name for own in _FOLDED})
        for name, part in self._parts.items():
            for widget in filter(None, (part, self._rows.labelForField(part))):
                widget.setVisible(name not in hidden)
        if "levels" in hidden:
            self.pick.setChecked(False)
        if self.classes == 3 and self.make.findData(PHASES.name) < 0:
            self.make.addItem("three phases", PHASES.name)
        elif self.classes == 2:
            self.make.removeItem(self.make.findData(PHASES.name))
        sides = ("dark", "middle", "bright") if self.classes == 3 else ("dark", "bright")
        if (objects := self.fields["objects"]).choices != sides[::-1]:
            offer(objects, [(side, side) for side in reversed(sides)])

    def _on_classes(self) -> None:
        """Levels for another number of materials are of no use."""
        if len(self.fields["levels"].value.split()) != self.classes:
            self.fields["levels"].value = ""

    def _on_slider(self, step: int) -> None:
        low, high = self._span
        self._show_threshold(low + (high - low) * step / _SLIDER_STEPS)
        self._on_threshold()

    def _on_threshold(self, _: object = None) -> None:
        self._show_threshold(self.threshold.value())
        if self.rule.currentData() == "value":
            self.changed.emit()
        else:
            self.rule.setCurrentText(_RULES["value"])

    def _show_threshold(self, value: float) -> None:
        low, high = self._span
        step = round(_SLIDER_STEPS * min(max((value - low) / (high - low), 0), 1))
        for control, own in ((self.threshold, value), (self.slider, step)):
            control.blockSignals(True)
            control.setValue(own)
            control.blockSignals(False)

    def show_values(self, cut: Cut) -> None:
        """Fit the threshold's controls to the grey values, and show what was found."""
        if (model := cut.model) is not None:
            for name, values in (("levels", model.levels), ("blur", model.blur.round(2))):
                text = " ".join(dict.fromkeys(f"{value:g}" for value in values))
                self.fields[name].native.setPlaceholderText(f"fitted: {text}")
        if (found := cut.otsu) is None or not isfinite(found.threshold):
            return
        self._span, order = (found.low, found.high), floor(log10(found.high - found.low))
        self.threshold.blockSignals(True)
        self.threshold.setDecimals(max(4 - order, 0))
        self.threshold.setSingleStep(10.0 ** (order - 2))
        is_typed = self.rule.currentData() == "value"
        self._show_threshold(self.threshold.value() if is_typed else found.threshold)

    def start_afresh(self) -> None:
        """Materials belong to their image. The other settings serve for the next one too."""
        for option in (opt.LEVELS, opt.BLUR):
            self.fields[option.name].value = ""
            self.fields[option.name].native.setPlaceholderText(option.unset)
        self.fields["classes"].value = None
        if self.rule.currentData() == "value":
            self.rule.setCurrentText(_RULES["auto"])

    @property
    def is_auto(self) -> bool:
        """Whether the surface comes from a model of the scan."""
        return bool(self.rule.currentData() == "auto")

    @property
    def classes(self) -> int:
        """The number of materials."""
        return int(self.fields["classes"].value or 2) if self.is_auto else 2

    @property
    def kind(self) -> Kind:
        """Labels, a phase or several."""
        return KINDS[self.make.currentData()]

    @property
    def recipe(self) -> Recipe:
        """As the controls stand. Raises ValueError on text that is no value."""
        rule, idle = self.rule.currentData(), self._idle()
        keywords: dict[str, Any] = {
            name: keyword_of(opt.OPTIONS[name], field.value)
            for name, field in self.fields.items()
            if name not in idle
        }
        given = {name: value for name, value in keywords.items() if value is not None}
        return Recipe(self.threshold.value() if rule == "value" else rule, **given)
