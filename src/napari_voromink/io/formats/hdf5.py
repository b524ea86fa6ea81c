"""Read HDF5 files, with the calibration that Fiji, ilastik, DREAM.3D and GrainMapper3D write.

The file is searched for arrays that could be images, also through links. The chosen one is
calibrated by its attributes, unless it lies in an image geometry of DREAM.3D 7 or 8, which has
no unit, or in GrainMapper3D's group LabDCT.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...core.types import Array
from ..calibration import (
    calibrated,
    from_attributes,
    shortest_decimal,
    sizes_from_xyz,
    with_inherited,
    with_origin,
)
from ..dataset import (
    LOAD_BELOW_BYTES,
    Dataset,
    InputError,
    ReadOptions,
    choose_image,
    last_part,
    listed,
    optional,
)
from ..lazy import LazyArray

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".dream3d")
# What GrainMapper3D and DREAM.3D call the array of grain ids.
_GRAIN_MAPS = ("GrainId", "GrainIds", "FeatureIds")
# DREAM.3D 7 keeps a geometry as arrays in a group of this name.
_DREAM3D_7_GROUP = "_SIMPL_GEOMETRY"
# The names of those arrays. Version 8 has attributes instead, with a "_" before each name.
_DREAM3D_KEYS = ("DIMENSIONS", "SPACING", "ORIGIN")


def _h5py() -> ModuleType:
    """Import h5py, or say how to get it."""
    return optional("h5py", "formats", "HDF5")


@dataclass(frozen=True)
class LazyDataset(LazyArray):
    """An array of HDF5 that opens its file for each read, so that any process can use it."""

    name: str
    paths: tuple[Path, ...]
    chunks: tuple[int, ...] | None

    @property
    def files(self) -> tuple[Path, ...]:
        """The file that was opened, and those that its links and virtual datasets lead to."""
        return self.paths

    def __getitem__(self, key: Any) -> Any:
        with _h5py().File(self.paths[0], "r") as file:
            return file[self.name][key]


class _Dream3dGrid(NamedTuple):
    """An image geometry of DREAM.3D, with each field in the order x, y, z.

    ``corner`` is that of the first voxel, not its centre.
    """

    counts: Any
    spacing: Any
    corner: Any


def _groups_above(file: Any, name: str) -> Iterator[Any]:
    """Yield the groups that hold an array, the nearest first."""
    for place in PurePosixPath("/", name).parents:
        yield file[str(place)]


def _grid_in_group(group: Any) -> _Dream3dGrid | None:
    """Read the image geometry of a group, if it is one."""
    if _DREAM3D_7_GROUP in group:
        geometry = group[_DREAM3D_7_GROUP]
        if all(key in geometry for key in _DREAM3D_KEYS):
            return _Dream3dGrid(*(geometry[key][()] for key in _DREAM3D_KEYS))
    if all(f"_{key}" in group.attrs for key in _DREAM3D_KEYS):
        return _Dream3dGrid(*(group.attrs[f"_{key}"] for key in _DREAM3D_KEYS))
    return None


def _grid_of(file: Any, name: str) -> _Dream3dGrid | None:
    """Find the geometry above an array, if the array has a value for each of its cells."""
    for group in _groups_above(file, name):
        if grid := _grid_in_group(group):
            fills_grid = file[name].shape[:3] == tuple(grid.counts[::-1])
            return grid if fills_grid else None
    return None


def _calibrate_dream3d(data: Array, grid: _Dream3dGrid) -> Dataset:
    """Calibrate DREAM.3D's cell data, which are stored as z, y, x and component."""
    sizes = sizes_from_xyz(grid.spacing)
    dataset = calibrated(data, "ZYXC"[: data.ndim], sizes, "the DREAM.3D geometry")
    first_voxel = [
        shortest_decimal(corner) + shortest_decimal(step) / 2
        for corner, step in zip(grid.corner, grid.spacing, strict=True)
    ]
    return with_origin(dataset, dict(zip("XYZ", first_voxel, strict=True)))


def _calibrate_grain_mapper(file: Any, data: Array) -> Dataset:
    """Calibrate an array of GrainMapper3D, which gives the centre of the volume as x, y, z."""
    steps = np.ravel(file["LabDCT/Spacing"])
    sizes = sizes_from_xyz(steps.tolist(), "mm")
    dataset = calibrated(data, "ZYXC"[: data.ndim], sizes, "LabDCT/Spacing")
    if "LabDCT/Center" not in file or data.ndim < 3:
        return dataset
    counts = np.array(data.shape[2::-1])
    first_voxel = np.ravel(file["LabDCT/Center"]) - (counts - 1) / 2 * steps
    return with_origin(dataset, dict(zip("XYZ", first_voxel, strict=True)))


def _walk(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each array below a group once, with its place, and None for a broken link."""
    h5py = _h5py()

    def is_link(name: str) -> bool:
        return not isinstance(group.get(name, getlink=True), h5py.HardLink)

    # Links come last, so that an array is listed under its true name.
    for name in sorted(group, key=is_link):
        member = group.get(name)
        if member is None:
            yield prefix + name, None
        elif member not in seen:
            seen.add(member)
            if isinstance(member, h5py.Group):
                yield from _walk(member, f"{prefix}{name}/", seen)
            else:
                yield prefix + name, member


def _is_image(member: Any) -> bool:
    """Tell whether a member of a file is an array of numbers with two or more axes."""
    shape = getattr(member, "shape", None) or ()
    return len(shape) >= 2 and member.size > 0 and member.dtype.kind in "biuf"


def _choose_array(file: Any, wanted: str | None) -> tuple[str, list[str]]:
    """Return the place of the image to read, and the broken links that might have led to others."""
    if wanted is not None and _is_image(file.get(wanted)):
        return wanted.strip("/"), []
    members = dict(_walk(file, "", seen={file["/"]}))
    images = [place for place, member in members.items() if _is_image(member)]
    broken_links = [place for place, member in members.items() if member is None]
    if broken_links and (not images or (wanted or "").strip("/") in broken_links):
        raise InputError(
            f"The link {listed(broken_links)} leads to a file or dataset that is absent. "
            "Keep linked files beside this one."
        )
    # DREAM.3D also stores a table of values for each grain, as a 2D array.
    images = [place for place in images if _grid_of(file, place)] or images
    named_as_wanted = [place for place in images if last_part(place) == wanted]
    if len(named_as_wanted) == 1:
        return named_as_wanted[0], []
    return choose_image(images, wanted, usual=_GRAIN_MAPS), broken_links


def _checked_files_of(array: Any) -> tuple[Path, ...]:
    """List the files that hold the values of an array, and refuse it if one is absent.

    HDF5 would fill in the absent parts of a virtual dataset without a word.
    """
    home = Path(array.file.filename).resolve()
    files = [home]
    sources = array.virtual_sources() if array.is_virtual else ()
    for source in sources:
        stated = home if source.file_name == "." else home.parent / source.file_name
        file = stated if stated.is_file() else home.with_name(stated.name)
        if not file.is_file():
            raise InputError(f"The image is incomplete: a part is in {stated}, which is absent.")
        with _h5py().File(file, "r") as source_file:
            if source.dset_name not in source_file:
                raise InputError(f"The image is incomplete: {file} has no {source.dset_name}.")
        files.append(file)
    return tuple(dict.fromkeys(files))


def _calibrate(file: Any, name: str, data: Array) -> Dataset:
    """Calibrate the values of the array ``name`` by whatever the file states."""
    array = file[name]
    group_attributes = (group.attrs for group in _groups_above(file, name))
    attributes = with_inherited(array.attrs, group_attributes)
    dataset = from_attributes(data, attributes, [axis.label for axis in array.dims])
    if grid := _grid_of(file, name):
        return replace(_calibrate_dream3d(data, grid), holds_labels=last_part(name) in _GRAIN_MAPS)
    if dataset.spacing is None and name.startswith("LabDCT/") and "LabDCT/Spacing" in file:
        return _calibrate_grain_mapper(file, data)
    return dataset


def read_hdf5(path: Path, options: ReadOptions) -> Dataset:
    """Read the only image of a file, its grain map, or the one that ``options.dataset`` names."""
    with _h5py().File(path, "r") as file:
        name, broken_links = _choose_array(file, options.dataset)
        array = file[name]
        files = (path.resolve(), *_checked_files_of(array))
        if array.nbytes < LOAD_BELOW_BYTES:
            data = array[()]
        else:
            data = LazyDataset(array.shape, array.dtype, name, files, array.chunks)
        dataset = replace(_calibrate(file, name, data), name=name)
    if not broken_links:
        return dataset
    return dataset.noting(f"{name} was read, and the links {listed(broken_links)} lead nowhere.")
