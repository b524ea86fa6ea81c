"""Combine a file's calibration with the user's options into a job."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.types import Array
from ..images.frames import load
from ..images.geometry import MAX_SPACING_RATIO, checked_axes
from ..interface.kinds import AUTO, KINDS, LABELS, MESH, Kind, usual_kind
from ..interface.messages import options_named
from ..interface.options import AXES, BACKGROUND, VALUE, WITHIN, given
from ..io.dataset import NO_DISTANCE, Dataset
from ..io.units import conversion, length_unit
from .job import Job, Provenance
from .preparing import asks_for_a_phase, segmenting_in


def heights_in(unit: str | None, heights: Array, height_unit: str | None) -> Array:
    """The heights in the unit of the spacing."""
    if height_unit is None or height_unit == unit:
        return heights
    if length_unit(unit) is None:
        raise ValueError(
            f"The heights are in {height_unit}, but the pixel size has no unit. "
            "Give it with `unit`."
        )
    return load(heights[...]) * conversion(height_unit, str(unit))


def _with_axes(dataset: Dataset, axes: str) -> Dataset:
    """An axis that the user moves into space has no size, unless the file gives one for z."""
    axes = checked_axes(dataset.data, axes)
    if dataset.spacing is None or dataset.axes is None:
        return replace(dataset, axes=axes)
    for_z = np.nan if "Z" in dataset.axes else dataset.slice_distance or np.nan
    spacing = tuple(
        1.0 if new not in "ZYX" else step if old in "ZYX" else for_z if new == "Z" else np.nan
        for new, old, step in zip(axes, dataset.axes, dataset.spacing, strict=True)
    )
    return replace(dataset, axes=axes, spacing=spacing)


def open_axes(dataset: Dataset, per_slice: bool = False) -> str:
    """The axes in space whose size a calibrated file leaves out."""
    return "".join(
        axis
        for axis, step, size in zip(
            dataset.axes or "YX", dataset.spacing or (), dataset.data.shape, strict=False
        )
        if size > 1 and np.isnan(step) and axis in ("YX" if per_slice else "ZYX")
    )


def _check_complete(dataset: Dataset, per_slice: bool) -> None:
    if absent := open_axes(dataset, per_slice):
        known = " ".join(
            axis if axis in absent else str(step)
            for axis, step in zip(dataset.axes or "YX", dataset.spacing or (), strict=True)
            if axis in "ZYX"
        )
        raise ValueError(
            f"The file gives no voxel size along {absent}. Give all sizes with `spacing={known}`"
            f"{f' (in {dataset.unit})' if dataset.unit else ''}, "
            "or measure the slices in 2D with `per_slice=True`."
        )


def doubts(dataset: Dataset, options: dict[str, Any]) -> list[str]:
    """The dataset's notes that the options leave open, and what they raise themselves."""
    spacing, axes = options.get("spacing"), options.get("axes")
    notes = [
        note
        for note in dataset.notes
        if not (axes and AXES in options_named(note))
        and not (spacing is not None and "(`spacing`)" in note)
        and not (options.get("background") is not None and "`background=" in note)
        and not (options.get("per_slice") and note.startswith(NO_DISTANCE))
    ]
    shape = tuple(dataset.data.shape)
    if (
        dataset.kind == "image"
        and not (axes or dataset.axes_stated)
        and sum(np.greater(shape, 1)) > 3
    ):
        assumed = checked_axes(dataset.data, dataset.axes)
        notes.append(f"The axes of {shape} are not named, and are taken as {assumed} (`axes`).")
    if spacing is None:
        return notes
    order = "".join(axis for axis in (axes or dataset.axes or "").upper() if axis in "ZYX")
    if order not in "ZYX" and np.ptp(spacing):
        notes.append(f"`spacing` is in the order of the array's axes, which here is {order}.")
    if dataset.spacing is not None and dataset.unit and options.get("unit") is None:
        own = dataset.spacing[(dataset.axes or "YX").index("X")]
        if not 1 / MAX_SPACING_RATIO < abs(np.ravel(spacing)[-1]) / own < MAX_SPACING_RATIO:
            notes.append(
                f"`spacing` is taken in the file's unit, and far from its {own:g} {dataset.unit}. "
                "Name its unit with `unit`."
            )
    return notes


def _kind_for(dataset: Dataset, name: str) -> Kind:
    """An image may stand for anything, and other data only for their own kinds."""
    kind, usual = KINDS[name], usual_kind(dataset.kind)
    if kind is AUTO:
        return usual
    if kind.data == MESH.data and dataset.faces is None:
        raise ValueError("The file holds no mesh. Meshes are read from STL, PLY, OBJ and OFF.")
    if usual.in_image or kind.data == usual.data:
        return kind
    if usual.in_plane and kind.in_image:
        warn(f"The file holds a {usual.noun}, so `kind={name!r}` is ignored.")
        return usual
    raise ValueError(f"The file holds a {usual.noun}, which cannot be measured as {kind}.")


def _points_job(dataset: Dataset, kind: Kind, options: dict[str, Any], factor: float) -> Job:
    spacing, shape = options.get("spacing"), dataset.data.shape
    if spacing is not None and np.size(spacing) not in (1, shape[-1]):
        raise ValueError(f"`spacing` must be one number or {shape[-1]} for these points.")
    scale = factor if spacing is None else np.asarray(spacing)
    return Job(kind, load(dataset.data) * scale, options, Provenance(dataset=dataset.name))


def _surface_job(dataset: Dataset, kind: Kind, options: dict[str, Any], known: Provenance) -> Job:
    spacing, from_file = options["spacing"], known.spacing == dataset.spacing_source
    if spacing is None:
        raise ValueError(
            "The file gives no pixel size, and the area of a height map depends on it. Give "
            "`spacing` in the unit of the heights, or with `unit` and `height_unit`."
        )
    spacing = np.atleast_1d(spacing)
    if from_file:
        spacing = spacing[np.greater(dataset.data.shape, 1)]
    elif len(spacing) > 2:
        warn("A height map has two axes, so only the last two values of `spacing` count.")
        spacing = spacing[-2:]
    height_unit = length_unit(options.get("height_unit")) or dataset.height_unit
    if height_unit is None and dataset.unit is not None and from_file:
        raise ValueError(
            f"The pixels are in {dataset.unit}, but the heights have no unit. "
            "Give it with `height_unit`."
        )
    heights = heights_in(options["unit"], dataset.data, height_unit)
    known = known._replace(height_unit=height_unit)
    return Job(kind, heights, options | {"spacing": spacing}, known)


def _with_shifted_ids(options: dict[str, Any], shift: int) -> dict[str, Any]:
    """An id that only the stored values can have means the same voxels as before their shift."""
    named = given(options, VALUE, BACKGROUND)
    as_stored = shift and (named.get("value", 0) < 0 or named.get("background") == -shift)
    return options | {name: own + shift for name, own in named.items() if as_stored}


def make_job(dataset: Dataset, kind_name: str, options: dict[str, Any]) -> Job:
    """Combine a file's calibration with the user's options, which win.

    ``spacing`` replaces the file's, and is in ``unit`` if that is given too. A
    unit alone converts a calibrated file, and names the unit of any other.
    """
    spacing, given_unit = options.get("spacing"), length_unit(options.get("unit"))
    unit, factor = given_unit or dataset.unit, 1.0
    if given_unit and dataset.unit and spacing is None:
        factor = conversion(dataset.unit, given_unit)
    kind = _kind_for(dataset, kind_name)
    if kind.data in ("points", "mesh"):
        return _points_job(dataset, kind, options | {"unit": unit, "faces": dataset.faces}, factor)
    known = Provenance("the file" if dataset.axes_stated else None, "`spacing`", dataset.name)
    if options.get("axes") and kind.in_image:
        dataset, known = _with_axes(dataset, options["axes"]), known._replace(axes="`axes`")
    origin = dataset.origin if spacing is None else None
    if spacing is None and dataset.spacing is not None:
        _check_complete(dataset, bool(options.get("per_slice")))
        spacing = np.array(dataset.spacing) * factor
        origin = None if origin is None else tuple(np.array(origin) * factor)
        known = known._replace(spacing=dataset.spacing_source)
    elif spacing is None and given_unit:
        raise ValueError("The file gives no voxel size, so `unit` needs `spacing` too.")
    if not kind.in_image:
        return _surface_job(dataset, kind, options | {"spacing": spacing, "unit": unit}, known)
    if options.get("spacing") is not None:
        axes = checked_axes(dataset.data, dataset.axes)
        if _is_for_a_volume(spacing, axes):
            warn(
                f"`spacing` has 3 values, but the axes are {axes}, so only those for Y and X "
                "count. For a volume, use `axes='ZYX'`."
            )
    for_a_mask = given(options, VALUE, WITHIN) or asks_for_a_phase(options)
    if kind is AUTO and dataset.holds_labels and not (for_a_mask or segmenting_in(options)):
        kind = LABELS
    placed = {"spacing": spacing, "unit": unit, "origin": origin, "axes": dataset.axes}
    return Job(kind, dataset.data, _with_shifted_ids(options, dataset.value_shift) | placed, known)


def _is_for_a_volume(spacing: Any, axes: str) -> bool:
    """Three sizes for the channels or times of a 2D image suggest that a volume is expected."""
    return np.size(spacing) == len(axes) == 3 and "Z" not in axes


def check_spacing_count(spacing: Any, axes: str) -> None:
    """Refuse three sizes for a 2D image, where the user can be asked again."""
    if _is_for_a_volume(spacing, axes):
        raise ValueError(
            f"`spacing` has 3 values, but the axes are {axes}, with 2 in space. "
            "Give 2, or name the axes of a volume with `axes='ZYX'`."
        )
