"""Text from files in napari's notifications."""

from typing import Any

from napari.utils.notifications import notification_manager

from ..core.errors import DoubtfulResultWarning
from ..interface.messages import options_named, with_controls
from ..interface.options import Stage
from ..io.tables import printable

# What the kind is called while a file is opened.
READ_AS = {"kind": "Read as"}


def plain(text: str) -> str:
    """napari's labels render whatever looks like HTML, and have no setting against it."""
    return printable(text).replace("<", "‹").replace(">", "›").replace("&lt;", "‹")


def of_opening(message: str, *, in_dialog: bool = False) -> str:
    """A reader's message. Outside the dialog "Open as…", it says where its controls are."""
    is_there = any(own.stage is Stage.READ or own.name in READ_AS for own in options_named(message))
    return with_controls(message, READ_AS) + " Open as… has these settings." * (
        is_there and not in_dialog
    )


def relay_doubt(warning: tuple[Any, ...]) -> None:
    """Show a worker's warning, once. napari's workers catch them, and pass on none."""
    message, category, *place = warning
    if issubclass(category, DoubtfulResultWarning):
        notification_manager.receive_warning(
            category(plain(with_controls(str(message)))), category, *place
        )
