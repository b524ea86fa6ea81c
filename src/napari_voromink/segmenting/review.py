"""Find the doubtful cuts and joins of a frame, and put them in order, the worst first.

Each grain gets a `close_up`, which raises *questions*: whether it is one with a neighbour, and
whether it is two. That takes some hundredths of a second, so the grains are examined a few at a
time, those with the highest ``doubt`` first. What is found for a grain holds until it is edited.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, Literal, NamedTuple, get_args

import pandas as pd

from ..core.types import Ints
from ..images.frames import Frame
from ..tables.summary import DOUBTFUL
from ..tasks.runner import Runner
from .close_up import Scene, close_up, worth
from .correcting import Grain

Action = Literal["merge", "split", "keep", "leave out"]

# A correction with a lower chance of being right is not proposed, unless its grain is doubtful.
_LEAST_CHANCE = 0.05
# So many grains are examined before a question is chosen for the first time, or none is left.
_GRAINS_AT_ONCE = 64
# Grains that the border cuts are mostly left out, so mending them is worth this much less.
_WORTH_AT_THE_BORDER = 0.1


class Question(NamedTuple):
    """Two grains that may be one, or a grain that may be two, with the chance and the `worth`."""

    grains: tuple[Grain, ...]
    chance: float
    worth: float


class Decision(NamedTuple):
    """What the user did in the frame with these indices, and the grains that came of it."""

    action: Action
    frame: tuple[int, ...]
    grains: tuple[Grain, ...]

    def to_json(self) -> dict[str, Any]:
        """Return the decision as lists, dictionaries and numbers."""
        grains = [grain._asdict() for grain in self.grains]
        return {"action": self.action, "frame": list(self.frame), "grains": grains}


def decisions_from_json(entries: Iterable[Any]) -> list[Decision]:
    """Read what `Decision.to_json` wrote, and pass over the actions of later releases."""
    return [
        Decision(
            entry["action"],
            tuple(map(int, entry["frame"])),
            tuple(Grain(int(grain["label"]), int(grain["n_voxels"])) for grain in entry["grains"]),
        )
        for entry in entries
        if entry["action"] in get_args(Action)
    ]


def grains_in(table: pd.DataFrame) -> list[Grain]:
    """List the grain of each row."""
    return list(map(Grain, table["label"].tolist(), table["n_voxels"].tolist()))


def _reaches_border(voxels: Ints, frame: Frame) -> bool:
    is_at_an_end = (voxels == 0) | (voxels == frame.shape - 1)
    return bool(is_at_an_end[:, ~frame.periodic].any())


class _Rows:
    """The grain, the box, the doubt and ``touches_border`` of each label in a frame's table."""

    def __init__(self, table: pd.DataFrame, d: int) -> None:
        labels = table["label"].tolist()
        lows = table[[f"bbox_min_{axis}" for axis in range(d)]].to_numpy()
        highs = table[[f"bbox_max_{axis}" for axis in range(d)]].to_numpy()
        self.grains = dict(zip(labels, grains_in(table), strict=True))
        self.boxes = dict(zip(labels, zip(lows, highs, strict=True), strict=True))
        self.doubts = dict(zip(labels, table["doubt"].fillna(0).tolist(), strict=True))
        self.touches_border = dict(zip(labels, table["touches_border"].tolist(), strict=True))


def _questions_about(grain: Grain, scene: Scene, rows: _Rows, runner: Runner) -> Iterator[Question]:
    low, high = rows.boxes[grain.label]
    view = close_up(scene, grain.label, low, high, runner)

    def question(grains: Iterable[Grain], chance: float, voxels: float, is_cut: bool) -> Question:
        weight = _WORTH_AT_THE_BORDER if is_cut else 1.0
        return Question(tuple(grains), chance, weight * worth(chance, voxels))

    doubt = rows.doubts[grain.label]
    neighbours = {} if view is None else view.neighbours(doubt)
    for label, chance in neighbours.items():
        # A label outside the sample has no row.
        if chance >= _LEAST_CHANCE and label in rows.grains:
            pair = sorted([grain, rows.grains[label]], key=lambda one: (-one.n_voxels, one.label))
            is_cut = rows.touches_border[grain.label] or rows.touches_border[label]
            # Even a crumb is a wrong row, so a merge counts as much as a split into halves.
            yield question(pair, chance, (pair[0].n_voxels + pair[1].n_voxels) / 2, is_cut)
    # Each whole grain that the table marks as doubtful gets its turn.
    is_marked = doubt >= DOUBTFUL and not rows.touches_border[grain.label]
    cut = None if view is None else view.best_cut(doubt, 0.0 if is_marked else _LEAST_CHANCE)
    if cut is not None:
        is_cut = all(_reaches_border(side, scene.labels) for side in (cut.cut_off, cut.rest))
        yield question([grain], cut.chance, len(cut.cut_off), is_cut)
    elif is_marked:
        yield Question((grain,), 0.0, 0.0)


class Review:
    """The questions about the grains of one frame, as far as those have been examined.

    Each method takes the frame's rows of a table that is up to date, and has a ``doubt``.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self._grains_at_first = set(grains_in(table))
        self._questions: dict[Grain, list[Question]] = {}

    def _waiting(self, table: pd.DataFrame) -> list[Grain]:
        """List the grains that are still to be examined, the most doubtful first."""
        by_doubt = table.sort_values("doubt", ascending=False, kind="stable")
        return [grain for grain in grains_in(by_doubt) if grain not in self._questions]

    def _examine(
        self, grains: list[Grain], scene: Scene, table: pd.DataFrame, runner: Runner
    ) -> None:
        rows = _Rows(table, scene.labels.d)
        for grain in grains:
            questions = list(_questions_about(grain, scene, rows, runner))
            # Work is cancelled before the labels are edited, so nothing half edited is kept.
            runner.checkpoint()
            self._questions[grain] = questions

    def look_ahead(self, scene: Scene, table: pd.DataFrame, count: int, runner: Runner) -> None:
        """Examine so many more grains."""
        self._examine(self._waiting(table)[:count], scene, table, runner)

    def _open_questions(
        self, grains: Collection[Grain], decisions: Iterable[Decision]
    ) -> list[Question]:
        settled = {frozenset(decision.grains) for decision in decisions}
        found = [question for grain in grains for question in self._questions.get(grain, ())]
        questions = []
        for question in sorted(found, key=lambda question: (-question.worth, question.grains)):
            asked_about = frozenset(question.grains)
            if asked_about not in settled and all(grain in grains for grain in asked_about):
                # Each grain of a pair raises the same question.
                settled.add(asked_about)
                questions.append(question)
        return questions

    def questions(
        self,
        scene: Scene,
        table: pd.DataFrame,
        decisions: Collection[Decision],
        left_out: Collection[int],
        runner: Runner,
    ) -> list[Question]:
        """List the open questions, the worst first. There are none only if no grain has any.

        ``decisions`` are those of this frame, and nothing is asked about the labels ``left_out``.
        """
        grains = {grain for grain in grains_in(table) if grain.label not in left_out}
        waiting = self._waiting(table)
        if self._questions:
            # Only what a correction has made cannot wait for `look_ahead`.
            waiting = [grain for grain in waiting if grain not in self._grains_at_first]
        while True:
            self._examine(waiting[:_GRAINS_AT_ONCE], scene, table, runner)
            questions = self._open_questions(grains, decisions)
            waiting = self._waiting(table)
            if questions or not waiting:
                return questions
