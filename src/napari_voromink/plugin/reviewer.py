"""Lead the user through the doubtful grains of the layer on show, and carry out each decision.

A decision is always about the marked grains of `Shown`, which are the *subject*. The user marks
them with clicks, or the review marks those of its worst open question. A single grain comes with
the split that would be made, so that it can be seen first.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal

from ..core.types import Ints
from ..images.frames import Frame
from ..segmenting import correcting
from ..segmenting.close_up import Scene
from ..segmenting.correcting import Change, Correction, Grain
from ..segmenting.review import Action, Decision, Question, Review, grains_in
from ..tasks.runner import Runner
from .layers.canvas import clicked, label_at, voxel_at
from .layers.from_dataset import is_paintable, paintable
from .layers.jobs import finest
from .model.decisions import Step
from .model.picks import RowSet
from .model.shown import Mark, Shown
from .model.state import state_of
from .worker import Handle, Lane

# So many more grains are examined while the user looks at a question.
_GRAINS_AHEAD = 2000
_BY_HAND = "Click a grain to split it. Shift-click others to merge them."
_SAY_WHERE = "To say where to cut, click one part and Shift-click the other."
_BACK_TO_DOUBTS = "This is your selection. Keep goes on to the doubtful grains."


class Subject(NamedTuple):
    """The rows of the grains to decide on. One grain has the voxels of its ``parts`` as well."""

    rows: list[int]
    parts: list[Ints]


def _listed(labels: list[int]) -> str:
    """List ids in words, such as '3, 5 and 8'."""
    *others, last = map(str, labels)
    return f"{', '.join(others)} and {last}" if others else last


def _paint(layer: Labels, changes: list[Change]) -> None:
    """Paint changes as one step of napari's history. What was painted over meanwhile stays."""
    if not is_paintable(layer.data):
        layer.data = paintable(layer.data)
    with layer.block_history():
        for change in changes:
            is_as_expected = np.asarray(layer.data[change.voxels]) == change.former
            voxels = tuple(along_axis[is_as_expected] for along_axis in change.voxels)
            if is_as_expected.any():
                layer.data_setitem(voxels, change.label, refresh=False)
    layer.refresh()


def _runner(handle: Handle) -> Runner:
    return Runner(1, None, handle.cancel)


class Reviewer:
    """The review of the layer on show. It works between `start` and `stop`.

    Attributes
    ----------
    subject
        What a decision would be about, once that is known.
    lane, lane_ahead
        The work that the user waits for, and the examining of further grains.
    """

    changed = Signal()
    # The labels were edited, and should be measured again.
    corrected = Signal()

    def __init__(
        self,
        shown: Shown,
        confirm: Callable[[str], bool],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._shown = shown
        self._confirm = confirm
        self._on_error = on_error
        self.lane = Lane(on_error)
        self.lane_ahead = Lane(on_error)
        self.subject: Subject | None = None
        self._layer: Labels | None = None
        self._is_running = False
        self._is_marking = False
        # The review of the frame on show, and all that it depends on besides the labels.
        self._review: tuple[object, Review] | None = None
        self._asked: Question | None = None
        # Whether the review goes on by itself after a decision.
        self._is_leading = False
        # What follows a decision, as soon as the table is up to date.
        self._sequel: Callable[[], None] | None = None
        self._report = ""
        shown.turned.connect(self._on_turned)
        shown.edited.connect(self._update)
        shown.values_changed.connect(self._on_values_changed)
        shown.selection_changed.connect(self._on_selection)

    @property
    def applies(self) -> bool:
        """Whether the rows on show are the labels of a layer that can be edited."""
        layer = self._shown.layer
        return isinstance(layer, Labels) and self._shown.has_labels and not layer.multiscale

    @property
    def marked_labels(self) -> list[int]:
        """The marked labels, each once and in the order of the clicks."""
        return list(dict.fromkeys(mark.label for mark in self._shown.marks))

    @property
    def crossed_voxels(self) -> list[tuple[int, ...]]:
        """The voxels that say where to split. That takes several clicks in one grain."""
        voxels = [mark.voxel for mark in self._shown.marks if mark.voxel is not None]
        return voxels if len(voxels) > 1 and len(self.marked_labels) == 1 else []

    @property
    def can_undo(self) -> bool:
        """Whether there is a decision to take back."""
        return self._layer is not None and bool(state_of(self._layer).decisions.steps)

    @property
    def question(self) -> str:
        """What the user is asked, or else what the review waits for."""
        labels = self.marked_labels
        if self._shown.stale:
            return "The changed labels wait to be measured."
        if self.subject is not None and len(labels) > 1:
            return f"Are {_listed(labels)} one grain?"
        if self.subject is not None and len(self.subject.parts) > 1:
            return f"Is {labels[0]} more than one grain?"
        if self.subject is not None:
            return f"Grain {labels[0]} shows no place to cut."
        if self.lane.busy:
            return "Looking…"
        if self._has_doubts:
            return "No doubt is left."
        return "To find doubtful grains, measure them with their scan."

    @property
    def hint(self) -> str:
        """What was done last, and what else the user may want to know."""
        lines = []
        if self.subject is not None and self._asked is not None and self._asked.chance:
            lines.append(f"Estimated chance: {100 * self._asked.chance:.0f} %.")
        if self.subject is not None and not self._is_leading and self._has_doubts:
            lines.append(_BACK_TO_DOUBTS)
        if self.subject is None:
            lines += [] if self.lane.busy or self._shown.stale else [_BY_HAND]
        elif len(self.subject.rows) == 1 and not self.crossed_voxels:
            lines.append(_SAY_WHERE)
        if self._report:
            lines.append(f"Just before, you {self._report}")
        return "\n".join(lines)

    def start(self) -> None:
        """Take up the marked grains, or else the worst doubt."""
        self._is_running = True
        self._update()

    def stop(self) -> None:
        """Drop all work, as the review is out of sight."""
        self._is_running = False
        self._update()

    def merge(self) -> None:
        """Give the marked grains the id of the first. Ask first if they do not touch."""
        labels = self.marked_labels

        def deliver(merge: correcting.Merge) -> None:
            question = f"The grains {_listed(labels)} do not touch. Merge them all the same?"
            if merge.is_connected or self._confirm(question):
                self._correct("merge", merge.correction, f"merged {_listed(labels)}.")
            else:
                self.changed.emit()

        self._work(partial(correcting.merge, self._scene(), labels), deliver)

    def split(self) -> None:
        """Split the marked grain as it is shown."""
        assert self.subject is not None
        (label,) = self.marked_labels

        def deliver(split: Correction) -> None:
            labels = [grain.label for grain in split.grains]
            self._forget_picks_of(labels[1:])
            self._correct("split", split, f"split {label} into {_listed(labels)}.")

        self._work(partial(correcting.split, self._scene(), label, self.subject.parts), deliver)

    def keep(self) -> None:
        """Note that the marked grains are right as they are, and go on."""
        self._record("keep", self._marked_grains(), f"kept {_listed(self.marked_labels)}.")
        self._then(self._ask_next)

    def leave_out(self) -> None:
        """Leave the marked grains out, and go on."""
        assert self.subject is not None
        rows = self.subject.rows
        new_rows = RowSet.of(self._shown.table.iloc[rows]) - self._shown.picks.left_out
        report = f"left out {_listed(self.marked_labels)}."
        self._record("leave out", self._marked_grains(), report, left_out=new_rows)
        self._shown.leave_out(rows)
        self._then(self._ask_next)

    def undo(self) -> None:
        """Take back the last decision, and show its grains again."""
        layer = self._layer
        assert layer is not None
        if state_of(layer).decisions.steps[-1].shape != layer.data.shape:
            self._on_error(ValueError("The layer has another shape now."))
            return
        decision, step = state_of(layer).decisions.take_last()
        self._report = ""
        picks = self._shown.picks
        if step.left_out:
            self._shown.picks = replace(picks, left_out=picks.left_out - step.left_out)
        reverse = [Change(voxels, label, former) for voxels, former, label in step.changes]
        self._then(partial(self._mark, decision.frame, step.labels, step.was_asked), reverse)

    @property
    def _frame(self) -> tuple[int, ...]:
        return tuple(self._shown.frame_indices().values())

    @property
    def _frame_table(self) -> pd.DataFrame:
        return self._shown.table[self._shown.in_frame]

    @property
    def _has_doubts(self) -> bool:
        """Whether there is a scan, and the grains stand out in it."""
        if self._layer is None or "doubt" not in self._shown.table:
            return False
        return self._scene().scan is not None and bool(self._frame_table["doubt"].notna().any())

    def _scene(self) -> Scene:
        """Gather the frame on show, with that of its scan."""
        result = self._shown.result
        assert self._layer is not None
        assert result is not None
        geometry = result.job.geometry
        # The sliders may stand beyond this layer.
        at = dict(zip(geometry.frame_axes.values(), self._frame, strict=True))
        index = tuple(
            int(np.clip(at[axis], 0, side - 1)) if axis in at else None
            for axis, side in enumerate(geometry.shape)
        )
        frame_of = partial(Frame.of, index=index, periodic=geometry.periodic or False)
        scene = Scene(frame_of(self._layer.data), result.background, geometry.spacing)
        scan = state_of(self._layer).scan
        if scan is None or finest(scan).shape != geometry.shape:
            return scene
        return scene._replace(scan=frame_of(finest(scan)))

    def _rows_of(self, frame: tuple[int, ...], labels: list[int]) -> list[int]:
        """Find the rows of those labels that the table has in a frame."""
        table = self._shown.table
        is_in_frame = (table[list(self._shown.frame_indices())].to_numpy() == frame).all(axis=1)
        ids = table["label"].to_numpy()
        return [
            int(row) for label in labels for row in np.flatnonzero(is_in_frame & (ids == label))
        ]

    def _marked_grains(self) -> tuple[Grain, ...]:
        assert self.subject is not None
        return tuple(grains_in(self._shown.table.iloc[self.subject.rows]))

    def _forget_picks_of(self, labels: list[int]) -> None:
        """Take new grains out of the picks, in which their ids may have stayed from a merge."""
        rows = RowSet.of(pd.DataFrame({**self._shown.frame_indices(), "label": labels}))
        picks = self._shown.picks
        groups = {name: rest for name, group in picks.groups.items() if (rest := group - rows)}
        cleared = replace(picks, left_out=picks.left_out - rows, groups=groups)
        if cleared != picks:
            self._shown.picks = cleared

    def _work(self, work: Callable[[Runner], Any], deliver: Callable[[Any], None]) -> None:
        self.lane_ahead.cancel()
        self.lane.start(lambda handle: work(_runner(handle)), deliver)
        self.changed.emit()

    def _record(
        self,
        action: Action,
        grains: tuple[Grain, ...],
        report: str,
        changes: list[Change] | None = None,
        left_out: RowSet | None = None,
    ) -> None:
        assert self._layer is not None
        shape = self._layer.data.shape
        step = Step(
            self.marked_labels, self._is_leading, changes or [], shape, left_out or RowSet()
        )
        state_of(self._layer).decisions.add(Decision(action, self._frame, grains), step)
        self._report = report

    def _correct(self, action: Action, correction: Correction, report: str) -> None:
        """Paint a correction. Then go on, or show what came of it if the user chose the grains."""
        self._record(action, correction.grains, report, correction.changes)
        labels = [grain.label for grain in correction.grains]
        show_outcome = partial(self._mark, self._frame, labels, False)
        self._then(self._ask_next if self._is_leading else show_outcome, correction.changes)

    def _then(self, sequel: Callable[[], None], changes: list[Change] | None = None) -> None:
        """Paint any changes, and let the sequel follow once they are measured."""
        assert self._layer is not None
        self.lane_ahead.cancel()
        if changes:
            _paint(self._layer, changes)
            state = state_of(self._layer)
            state.decisions.corrected_at = state.revision
        self._sequel = sequel
        if changes:
            self.corrected.emit()
        self._update()

    def _mark(self, frame: tuple[int, ...], labels: list[int], is_leading: bool) -> None:
        """Mark grains as if they were clicked, and move the viewer to the last."""
        rows = self._rows_of(frame, labels)
        self._is_marking = True
        try:
            if rows:
                self._shown.select(rows[-1])
            self._shown.marks = tuple(map(Mark, labels))
        finally:
            self._is_marking = False
        self._is_leading = is_leading
        self._update()

    def _review_of_frame(self) -> Review:
        scene = self._scene()
        assert scene.scan is not None
        key = (scene.scan.index, id(scene.scan.data), scene.spacing.tolist(), scene.background)
        if self._review is None or self._review[0] != key:
            self._review = (key, Review(self._frame_table))
        return self._review[1]

    def _ask_next(self) -> None:
        """Mark the grains of the worst open question, if there is one."""
        assert self._layer is not None
        self._asked = None
        if not self._has_doubts:
            self.changed.emit()
            return
        frame = self._frame
        table = self._frame_table
        decisions = [made for made in state_of(self._layer).decisions.made if made.frame == frame]
        left_out = set(table["label"][self._shown.picks.left_out.marks(table)].tolist())

        def deliver(questions: list[Question]) -> None:
            if questions:
                self._asked = questions[0]
                self._mark(frame, [grain.label for grain in self._asked.grains], True)
            else:
                self.changed.emit()

        find = partial(self._review_of_frame().questions, self._scene(), table, decisions, left_out)
        self._work(find, deliver)

    def _update(self) -> None:
        """Find the subject anew, or let the sequel of a decision run."""
        self.lane.cancel()
        self.lane_ahead.cancel()
        self.subject = None
        labels = self.marked_labels
        if self._asked is not None and [grain.label for grain in self._asked.grains] != labels:
            self._asked = None
        if not self._is_running or self._layer is None or self._shown.stale:
            self.changed.emit()
            return
        sequel = self._sequel
        self._sequel = None
        rows = self._rows_of(self._frame, labels)
        if sequel is not None:
            sequel()
        elif not labels or len(rows) < len(labels):
            self._ask_next()
        elif len(rows) > 1:
            self._present(rows, [])
        else:
            scene = self._scene()
            crosses = np.array(self.crossed_voxels, np.int64).reshape(-1, self._layer.ndim)
            marks = crosses[:, [at is None for at in scene.labels.index]]
            find_parts = partial(correcting.parts_of, scene, labels[0], marks)
            self._work(find_parts, partial(self._present, rows))

    def _present(self, rows: list[int], parts: list[Ints]) -> None:
        """Show the subject, and examine more grains while the user looks at it."""
        self.subject = Subject(rows, parts)
        self.changed.emit()
        if self._is_leading and self._has_doubts:
            review = self._review_of_frame()
            look = partial(review.look_ahead, self._scene(), self._frame_table, _GRAINS_AHEAD)
            self.lane_ahead.start(lambda handle: look(_runner(handle)), lambda _: None)

    def _on_turned(self) -> None:
        layer = self._shown.layer if self.applies else None
        if layer is not self._layer:
            if self._layer is not None:
                self._layer.mouse_drag_callbacks.remove(self._on_click)
            self._layer = layer
            self._review = None
            self._is_leading = False
            self._forget_last_decision()
            if layer is not None:
                layer.mouse_drag_callbacks.append(self._on_click)
        elif self._is_leading and self._sequel is None:
            # A new pass drops the marks.
            self._sequel = self._ask_next
        self._update()

    def _forget_last_decision(self) -> None:
        """Say no more of it, and let nothing follow it, since the user has turned elsewhere."""
        self._report = ""
        self._sequel = None
        self._asked = None

    def _on_values_changed(self) -> None:
        if not self._is_marking:
            self._forget_last_decision()
            self._update()

    def _on_selection(self) -> None:
        if self._is_marking:
            return
        self._forget_last_decision()
        self._is_leading = False
        self._update()

    def _on_click(self, layer: Labels, event: Any) -> Iterator[None]:
        """Mark the grain that is clicked. A click with Shift keeps the earlier marks."""
        kept_marks = self._shown.marks if "Shift" in event.modifiers else ()
        was_click = yield from clicked(layer, event)
        if not was_click:
            return
        label = label_at(layer, event)
        result = self._shown.result
        if label and result is not None and label != result.background:
            self._shown.marks = (*kept_marks, Mark(label, voxel_at(layer, event)))
