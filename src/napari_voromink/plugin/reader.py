"""Open files in napari with their calibration.

`read_layers` reads a file as the command does, and shows what it had to guess as notifications.
napari calls `read_anything`, which passes the files that we cannot read on to other readers.
"""

from pathlib import Path
from typing import Any

import npe2
from napari.layers import Layer
from napari.utils.notifications import show_warning

from ..io import Dataset, ReadOptions
from ..io.dataset import DamagedFileError, SeveralImagesError
from ..io.formats.ome_zarr import is_zarr
from ..io.reading import read_quietly
from ..io.saved import SUFFIX
from ..jobs.from_dataset import doubts, open_axes
from .layers.from_dataset import frames_to_open, layer_data, without_assumed_distance
from .notices import opening_message, plain
from .samples import LayerData
from .saved import reopen

# A file's images are all opened only if there are no more than this many.
_MOST_LAYERS = 12
# The names of this plugin, and of the one that comes with napari.
_THIS_PLUGIN = "napari-voromink"
_BUILT_IN = "napari"
# How the CSV file begins in which napari saves a Shapes layer.
_SHAPES_HEADER = b"index,shape-type,"


def read_anything(path: str | list[str]) -> list[LayerData | Layer]:
    """Read a file with our reader if it can, and else with napari's or another plugin's.

    Once this reader is remembered for a suffix, it gets all files of that suffix. So stacks of
    files, addresses, and whatever only others can read are passed on.
    """
    if isinstance(path, list) and len(path) == 1:
        path = path[0]
    if isinstance(path, list) or not Path(path).exists() or _holds_shapes(Path(path)):
        return _read_by(_BUILT_IN, path)
    file = Path(path)
    try:
        return read_layers(file)
    except (ValueError, ImportError) as error:
        for plugin in _other_readers(file, error):
            try:
                layers = _read_by(plugin, path)
            except Exception:  # whatever its libraries raise; our message says more
                continue
            notice = f"{file.name} was opened by {plugin}, possibly without a calibration."
            show_warning(plain(f"{notice} {error}"))
            return layers
        raise


def _other_readers(path: Path, error: Exception) -> list[str]:
    """Name the plugins to try after our reader has failed with this error, napari's own last.

    None may fill in what a damaged file lacks, or stack slices regardless of their gaps and order.
    """
    holds_slices = path.is_dir() and not is_zarr(path)
    if isinstance(error, DamagedFileError) or (holds_slices and not isinstance(error, ImportError)):
        return []
    readers = npe2.PluginManager.instance().iter_compatible_readers([str(path)])
    left_out = {_THIS_PLUGIN, _BUILT_IN} if holds_slices else {_THIS_PLUGIN}
    plugins = {reader.plugin_name for reader in readers} - left_out
    return sorted(plugins, key=lambda plugin: (plugin == _BUILT_IN, plugin))


def read_layers(path: Path) -> list[LayerData | Layer]:
    """Read the layers of a file, whatever it holds. Guesses become notifications."""
    try:
        if path.suffix.lower() == SUFFIX:
            return list(reopen(path))
        return list(_layers_of(path, _read_datasets(path)))
    except ValueError as error:
        error_type = DamagedFileError if isinstance(error, DamagedFileError) else ValueError
        raise error_type(plain(opening_message(str(error)))) from error


def _read_datasets(path: Path) -> list[Dataset]:
    """Read all images of a file if they are few, since napari cannot ask which one is wanted."""
    try:
        usual_dataset = read_quietly(path, ReadOptions())
    except SeveralImagesError as error:
        if len(error.choices) > _MOST_LAYERS:
            raise
        names = error.choices
    else:
        if not 0 < len(usual_dataset.other_channels) < _MOST_LAYERS:
            return frames_to_open(usual_dataset, _MOST_LAYERS)
        # The last layer lies on top, and is selected.
        names = (*usual_dataset.other_channels, str(usual_dataset.name))
    return [read_quietly(path, ReadOptions(dataset=name)) for name in names]


def _layers_of(path: Path, datasets: list[Dataset]) -> list[LayerData]:
    """Describe a layer for each dataset of a file, and warn of what was guessed."""
    layers = []
    for dataset in map(without_assumed_distance, datasets):
        shows_dataset_name = dataset.name and (len(datasets) > 1 or dataset.is_height_map)
        name = plain(f"{path.stem} {dataset.name}" if shows_dataset_name else path.stem)
        notes = doubts(dataset, {})
        open_letters = open_axes(dataset)
        if open_letters:
            notes.append(f"The file gives no voxel size along {open_letters}. Complete `spacing`.")
        for note in notes:
            show_warning(plain(f"{name}: {opening_message(note)}"))
        layers.append(layer_data(dataset, name))
    return layers


def _read_by(plugin: str, path: str | list[str]) -> list[Any]:
    paths = [path] if isinstance(path, str) else path
    return list(npe2.read(paths, stack=not isinstance(path, str), plugin_name=plugin))


def _holds_shapes(path: Path) -> bool:
    """Tell whether a file is napari's CSV of shapes, which has coordinates but is no cloud."""
    if path.suffix.lower() != ".csv":
        return False
    with path.open("rb") as file:
        return file.read(len(_SHAPES_HEADER)) == _SHAPES_HEADER
