"""The reader and the writers that napari calls.

napari imports this module just to ask whether a file can be read. So each function imports what
it needs, and the rest of the package is loaded only when one is used.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def _read(path: str | list[str]) -> list[Any]:
    from .reader import read_anything

    return read_anything(path)


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Return our reader, or None for a folder of no known format.

    Every file is taken, since napari does not try another reader after a remembered one.
    """
    if isinstance(path, str) and Path(path).is_dir():
        from ..io.reading import find_format

        return _read if find_format(Path(path)) else None
    return _read


def write_measured(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer with its result."""
    from .saved import measured_layer, save_measured

    save_measured(measured_layer(data, attributes), Path(path))
    return [path]


def write_labels(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save labels as a calibrated TIFF."""
    from .saved import labels_layer, save_labels

    save_labels(labels_layer(data, attributes), Path(path))
    return [path]
