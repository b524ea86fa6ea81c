"""Open files in napari with their calibration. What else napari reads is passed on to it."""

from pathlib import Path
from typing import Any

import npe2
from napari.layers import Layer
from napari.utils.notifications import show_warning

from ..io import Dataset, ReadOptions
from ..io.dataset import DamagedFileError, SeveralImagesError
from ..io.formats import pictures, tiff
from ..io.reading import read_quietly
from ..io.saved import SUFFIX
from ..jobs.from_dataset import doubts, open_axes
from .layers.from_dataset import layer_data, without_assumed_distance
from .notices import of_opening, plain
from .samples import LayerData
from .saved import reopen

_MOST_LAYERS = 12
_READ_BY_NAPARI = (*tiff.SUFFIXES, *pictures.SUFFIXES, ".npy", ".csv", ".zarr")


def _datasets(path: Path) -> list[Dataset]:
    """napari has no way to ask which image is wanted, so a few are all opened."""
    try:
        usual = read_quietly(path, ReadOptions())
    except SeveralImagesError as error:
        if len(error.choices) > _MOST_LAYERS:
            raise
        names = error.choices
    else:
        if not 0 < len(usual.other_channels) < _MOST_LAYERS:
            return [usual]
        # The last layer lies on top, and is selected.
        names = (*usual.other_channels, str(usual.name))
    return [read_quietly(path, ReadOptions(dataset=name)) for name in names]


def _layers(path: Path, datasets: list[Dataset]) -> list[LayerData]:
    layers = []
    for dataset in map(without_assumed_distance, datasets):
        named = dataset.name and (len(datasets) > 1 or dataset.kind == "heights")
        name = plain(f"{path.stem} {dataset.name}" if named else path.stem)
        notes = doubts(dataset, {})
        if absent := open_axes(dataset):
            notes.append(f"The file gives no voxel size along {absent}. Complete `spacing`.")
        for note in notes:
            show_warning(plain(f"{name}: {of_opening(note)}"))
        layers.append(layer_data(dataset, name))
    return layers


def _read_by_napari(path: str | list[str]) -> list[Any]:
    return list(
        npe2.read(
            [path] if isinstance(path, str) else path,
            stack=not isinstance(path, str),
            plugin_name="napari",
        )
    )


def _holds_shapes(path: Path) -> bool:
    """napari's own CSV of a Shapes layer has coordinates too, but is no cloud."""
    if path.suffix.lower() != ".csv":
        return False
    with path.open("rb") as file:
        return file.read(17) == b"index,shape-type,"


def read_layers(path: Path) -> list[LayerData | Layer]:
    """The layers of a file, whatever it holds. Guesses become notifications."""
    try:
        if path.suffix.lower() == SUFFIX:
            return list(reopen(path))
        return list(_layers(path, _datasets(path)))
    except ValueError as error:
        kind = DamagedFileError if isinstance(error, DamagedFileError) else ValueError
        raise kind(plain(of_opening(str(error)))) from error


def read_anything(path: str | list[str]) -> list[LayerData | Layer]:
    """Once this reader is remembered for a suffix, it gets all files of that suffix.

    So stacks of files, addresses, and whatever only napari can read go to napari's reader.
    A damaged file does not, as napari would fill in what is missing.
    """
    path = path[0] if isinstance(path, list) and len(path) == 1 else path
    if isinstance(path, list) or not Path(path).exists() or _holds_shapes(Path(path)):
        return _read_by_napari(path)
    file = Path(path)
    try:
        return read_layers(file)
    except (ValueError, ImportError) as error:
        if isinstance(error, DamagedFileError) or file.suffix.lower() not in _READ_BY_NAPARI:
            raise
        try:
            layers = _read_by_napari(path)
        except Exception:  # whatever its libraries raise; our message says more
            raise error from None
        show_warning(
            plain(f"{file.name} was opened by napari, without a calibration. ") + str(error)
        )
        return layers
