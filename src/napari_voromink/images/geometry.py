"""Which axes of an array are space, and where its voxels lie in the world.

Axes have the letters T (time), C (channel), Z, Y and X. Readers, the command and the window all
follow one rule: the names of the axes count, and the shape tells the rest. `make_geometry` then
checks the caller's axes, voxel size, origin and direction, and combines them into a `Geometry`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.types import Array, Bools, Floats, Ints
from .frames import SEGMENT_FIRST, Frame, as_array, wrapped

# A voxel's longest side may be at most so many times its shortest.
MAX_SPACING_RATIO = 100
# The axes of an array that names none, by their number.
_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}
# The names that files and layers give to each axis, in lower case.
_NAMES_OF_LETTER = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "slice", "slices", "plane", "pln"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_LETTER_OF_NAME = {name: letter for letter, names in _NAMES_OF_LETTER.items() for name in names}
# The table's column for each axis that is not measured as space.
_FRAME_COLUMNS = {"T": "frame", "C": "channel", "Z": "slice"}
# No volume is this narrow, so a last axis of at most this size holds channels.
_MOST_TRAILING_CHANNELS = 4
# The numbers of channels of RGB and of RGBA.
_COLOUR_CHANNELS = (3, 4)
# The ratios of a voxel's sides are rounded to so many decimals, so that the unit has no effect.
_SPACING_DECIMALS = 13
# How far the dot products of the axes' directions may lie from those of an orthonormal basis.
_SHEAR_TOLERANCE = 1e-5
_RGB_ADVICE = f"Make it grey, or name its colours as channels with `axes='YXC'`. {SEGMENT_FIRST}"


@dataclass(frozen=True)
class Geometry:
    """The place of an array in the world, and the meaning of its axes.

    A voxel at ``index`` lies at ``origin + direction @ (index * spacing)``.

    Attributes
    ----------
    spacing, origin
        A number for each axis in space, in ``unit``. The spacing is positive.
    direction
        An orthogonal matrix of shape (d, d).
    shape
        The shape of the whole array.
    spatial
        The array's axes that are space.
    frame_axes
        The array's axes that get a column in the table, by the name of that column.
    periodic
        A flag for each axis in space, or empty if none is periodic.
    letters
        The names of the axes in space, such as "zyx".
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
        """The number of spatial axes."""
        return len(self.spacing)

    @property
    def scale(self) -> float:
        """The largest spacing, which is the unit of length inside the engine."""
        return float(self.spacing.max())

    @property
    def relative_spacing(self) -> tuple[float, ...]:
        """The spacing in units of `scale`, free of rounding errors that depend on the unit."""
        return tuple(np.round(self.spacing / self.scale, _SPACING_DECIMALS).tolist())

    @property
    def voxel_volume(self) -> float:
        """The volume of one voxel, with `scale` as the unit of length."""
        return prod(self.relative_spacing)

    @property
    def sides(self) -> Ints:
        """The number of voxels along each axis in space."""
        return np.take(self.shape, self.spatial)

    @property
    def bounded(self) -> Bools:
        """For each axis in space, whether it ends at a border and is not periodic."""
        return ~np.array(self.periodic or (False,) * self.d)

    def inside(self, indices: Floats) -> Floats:
        """Move voxel indices into the image along its periodic axes."""
        return wrapped(indices, self.sides, ~self.bounded)

    def to_world(self, indices: Floats) -> Floats:
        """Convert voxel indices of shape (..., d) to positions in the world."""
        return np.asarray(self.origin + (indices * self.spacing) @ self.direction.T)

    def frames(self, data: Array) -> list[tuple[tuple[int, ...], Frame]]:
        """List the frames of an array, each with its numbers along the ``frame_axes``."""
        choices_by_axis = [
            [None] if axis in self.spatial else range(size) for axis, size in enumerate(self.shape)
        ]
        frames = []
        for index in product(*choices_by_axis):
            numbers = tuple(index[axis] or 0 for axis in self.frame_axes.values())
            frames.append((numbers, Frame.of(data, index, self.periodic or False)))
        return frames

    def masks(self, within: Array | None, frames: list[Frame]) -> list[Frame | None]:
        """List each frame's part of a mask that has the shape of the image, or of one frame."""
        if within is None:
            return [None] * len(frames)
        within = as_array(within, "mask")
        if tuple(within.shape) == self.shape:
            return [frame for _, frame in self.frames(within)]
        if tuple(within.shape) == tuple(frames[0].shape):
            return [Frame.of(within, (None,) * self.d, frames[0].periodic)] * len(frames)
        raise ValueError(
            f"`within` has the shape {tuple(within.shape)}, and the image {self.shape}. "
            "Give a mask with the shape of the image, or of one of its frames."
        )


def _ends_in_channels(shape: Sequence[int]) -> bool:
    """Tell whether a volume has its channels last, as ilastik and DREAM.3D store them."""
    if len(shape) <= 3:
        return False
    return shape[-1] == 1 or shape[-1] <= _MOST_TRAILING_CHANNELS < min(shape[-3:-1])


def default_axes(shape: Sequence[int]) -> str:
    """Guess the letters of the axes from the shape alone."""
    if len(shape) not in _DEFAULT_AXES:
        raise ValueError(f"An image must have 2 to 5 axes, but its shape is {tuple(shape)}.")
    if _ends_in_channels(shape):
        return _DEFAULT_AXES[len(shape) - 1] + "C"
    return _DEFAULT_AXES[len(shape)]


def axis_letters(names: Sequence[object]) -> str:
    """Turn the names of axes into letters, with "?" for a name such as "dim_0" or "-1"."""
    return "".join(_LETTER_OF_NAME.get(str(name).strip().lower(), "?") for name in names)


def completed_axes(letters: str, shape: Sequence[int]) -> str:
    """Fill each "?", from the last axis on, with the first of X, Y, Z, T and C that is free."""
    if set(letters) == {"?"}:
        return default_axes(shape)
    free = [letter for letter in "XYZTC" if letter not in letters]
    backwards = [free.pop(0) if letter == "?" and free else letter for letter in reversed(letters)]
    axes = "".join(reversed(backwards))
    in_space = [letter for letter in axes if letter in "ZYX"]
    if len(in_space) == 2 and "Z" in in_space:
        # A section along z is a 2D image like any other.
        return axes.replace("Z", "X" if "Y" in in_space else "Y")
    return axes


def _looks_like_rgb(data: Array) -> bool:
    shape = tuple(data.shape)
    if len(shape) < 3 or shape[-1] not in _COLOUR_CHANNELS:
        return False
    is_wide = min(shape[-3:-1]) > _MOST_TRAILING_CHANNELS
    return bool(is_wide and np.dtype(data.dtype) == np.uint8)


def checked_axes(data: Array, axes: str | None) -> str:
    """Return a capital letter for each axis: those given, or the default for this shape."""
    shape = tuple(data.shape)
    if axes is None:
        assumed = default_axes(shape)
        if _looks_like_rgb(data):
            raise ValueError(
                f"An 8-bit image of shape {shape} looks like RGB. {_RGB_ADVICE} "
                f"If it holds labels, say so with `axes={assumed!r}`."
            )
        return assumed
    axes = axes.upper()
    # TIFF files call the axis of a pixel's colours S.
    if "S" in axes:
        raise ValueError(
            f"This is an RGB image. {_RGB_ADVICE} "
            "If its colours are slices or channels of labels, say so with `axes`."
        )
    names_each_once = len(axes) == len(set(axes)) == len(shape)
    if not (names_each_once and {"Y", "X"} <= set(axes) <= set("TCZYX")):
        raise ValueError(
            f"`axes` must name each of the {len(shape)} axes once, with Y, X and any of Z, "
            f"T (time) and C (channel), such as 'ZYX' or 'CYX'; not {axes!r}."
        )
    return axes


class _AxisLists(NamedTuple):
    """The three lists of an array's axes for which a caller may give values.

    These are ``every`` axis, those that are ``named`` Z, Y or X, and those that are measured as
    ``spatial``. The last lacks the Z of separate slices, or an axis of one voxel in a volume.
    """

    every: list[int]
    named: list[int]
    spatial: list[int]

    @classmethod
    def of(cls, letters: str, shape: tuple[int, ...], per_slice: bool) -> "_AxisLists":
        named = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
        spatial = [axis for axis in named if not (per_slice and letters[axis] == "Z")]
        flat = [axis for axis in spatial if shape[axis] == 1]
        if len(spatial) == 3 and flat:
            spatial.remove(flat[0])
        return cls(list(range(len(shape))), named, spatial)

    def spatial_values(self, option: str, values: ArrayLike) -> Floats:
        """Pick a number for each spatial axis, from a single one or one for each axis of a list."""
        try:
            numbers = np.atleast_1d(np.asarray(values, dtype=float))
        except (TypeError, ValueError) as error:
            raise ValueError(f"`{option}` must be numbers, not {values!r}.") from error
        if numbers.shape == (1,):
            return np.full(len(self.spatial), numbers[0])
        for axes in (self.every, self.named, self.spatial):
            if numbers.shape == (len(axes),):
                return numbers[[axes.index(axis) for axis in self.spatial]]
        raise ValueError(
            f"`{option}` must be one number or {len(self.named)}, in array order; not {values!r}."
        )


def _checked_spacing(spacing: ArrayLike | None, axes: _AxisLists) -> Floats:
    """Return the spacing of each spatial axis, which is negative where that is reversed."""
    signed_spacing = axes.spatial_values("spacing", 1.0 if spacing is None else spacing)
    lengths = np.abs(signed_spacing)
    if not (np.isfinite(lengths).all() and lengths.all()):
        raise ValueError(f"`spacing` must be finite and not 0, not {spacing!r}.")
    if lengths.max() > MAX_SPACING_RATIO * lengths.min():
        raise ValueError(
            f"The voxel size {signed_spacing.tolist()} differs more than "
            f"{MAX_SPACING_RATIO}-fold between axes. "
            "Check that all are in one unit, or measure with `per_slice=True`."
        )
    return signed_spacing


def _checked_origin(origin: ArrayLike | None, axes: _AxisLists) -> Floats:
    position = axes.spatial_values("origin", 0.0 if origin is None else origin)
    if not np.isfinite(position).all():
        raise ValueError(f"`origin` must be finite, not {origin!r}.")
    return position


def _checked_direction(direction: ArrayLike | None, d: int) -> Floats:
    matrix = np.eye(d) if direction is None else np.asarray(direction, dtype=float)
    if matrix.shape != (d, d):
        raise ValueError(f"`direction` must be a {d} by {d} matrix, not of shape {matrix.shape}.")
    if not np.allclose(matrix.T @ matrix, np.eye(d), atol=_SHEAR_TOLERANCE):
        raise ValueError(
            "The image's axes are sheared (not at right angles). "
            "Resample it on a rectangular grid first."
        )
    return matrix


def _checked_periodic(periodic: ArrayLike, axes: _AxisLists) -> tuple[bool, ...]:
    """Return a flag for each spatial axis, or nothing if no axis is periodic."""
    flags = np.atleast_1d(False if periodic is None else periodic)
    allowed_shapes = {(1,), (len(axes.every),), (len(axes.named),), (len(axes.spatial),)}
    # Without the test of the type, axis numbers such as (0, 1) would pass for flags.
    if flags.dtype != bool or flags.shape not in allowed_shapes:
        raise ValueError(
            f"`periodic` must be True or False, or {len(axes.named)} of them in array order; "
            f"not {periodic!r}."
        )
    spatial_flags = axes.spatial_values("periodic", flags).astype(bool)
    return tuple(spatial_flags.tolist()) if spatial_flags.any() else ()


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
    """Check and combine the options that place an array in space."""
    letters = checked_axes(data, axes)
    shape = tuple(int(size) for size in data.shape)
    axis_lists = _AxisLists.of(letters, shape, per_slice)
    spatial = tuple(axis_lists.spatial)
    frame_axes = {
        _FRAME_COLUMNS[letter]: axis
        for axis, letter in enumerate(letters)
        if axis not in spatial and shape[axis] > 1
    }
    signed_spacing = _checked_spacing(spacing, axis_lists)
    if unit is None:
        unit = "voxel" if spacing is None else "unit"
    return Geometry(
        spacing=np.abs(signed_spacing),
        origin=_checked_origin(origin, axis_lists),
        direction=_checked_direction(direction, len(spatial)) * np.sign(signed_spacing),
        unit=unit,
        shape=shape,
        spatial=spatial,
        frame_axes=frame_axes,
        periodic=_checked_periodic(periodic, axis_lists),
        letters="".join(letters[axis] for axis in spatial).lower(),
    )
