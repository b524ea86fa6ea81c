"""The controls of a segmentation.

`SegmentForm` shows a `Recipe`, and hides the controls that have no effect on it. `LevelPicker`
lets the user give the grey levels of the materials by clicking in the image.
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

# In voxels, by dimension. A picked level is the median of the voxels this near to the click,
# since one alone is noisy.
_PICK_REACH = {2: 2, 3: 1}
# The threshold's slider divides the range of the grey values into this many steps.
_SLIDER_STEPS = 1000
# A spin box needs bounds, and no grey value comes near this one.
_GREY_BOUND = 1e300
# The options that only the automatic threshold uses, for its model of the scan.
_MODEL_OPTIONS = (opt.CLASSES, opt.LEVELS, opt.BLUR)
# The options under "More settings".
_FOLDED_OPTIONS = (*_MODEL_OPTIONS, opt.SPECKS, opt.HOLES, opt.SPLIT_BY, opt.CONCAVITY)
# The rows above those, from the top.
_UNFOLDED_ROWS = ("rule", "value", "smoothing", "objects", "kind", "split", "more")
# The rules for the threshold, and their entries in the list.
_RULES = {"auto": "automatic", "otsu": "Otsu's", "value": "a grey value"}
# The labels of the rows that do not take theirs from an option of the same name.
_ROW_LABELS = {"rule": opt.THRESHOLD.label, "value": "", "kind": "Make", "split": "", "more": ""}
# The tooltips of the controls that are no option.
_TIPS = {
    "rule": "Automatic fits the scan's grey levels and blur, and undoes the blur. The others cut "
    "the smoothed image, which makes thin parts too thick or too thin.",
    "preview": "Tint the objects on this slice, before specks and holes go. Blue is left out.",
    "value": "The grey value at the surface. Drag to set it yourself.",
    "kind": "A label for each grain, or one mask of a porous material.",
    "pick": "Click each material in the image, where it is thick.",
}


class LevelPicker:
    """A mouse tool that adds a grey level to ``levels`` at each click, from `start` to `stop`."""

    picked = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._source: tuple[Layer, Geometry] | None = None
        self.levels: list[float] = []

    def start(self, layer: Layer, geometry: Geometry) -> None:
        """Begin to pick levels from a layer, whichever layer is active."""
        self.stop()
        self._source = (layer, geometry)
        self.levels = []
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
        was_a_click = yield from clicked(layer, event)
        voxel = voxel_at(layer, event) if was_a_click else None
        if voxel is None:
            return
        reach = _PICK_REACH[geometry.d]
        neighbourhood = tuple(
            slice(max(index - reach, 0), index + reach + 1) if axis in geometry.spatial else index
            for axis, index in enumerate(voxel)
        )
        values = load(finest(layer)[neighbourhood]).astype(np.float64)
        values = values[np.isfinite(values)]
        if values.size:
            self.levels.append(float(np.median(values)))
            self.picked.emit()


def _combo_box(text_of_value: dict[str, str]) -> QComboBox:
    combo = QComboBox()
    for value, text in text_of_value.items():
        combo.addItem(text, value)
    return combo


def _set_silently(control: QDoubleSpinBox | QSlider, value: float) -> None:
    control.blockSignals(True)
    control.setValue(value)
    control.blockSignals(False)


class SegmentForm(QWidget):
    """The controls for a `Recipe`, and for what to make of its mask.

    Attributes
    ----------
    fields
        The controls of the options, by name.
    rule, threshold, slider
        How the threshold is found, and its grey value as a number and on a slider.
    make
        The kind of the new layer.
    preview, more, pick
        The switches for the tint, for the folded options, and for picking levels.
    """

    # Whatever the preview shows has changed.
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._grey_range = (0.0, 1.0)
        options = (opt.SMOOTHING, opt.OBJECTS, opt.SPLIT, *_FOLDED_OPTIONS)
        self.fields = {option.name: control_for(option) for option in options}
        self.fields["split"].value = True
        self.rule = _combo_box(_RULES)
        self.threshold = QDoubleSpinBox()
        self.threshold.setRange(-_GREY_BOUND, _GREY_BOUND)
        self.threshold.setKeyboardTracking(False)
        # Its widest number would otherwise set the width of the dock.
        self.threshold.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setMaximum(_SLIDER_STEPS)
        self.make = _combo_box({LABELS.name: "separate grains", PHASE.name: "one phase"})
        self.preview = QCheckBox("Preview")
        self.preview.setChecked(True)
        self.more = QCheckBox("More settings")
        self.pick = QPushButton("Pick")
        self.pick.setCheckable(True)

        self._rows = self._make_rows()
        self._layout = QFormLayout(self)
        self._set_tooltips()
        self._lay_out()
        self._show_what_applies()
        self._connect_controls()

    @property
    def is_auto(self) -> bool:
        """Whether the surface comes from a model of the scan."""
        return bool(self.rule.currentData() == "auto")

    @property
    def classes(self) -> int:
        """The number of materials."""
        if not self.is_auto:
            return 2
        return int(self.fields["classes"].value or 2)

    @property
    def kind(self) -> Kind:
        """What to make: labels, a phase or several phases."""
        return KINDS[self.make.currentData()]

    @property
    def recipe(self) -> Recipe:
        """The recipe that the controls state. Raises ValueError on text that is no value."""
        idle_rows = self._idle_rows()
        keywords: dict[str, Any] = {
            name: keyword_of(opt.OPTIONS[name], field.value)
            for name, field in self.fields.items()
            if name not in idle_rows
        }
        given = {name: value for name, value in keywords.items() if value is not None}
        threshold = self.threshold.value() if self._has_typed_threshold else self.rule.currentData()
        return Recipe(threshold, **given)

    @property
    def _has_typed_threshold(self) -> bool:
        return bool(self.rule.currentData() == "value")

    @property
    def _splits_by_grey(self) -> bool:
        chosen = self.fields["split_by"].value
        return self.is_auto if chosen is None else bool(chosen == "grey")

    def show_values(self, cut: Cut) -> None:
        """Fit the threshold's controls to the grey values, and show what was found."""
        model = cut.model
        if model is not None:
            for name, values in (("levels", model.levels), ("blur", model.blur.round(2))):
                distinct_values = dict.fromkeys(f"{value:g}" for value in values)
                self.fields[name].native.setPlaceholderText(f"fitted: {' '.join(distinct_values)}")
        otsu = cut.otsu
        if otsu is None or not isfinite(otsu.threshold):
            return
        self._grey_range = (otsu.low, otsu.high)
        # The box shows five digits of the range, and its arrows change the third.
        magnitude = floor(log10(otsu.high - otsu.low))
        self.threshold.blockSignals(True)
        self.threshold.setDecimals(max(4 - magnitude, 0))
        self.threshold.setSingleStep(10.0 ** (magnitude - 2))
        self.threshold.blockSignals(False)
        threshold = self.threshold.value() if self._has_typed_threshold else otsu.threshold
        self._show_threshold(threshold)

    def start_afresh(self) -> None:
        """Forget the materials and the grey values, which belong to one image.

        The other settings serve for the next image too.
        """
        for option in (opt.LEVELS, opt.BLUR):
            self.fields[option.name].value = ""
            self.fields[option.name].native.setPlaceholderText(option.unset)
        self.fields["classes"].value = None
        if self._has_typed_threshold:
            self.rule.setCurrentText(_RULES["auto"])

    def _make_rows(self) -> dict[str, QWidget]:
        """Make the widget of each row, by the row's name."""
        rows = {name: field.native for name, field in self.fields.items()}
        rows["rule"] = line(self.rule, self.preview, stretched=self.rule)
        rows["value"] = line(self.threshold, self.slider)
        rows["value"].layout().setStretch(0, 1)
        rows["value"].layout().setStretch(1, 1)
        rows["levels"] = line(rows["levels"], self.pick, stretched=rows["levels"])
        rows["kind"] = self.make
        rows["more"] = self.more
        return rows

    def _set_tooltips(self) -> None:
        for name in self.fields:
            self._rows[name].setToolTip(with_controls(opt.OPTIONS[name].help))
        widgets = self._rows | {"preview": self.preview, "pick": self.pick}
        for name, tip in _TIPS.items():
            widgets[name].setToolTip(tip)

    def _lay_out(self) -> None:
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(3)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name in _UNFOLDED_ROWS:
            label = _ROW_LABELS[name] if name in _ROW_LABELS else opt.OPTIONS[name].label
            self._layout.addRow(label, self._rows[name])
        for option in _FOLDED_OPTIONS:
            self._layout.addRow(option.label, self._rows[option.name])

    def _connect_controls(self) -> None:
        self.slider.valueChanged.connect(self._on_slider)
        self.threshold.valueChanged.connect(self._on_threshold)
        self.fields["classes"].changed.connect(self._on_classes)
        for field in self.fields.values():
            if isinstance(field.native, QLineEdit):
                field.native.editingFinished.connect(self._on_change)
            else:
                field.changed.connect(self._on_change)
        for combo in (self.rule, self.make):
            combo.currentIndexChanged.connect(self._on_change)
        for check_box in (self.preview, self.more):
            check_box.toggled.connect(self._on_change)

    def _idle_rows(self) -> set[str]:
        """Name the rows that have no effect, as the other controls stand."""
        if self.is_auto:
            idle_rows = {"value", "smoothing"}
        else:
            idle_rows = {option.name for option in _MODEL_OPTIONS}
        if not self.kind.of_labels:
            idle_rows |= {"split", "split_by", "concavity"}
        elif not self.fields["split"].value:
            idle_rows |= {"split_by", "concavity"}
        elif self._splits_by_grey:
            idle_rows.add("concavity")
        return idle_rows

    def _show_what_applies(self) -> None:
        hidden_rows = self._idle_rows()
        if not self.more.isChecked():
            hidden_rows |= {option.name for option in _FOLDED_OPTIONS}
        for name, row in self._rows.items():
            is_shown = name not in hidden_rows
            row.setVisible(is_shown)
            label = self._layout.labelForField(row)
            if label is not None:
                label.setVisible(is_shown)
        if "levels" in hidden_rows:
            self.pick.setChecked(False)
        self._offer_choices_for_classes()

    def _offer_choices_for_classes(self) -> None:
        """Offer "three phases" and the middle material only if there are three materials."""
        if self.classes == 3 and self.make.findData(PHASES.name) < 0:
            self.make.addItem("three phases", PHASES.name)
        elif self.classes == 2:
            self.make.removeItem(self.make.findData(PHASES.name))
        materials = ("bright", "middle", "dark") if self.classes == 3 else ("bright", "dark")
        objects = self.fields["objects"]
        if objects.choices != materials:
            offer(objects, [(material, material) for material in materials])

    def _show_threshold(self, threshold: float) -> None:
        low, high = self._grey_range
        fraction = min(max((threshold - low) / (high - low), 0), 1)
        slider_step = round(_SLIDER_STEPS * fraction)
        _set_silently(self.threshold, threshold)
        _set_silently(self.slider, slider_step)

    def _on_change(self, _: object = None) -> None:
        self._show_what_applies()
        self.changed.emit()

    def _on_classes(self) -> None:
        """Clear the levels if they are for another number of materials."""
        if len(self.fields["levels"].value.split()) != self.classes:
            self.fields["levels"].value = ""

    def _on_slider(self, step: int) -> None:
        low, high = self._grey_range
        self._show_threshold(low + (high - low) * step / _SLIDER_STEPS)
        self._on_threshold()

    def _on_threshold(self, _: object = None) -> None:
        self._show_threshold(self.threshold.value())
        if self._has_typed_threshold:
            self.changed.emit()
        else:
            # The change of the rule emits `changed`.
            self.rule.setCurrentText(_RULES["value"])
