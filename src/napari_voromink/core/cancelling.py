"""How long work reports its progress, and learns that it was cancelled.

The work calls a `Checkpoint` between its short steps. Once the run is cancelled, the checkpoint
raises `CancelledError`, so the work itself needs no flag and no early return.
"""

from collections.abc import Callable

# Receives the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]
# Returns if the work may go on, and raises otherwise.
Checkpoint = Callable[[], None]


class CancelledError(Exception):
    """The run was stopped through its ``cancel`` event."""


def carry_on() -> None:
    """Do nothing, as the checkpoint of a run that cannot be cancelled."""
