"""Correct labels by hand in the window: merge grains, split one, or fill with the bucket.

`CorrectTab` gathers the user's clicks as `Shown.marks`, has `segmenting.correcting` work out the
changes on a thread, and paints them into the layer. `Bucket` lets napari's bucket fill the volume,
since by default it fills one slice, which looks right and is not.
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

from ..core.types import Ints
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
from .worker import Handle, Lane

_ONE_SLICE_WARNING = (
    "Here the bucket fills one slice alone. To join grains, use Merge under Correct."
)
# The buttons of the tab, with their tooltips.
_TOOLTIPS = {
    "Merge": "Make one grain of the selected ones, in all slices.",
    "Split": "Cut the selected grain at its deepest neck, or between the places that you marked.",
    "Undo": "Take back the last correction or stroke of the brush, and measure again.",
    "Redo": "Do again what was undone, and measure again.",
}
# The look of the crosses that say where to split.
_CROSS_STYLE = {
    "symbol": "x",
    "face_color": "white",
    "border_color": "white",
    "border_width": 0,
    "canvas_size_limits": (12, 12),
    "blending": "translucent_no_depth",
}


class Bucket:
    """A watcher of the layer on show, which makes its bucket fill in three dimensions.

    ``axes`` gives the options that say which axes are in space.
    """

    def __init__(
        self, viewer: ViewerModel, shown: Shown, axes: Callable[[], dict[str, Any]]
    ) -> None:
        self._viewer = viewer
        self._shown = shown
        self._axis_options = axes
        self._layer: Labels | None = None
        self._fills_volume = False
        shown.turned.connect(self._on_turned)

    def _on_turned(self) -> None:
        layer = self._shown.layer if isinstance(self._shown.layer, Labels) else None
        if layer is self._layer:
            return
        if self._layer is not None:
            self._edit_slices_again(self._layer)
            self._layer.events.mode.disconnect(self._on_mode)
        self._layer = layer
        if layer is not None:
            layer.events.mode.connect(self._on_mode)
            self._on_mode()

    def _edit_slices_again(self, layer: Labels) -> None:
        """Go back to editing in 2D, or the brush would paint a ball of which one slice is seen."""
        if self._fills_volume:
            layer.n_edit_dimensions = 2
        self._fills_volume = False

    def _on_mode(self, _: object = None) -> None:
        """Let the bucket fill the volume when it is chosen, or warn that it cannot."""
        layer = self._layer
        if layer is None:
            return
        self._edit_slices_again(layer)
        if layer.mode != "fill" or layer.n_edit_dimensions != 2:
            return
        options = self._axis_options()
        try:
            geometry = make_geometry(
                finest(layer), axes=named_axes(layer, options), per_slice=options["per_slice"]
            )
        except ValueError:  # half-typed axes; Measure will say what is wrong
            return
        if len(geometry.spatial) != 3:
            return
        # napari fills along the last axes of the view, and loads all of them to do so.
        dims = self._viewer.dims
        filled_axes = {axis - dims.ndim + layer.ndim for axis in dims.order[-3:]}
        if filled_axes == set(geometry.spatial) and isinstance(layer.data, np.ndarray):
            layer.n_edit_dimensions = 3
            self._fills_volume = True
        else:
            show_warning(_ONE_SLICE_WARNING)


def _listed(labels: list[int]) -> str:
    """List ids in words, such as '3, 5 and 8'."""
    *others, last = map(str, labels)
    return f"{', '.join(others)} and {last}" if others else last


def _advice(labels: list[int], has_crosses: bool) -> str:
    """Say which grains are selected, and what the user can do next."""
    if not labels:
        return "Click a grain to split it. Shift-click others to merge them."
    if len(labels) > 1:
        return f"Grains {_listed(labels)} are selected."
    if has_crosses:
        return f"Grain {labels[0]} will be split between the crosses."
    return (
        f"Grain {labels[0]}. Shift-click others to merge them, or another part of it to say "
        "where to split."
    )


def _paint_changes(layer: Labels, changes: list[correcting.Change]) -> None:
    """Paint the changes into a layer, as one step of its history."""
    if not is_paintable(layer.data):
        layer.data = paintable(layer.data)
    with layer.block_history():
        for change in changes:
            layer.data_setitem(change.voxels, change.label, refresh=False)
    layer.refresh()


class CorrectTab(QWidget):
    """The tab "Correct", which merges the selected grains or splits one.

    Each correction is one step in the layer's history, so that Ctrl+Z undoes it too.
    """

    # The layer has changed, and should be measured again.
    corrected = Signal()

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        super().__init__()
        self._viewer = viewer
        self._shown = shown
        self._layer: Labels | None = None
        self._overlays = overlays_of(viewer)
        self._crosses: Layer | None = None
        # What the last correction did. The hint says this in place of advice.
        self._report = ""
        self.hint = StatusLine()
        self.lane = Lane(self._on_error)

        buttons = [QPushButton(text) for text in _TOOLTIPS]
        self.merge_button, self.split_button, self.undo_button, self.redo_button = buttons
        for button in buttons:
            button.setToolTip(_TOOLTIPS[button.text()])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 4, 2, 2)
        layout.setSpacing(3)
        layout.addWidget(line(*buttons))
        layout.addWidget(self.hint)
        layout.addStretch()

        self.merge_button.clicked.connect(self.merge)
        self.split_button.clicked.connect(self.split)
        self.undo_button.clicked.connect(partial(self._step_in_history, Labels.undo))
        self.redo_button.clicked.connect(partial(self._step_in_history, Labels.redo))
        shown.turned.connect(self._on_turned)
        for signal in (shown.selection_changed, shown.values_changed, shown.edited):
            signal.connect(self._display)

    @property
    def applies(self) -> bool:
        """Whether the rows on show are the labels of a layer that can be edited."""
        layer = self._shown.layer
        return isinstance(layer, Labels) and self._shown.has_labels and not layer.multiscale

    def merge(self) -> None:
        """Give the selected grains the id of the one that was clicked first."""
        labels = self._marked_labels()

        def find_changes(frame: Frame, _: Geometry, runner: Runner) -> list[correcting.Change]:
            return correcting.merge(frame, labels, runner)

        self._start_correction(find_changes, lambda _: f"Merged {_listed(labels)}.")

    def split(self) -> None:
        """Split the selected grain between its crosses, or else at its deepest neck."""
        (label,) = self._marked_labels()
        voxels = self._crossed_voxels()
        result = self._shown.result
        background = result.background if result else 0

        def find_changes(
            frame: Frame, geometry: Geometry, runner: Runner
        ) -> list[correcting.Change]:
            marks = voxels[:, geometry.spatial]
            return correcting.split(frame, label, geometry.spacing, marks, background, runner)

        def describe(new_labels: list[int]) -> str:
            return f"Split {label} into {_listed([label, *new_labels])}."

        self._start_correction(find_changes, describe)

    def _marked_labels(self) -> list[int]:
        """List the labels that were clicked, each once and in the order of the clicks."""
        return list(dict.fromkeys(mark.label for mark in self._shown.marks))

    def _crossed_voxels(self) -> Ints:
        """Return the voxels (n, axis) that say where to split. That takes several in one grain."""
        voxels = [mark.voxel for mark in self._shown.marks if mark.voxel is not None]
        if len(voxels) < 2 or len(self._marked_labels()) != 1:
            voxels = []
        ndim = 1 if self._layer is None else self._layer.ndim
        return np.array(voxels, dtype=np.int64).reshape(-1, ndim)

    def _frame_on_show(self, layer: Labels, geometry: Geometry) -> Frame:
        """Return the frame of the layer at which the sliders stand, or the nearest one."""
        sliders = VisiblePart(self._viewer, layer).index
        voxel = np.clip(sliders, 0, np.subtract(geometry.shape, 1)).tolist()
        index = tuple(None if axis in geometry.spatial else at for axis, at in enumerate(voxel))
        return Frame.of(layer.data, index, geometry.periodic or False)

    def _start_correction(
        self,
        find_changes: Callable[[Frame, Geometry, Runner], list[correcting.Change]],
        describe: Callable[[list[int]], str],
    ) -> None:
        """Find changes on a thread, and paint them. ``describe`` is given the ids they paint."""
        layer = self._layer
        result = self._shown.result
        if layer is None or result is None or result.geometry is None:
            return
        geometry = result.geometry
        if layer.data.shape != geometry.shape:
            self._on_error(ValueError("The layer has another shape now. Press Measure."))
            return
        revision = state_of(layer).revision
        frame = self._frame_on_show(layer, geometry)

        def work(handle: Handle) -> list[correcting.Change]:
            return find_changes(frame, geometry, Runner(1, None, handle.cancel))

        def deliver(changes: list[correcting.Change]) -> None:
            if state_of(layer).revision != revision:
                self._on_error(ValueError("The layer was changed meanwhile. Try again."))
                return
            _paint_changes(layer, changes)
            labels = self._marked_labels()
            layer.selected_label = labels[0] if labels else layer.selected_label
            self._shown.marks = ()
            self._report = describe([change.label for change in changes])
            self._display()
            self.corrected.emit()

        self.lane.start(work, deliver)
        self._display()

    def _step_in_history(self, step: Callable[[Labels], None], _: object = None) -> None:
        """Undo or redo, and ask for a new measurement."""
        if self._layer is not None:
            self._report = ""
            step(self._layer)
            self.corrected.emit()

    def _on_turned(self) -> None:
        layer = self._shown.layer if self.applies else None
        if layer is not self._layer:
            self.lane.cancel()
            if self._layer is not None:
                self._layer.mouse_drag_callbacks.remove(self._on_click)
            self._layer = layer
            self._report = ""
            if layer is not None:
                layer.mouse_drag_callbacks.append(self._on_click)
        self._display()

    def _on_click(self, layer: Labels, event: Any) -> Iterator[None]:
        """Mark the grain that is clicked. A click with Shift keeps the earlier marks."""
        kept_marks = self._shown.marks if "Shift" in event.modifiers else ()
        was_click = yield from clicked(layer, event)
        if not was_click:
            return
        label = label_at(layer, event)
        result = self._shown.result
        if label and result is not None and label != result.background:
            self._report = ""
            self._shown.marks = (*kept_marks, Mark(label, voxel_at(layer, event)))

    def _on_error(self, error: Exception) -> None:
        self._display()
        self.hint.say(error_status(error))

    def _display(self) -> None:
        """Bring the buttons, the hint and the crosses up to date."""
        layer = self._layer
        labels = self._marked_labels()
        voxels = self._crossed_voxels()
        has_crosses = len(voxels) > 0
        is_idle = not self.lane.busy
        self.merge_button.setEnabled(is_idle and len(labels) > 1)
        self.split_button.setEnabled(is_idle and len(labels) == 1)
        # napari has no public way to ask.
        self.undo_button.setEnabled(is_idle and bool(getattr(layer, "_undo_history", True)))
        self.redo_button.setEnabled(is_idle and bool(getattr(layer, "_redo_history", True)))
        self.hint.say(Status(self._report or _advice(labels, has_crosses)))
        if layer is not None and has_crosses:
            crosses = fixed_drawing(Points, voxels, _CROSS_STYLE)
            self._crosses = self._overlays.show(layer, "marks", crosses)
        else:
            self._overlays.discard_soon(self._crosses)
            self._crosses = None
