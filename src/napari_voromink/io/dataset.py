"""What a reader returns, and what a reader may be told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

from ..core.types import Array

# Smaller files are loaded; larger ones are read block by block.
LOAD_BELOW_BYTES = 2**28
_MOST_LISTED = 12
# How a note begins that does not concern slices which are measured in 2D.
NO_DISTANCE = "The file gives no slice distance"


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
        What the file gives for z, even if it calls no axis so.
    holds_labels
        The format says that each value is an object, even if there are only two.
    other_channels
        The names of further height maps in the file, if none was asked for.
    value_shift
        What was added to the stored values, as the format means them.
    faces
        The triangles of a mesh, whose vertices are the ``data``.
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

    def noting(self, *notes: str) -> "Dataset":
        """The same, with more notes."""
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file; see ``voromink measure --help``."""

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


class SeveralImagesError(ValueError):
    """The file holds several images, and ``choices`` are their names for ``dataset``."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = tuple(choices)


class DamagedFileError(ValueError):
    """A part of the file is missing or garbled. Other readers may fill it in without a word."""


def ignored(option: str, what: str) -> str:
    """The note on an option that has no effect on a file."""
    return f"`{option}` does not apply to {what}, and is ignored."


def listed(names: Sequence[object]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return (", ".join(map(str, names[:_MOST_LISTED])) or "none") + more


def choose(names: Sequence[str], wanted: str | None, usual: Sequence[str] = ()) -> str:
    """The image that is ``wanted``, the only one, or the only one with a ``usual`` name."""
    if wanted is not None:
        if wanted not in names:
            raise ValueError(
                f"There is no image {wanted!r}. Choose with `dataset` from: {listed(names)}."
            )
        return wanted
    if not names:
        raise ValueError("The file holds no image.")
    found = [name for name in names if name.rpartition("/")[2] in usual] or names
    if len(found) > 1:
        raise SeveralImagesError(
            f"The file holds {len(names)} images. Choose with `dataset` from: {listed(names)}.",
            found,
        )
    return found[0]


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a library that comes with an extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {module}. Install napari-voromink with the extra "
            f"'{extra}': pip install \"napari-voromink[{extra}]\""
        ) from error
