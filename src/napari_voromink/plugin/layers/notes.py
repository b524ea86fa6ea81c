"""What the plugin keeps in ``layer.metadata``. No other module reads or writes it.

napari copies the metadata when it duplicates, splits or projects a layer, and the copied call
names arrays in it. So these notes stay there as plain dictionaries, whose keys are fixed, and
are read afresh each time. What must not pass to a copy belongs in `model.state.LayerState`.
"""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from napari.layers import Layer

from ...core.types import Array
from ...io import ReadOptions

_NOTES_KEY = "voromink"
_FEATURES_KEY = "voromink_features"
# For a layer that our reader opened, these are stored even if they are None.
_KEYS_OF_THE_READER = ("kind", "assumed_axes", "dataset")


class SegmentingNote(TypedDict):
    """How a Labels layer was segmented. Saved files hold it in this form too.

    Attributes
    ----------
    kind
        The name of the kind that the layer was made for: labels, a phase or several.
    keywords, settings
        What `segment` was given, and what it recorded.
    step
        The finest voxel size at that time, in the unit of the recorded edge uncertainty.
    value
        Of three classes, the one that is the objects.
    checksum
        That of the new layer's voxels.
    source
        The name of the scan's layer at that time.
    """

    kind: str
    keywords: dict[str, Any]
    settings: dict[str, Any]
    step: float
    value: NotRequired[int]
    checksum: int
    source: str


@dataclass(frozen=True, eq=False)
class Notes:
    """The notes on a layer. Each field is stored under its name, and None stands for no entry.

    Attributes
    ----------
    kind
        Set for a height map. It is uncalibrated if the file does not relate pixels to heights.
    shape, scale
        Those with which our reader opened the layer.
    open_axes
        The axes whose voxel size is not known. They count from the end, so that they outlast
        the loss of a channel or time axis.
    assumed_axes
        The letters of the axes, if the file did not state them.
    spacing_source, dataset
        Who gave the voxel size, and which part of the file was read.
    path, read_options
        The file and the `ReadOptions` of a layer for which napari's ``source`` does not tell them.
    typed_scale
        The scale that the layer got when the user last typed a voxel size.
    made_from
        The id of the layer that this one was made from, and its role, such as "pieces".
    segmentation
        How it was segmented.
    arrays
        By their role, the masks and outlines that have no layer of their own.
    overlay, of
        The role of an overlay, and the id of its source.
    box
        The fields of the `StatedBox` that the file gave its points, in the layer's coordinates.
    """

    kind: Literal["surface", "uncalibrated surface"] | None = None
    shape: tuple[int, ...] | None = None
    scale: tuple[float, ...] | None = None
    open_axes: list[int] | None = None
    assumed_axes: str | None = None
    spacing_source: str | None = None
    dataset: str | None = None
    path: str | None = None
    read_options: dict[str, Any] | None = None
    typed_scale: list[float] | None = None
    made_from: tuple[str, str] | None = None
    segmentation: SegmentingNote | None = None
    arrays: dict[str, Array] | None = None
    overlay: str | None = None
    of: str | None = None
    box: dict[str, Any] | None = None

    @property
    def is_height_map(self) -> bool:
        """Whether the file said that the values are heights."""
        return self.kind is not None

    @property
    def has_calibrated_heights(self) -> bool:
        """Whether the file gave heights in the layer's unit."""
        return self.kind == "surface"

    @property
    def origin_id(self) -> str | None:
        """The id of the layer that this one was made from."""
        return None if self.made_from is None else self.made_from[0]

    def as_metadata(self) -> dict[str, Any]:
        """Return the ``metadata`` of a new layer with these notes."""
        always_stored = () if self.shape is None else _KEYS_OF_THE_READER
        entries = {
            name: value
            for name, value in vars(self).items()
            if value is not None or name in always_stored
        }
        return {_NOTES_KEY: entries}


_FIELD_NAMES = frozenset(field.name for field in fields(Notes))


def notes_of(layer: Layer) -> Notes:
    """Read the notes on a layer."""
    entries = layer.metadata.get(_NOTES_KEY, {})
    return Notes(**{name: value for name, value in entries.items() if name in _FIELD_NAMES})


def store_notes(layer: Layer, notes: Notes) -> None:
    """Replace the notes on a layer. Entries that this release does not know stay."""
    entries = layer.metadata.get(_NOTES_KEY, {})
    unknown = {name: value for name, value in entries.items() if name not in _FIELD_NAMES}
    layer.metadata[_NOTES_KEY] = unknown | notes.as_metadata()[_NOTES_KEY]


def note_file(layer: Layer, path: Path, options: ReadOptions) -> None:
    """Note from which file and how a layer was read, so that a saved layer can find it again."""
    notes = replace(notes_of(layer), path=str(path.absolute()), read_options=asdict(options))
    store_notes(layer, notes)


def kept_arrays(layer: Layer) -> dict[str, Array]:
    """Return the masks and outlines that a layer keeps, by their role."""
    return notes_of(layer).arrays or {}


def keep_array(layer: Layer, role: str, array: Array) -> None:
    """Keep an array with a layer, so that the copied call can name it."""
    arrays = kept_arrays(layer) | {role: array}
    store_notes(layer, replace(notes_of(layer), arrays=arrays))


def kept_array_code(layer: Layer, role: str) -> str:
    """Write the Python expression for an array that a layer keeps."""
    return f"viewer.layers[{layer.name!r}].metadata[{_NOTES_KEY!r}]['arrays'][{role!r}]"


def written_features(layer: Layer) -> tuple[str, ...]:
    """Return the columns of ``layer.features`` that a result has put there."""
    return tuple(layer.metadata.get(_FEATURES_KEY, ()))


def store_written_features(layer: Layer, columns: tuple[str, ...]) -> None:
    """Note which columns of ``layer.features`` come from a result."""
    if columns:
        layer.metadata[_FEATURES_KEY] = columns
    else:
        layer.metadata.pop(_FEATURES_KEY, None)
