"""Correcting labels by hand.

napari's bucket fills one slice, which looks right and is not. Let it fill the volume.

The tab "Correct": merge the selected grains, or split one.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points
from napari.utils.notifications import show_warning
from psygnal import Signal
from qtpy.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ..images.frames import Frame
from ..images.geometry import Geometry, make_geometry
from ..segmenting import correcting
from ..tasks.runner import Runner
from .controls.parts import line
from .controls.status_line import StatusLine
from .layers.canvas import VisiblePart, clicked, fixed_drawing, label_at, voxel_at
from .layers.from_dataset import is_paintable, paintable
from .layers.jobs import finest, named_axes
from .layers.overlays import overlays_of
from .model.shown import Mark, Shown
from .model.state import state_of
from .model.status import Status, error_status
from .worker import Lane

_ONE_SLICE = "Here the bucket fills one slice alone. To join grains, use Merge under Correct."


class Bucket:
    """Follows the tool of the layer on show. ``axes`` gives the options that say what is space."""

    def __init__(
        self, viewer: ViewerModel, shown: Shown, axes: Callable[[], dict[str, Any]]
    ) -> None:
        self._viewer, self._shown, self._axes = viewer, shown, axes
        self._layer: Labels | None = None
        self._raised = False
        shown.turned.connect(self._on_turned)

    def _on_turned(self) -> None:
        layer = self._shown.layer if isinstance(self._shown.layer, Labels) else None
        if layer is self._layer:
            return
        if self._layer is not None:
            self._lower(self._layer)
            self._layer.events.mode.disconnect(self._on_mode)
        self._layer = layer
        if layer is not None:
            layer.events.mode.connect(self._on_mode)
            self._on_mode()

    def _lower(self, layer: Labels) -> None:
        """The brush would paint a ball, of which one slice is seen."""
        if self._raised:
            layer.n_edit_dimensions = 2
        self._raised = False

    def _on_mode(self, _: object = None) -> None:
        if (layer := self._layer) is None:
            return
        self._lower(layer)
        if layer.mode != "fill" or layer.n_edit_dimensions != 2:
            return
        options, dims = self._axes(), self._viewer.dims
        try:
            spatial = make_geometry(
                finest(layer), axes=named_axes(layer, options), per_slice=options["per_slice"]
            ).spatial
        except ValueError:  # half-typed axes; Measure will say what is wrong
            return
        # napari fills along the last axes of the view, and loads all of them to do so.
        filled = {axis - dims.ndim + layer.ndim for axis in dims.order[-3:]}
        if len(spatial) == 3 and filled == set(spatial) and isinstance(layer.data, np.ndarray):
            layer.n_edit_dimensions, self._raised = 3, True
        elif len(spatial) == 3:
            show_warning(_ONE_SLICE)


_TIPS = {
    "Merge": "Make one grain of the selected ones, in all slices.",
    "Split": "Cut the selected grain at its deepest neck, or between the places that you marked.",
    "Undo": "Take back the last correction or stroke of the brush, and measure again.",
    "Redo": "Do again what was undone, and measure again.",
}
_MARK_STYLE = {
    "symbol": "x",
    "face_color": "white",
    "border_color": "white",
    "border_width": 0,
    "canvas_size_limits": (12, 12),
    "blending": "translucent_no_depth",
}


def _listed(labels: list[int]) -> str:
    *others, last = map(str, labels)
    return f"{', '.join(others)} and {last}" if others else last


def _advice(crosses: int, labels: list[int]) -> str:
    if not labels:
        return "Click a grain to split it. Shift-click others to merge them."
    if len(labels) > 1:
        return f"Grains {_listed(labels)} are selected."
    if crosses:
        return f"Grain {labels[0]} will be split between the crosses."
    return (
        f"Grain {labels[0]}. Shift-click others to merge them, or another part of it to say "
        "where to split."
    )


class CorrectTab(QWidget):
    """Each correction is one step in the layer's own history, so that Ctrl+Z undoes it too."""

    # The layer has changed, and should be measured again.
    corrected = Signal()

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        super().__init__()
        self._viewer, self._shown = viewer, shown
        self._layer: Labels | None = None
        self._overlays = overlays_of(viewer)
        self._crosses: Layer | None = None
        self._done = ""
        self.hint, self.lane = StatusLine(), Lane(self._on_error)
        buttons = [QPushButton(text) for text in _TIPS]
        self.merge_button, self.split_button, self.undo_button, self.redo_button = buttons
        for button in buttons:
            button.setToolTip(_TIPS[button.text()])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 4, 2, 2)
        layout.setSpacing(3)
        layout.addWidget(line(*buttons))
        layout.addWidget(self.hint)
        layout.addStretch()

        self.merge_button.clicked.connect(self.merge)
        self.split_button.clicked.connect(self.split)
        self.undo_button.clicked.connect(partial(self._step, Labels.undo))
        self.redo_button.clicked.connect(partial(self._step, Labels.redo))
        shown.turned.connect(self._on_turned)
        for signal in (shown.selection_changed, shown.values_changed, shown.edited):
            signal.connect(self._display)

    @property
    def applies(self) -> bool:
        """Whether the rows on show are the labels of a layer that can be edited."""
        layer = self._shown.layer
        return isinstance(layer, Labels) and self._shown.has_labels and not layer.multiscale

    def merge(self) -> None:
        """The grains get the id of the one that was clicked first."""
        labels = self._labels()
        self._start(
            lambda frame, _, runner: correcting.merge(frame, labels, runner),
            lambda _: f"Merged {_listed(labels)}.",
        )

    def split(self) -> None:
        """Between the marks, if there are several."""
        (label,), result, voxels = self._labels(), self._shown.result, self._voxels()
        background = result.background if result else 0

        def work(frame: Frame, geometry: Geometry, runner: Runner) -> list[correcting.Change]:
            marks = voxels[:, geometry.spatial]
            return correcting.split(frame, label, geometry.spacing, marks, background, runner)

        self._start(work, lambda new: f"Split {label} into {_listed([label, *new])}.")

    def _labels(self) -> list[int]:
        return list(dict.fromkeys(mark.label for mark in self._shown.marks))

    def _voxels(self) -> Any:
        """Those that say where to split. One alone says nothing."""
        voxels = [mark.voxel for mark in self._shown.marks if mark.voxel is not None]
        voxels = voxels if len(voxels) > 1 and len(self._labels()) == 1 else []
        return np.array(voxels, dtype=np.int64).reshape(-1, getattr(self._layer, "ndim", 1))

    def _start(
        self,
        work: Callable[[Frame, Geometry, Runner], list[correcting.Change]],
        words: Callable[[list[int]], str],
    ) -> None:
        layer, result = self._layer, self._shown.result
        if layer is None or result is None or (geometry := result.geometry) is None:
            return
        if layer.data.shape != geometry.shape:
            self._on_error(ValueError("The layer has another shape now. Press Measure."))
            return
        place, revision = VisiblePart(self._viewer, layer).index, state_of(layer).revision
        place = np.clip(place, 0, np.subtract(geometry.shape, 1)).tolist()
        index = tuple(None if axis in geometry.spatial else at for axis, at in enumerate(place))
        frame = Frame.of(layer.data, index, geometry.periodic or False)

        def deliver(changes: list[correcting.Change]) -> None:
            if state_of(layer).revision != revision:
                self._on_error(ValueError("The layer was changed meanwhile. Try again."))
                return
            if not is_paintable(layer.data):
                layer.data = paintable(layer.data)
            with layer.block_history():
                for change in changes:
                    layer.data_setitem(change.voxels, change.label, refresh=False)
            layer.refresh()
            layer.selected_label = self._labels()[0] if self._labels() else layer.selected_label
            self._shown.marks = ()
            self._done = words([change.label for change in changes])
            self._display()
            self.corrected.emit()

        self.lane.start(
            lambda handle: work(frame, geometry, Runner(1, None, handle.cancel)), deliver
        )
        self._display()

    def _step(self, step: Callable[[Labels], None], _: object = None) -> None:
        if self._layer is not None:
            self._done = ""
            step(self._layer)
            self.corrected.emit()

    def _on_turned(self) -> None:
        layer = self._shown.layer if self.applies else None
        if layer is not self._layer:
            self.lane.cancel()
            if self._layer is not None:
                self._layer.mouse_drag_callbacks.remove(self._on_click)
            self._layer, self._done = layer, ""
            if layer is not None:
                layer.mouse_drag_callbacks.append(self._on_click)
        self._display()

    def _on_click(self, layer: Labels, event: Any) -> Iterator[None]:
        before = self._shown.marks if "Shift" in event.modifiers else ()
        if not (yield from clicked(layer, event)):
            return
        label, result = label_at(layer, event), self._shown.result
        if label and result is not None and label != result.background:
            self._done = ""
            self._shown.marks = (*before, Mark(label, voxel_at(layer, event)))

    def _on_error(self, error: Exception) -> None:
        self._display()
        self.hint.say(error_status(error))

    def _display(self) -> None:
        layer, labels, voxels, idle = (
            self._layer,
            self._labels(),
            self._voxels(),
            not self.lane.busy,
        )
        self.merge_button.setEnabled(idle and len(labels) > 1)
        self.split_button.setEnabled(idle and len(labels) == 1)
        # napari has no public way to ask.
        self.undo_button.setEnabled(idle and bool(getattr(layer, "_undo_history", True)))
        self.redo_button.setEnabled(idle and bool(getattr(layer, "_redo_history", True)))
        self.hint.say(Status(self._done or _advice(len(voxels), labels)))
        if layer is not None and len(voxels):
            crosses = fixed_drawing(Points, voxels, _MARK_STYLE)
            self._crosses = self._overlays.show(layer, "marks", crosses)
        else:
            self._overlays.discard_soon(self._crosses)
            self._crosses = None
