"""The tab "Review", and a guard on napari's bucket.

`CorrectTab` shows what a `Reviewer` asks, and hands it the user's answer. `Bucket` lets napari's
bucket fill the volume, since by default it fills one slice, which looks right and is not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points
from napari.utils.notifications import show_warning
from qtpy.QtGui import QHideEvent, QKeySequence, QShowEvent
from qtpy.QtWidgets import QHBoxLayout, QMessageBox, QPushButton, QShortcut, QWidget

from ..images.geometry import make_geometry
from .controls.parts import line, stack
from .controls.status_line import StatusLine
from .layers.canvas import fixed_drawing
from .layers.jobs import finest, named_axes
from .layers.overlays import overlays_of
from .model.shown import Shown
from .model.status import Status, error_status
from .results.grain_view import GrainView
from .reviewer import Reviewer

_ONE_SLICE_WARNING = (
    "Here the bucket fills one slice alone. To join grains, use Merge under Review."
)
# The key and the tooltip of each button. napari uses none of these keys, for any type of layer.
ANSWERS = {
    "Merge": ("J", "Join the grains on show into one, in all slices."),
    "Split": ("H", "Cut the blue part off, as a grain of its own."),
    "Keep": ("K", "Leave the labels as they are, and go on to the next doubt."),
    "Leave out": ("G", "Leave the grains on show out of the plots, summaries and exports."),
    "Undo": ("U", "Take back the last decision."),
}
# In pixels: the width of the column with the question and the buttons.
_COLUMN_WIDTH = 260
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


class CorrectTab(QWidget):
    """The tab "Review": a question, its answers, and a view of the grains that it is about."""

    def __init__(self, viewer: ViewerModel, shown: Shown) -> None:
        super().__init__()
        self._shown = shown
        self._overlays = overlays_of(viewer)
        self._crosses: Layer | None = None
        self.question = StatusLine()
        self.hint = StatusLine()
        self.view = GrainView(self._on_error)
        self.reviewer = Reviewer(shown, self._confirm, self._on_error)
        self.corrected = self.reviewer.corrected
        self.lanes = [self.reviewer.lane, self.reviewer.lane_ahead, self.view.lane]
        self.merge_button = self._button("Merge", self.reviewer.merge)
        self.split_button = self._button("Split", self.reviewer.split)
        self.keep_button = self._button("Keep", self.reviewer.keep)
        self.leave_out_button = self._button("Leave out", self.reviewer.leave_out)
        self.undo_button = self._button("Undo", self.reviewer.undo)
        self._lay_out()
        self.reviewer.changed.connect(self._display)

    def _button(self, text: str, answer: Callable[[], None]) -> QPushButton:
        """Make the button of an answer. Its key works while the button is in view."""
        key, tooltip = ANSWERS[text]
        button = QPushButton(f"{text} ({key})")
        button.setToolTip(tooltip)
        button.clicked.connect(answer)
        shortcut = QShortcut(QKeySequence(key), button)
        # A key that is held down must not answer questions unseen.
        shortcut.setAutoRepeat(False)
        shortcut.activated.connect(button.click)
        return button

    def _lay_out(self) -> None:
        self.question.setStyleSheet("font-weight: bold")
        answers = stack(
            line(self.merge_button, self.split_button, self.keep_button),
            line(self.leave_out_button, self.undo_button),
            self.question,
            self.hint,
        )
        answers.layout().addStretch()
        answers.setFixedWidth(_COLUMN_WIDTH)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 4, 2, 0)
        layout.addWidget(answers)
        layout.addWidget(self.view, 1)

    @property
    def applies(self) -> bool:
        """Whether the rows on show are the labels of a layer that can be edited."""
        return self.reviewer.applies

    def showEvent(self, event: QShowEvent) -> None:
        self.reviewer.start()

    def hideEvent(self, event: QHideEvent) -> None:
        self.reviewer.stop()

    def _confirm(self, question: str) -> bool:
        buttons = QMessageBox.StandardButton
        answer = QMessageBox.question(self, "Merge", question, buttons.Yes | buttons.No, buttons.No)
        return bool(answer == buttons.Yes)

    def _on_error(self, error: Exception) -> None:
        self._display()
        self.hint.say(error_status(error))

    def _display(self) -> None:
        """Bring the buttons, the texts, the view and the crosses up to date."""
        self._show_crosses()
        if not self.isVisible():
            self.view.clear()
            return
        reviewer = self.reviewer
        subject = None if reviewer.lane.busy else reviewer.subject
        is_several = len(reviewer.marked_labels) > 1
        self.merge_button.setVisible(is_several)
        self.split_button.setVisible(not is_several)
        for button in (self.merge_button, self.keep_button, self.leave_out_button):
            button.setEnabled(subject is not None)
        self.split_button.setEnabled(subject is not None and len(subject.parts) > 1)
        self.undo_button.setEnabled(reviewer.can_undo)
        self.question.setText(reviewer.question)
        self.hint.say(Status(reviewer.hint))
        self._show_grains()

    def _show_grains(self) -> None:
        layer = self._shown.layer
        result = self._shown.result
        subject = self.reviewer.subject
        if layer is None or result is None or subject is None or len(subject.rows) > 2:
            self.view.clear()
        elif not self.reviewer.lane.busy:
            part = np.concatenate(subject.parts[1:]) if len(subject.parts) > 1 else None
            self.view.show_grains(layer, result, subject.rows, part=part)

    def _show_crosses(self) -> None:
        layer = self._shown.layer
        voxels = self.reviewer.crossed_voxels
        if layer is not None and voxels and self.isVisible():
            crosses = fixed_drawing(Points, np.array(voxels), _CROSS_STYLE)
            self._crosses = self._overlays.show(layer, "marks", crosses)
        else:
            self._overlays.discard_soon(self._crosses)
            self._crosses = None
