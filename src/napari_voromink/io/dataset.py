"""What all readers share: their result, their options, their notes and their errors.

A reader is a function of a path and `ReadOptions` that returns a `Dataset`. What it had to guess
becomes a note of the dataset, and what it must refuse becomes an `InputError`. Code asks the
properties of both classes what the data are, and does not compare their ``kind``.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, Self

from ..core.types import Array, Ints
from ..interface.kinds import AUTO, KINDS
from ..interface.options import Option

# In bytes. Smaller images are loaded, and larger ones are read block by block.
LOAD_BELOW_BYTES = 2**28
# A message lists this many names, and counts the rest.
_MOST_LISTED = 12


class Note(str):
    """A remark on a file that need not be shown once the user has given a certain option.

    A plain string among a dataset's notes is always shown.

    Attributes
    ----------
    settled_by
        The names of the options, any one of which makes the remark needless.
    """

    settled_by: frozenset[str]

    def __new__(cls, text: str, settled_by: Sequence[Option] = ()) -> Self:
        note = super().__new__(cls, text)
        note.settled_by = frozenset(option.name for option in settled_by)
        return note


class NoDistanceNote(Note):
    """The remark that the distance between slices was assumed, since the file gives none."""


class StatedBox(NamedTuple):
    """The box in which a file says that its points lie, with a value for each of their axes.

    Attributes
    ----------
    low, high
        Its two corners.
    periodic
        Whether it repeats.
    is_tilted
        Whether its edges leave the axes, so that the corners do not describe it.
    """

    low: list[float]
    high: list[float]
    periodic: list[bool]
    is_tilted: bool = False


class PointFrame(NamedTuple):
    """One frame of a series of points: its number, its rows among all points, and its box."""

    number: int
    rows: Ints
    box: StatedBox | None = None

    @property
    def name(self) -> str:
        """What the frame is called as a dataset of its own."""
        return f"frame {self.number}"


@dataclass(frozen=True)
class Dataset:
    """An array with its calibration.

    Attributes
    ----------
    kind
        "image", "heights", "points" or "mesh".
    spacing, origin
        A value for each axis of the array, in ``unit``. ``spacing`` is None if the
        file is not calibrated, and has NaN for an axis that the file leaves open.
        ``origin`` is the centre of the first voxel, if the file places it.
    axes
        Letters from "TCZYX" (and S for colour), if the file names or calibrates its axes.
    height_unit
        The unit of a height map's values.
    name
        Which image or channel of the file this is.
    notes
        What had to be guessed or left out, each with the option that settles it.
    axes_stated, spacing_source
        Whether the file names all axes, and the part of it that gives the spacing.
    slice_distance
        The file's voxel size along z, even if none of its axes is called z.
    holds_labels
        Whether the format says that each value is an object, even if there are only two.
    other_channels
        The names of further height maps in the file, if none was asked for.
    value_shift
        What was added to the stored values, to give those that the format means.
    faces
        The triangles of a mesh, whose vertices are the ``data``.
    box
        The box of points, if the file states one that holds for all of them.
    frames
        The frames in which points lie, if they are a series. See `split_frames`.
    lacks_z
        Whether the file's points have a z that was left out, since it tells nothing.
    has_print_resolution
        Whether the file states a resolution for screens or printers, which was not used.
    """

    data: Array
    kind: str = "image"
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    axes: str | None = None
    origin: tuple[float, ...] | None = None
    height_unit: str | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    axes_stated: bool = False
    spacing_source: str = "the file"
    slice_distance: float | None = None
    holds_labels: bool = False
    other_channels: tuple[str, ...] = ()
    value_shift: int = 0
    faces: Array | None = None
    box: StatedBox | None = None
    frames: tuple[PointFrame, ...] = ()
    lacks_z: bool = False
    has_print_resolution: bool = False

    @property
    def is_image(self) -> bool:
        """Whether the data are voxels: labels, a mask or grey values."""
        return self.kind == "image"

    @property
    def is_height_map(self) -> bool:
        """Whether the data are a height for each pixel."""
        return self.kind == "heights"

    @property
    def is_point_cloud(self) -> bool:
        """Whether the data are coordinates of shape (N, d), without faces."""
        return self.kind == "points"

    def noting(self, *notes: str) -> "Dataset":
        """Return a copy that has these notes too."""
        return replace(self, notes=(*self.notes, *notes))

    def only(self, frame: PointFrame) -> "Dataset":
        """Return the points of one frame, with its name and its box."""
        return replace(self, data=self.data[frame.rows], name=frame.name, box=frame.box, frames=())

    def split_frames(self) -> list["Dataset"]:
        """Return a dataset for each frame of a series of points, or else this one alone."""
        return [self.only(frame) for frame in self.frames] or [self]


@dataclass(frozen=True)
class ReadOptions:
    """What `read` must be told about a file that is ambiguous.

    Attributes
    ----------
    kind
        What is to be measured, such as "surface" or "points". By default the file decides.
    dataset
        The image, channel or segment to read from a file that holds several.
    columns
        The columns of a text file that hold x, y and z: their names, or their numbers from 1.
    decimal, encoding
        The decimal mark of a text file, "." or ",", and its encoding, such as "cp850".
    shape, dtype
        The number of voxels of a raw file along z, y and x, and their type, such as "uint16".
    no_data
        The number that stands for a missing value in a text file, such as -9999.
    height_unit
        The unit of a height map's values, such as "nm".
    allow_gaps
        Stack the slices in a folder even if their numbers suggest that some are missing.
    """

    kind: str = "auto"
    dataset: str | None = None
    columns: tuple[str, ...] | None = None
    decimal: str | None = None
    encoding: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    no_data: float | None = None
    height_unit: str | None = None
    allow_gaps: bool = False

    @property
    def leaves_kind_open(self) -> bool:
        """Whether the reader is to tell from the file what it holds."""
        return self.kind == AUTO.name

    @property
    def wants_heights(self) -> bool:
        """Whether the user asked for something that is measured in a height map."""
        return KINDS.get(self.kind, AUTO).of_heights

    @property
    def wants_points(self) -> bool:
        """Whether the user asked for something that is measured in a point cloud."""
        return KINDS.get(self.kind, AUTO).data == "points"

    @property
    def allows_heights(self) -> bool:
        """Whether the reader may return a height map."""
        return self.wants_heights or self.leaves_kind_open

    @property
    def allows_points(self) -> bool:
        """Whether the reader may return a point cloud."""
        return self.wants_points or self.leaves_kind_open


class InputError(ValueError):
    """A file or an option cannot be used, and the message tells the user why.

    `read` passes these on as they are, and rewords any other error of a reader.
    """


class SeveralImagesError(InputError):
    """The file holds several images, and ``choices`` are their names for ``dataset``."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = tuple(choices)


class DamagedFileError(InputError):
    """A part of the file is missing or garbled. Other readers may fill it in without a word."""


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Raise a ValueError as an `InputError`, for the checks in `images` that word their own."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error)) from error


def ignored_option_note(option: str, what: str) -> str:
    """Word the note on an option that has no effect on ``what``, such as "a single array"."""
    return f"`{option}` does not apply to {what}, and is ignored."


def listed(names: Sequence[object]) -> str:
    """List the first few names for a message, and count the rest."""
    text = ", ".join(map(str, names[:_MOST_LISTED])) or "none"
    if len(names) > _MOST_LISTED:
        text += f" and {len(names) - _MOST_LISTED} more"
    return text


def last_part(place: str) -> str:
    """Return the name of an array without its groups: "c" for "a/b/c"."""
    return place.rpartition("/")[2]


def choose_image(names: Sequence[str], wanted: str | None, usual: Sequence[str] = ()) -> str:
    """Choose the image that is ``wanted``, the only one, or the only one with a ``usual`` name."""
    if wanted is not None:
        if wanted not in names:
            raise InputError(
                f"There is no image {wanted!r}. Choose with `dataset` from: {listed(names)}."
            )
        return wanted
    if not names:
        raise InputError("The file holds no image.")
    candidates = [name for name in names if last_part(name) in usual] or names
    if len(candidates) > 1:
        raise SeveralImagesError(
            f"The file holds {len(names)} images. Choose with `dataset` from: {listed(names)}.",
            candidates,
        )
    return candidates[0]


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that comes with an extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module}. Install napari-voromink with the extra "
            f"'{extra}': pip install \"napari-voromink[{extra}]\""
        ) from error
