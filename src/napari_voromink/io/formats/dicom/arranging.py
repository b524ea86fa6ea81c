"""Put the slices of a DICOM series in their places, and find the distance between them.

The names and numbers of the files may be in any order, and the stated thickness need not be the
distance. So both come from the positions, along the normal of the slices. That is z, and with x
along a row and y down a column the axes are right-handed, like the scanner's.
"""

from typing import NamedTuple

import numpy as np

from ....core.types import Floats
from ....interface.options import AXES, PER_SLICE, SPACING
from ...calibration import along_voxel_axes, check_right_angles
from ...dataset import InputError, Note, listed
from ...units import rounded
from .headers import Slice

# Slices are at one place if they are nearer to each other than this share of a pixel.
_SAME_PLACE = 0.01
# In steps: how far a slice may lie from its place in an even stack, since positions are rounded.
# One absent slice moves some other by at least a third.
_MOST_DISPLACEMENT = 0.25
# In usual steps. A longer step is a gap.
_LEAST_GAP = 1.5
# A stack is sheared if it drifts sideways by more than this many pixels ...
_MOST_DRIFT = 0.5
# ... and by more than this many degrees, which rounded directions cannot explain.
_MOST_TILT = 0.1
# The orientation of slices that state none.
_AXIAL = (1, 0, 0, 0, 1, 0)


class Arrangement(NamedTuple):
    """The slices of a series in order, with z running fastest.

    Attributes
    ----------
    counts
        The number of times and the number of slices at each.
    distance
        From one slice to the next, in millimetres, or NaN if it is not known.
    first_voxel
        The position of the first voxel along Z, Y and X, if it is known.
    """

    slices: list[Slice]
    counts: tuple[int, int]
    distance: float
    first_voxel: dict[str, float]
    notes: list[str]


def _directions(first: Slice) -> Floats:
    """Return the unit vectors along x, y and z as rows."""
    in_plane = np.reshape(first.orientation or _AXIAL, (2, 3)).astype(float)
    if not np.cross(*in_plane).any():
        in_plane = np.reshape(_AXIAL, (2, 3)).astype(float)
    check_right_angles(in_plane)
    directions = np.vstack([in_plane, np.cross(*in_plane)])
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _by_number(slices: list[Slice], first_voxel: dict[str, float]) -> Arrangement:
    """Keep slices whose positions do not tell them apart in the order of their numbers."""
    first = slices[0]
    distance = abs(first.distance or first.thickness or np.nan)
    notes: list[str] = []
    if len({one.file for one in slices}) > 1:
        notes.append(
            "The slices have no positions that tell them apart, so they are stacked in the order "
            "of their numbers, and an absent one would not show."
        )
    if len(slices) > 1 and first.thickness and not first.distance:
        text = (
            f"The slices' thickness of {distance:g} mm is taken for their distance. "
            "If they overlap or lie apart, give all sizes (`spacing`)."
        )
        notes.append(Note(text, settled_by=[SPACING, PER_SLICE]))
    return Arrangement(slices, (1, len(slices)), distance, first_voxel, notes)


def _check_tilt(points: Floats, pixel: float) -> None:
    """Refuse slices that do not lie straight above each other. ``points`` are x, y, z by depth."""
    offsets = points - points[0]
    drift = np.hypot(offsets[:, 0], offsets[:, 1]).max()
    degrees = np.degrees(np.arctan2(drift, offsets[-1, 2]))
    if drift > _MOST_DRIFT * pixel and degrees > _MOST_TILT:
        raise InputError(
            f"The slices are shifted against each other, as by a gantry tilt of {degrees:.3g}°, "
            "so the voxels are sheared. Resample the series on a rectangular grid, such as in "
            "3D Slicer."
        )


def _slice_name(one: Slice) -> str:
    """Name a slice for a message."""
    return f"frame {one.frame + 1} of {one.file.name}" if one.frame else one.file.name


def _distance(slices: list[Slice], depths: Floats, allow_gaps: bool) -> tuple[float, list[str]]:
    """Find the step of rising depths. Uneven ones are refused, unless gaps are allowed."""
    even_depths, mean_step = np.linspace(depths[0], depths[-1], len(depths), retstep=True)
    if np.abs(depths - even_depths).max() <= _MOST_DISPLACEMENT * mean_step:
        return float(mean_step), []
    steps = np.diff(depths)
    usual_step = float(np.quantile(steps, 0.5, method="lower"))
    gaps = [
        f"{steps[i]:.4g} mm after {_slice_name(slices[i])}"
        for i in np.flatnonzero(steps > _LEAST_GAP * usual_step)
    ]
    if gaps:
        fault = f"The slices are {usual_step:.4g} mm apart, but there are gaps: {listed(gaps)}."
    else:
        fault = f"The slices are unevenly spaced, from {steps.min():.4g} to {steps.max():.4g} mm."
    if not allow_gaps:
        raise InputError(
            f"{fault} Restore any absent slices, resample the series, or stack them as they are "
            "with `allow_gaps=True`."
        )
    return usual_step, [f"{fault} They are stacked as if {usual_step:.4g} mm apart."]


def _grouped_by_place(depths: Floats, pixel: float) -> list[list[int]]:
    """List the indices of the slices at each depth, from the lowest on, and in their order."""
    order = np.argsort(depths, kind="stable")
    starts = np.flatnonzero(np.diff(depths[order]) > _SAME_PLACE * pixel) + 1
    return [sorted(group.tolist()) for group in np.split(order, starts)]


def arranged(slices: list[Slice], allow_gaps: bool) -> Arrangement:
    """Arrange the slices of a series, which come in the order of their numbers.

    If each place has several slices, they are so many volumes.
    """
    first = slices[0]
    positions = [one.position for one in slices if one.position]
    if len(positions) < len(slices):
        return _by_number(slices, {})
    directions = _directions(first)
    points = np.array(positions) @ directions.T
    pixel = min(first.pixel_size or (0,))
    places = _grouped_by_place(points[:, 2], pixel)
    first_voxel = along_voxel_axes(positions[places[0][0]], directions)
    if len(places) == 1:
        return _by_number(slices, first_voxel)

    fullest = max(places, key=len)
    if any(len(place) < len(fullest) for place in places):
        names = listed([_slice_name(slices[i]) for i in fullest])
        raise InputError(
            f"Some places have more slices than others: {names} lie at the same one. "
            "Put the slices of one volume in a folder of their own."
        )
    _check_tilt(points[[i for place in places for i in place]], pixel)
    volumes = np.transpose(places)
    first_volume = [slices[i] for i in volumes[0]]
    distance, notes = _distance(first_volume, points[volumes[0], 2], allow_gaps)
    if len(volumes) > 1:
        text = (
            f"Each place has {len(volumes)} slices, which are taken as times in the order of "
            "their numbers. If they are echoes or energies, use `axes='CZYX'`."
        )
        notes.append(Note(text, settled_by=[AXES]))
    ordered = [slices[i] for i in volumes.ravel()]
    counts = (len(volumes), len(places))
    return Arrangement(ordered, counts, rounded(distance, digits=9), first_voxel, notes)
