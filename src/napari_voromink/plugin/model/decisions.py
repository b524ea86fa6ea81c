"""The decisions that the user has made about a layer's grains, and how to take them back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...segmenting.correcting import Change
from ...segmenting.review import Decision
from .picks import RowSet


class Step(NamedTuple):
    """What it takes to undo a decision.

    Attributes
    ----------
    labels
        The labels that it was about.
    was_asked
        Whether the review had asked about them, or the user had chosen them.
    changes, shape
        What was painted, and the shape of the layer at that time.
    left_out
        The rows that it left out.
    """

    labels: list[int]
    was_asked: bool
    changes: list[Change]
    shape: tuple[int, ...]
    left_out: RowSet


@dataclass
class Decisions:
    """The decisions about one layer.

    Attributes
    ----------
    made
        All of them, in their order.
    steps
        How to undo the last ones. Those from a saved file cannot be undone.
    corrected_at
        The layer's revision when a decision last changed its labels.
    """

    made: list[Decision] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    corrected_at: int | None = None

    def add(self, decision: Decision, step: Step) -> None:
        """Record a decision."""
        self.made.append(decision)
        self.steps.append(step)

    def take_last(self) -> tuple[Decision, Step]:
        """Remove the last decision, and return it with its step."""
        return self.made.pop(), self.steps.pop()
