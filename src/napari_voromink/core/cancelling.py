"""How long work reports its progress, and learns that it was cancelled."""

from collections.abc import Callable

Progress = Callable[[float], None]
Checkpoint = Callable[[], None]


class CancelledError(Exception):
    """The run was stopped through its ``cancel`` event."""


def carry_on() -> None:
    """The checkpoint of a run that cannot be cancelled."""
