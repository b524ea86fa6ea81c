"""Word messages for napari's notifications.

A message may quote a file, so it is made `plain` before napari shows it. The options that it
names are replaced by the labels of their controls.
"""

from typing import Any

from napari.utils.notifications import notification_manager

from ..core.errors import DoubtfulResultWarning
from ..interface.messages import options_named, with_controls
from ..interface.options import Stage
from ..io.tables import printable

# The label of the kind's control while a file is opened.
READ_AS = {"kind": "Read as"}


def plain(text: str) -> str:
    """Replace what looks like HTML, since napari's labels render it and cannot be told not to."""
    return printable(text).replace("<", "‹").replace(">", "›").replace("&lt;", "‹")


def opening_message(message: str, *, in_dialog: bool = False) -> str:
    """Word a reader's message for the window.

    If it names controls of the dialog "Open as…" and is shown elsewhere, say where they are.
    """
    names_dialog_controls = any(
        option.stage is Stage.READ or option.name in READ_AS for option in options_named(message)
    )
    text = with_controls(message, READ_AS)
    if names_dialog_controls and not in_dialog:
        text += " Open as… has these settings."
    return text


def relay_doubt(warning: tuple[Any, ...]) -> None:
    """Show a worker's warning of a doubtful result, once.

    napari's workers catch all warnings, and pass on none.
    """
    message, category, *source_location = warning
    if issubclass(category, DoubtfulResultWarning):
        reworded = category(plain(with_controls(str(message))))
        notification_manager.receive_warning(reworded, category, *source_location)
