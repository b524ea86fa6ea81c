"""Measure the contacts between the labels of an image."""

import ctypes
import sys
from math import factorial, prod
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core.cancelling import Progress
from ..core.errors import warn
from ..core.memory import available_memory, check_fits
from ..core.types import Array
from ..images.contacts import Contacts
from ..images.frames import Frame
from ..interface import options as opt
from ..interface.kinds import CONTACTS
from ..interface.messages import documented
from ..tables.columns import Columns, join_notes, turned
from ..tensors.formulas import omega
from .engine.arguments import ImageArguments
from .engine.enlarged import enlargement_notes
from .engine.settings import placement
from .labels.direct import add_label_counts

# Below these, errors exceed a tenth in the area and some degrees in the normal.
_FEW_FACES = {2: 8, 3: 30}
# The mean normal of a half sphere has this length.
_LEAST_FLATNESS = 0.5
# No smooth surface has less area than 1/√3 of its voxel faces, and a long one has little rim.
_LEAST_OF_ITS_FACES, _MANY_FACES = 0.5, 1000
# The peak of a whole call, measured on bricks of side 4.
_BYTES_PER_CONTACT = 500
_ROWS_AT_ONCE = 2**13
# The contacts of a large image are first counted in a few boxes of this side.
_BOX_SIDE, _BOXES = {2: 256, 3: 48}, 6


def _check_room(contacts: float) -> None:
    check_fits(
        contacts * _BYTES_PER_CONTACT,
        f"The table of some {float(f'{contacts:.2g}'):,.0f} contacts",
        "Crop the image, or take one frame at a time. If it is greyscale, segment it first.",
    )


def _pairs_per_voxel(frame: Frame, place: float, background: int) -> float:
    """In a box at this fraction of the frame's diagonal."""
    side = np.minimum(frame.shape, _BOX_SIDE[frame.d])
    low = ((frame.shape - side) * place).astype(np.int64)
    ids, pairs = frame.read(low, low + side), []
    for axis in range(frame.d):
        here, there = np.moveaxis(ids, axis, 0)[:-1], np.moveaxis(ids, axis, 0)[1:]
        touch = (here != there) & (here != background) & (there != background)
        pairs.append(np.sort([here[touch], there[touch]], axis=0))
    first, second = np.hstack(pairs)
    return len(np.unique(first + 1j * second)) / ids.size


def _refuse_far_too_many(call: ImageArguments) -> None:
    """Without reading the whole image. The boxes may mislead, so half their estimate counts."""
    voxels, d = prod(call.geometry.shape), call.geometry.d
    if voxels * d * _BYTES_PER_CONTACT < available_memory():
        return
    frames = call.geometry.frames(call.data)
    densities = [
        _pairs_per_voxel(frames[int(place * len(frames))][1], place, call.background)
        for place in (np.arange(_BOXES) + 0.5) / _BOXES
    ]
    expected = float(np.mean(densities)) * voxels
    if expected / 2 * _BYTES_PER_CONTACT > available_memory(with_swap=True):
        _check_room(expected)


def _return_freed_memory() -> None:
    """glibc keeps what the survey's blocks have freed, in gaps too small for a column."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _geometry_columns(contacts: Contacts, call: ImageArguments) -> Columns:
    geometry, columns = call.geometry, Columns(call.geometry.d)
    d, scale, count = geometry.d, geometry.scale ** (geometry.d - 1), len(contacts.faces)
    area = contacts.area * scale
    vector = contacts.vector * geometry.spacing.prod() / geometry.spacing @ geometry.direction.T
    length = np.linalg.norm(vector, axis=1)
    normal = vector / np.where(length > 0, length, np.nan)[:, None]
    columns.add_vectors("centroid", geometry.to_world(contacts.centroid))
    columns.values["touches_border"] = contacts.touches_border
    columns.values["area" if d == 3 else "length"] = area
    columns.add_vectors("normal", normal + 0.0)
    tensors = np.zeros((count, d, 1, contacts.tensor.shape[1]))
    tensors[:, -1, 0] = turned(contacts.tensor, 2, geometry.direction)
    tensors *= scale / (factorial(2) * omega(3))
    columns.add_eigensystem("surface", tensors[:, -1])
    columns.add_components(tensors, (0, 2), range(d - 1, d))
    columns.values["note"] = join_notes(
        {
            "only a few voxel faces: errors are larger": contacts.faces < _FEW_FACES[d],
            "thin or rough at the scale of a voxel: the area is too low": (
                (
                    area
                    < _LEAST_OF_ITS_FACES
                    * contacts.faces
                    * geometry.spacing.prod()
                    / geometry.scale
                )
                & (contacts.faces > _MANY_FACES)
                & ~contacts.may_be_gap
            ),
            "may be a gap thinner than a voxel": contacts.may_be_gap,
            "strongly curved: the normal says little": length < _LEAST_FLATNESS * area,
            "touches the border": contacts.touches_border,
            **enlargement_notes(call.findings, count),
        }
    )
    return columns


def _in_parts(contacts: Contacts, call: ImageArguments) -> dict[str, NDArray[Any]]:
    """The geometry's values alone: nothing is sampled, so there is no noise to state."""
    count = len(contacts.faces)
    values: dict[str, NDArray[Any]] = {}
    for start in range(0, max(count, 1), _ROWS_AT_ONCE):
        call.runner.checkpoint()
        rows = slice(start, start + _ROWS_AT_ONCE)
        part = _geometry_columns(Contacts._make(own[rows] for own in contacts), call).values
        values = values or {name: np.empty(count, own.dtype) for name, own in part.items()}
        for name, own in part.items():
            values[name][rows] = own
    return values


@documented
def measure_contacts(
    labels: Array,
    spacing: ArrayLike | None = None,
    *,
    within: Array | str | None = None,
    close_lines: bool = False,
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
    call = ImageArguments.of(labels, locals())
    _refuse_far_too_many(call)
    geometry, frames = call.geometry, call.survey()
    counts = [len(frame.contacts.faces) for frame in frames]
    _check_room(sum(counts))
    if not any(counts) and any(len(frame.survey.ids) for frame in frames):
        warn(
            "No two labels share a voxel face. If lines of background lie between the grains, "
            "close them with `close_lines=True`."
        )
    indices = np.repeat([frame.number for frame in frames], counts, axis=0)
    columns = Columns(geometry.d)
    columns.values |= dict(zip(geometry.frame_axes, indices.T, strict=True))
    for side, name in enumerate(("label_a", "label_b")):
        columns.values[name] = np.concatenate(
            [frame.survey.ids[frame.contacts.rows[:, side]] for frame in frames]
        )
    contacts = frames[0].contacts
    if len(frames) > 1:
        contacts = Contacts(*map(np.concatenate, zip(*(f.contacts for f in frames), strict=True)))
    columns.values["n_faces"] = contacts.faces
    bare = add_label_counts(columns, frames, geometry)
    # The table is the largest thing here, so all else is let go as early as can be.
    del frames
    contacts = contacts._replace(rows=contacts.rows[:, :0].copy())
    if sum(counts) > _ROWS_AT_ONCE:
        _return_freed_memory()
    columns.values |= _in_parts(contacts, call)
    del contacts
    attrs = placement(geometry) | call.recorded | bare
    return columns.table(geometry.unit, attrs, kind=CONTACTS, copy=False)
