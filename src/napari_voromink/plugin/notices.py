"""Text from files in napari's notifications."""

from ..io.tables import printable


def plain(text: str) -> str:
    """napari's labels render whatever looks like HTML, and have no setting against it."""
    return printable(text).replace("<", "‹").replace(">", "›").replace("&lt;", "‹")
