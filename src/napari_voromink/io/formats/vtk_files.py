"""Read VTK's image data, in the legacy and the XML format, with values at points or in cells.

A rectilinear grid is read too, if its steps are even. VTK lists everything as x, y, z, and has
no unit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..calibration import (
    along_voxel_axes,
    calibrated,
    check_right_angles,
    sizes_from_xyz,
    with_origin,
)
from ..dataset import Dataset, InputError, ReadOptions, choose_image, optional
from ..units import rounded

SUFFIXES = (".vti", ".vtk")
# The usual names of an array of grain ids.
_GRAIN_MAPS = ("FeatureIds", "GrainIds", "material")
# The steps of a rectilinear grid count as even if they differ by at most this share.
_EVEN_STEP_TOLERANCE = 1e-2


def _vtk(module: str) -> ModuleType:
    """Import one module of VTK, or say how to get it."""
    return optional(f"vtkmodules.{module}", "vtk", "VTK")


def _as_numpy(array: Any) -> Any:
    """View an array of VTK as one of NumPy."""
    return _vtk("util.numpy_support").vtk_to_numpy(array)


@contextmanager
def _raising_complaints() -> Iterator[None]:
    """Raise what VTK writes to its output window. By itself, it just returns what it has."""
    core = _vtk("vtkCommonCore")
    usual_window = core.vtkOutputWindow.GetInstance()
    recorder = core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(recorder)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(usual_window)
    if complaint := recorder.GetOutput().strip():
        raise InputError(f"The file is truncated or damaged: {complaint.splitlines()[-1]}")


def _read_grid(path: Path) -> Any:
    """Read a file with all its arrays, and refuse it unless it holds voxels."""
    if path.suffix.lower() == ".vti":
        reader = _vtk("vtkIOXML").vtkXMLImageDataReader()
    else:
        reader = _vtk("vtkIOLegacy").vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(path))
    with _raising_complaints():
        reader.Update()
    grid = reader.GetOutput()
    if grid is None or not (grid.IsA("vtkImageData") or grid.IsA("vtkRectilinearGrid")):
        raise InputError(
            "The file holds a mesh, not voxels. In ParaView, apply Resample To Image and save that."
        )
    return grid


def _even_step(coordinates: Any) -> float:
    """Find the step between the coordinates of one axis, and refuse it if it varies."""
    gaps = np.diff(_as_numpy(coordinates))
    if not np.allclose(gaps, gaps[:1], rtol=_EVEN_STEP_TOLERANCE, atol=0):
        raise InputError("The voxels differ in size. Resample the image on a regular grid.")
    return rounded(gaps.mean(), digits=7) if len(gaps) else 1.0


def _steps_and_directions(grid: Any) -> tuple[list[Any], Any]:
    """Return the voxel size as x, y, z, and a matrix whose rows point along those axes."""
    if grid.IsA("vtkImageData"):
        rotation = np.reshape(grid.GetDirectionMatrix().GetData(), (3, 3))
        check_right_angles(rotation.T)
        steps = grid.GetSpacing()
        directions = (rotation * np.copysign(1, steps)).T
    else:
        axes = (grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates())
        steps = [_even_step(coordinates) for coordinates in axes]
        directions = np.diag(np.copysign(1, steps))
    return np.abs(steps).tolist(), directions


def _arrays_by_name(grid: Any) -> dict[str, tuple[Any, bool]]:
    """List each array of numbers, with whether it belongs to the cells and not to the points."""
    arrays: dict[str, tuple[Any, bool]] = {}
    for collection, of_cells in (grid.GetCellData(), True), (grid.GetPointData(), False):
        for i in range(collection.GetNumberOfArrays()):
            array = collection.GetArray(i)
            if array is None:
                continue
            name = array.GetName() or str(i)
            if name in arrays:
                name = f"points/{name}"
            arrays[name] = (array, of_cells)
    return arrays


def read_vtk(path: Path, options: ReadOptions) -> Dataset:
    """Read the only array of a grid, its grain map, or the one that ``options.dataset`` names."""
    grid = _read_grid(path)
    arrays = _arrays_by_name(grid)
    name = choose_image(list(arrays), options.dataset, usual=_GRAIN_MAPS)
    array, of_cells = arrays[name]

    first_index, last_index = np.reshape(grid.GetExtent(), (3, 2)).T
    point_counts = last_index - first_index + 1
    voxel_counts = point_counts - 1 if of_cells else point_counts
    shape = np.maximum(voxel_counts, 1)[::-1].tolist()
    if array.GetNumberOfComponents() > 1:
        shape.append(array.GetNumberOfComponents())
    data = np.array(_as_numpy(array)).reshape(shape)

    steps, directions = _steps_and_directions(grid)
    dataset = calibrated(data, "ZYXC"[: data.ndim], sizes_from_xyz(steps), "the VTK header")
    # The centre of a cell lies half a step from its first point, except along a flat axis.
    to_centre = np.where(of_cells & (point_counts > 1), steps, 0.0) / 2
    first_voxel = grid.GetPoint(0) + to_centre @ directions
    return replace(with_origin(dataset, along_voxel_axes(first_voxel, directions)), name=name)
