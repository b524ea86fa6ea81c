"""Measure the contacts between the labels of an image.

The survey has already summed the shared voxel faces of each pair, so nothing is sampled. This
module turns those sums into a table. A table may have millions of rows, so it is refused early if
it cannot fit into memory, and is built in parts.
"""

import ctypes
import sys
from collections.abc import Sequence
from math import factorial, prod
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core.blocks import batches
from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.memory import available_memory, check_fits
from ..core.types import Array, Bools, Floats
from ..images.contacts import Contacts
from ..images.frames import Frame
from ..images.geometry import Geometry
from ..images.survey import SurveyedFrame
from ..interface import options as opt
from ..interface.kinds import CONTACTS
from ..interface.messages import documented
from ..tables.columns import Columns, join_notes, turned
from ..tensors.formulas import omega
from .engine.arguments import ImageArguments, ImageOptions
from .engine.enlarged import enlargement_notes
from .engine.settings import placement
from .labels.direct import edge_weights

# By dimension: with fewer voxel faces, errors exceed a tenth in the area and some degrees in the
# normal.
_FEW_FACES = {2: 8, 3: 30}
# A contact whose mean normal is shorter than that of a half sphere is strongly curved.
_MIN_MEAN_NORMAL = 0.5
# A smaller area, as a share of that of the voxel faces, is too low: no smooth surface has less
# than 1/√3.
_MIN_SHARE_OF_FACES = 0.5
# That test needs so many faces, since only a large contact has little rim.
_MANY_FACES = 1000
# The peak memory of a whole call, measured on bricks of side 4.
_BYTES_PER_CONTACT = 500
# The most rows whose columns are worked out at once, which bounds the temporary arrays.
_ROWS_AT_ONCE = 2**13
# The contacts of a large image are first counted in so many boxes along its diagonal.
_TRIAL_BOXES = 6
# By dimension, the side of those boxes in voxels.
_TRIAL_BOX_SIDE = {2: 256, 3: 48}


def _check_memory(contact_count: float) -> None:
    """Refuse a table of so many contacts if it does not fit into memory."""
    rounded = float(f"{contact_count:.2g}")
    check_fits(
        contact_count * _BYTES_PER_CONTACT,
        f"The table of some {rounded:,.0f} contacts",
        "Crop the image, or take one frame at a time. If it is greyscale, segment it first.",
    )


def _contacts_per_voxel(frame: Frame, fraction: float, background: int) -> float:
    """Count the pairs of touching labels per voxel, in a box at this fraction of the diagonal."""
    sides = np.minimum(frame.shape, _TRIAL_BOX_SIDE[frame.d])
    low = ((frame.shape - sides) * fraction).astype(np.int64)
    ids = frame.read(low, low + sides)
    pairs = []
    for axis in range(frame.d):
        layers = np.moveaxis(ids, axis, 0)
        here = layers[:-1]
        there = layers[1:]
        touch = (here != there) & (here != background) & (there != background)
        pairs.append(np.sort([here[touch], there[touch]], axis=0))
    lower, higher = np.hstack(pairs)
    # A complex number holds a pair as one value.
    return len(np.unique(lower + 1j * higher)) / ids.size


def _refuse_far_too_many(call: ImageArguments) -> None:
    """Refuse an image whose contacts clearly exceed the memory, without reading all of it."""
    voxel_count = prod(call.geometry.shape)
    most_possible = voxel_count * call.geometry.d
    if most_possible * _BYTES_PER_CONTACT < available_memory():
        return
    frames = call.geometry.frames(call.data)
    densities = []
    for fraction in (np.arange(_TRIAL_BOXES) + 0.5) / _TRIAL_BOXES:
        _, frame = frames[int(fraction * len(frames))]
        densities.append(_contacts_per_voxel(frame, fraction, call.options.background))
    expected = float(np.mean(densities)) * voxel_count
    # The boxes may mislead, so only half of their estimate counts.
    if expected / 2 * _BYTES_PER_CONTACT > available_memory(with_swap=True):
        _check_memory(expected)


def _return_freed_memory() -> None:
    """Make glibc give back what the survey has freed, which lies in gaps too small for a column."""
    if sys.platform == "linux":
        malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if malloc_trim is not None:
            malloc_trim(0)


def _pair_columns(frames: Sequence[SurveyedFrame], geometry: Geometry) -> Columns:
    """Begin the table with the frame and the two labels of each contact."""
    contact_counts = [len(frame.contacts.rows) for frame in frames]
    frame_numbers = np.repeat([frame.number for frame in frames], contact_counts, axis=0)
    columns = Columns(geometry.d)
    columns.values |= dict(zip(geometry.frame_axes, frame_numbers.T, strict=True))
    for side, name in enumerate(("label_a", "label_b")):
        columns.values[name] = np.concatenate(
            [frame.survey.ids[frame.contacts.rows[:, side]] for frame in frames]
        )
    return columns


def _joined_contacts(frames: Sequence[SurveyedFrame]) -> Contacts:
    """Join the contacts of all frames. Those of a single frame are not copied."""
    if len(frames) == 1:
        return frames[0].contacts
    by_frame = [frame.contacts for frame in frames]
    return Contacts(*map(np.concatenate, zip(*by_frame, strict=True)))


def _add_label_counts(
    columns: Columns, frames: Sequence[SurveyedFrame], geometry: Geometry
) -> dict[str, Any]:
    """Add the counts and the weights of the labels, which the coordination number needs.

    A frame with labels but no contacts has no row to hold them. They are returned as attrs.
    """
    weights_by_frame = [edge_weights(frame) for frame in frames]
    contact_counts = [len(frame.contacts.rows) for frame in frames]
    totals: dict[str, list[Any]] = {
        "n_labels": [len(weights) for weights in weights_by_frame],
        "n_inner_labels": [int(np.count_nonzero(weights)) for weights in weights_by_frame],
        "total_edge_weight": [float(weights.sum()) for weights in weights_by_frame],
    }
    for name, by_frame in totals.items():
        columns.values[name] = np.repeat(by_frame, contact_counts)
    pair_weights = np.concatenate(
        [
            weights[frame.contacts.rows]
            for weights, frame in zip(weights_by_frame, frames, strict=True)
        ]
    )
    columns.values["edge_weight_a"] = pair_weights[:, 0]
    columns.values["edge_weight_b"] = pair_weights[:, 1]

    without_contacts = []
    for i, frame in enumerate(frames):
        if totals["n_labels"][i] and not contact_counts[i]:
            place = dict(zip(geometry.frame_axes, map(int, frame.number), strict=True))
            frame_totals = {name: by_frame[i] for name, by_frame in totals.items()}
            without_contacts.append(place | frame_totals)
    if not without_contacts:
        return {}
    other_frames = int(np.count_nonzero(contact_counts))
    return {"without_contacts": {"frames": without_contacts, "other_frames": other_frames}}


def _contact_notes(
    contacts: Contacts, area: Floats, projected_area: Floats, geometry: Geometry
) -> dict[str, Bools]:
    """Flag the doubtful contacts, by the text of each doubt."""
    faces = contacts.faces
    least_area = _MIN_SHARE_OF_FACES * faces * geometry.spacing.prod() / geometry.scale
    is_too_low = (area < least_area) & (faces > _MANY_FACES) & ~contacts.may_be_gap
    return {
        "only a few voxel faces: errors are larger": faces < _FEW_FACES[geometry.d],
        "thin or rough at the scale of a voxel: the area is too low": is_too_low,
        "may be a gap thinner than a voxel": contacts.may_be_gap,
        "strongly curved: the normal says little": projected_area < _MIN_MEAN_NORMAL * area,
        "touches the border": contacts.touches_border,
    }


def _shape_columns(contacts: Contacts, call: ImageArguments) -> Columns:
    """Compute the centroid, the area, the normal, the surface tensor and the note of contacts."""
    geometry = call.geometry
    d = geometry.d
    count = len(contacts.faces)
    unit_area = geometry.scale ** (d - 1)
    area = contacts.area * unit_area
    vector_area = contacts.vector * geometry.spacing.prod() / geometry.spacing
    vector_area = vector_area @ geometry.direction.T
    projected_area = np.linalg.norm(vector_area, axis=1)
    normal = vector_area / np.where(projected_area > 0, projected_area, np.nan)[:, None]
    # The columns take (contact, k, rendition, component), and here only k = d - 1 is known.
    tensors = np.zeros((count, d, 1, contacts.tensor.shape[1]))
    tensors[:, -1, 0] = turned(contacts.tensor, 2, geometry.direction)
    tensors *= unit_area / (factorial(2) * omega(3))

    columns = Columns(d)
    columns.add_vectors("centroid", geometry.to_world(contacts.centroid))
    columns.values["touches_border"] = contacts.touches_border
    columns.values["area" if d == 3 else "length"] = area
    columns.add_vectors("normal", normal + 0.0)  # adding 0 turns -0.0 into 0.0
    columns.add_eigensystem("surface", tensors[:, -1])
    columns.add_components(tensors, (0, 2), range(d - 1, d))
    notes = _contact_notes(contacts, area, projected_area, geometry)
    columns.values["note"] = join_notes(notes | enlargement_notes(call.findings, count))
    return columns


def _shape_values(contacts: Contacts, call: ImageArguments) -> dict[str, NDArray[Any]]:
    """Compute the `_shape_columns` in parts, without errors, since nothing is sampled."""
    count = len(contacts.faces)
    values: dict[str, NDArray[Any]] = {}
    # An empty table still needs one part, which gives it its columns.
    for rows in batches(max(count, 1), _ROWS_AT_ONCE):
        call.runner.checkpoint()
        part = Contacts._make(column[rows] for column in contacts)
        for name, column in _shape_columns(part, call).values.items():
            if name not in values:
                values[name] = np.empty(count, column.dtype)
            values[name][rows] = column
    return values


@documented
def measure_contacts(
    labels: Array,
    spacing: ArrayLike | None = None,
    *,
    within: Array | str | None = None,
    close_lines: bool = False,
    fill_holes: bool = False,
    keep_grid: bool = False,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    origin: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    background: int = opt.BACKGROUND.default,
    check_labels: bool = True,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure the area, the normal and the surface tensor of every contact between two labels.

    Two labels touch if they share a voxel face, and all their shared faces are one contact.
    Each takes 0.5 kB, and more than fit into the free memory raise a MemoryError.

    Parameters
    ----------
    labels : array
        Whole-number ids in 2D or 3D. A dask, Zarr, HDF5 or memory-mapped array is read in blocks.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, with ``label_a < label_b``. The normal is the direction of the
        vector area, from a to b. The tensor is that of one side, so the contacts of a label
        add up to its own. See also `contact_fabric`.

    Examples
    --------
    >>> halves = 1 + np.indices((20, 30, 40))[2] // 20
    >>> contacts = vm.measure_contacts(halves)
    >>> print(round(contacts.area[0]), contacts.normal_2[0])
    600 1.0
    """
    options = ImageOptions(
        within=within, background=background, close_lines=close_lines, fill_holes=fill_holes,
        keep_grid=keep_grid, check_labels=check_labels,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    call = ImageArguments.of(labels, options)
    geometry = call.geometry
    _refuse_far_too_many(call)
    frames = call.survey()
    contact_count = sum(len(frame.contacts.faces) for frame in frames)
    _check_memory(contact_count)
    if contact_count == 0 and any(len(frame.survey.ids) for frame in frames):
        warn(
            "No two labels share a voxel face. If lines of background lie between the grains, "
            "close them with `close_lines=True`."
        )

    columns = _pair_columns(frames, geometry)
    contacts = _joined_contacts(frames)
    columns.values["n_faces"] = contacts.faces
    label_attrs = _add_label_counts(columns, frames, geometry)
    # The table is the largest thing here, so all else is let go as early as can be.
    del frames
    contacts = contacts._replace(rows=contacts.rows[:, :0].copy())
    if contact_count > _ROWS_AT_ONCE:
        _return_freed_memory()
    columns.values |= _shape_values(contacts, call)
    del contacts
    attrs = placement(geometry) | call.recorded | label_attrs
    return columns.table(geometry.unit, attrs, kind=CONTACTS, copy=False)
