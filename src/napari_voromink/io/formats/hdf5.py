"""HDF5 files, with the calibration that Fiji, ilastik, DREAM.3D and GrainMapper3D write.

The image geometry of DREAM.3D's HDF5 files, versions 7 and 8. They are read without a unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ..calibration import (
    calibrated,
    from_attributes,
    placed,
    shortest,
    sizes_from_x,
    with_inherited,
)
from ..dataset import LOAD_BELOW_BYTES, Dataset, ReadOptions, choose, listed, optional
from ..lazy import LazyArray

_VERSION_7 = "_SIMPL_GEOMETRY"


class Grid(NamedTuple):
    """Each in the order x, y, z. ``corner`` is that of the first voxel, not its centre."""

    counts: Any
    spacing: Any
    corner: Any


def _stated_grid(group: Any) -> Grid | None:
    keys = ("DIMENSIONS", "SPACING", "ORIGIN")
    if _VERSION_7 in group and all(key in group[_VERSION_7] for key in keys):
        return Grid(*(group[_VERSION_7][key][()] for key in keys))
    if all(f"_{key}" in group.attrs for key in keys):
        return Grid(*(group.attrs[f"_{key}"] for key in keys))
    return None


def grid_of(file: Any, name: str) -> Grid | None:
    """The geometry above a dataset, if that has a value for each of its cells."""
    for place in PurePosixPath("/", name).parents:
        if grid := _stated_grid(file[str(place)]):
            return grid if file[name].shape[:3] == tuple(grid.counts[::-1]) else None
    return None


def on_grid(data: Array, grid: Grid) -> Dataset:
    """Cell data are stored as z, y, x and component."""
    sizes = sizes_from_x(grid.spacing)
    dataset = calibrated(data, "ZYXC"[: data.ndim], sizes, "the DREAM.3D geometry")
    centre = [
        shortest(corner) + shortest(step) / 2
        for corner, step in zip(grid.corner, grid.spacing, strict=True)
    ]
    return placed(dataset, dict(zip("XYZ", centre, strict=True)))


SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".dream3d")
_GRAIN_MAPS = ("GrainId", "GrainIds", "FeatureIds")


@dataclass(frozen=True)
class LazyDataset(LazyArray):
    """A dataset that opens its file for each read, so that any process can use it."""

    name: str
    paths: tuple[Path, ...]

    @property
    def files(self) -> tuple[Path, ...]:
        """The file that was opened, and those that its links and virtual datasets lead to."""
        return self.paths

    def __getitem__(self, key: Any) -> Any:
        with optional("h5py", "formats", "HDF5").File(self.paths[0], "r") as file:
            return file[self.name][key]


def _walk(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Each dataset once, links followed, and None for a link that leads nowhere."""
    h5py = optional("h5py", "formats", "HDF5")
    for name in sorted(
        group, key=lambda n: not isinstance(group.get(n, getlink=True), h5py.HardLink)
    ):
        item = group.get(name)
        if item is None:
            yield prefix + name, None
        elif item not in seen:
            seen.add(item)
            if isinstance(item, h5py.Group):
                yield from _walk(item, f"{prefix}{name}/", seen)
            else:
                yield prefix + name, item


def _is_image(item: Any) -> bool:
    shape = getattr(item, "shape", None) or ()
    return len(shape) >= 2 and item.size > 0 and item.dtype.kind in "biuf"


def _choose(file: Any, wanted: str | None) -> tuple[str, list[str]]:
    """The image's place, and the broken links that might have led to another."""
    if wanted is not None and _is_image(file.get(wanted)):
        return wanted.strip("/"), []
    items = dict(_walk(file, "", {file["/"]}))
    images = [place for place, item in items.items() if _is_image(item)]
    broken = [place for place, item in items.items() if item is None]
    if broken and (not images or (wanted or "").strip("/") in broken):
        raise ValueError(
            f"The link {listed(broken)} leads to a file or dataset that is absent. "
            "Keep linked files beside this one."
        )
    # DREAM.3D also stores a table of values for each grain, as a 2D array.
    images = [place for place in images if grid_of(file, place)] or images
    by_last_name = [place for place in images if place.rpartition("/")[2] == wanted]
    if len(by_last_name) == 1:
        return by_last_name[0], []
    return choose(images, wanted, _GRAIN_MAPS), broken


def _files_of(item: Any) -> tuple[Path, ...]:
    """HDF5 fills in the absent parts of a virtual dataset without a word."""
    home = Path(item.file.filename).resolve()
    files = {home: None}
    for source in item.virtual_sources() if item.is_virtual else ():
        named = home if source.file_name == "." else home.parent / source.file_name
        file = named if named.is_file() else home.with_name(named.name)
        if not file.is_file():
            raise ValueError(f"The image is incomplete: a part is in {named}, which is absent.")
        with optional("h5py", "formats", "HDF5").File(file, "r") as other:
            if source.dset_name not in other:
                raise ValueError(f"The image is incomplete: {file} has no {source.dset_name}.")
        files[file] = None
    return tuple(files)


def _grain_mappers(file: Any, data: Any) -> Dataset:
    """GrainMapper3D gives the centre of the volume, in the order x, y, z."""
    steps = np.ravel(file["LabDCT/Spacing"])
    sizes = sizes_from_x(steps.tolist(), "mm")
    dataset = calibrated(data, "ZYXC"[: data.ndim], sizes, "LabDCT/Spacing")
    if "LabDCT/Center" not in file or data.ndim < 3:
        return dataset
    first = np.ravel(file["LabDCT/Center"]) - (np.array(data.shape[2::-1]) - 1) / 2 * steps
    return placed(dataset, dict(zip("XYZ", first, strict=True)))


def read_hdf5(path: Path, options: ReadOptions) -> Dataset:
    """The one image of a file, its grain map, or the one named by ``options.dataset``."""
    with optional("h5py", "formats", "HDF5").File(path, "r") as file:
        name, broken = _choose(file, options.dataset)
        item = file[name]
        lazy = LazyDataset(item.shape, item.dtype, name, (path.resolve(), *_files_of(item)))
        data = item[()] if item.nbytes < LOAD_BELOW_BYTES else lazy
        groups = (file[str(place)].attrs for place in PurePosixPath("/", name).parents)
        attributes = with_inherited(item.attrs, groups)
        dataset = from_attributes(data, attributes, [axis.label for axis in item.dims])
        if grid := grid_of(file, name):
            dataset = on_grid(data, grid)
        elif dataset.spacing is None and name.startswith("LabDCT/") and "LabDCT/Spacing" in file:
            dataset = _grain_mappers(file, data)
    grains = grid is not None and name.rpartition("/")[2] in _GRAIN_MAPS
    dataset = replace(dataset, name=name, holds_labels=grains)
    if broken:
        return dataset.noting(f"{name} was read, and the links {listed(broken)} lead nowhere.")
    return dataset
