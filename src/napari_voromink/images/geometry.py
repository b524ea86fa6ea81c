"""Which axes of an array are space, and where its voxels lie in the world.

The one rule for what the axes of an array mean: names count, and the shape tells the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import Array, Bools, Floats, Ints
from .frames import SEGMENT_FIRST, Frame, as_array, wrapped

_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}
_NAMES = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "slice", "slices", "plane", "pln"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
# No volume is this narrow, so a last axis of this size holds channels.
_MOST_TRAILING_CHANNELS = 4


def ends_in_channels(shape: Sequence[int]) -> bool:
    """Whether a volume has its channels last, as ilastik and DREAM.3D store them."""
    return len(shape) > 3 and (
        shape[-1] == 1 or shape[-1] <= _MOST_TRAILING_CHANNELS < min(shape[-3:-1])
    )


def default_axes(shape: Sequence[int]) -> str:
    """The axes of an array that names none."""
    if len(shape) not in _DEFAULT_AXES:
        raise ValueError(f"An image must have 2 to 5 axes, but its shape is {tuple(shape)}.")
    if ends_in_channels(shape):
        return _DEFAULT_AXES[len(shape) - 1] + "C"
    return _DEFAULT_AXES[len(shape)]


def axis_letters(names: Sequence[object]) -> str:
    """The letter of each name, and "?" where it tells nothing, such as "dim_0" or "-1"."""
    return "".join(_LETTERS.get(str(name).strip().lower(), "?") for name in names)


def completed_axes(letters: str, shape: Sequence[int]) -> str:
    """Fill each "?", from the last axis on, with the first of X, Y, Z, T and C that is free."""
    if set(letters) == {"?"}:
        return default_axes(shape)
    free = [letter for letter in "XYZTC" if letter not in letters]
    filled = [free.pop(0) if letter == "?" and free else letter for letter in reversed(letters)]
    axes = "".join(reversed(filled))
    in_space = [letter for letter in axes if letter in "ZYX"]
    if len(in_space) == 2 and "Z" in in_space:
        # A section along z is a 2D image like any other.
        return axes.replace("Z", "X" if "Y" in in_space else "Y")
    return axes


MAX_SPACING_RATIO = 100
_IN_GREY = f"Make it grey, or name its colours as channels with `axes='YXC'`. {SEGMENT_FIRST}"
_FRAME_COLUMNS = {"T": "frame", "C": "channel", "Z": "slice"}


@dataclass(frozen=True)
class Geometry:
    """A voxel at ``index`` lies at ``origin + direction @ (index * spacing)``.

    ``spacing`` is positive and ``direction`` orthogonal. ``spatial`` lists the
    array's axes that are space, and ``frame_axes`` those that get a column.
    ``periodic`` has a flag for each axis in space, or is empty if none is set.
    ``letters`` names those axes, such as "zyx".
    """

    spacing: Floats
    origin: Floats
    direction: Floats
    unit: str
    shape: tuple[int, ...]
    spatial: tuple[int, ...]
    frame_axes: dict[str, int]
    periodic: tuple[bool, ...] = ()
    letters: str = ""

    @property
    def d(self) -> int:
        """Number of spatial axes."""
        return len(self.spacing)

    @property
    def scale(self) -> float:
        """The largest spacing: the unit of length inside the engine."""
        return float(self.spacing.max())

    @property
    def relative_spacing(self) -> tuple[float, ...]:
        """The spacing in that unit, free of the rounding that depends on the unit."""
        return tuple(np.round(self.spacing / self.scale, 13).tolist())

    @property
    def voxel_volume(self) -> float:
        """In the engine's unit."""
        return prod(self.relative_spacing)

    @property
    def sides(self) -> Ints:
        """The number of voxels along each axis in space."""
        return np.take(self.shape, self.spatial)

    @property
    def bounded(self) -> Bools:
        """Which axes in space end at a border."""
        return ~np.array(self.periodic or (False,) * self.d)

    def inside(self, indices: Floats) -> Floats:
        """Voxel indices, moved into the image along its periodic axes."""
        return wrapped(indices, self.sides, ~self.bounded)

    def to_world(self, indices: Floats) -> Floats:
        """World positions of voxel indices."""
        return np.asarray(self.origin + (indices * self.spacing) @ self.direction.T)

    def frames(self, data: Array) -> list[tuple[tuple[int, ...], Frame]]:
        """Each frame's index along ``frame_axes``, and its voxels."""
        ranges = [
            [None] if axis in self.spatial else range(size) for axis, size in enumerate(self.shape)
        ]
        return [
            (
                tuple(index[axis] or 0 for axis in self.frame_axes.values()),
                Frame.of(data, index, self.periodic or False),
            )
            for index in product(*ranges)
        ]

    def masks(self, within: Array | None, frames: list[Frame]) -> list[Frame | None]:
        """Each frame's part of a mask that has the shape of the image, or of one frame."""
        if within is None:
            return [None] * len(frames)
        within = as_array(within, "mask")
        if tuple(within.shape) == self.shape:
            return [frame for _, frame in self.frames(within)]
        if tuple(within.shape) == tuple(frames[0].shape):
            return [Frame.of(within, (None,) * self.d, frames[0].periodic)] * len(frames)
        raise ValueError(
            f"`within` has the shape {tuple(within.shape)}, and the image {self.shape}."
        )


def checked_axes(data: Array, axes: str | None) -> str:
    """A letter for each axis: those given, or the default for this shape."""
    shape = tuple(data.shape)
    if axes is None:
        assumed = default_axes(shape)
        colour_like = len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4
        if colour_like and np.dtype(data.dtype) == np.uint8:
            raise ValueError(
                f"An 8-bit image of shape {shape} looks like RGB. {_IN_GREY} "
                f"If it holds labels, say so with `axes={assumed!r}`."
            )
        return assumed
    axes = axes.upper()
    if "S" in axes:
        raise ValueError(
            f"This is an RGB image. {_IN_GREY} "
            "If its colours are slices or channels of labels, say so with `axes`."
        )
    if (
        len(axes) != len(shape)
        or len(set(axes)) != len(axes)
        or not {"Y", "X"} <= set(axes) <= set("TCZYX")
    ):
        raise ValueError(
            f"`axes` must name each of the {len(shape)} axes once, with Y, X and any of Z, "
            f"T (time) and C (channel), such as 'ZYX' or 'CYX'; not {axes!r}."
        )
    return axes


def _by_axis(
    name: str, values: ArrayLike, ndim: int, named: list[int], spatial: list[int]
) -> Floats:
    """Accept one number, one for each axis, or one for each axis in space."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be numbers, not {values!r}.") from error
    if array.shape == (1,):
        return np.full(len(spatial), array[0])
    for axes in (list(range(ndim)), named, spatial):
        if array.shape == (len(axes),):
            return array[[axes.index(axis) for axis in spatial]]
    raise ValueError(
        f"`{name}` must be one number or {len(named)}, in array order; not {values!r}."
    )


def _checked_flags(
    periodic: ArrayLike, ndim: int, named: list[int], spatial: list[int]
) -> tuple[bool, ...]:
    flags = np.atleast_1d(False if periodic is None else periodic)
    # Axis numbers, such as (0, 1), would pass for flags.
    if flags.dtype != bool or flags.shape not in {(1,), (ndim,), (len(named),), (len(spatial),)}:
        raise ValueError(
            f"`periodic` must be True or False, or {len(named)} of them in array order; "
            f"not {periodic!r}."
        )
    chosen = _by_axis("periodic", flags, ndim, named, spatial).astype(bool)
    return tuple(chosen.tolist()) if chosen.any() else ()


def _checked_direction(direction: ArrayLike | None, d: int) -> Floats:
    matrix = np.eye(d) if direction is None else np.asarray(direction, dtype=float)
    if matrix.shape != (d, d):
        raise ValueError(f"`direction` must be a {d} by {d} matrix, not of shape {matrix.shape}.")
    if not np.allclose(matrix.T @ matrix, np.eye(d), atol=1e-5):
        raise ValueError(
            "The image's axes are sheared (not at right angles). "
            "Resample it on a rectangular grid first."
        )
    return matrix


def make_geometry(
    data: Array,
    spacing: ArrayLike | None = None,
    *,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    origin: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    periodic: ArrayLike = False,
) -> Geometry:
    """Check and combine all that places an array in space."""
    names, shape = checked_axes(data, axes), tuple(int(size) for size in data.shape)
    named = [axis for axis, name in enumerate(names) if name in "ZYX"]
    spatial = [axis for axis in named if not (per_slice and names[axis] == "Z")]
    singletons = [axis for axis in spatial if shape[axis] == 1]
    if len(spatial) == 3 and singletons:
        spatial.remove(singletons[0])
    frame_axes = {
        _FRAME_COLUMNS[name]: axis
        for axis, name in enumerate(names)
        if axis not in spatial and shape[axis] > 1
    }
    signed = _by_axis("spacing", 1.0 if spacing is None else spacing, len(shape), named, spatial)
    steps = np.abs(signed)
    if not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(f"`spacing` must be finite and not 0, not {spacing!r}.")
    if steps.max() > MAX_SPACING_RATIO * steps.min():
        raise ValueError(
            f"The voxel size {signed.tolist()} differs more than "
            f"{MAX_SPACING_RATIO}-fold between axes. "
            "Check that all are in one unit, or measure with `per_slice=True`."
        )
    position = _by_axis("origin", 0.0 if origin is None else origin, len(shape), named, spatial)
    if not np.isfinite(position).all():
        raise ValueError(f"`origin` must be finite, not {origin!r}.")
    if unit is None:
        unit = "voxel" if spacing is None else "unit"
    turn = _checked_direction(direction, len(spatial)) * np.sign(signed)
    flags = _checked_flags(periodic, len(shape), named, spatial)
    letters = "".join(names[axis] for axis in spatial).lower()
    return Geometry(steps, position, turn, unit, shape, tuple(spatial), frame_axes, flags, letters)
