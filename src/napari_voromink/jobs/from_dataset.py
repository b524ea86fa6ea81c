"""Combine a file's calibration with the user's options into a job.

`make_job` settles the kind, the axes, the voxel size and the unit. The user's options win over
what the file states. `doubts` lists what is still only a guess after that.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import warn
from ..core.types import Array
from ..images.frames import load
from ..images.geometry import MAX_SPACING_RATIO, checked_axes
from ..interface.kinds import KINDS, LABELS, Kind, usual_kind
from ..interface.options import (
    AXES,
    BACKGROUND,
    BOX,
    PER_SLICE,
    PERIODIC,
    SPACING,
    VALUE,
    WITHIN,
    given,
)
from ..io.calibration import axes_in_space
from ..io.dataset import Dataset, Note
from ..io.units import conversion, length_unit
from .job import Job, Provenance
from .preparing import asks_for_a_phase, segmenting_in
from .series import SeriesJob, with_stated_box


def doubts(dataset: Dataset, options: dict[str, Any]) -> list[str]:
    """List the dataset's notes that the options leave open, and the doubts that they add."""
    return [
        *_unsettled_notes(dataset, options),
        *_doubts_on_axes(dataset, options),
        *_doubts_on_spacing(dataset, options),
    ]


def _unsettled_notes(dataset: Dataset, options: dict[str, Any]) -> list[str]:
    """Drop the notes that ask for an option which the user has given."""
    # A background of 0 counts, but empty axes and a switch that is off do not.
    settling = set(given(options, SPACING, BACKGROUND, BOX, PERIODIC))
    settling |= {option.name for option in (AXES, PER_SLICE) if options.get(option.name)}
    return [
        note
        for note in dataset.notes
        if not (isinstance(note, Note) and note.settled_by & settling)
    ]


def _doubts_on_axes(dataset: Dataset, options: dict[str, Any]) -> list[str]:
    """Return a note if an image has more axes than a volume, and nobody has named them."""
    shape = tuple(dataset.data.shape)
    are_named = options.get("axes") or dataset.axes_stated
    if not dataset.is_image or are_named or sum(size > 1 for size in shape) <= 3:
        return []
    assumed = checked_axes(dataset.data, dataset.axes)
    return [f"The axes of {shape} are not named, and are taken as {assumed} (`axes`)."]


def _doubts_on_spacing(dataset: Dataset, options: dict[str, Any]) -> list[str]:
    """Return notes if the user's spacing may be in the wrong order, or in the wrong unit."""
    spacing = options.get("spacing")
    if spacing is None:
        return []
    notes = []
    order = axes_in_space((options.get("axes") or dataset.axes or "").upper())
    if order not in "ZYX" and np.ptp(spacing):
        notes.append(f"`spacing` is in the order of the array's axes, which here is {order}.")
    if dataset.spacing is not None and dataset.unit and options.get("unit") is None:
        file_step = dataset.spacing[(dataset.axes or "YX").index("X")]
        ratio = abs(np.ravel(spacing)[-1]) / file_step
        if not 1 / MAX_SPACING_RATIO < ratio < MAX_SPACING_RATIO:
            notes.append(
                "`spacing` is taken in the file's unit, and far from its "
                f"{file_step:g} {dataset.unit}. Name its unit with `unit`."
            )
    return notes


def heights_in(unit: str | None, heights: Array, height_unit: str | None) -> Array:
    """Convert heights from ``height_unit`` to ``unit``, which is that of the spacing."""
    if height_unit is None or height_unit == unit:
        return heights
    if length_unit(unit) is None:
        raise ValueError(
            f"The heights are in {height_unit}, but the pixel size has no unit. "
            "Give it with `unit`."
        )
    return load(heights[...]) * conversion(height_unit, str(unit))


def open_axes(dataset: Dataset, per_slice: bool = False) -> str:
    """Return the letters of the axes in space whose size a calibrated file leaves out."""
    needed = "YX" if per_slice else "ZYX"
    axes = zip(dataset.axes or "YX", dataset.spacing or (), dataset.data.shape, strict=False)
    return "".join(
        axis for axis, step, size in axes if size > 1 and np.isnan(step) and axis in needed
    )


def _check_spacing_is_complete(dataset: Dataset, per_slice: bool) -> None:
    """Refuse a calibrated file that lacks the voxel size along an axis that is measured."""
    missing = open_axes(dataset, per_slice)
    if not missing:
        return
    steps = zip(dataset.axes or "YX", dataset.spacing or (), strict=True)
    to_complete = [axis if axis in missing else str(step) for axis, step in steps if axis in "ZYX"]
    in_unit = f" (in {dataset.unit})" if dataset.unit else ""
    raise ValueError(
        f"The file gives no voxel size along {missing}. "
        f"Give all sizes with `spacing={' '.join(to_complete)}`{in_unit}, "
        "or measure the slices in 2D with `per_slice=True`."
    )


def _suggests_a_volume(spacing: Any, axes: str) -> bool:
    """Tell whether three sizes were given for a 2D image with channels or times."""
    return np.size(spacing) == len(axes) == 3 and "Z" not in axes


def check_spacing_count(spacing: Any, axes: str) -> None:
    """Refuse three sizes for a 2D image, where the user can be asked again."""
    if _suggests_a_volume(spacing, axes):
        raise ValueError(
            f"`spacing` has 3 values, but the axes are {axes}, with 2 in space. "
            "Give 2, or name the axes of a volume with `axes='ZYX'`."
        )


def _with_renamed_axes(dataset: Dataset, axes: str) -> Dataset:
    """Give a dataset the user's axes.

    An axis that moves into space has no size, unless it becomes z and the file gives one for z.
    """
    axes = checked_axes(dataset.data, axes)
    if dataset.spacing is None or dataset.axes is None:
        return replace(dataset, axes=axes)
    spacing = []
    for new_axis, old_axis, step in zip(axes, dataset.axes, dataset.spacing, strict=True):
        if new_axis not in "ZYX":
            spacing.append(1.0)
        elif old_axis in "ZYX":
            spacing.append(step)
        elif new_axis == "Z" and "Z" not in dataset.axes:
            spacing.append(dataset.slice_distance or np.nan)
        else:
            spacing.append(np.nan)
    return replace(dataset, axes=axes, spacing=tuple(spacing))


def _kind_for(dataset: Dataset, name: str) -> Kind:
    """Find the kind to measure. An image may stand for any, and other data only for theirs."""
    wanted = KINDS[name]
    usual = usual_kind(dataset.kind)
    if wanted.is_automatic:
        return usual
    if wanted.has_faces and dataset.faces is None:
        raise ValueError("The file holds no mesh. Meshes are read from STL, PLY, OBJ and OFF.")
    if dataset.is_image or wanted.data == usual.data:
        return wanted
    if dataset.is_height_map and wanted.in_image:
        warn(f"The file holds a {usual.noun}, so `kind={name!r}` is ignored.")
        return usual
    raise ValueError(f"The file holds a {usual.noun}, which cannot be measured as {wanted}.")


def _without_values_for_z(options: dict[str, Any]) -> dict[str, Any]:
    """Drop what the user gave for z, which the reader has left out of the points."""
    flat_options = dict(options)
    for name, value in given(options, SPACING, PERIODIC).items():
        if np.size(value) == 3:
            flat_options[name] = list(value[1:])
    if np.size(options.get("box", ())) == 6:
        flat_options["box"] = np.reshape(options["box"], (2, 3))[:, 1:].ravel().tolist()
    return flat_options


def _coordinates_job(
    dataset: Dataset, kind: Kind, options: dict[str, Any], unit_factor: float
) -> Job:
    """Make the job of points or of a mesh, whose coordinates the spacing scales."""
    if dataset.lacks_z:
        options = _without_values_for_z(options)
    spacing = options.get("spacing")
    shape = dataset.data.shape
    if spacing is not None and np.size(spacing) not in (1, shape[-1]):
        raise ValueError(f"`spacing` must be one number or {shape[-1]} for these points.")
    scale = unit_factor if spacing is None else np.asarray(spacing)
    points = load(dataset.data) * scale
    to_world = np.eye(shape[-1], shape[-1] + 1) * np.reshape(scale, (-1, 1))
    provenance = Provenance(dataset=dataset.name)
    if dataset.frames:
        return SeriesJob(
            kind, points, options, provenance, frames=dataset.frames, to_world=to_world
        )
    if BOX.applies_to(kind):
        options = with_stated_box(options, dataset.box, to_world)
    return Job(kind, points, options, provenance)


def _height_map_job(
    dataset: Dataset, kind: Kind, options: dict[str, Any], provenance: Provenance
) -> Job:
    """Make the job of a height map, with the heights in the unit of the pixel size."""
    if options["spacing"] is None:
        raise ValueError(
            "The file gives no pixel size, and the area of a height map depends on it. Give "
            "`spacing` in the unit of the heights, or with `unit` and `height_unit`."
        )
    spacing = np.atleast_1d(options["spacing"])
    spacing_is_from_file = provenance.spacing == dataset.spacing_source
    if spacing_is_from_file:
        spacing = spacing[np.greater(dataset.data.shape, 1)]
    elif len(spacing) > 2:
        warn("A height map has two axes, so only the last two values of `spacing` count.")
        spacing = spacing[-2:]
    height_unit = length_unit(options.get("height_unit")) or dataset.height_unit
    if height_unit is None and dataset.unit is not None and spacing_is_from_file:
        raise ValueError(
            f"The pixels are in {dataset.unit}, but the heights have no unit. "
            "Give it with `height_unit`."
        )
    heights = heights_in(options["unit"], dataset.data, height_unit)
    provenance = provenance._replace(height_unit=height_unit)
    return Job(kind, heights, options | {"spacing": spacing}, provenance)


def _with_shifted_ids(options: dict[str, Any], shift: int) -> dict[str, Any]:
    """Shift the user's ids as the reader shifted the values, if they mean the stored ones.

    That shows in a negative value, or in a background that the shift turns into 0.
    """
    ids = given(options, VALUE, BACKGROUND)
    if shift and (ids.get("value", 0) < 0 or ids.get("background") == -shift):
        return options | {name: stored_id + shift for name, stored_id in ids.items()}
    return options


def _kind_of_image(dataset: Dataset, kind: Kind, options: dict[str, Any]) -> Kind:
    """Take an image for labels if its format says so, and the user asks for nothing else."""
    if not (kind.is_automatic and dataset.holds_labels):
        return kind
    treats_as_mask = given(options, VALUE, WITHIN) or asks_for_a_phase(options)
    if treats_as_mask or segmenting_in(options):
        return kind
    return LABELS


def make_job(dataset: Dataset, kind_name: str, options: dict[str, Any]) -> Job:
    """Combine a file's calibration with the user's options, which win.

    ``spacing`` replaces the file's, and is in ``unit`` if that is given too. A
    unit alone converts a calibrated file, and names the unit of any other.
    """
    given_spacing = options.get("spacing")
    given_unit = length_unit(options.get("unit"))
    unit = given_unit or dataset.unit
    unit_factor = 1.0
    if given_unit and dataset.unit and given_spacing is None:
        unit_factor = conversion(dataset.unit, given_unit)

    kind = _kind_for(dataset, kind_name)
    if not (kind.in_image or kind.of_heights):
        options = options | {"unit": unit, "faces": dataset.faces}
        return _coordinates_job(dataset, kind, options, unit_factor)

    axes_source = "the file" if dataset.axes_stated else None
    if options.get("axes") and kind.in_image:
        dataset = _with_renamed_axes(dataset, options["axes"])
        axes_source = "`axes`"

    spacing = given_spacing
    spacing_source = "`spacing`"
    origin = dataset.origin if given_spacing is None else None
    if given_spacing is None and dataset.spacing is not None:
        _check_spacing_is_complete(dataset, bool(options.get("per_slice")))
        spacing = np.array(dataset.spacing) * unit_factor
        spacing_source = dataset.spacing_source
        if origin is not None:
            origin = tuple(np.array(origin) * unit_factor)
    elif given_spacing is None and given_unit and dataset.has_print_resolution:
        # Earlier releases converted that resolution, so this must not become an error.
        warn(
            "The file's resolution is one for screens or printers, so sizes are in pixels. "
            "For sizes in your `unit`, give `spacing` too."
        )
        unit = None
    elif given_spacing is None and given_unit:
        raise ValueError("The file gives no voxel size, so `unit` needs `spacing` too.")
    provenance = Provenance(axes=axes_source, spacing=spacing_source, dataset=dataset.name)

    if kind.of_heights:
        options = options | {"spacing": spacing, "unit": unit}
        return _height_map_job(dataset, kind, options, provenance)

    if given_spacing is not None:
        axes = checked_axes(dataset.data, dataset.axes)
        if _suggests_a_volume(given_spacing, axes):
            warn(
                f"`spacing` has 3 values, but the axes are {axes}, so only those for Y and X "
                "count. For a volume, use `axes='ZYX'`."
            )
    kind = _kind_of_image(dataset, kind, options)
    if options.get("origin") is not None:
        origin = options["origin"]
    placement = {"spacing": spacing, "unit": unit, "origin": origin, "axes": dataset.axes}
    options = _with_shifted_ids(options, dataset.value_shift) | placement
    return Job(kind, dataset.data, options, provenance)
