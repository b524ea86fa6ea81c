"""Save a measured layer, and open it again without measuring. Nothing here imports Qt.

`io.saved` reads and writes the file. `save_measured` gathers its contents from a layer and that
layer's state, and `reopen` makes the layer and its result from them. `save_labels` writes the
labels alone. Saving replaces an existing file.

The file's ``view`` holds the filters, the appearance, the decisions and the path to the scan.
Their names in the file are fixed, so that those in the code are free to change. What a file lacks,
or has in a form that is not understood, stays at its default.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points
from napari.utils.notifications import show_warning

from ..core.types import Array
from ..images.frames import as_array
from ..interface.kinds import KINDS
from ..interface.options import OPTIONS, SCAN, WITHIN, Stage, options_in
from ..io import Dataset, write_labels
from ..io.saved import Saved, read_saved, worded_damage, write_saved
from ..jobs.job import Fit, Job, Provenance
from ..jobs.preparing import with_scan
from ..plots.colour_scales import COLOUR_MAPS
from ..segmenting.review import decisions_from_json
from ..tables.columns import Units
from ..tables.registry import describe
from ..tables.summary import describe_table
from .layers.features import users_features, write_features
from .layers.freshness import calibrated_image, fingerprint, is_stale, transform_of
from .layers.from_dataset import layer_data_as_stored, with_axes_of
from .layers.jobs import finest, layer_job
from .layers.notes import SegmentingNote, notes_of, store_notes
from .model.appearance import Appearance
from .model.filters import Filters, Span
from .model.picks import Picks
from .model.settings import settings_for
from .model.state import Result, known_layers, state_of
from .notices import plain
from .scans import describe_scan, find_scan, give_scan


class _Field(NamedTuple):
    """A field of `Filters` or `Appearance`, and the type that its entry in a file must have."""

    name: str
    value_type: type


# The fields that are saved as they are, by their name in the file.
_FILTER_FIELDS = {
    "min_voxels": _Field("min_voxels", int),
    "min_faces": _Field("min_faces", int),
    "exclude_border": _Field("exclude_border", bool),
    "edge_weighted": _Field("weighted", bool),
}
_APPEARANCE_FIELDS = {
    "colour_by": _Field("colour_by", str),
    "colour_map": _Field("colour_map", str),
    "tensor": _Field("tensor", str),
    "axes": _Field("n_axes", int),
    "ellipsoids": _Field("ellipsoids", bool),
    "true_proportions": _Field("true_shape", bool),
    "outlines": _Field("outlines", bool),
    "highlight": _Field("highlight", bool),
    "contacts": _Field("contacts", bool),
    "map": _Field("window_map", bool),
}
# These options say how to run, and not what to measure. The mask is saved as an array, and
# the scan as a path.
_OPTIONS_NOT_SAVED = [option.name for option in (*options_in(Stage.RUN), WITHIN, SCAN)]
# Where the axes and the voxel size of a reopened layer are said to come from.
_SOURCE = "the saved file"


def measured_layer(data: Any, attributes: dict[str, Any]) -> Layer:
    """Find the layer whose parts napari has given to a writer, or say that it has no table."""
    layer = _find_layer(data, attributes)
    if layer is None:
        raise _not_measured_error(attributes["name"])
    return layer


def labels_layer(data: Any, attributes: dict[str, Any]) -> Layer:
    """Find the layer whose parts napari has given to a writer, or make one like it."""
    return _find_layer(data, attributes) or Labels(data, **attributes)


def _find_layer(data: Any, attributes: dict[str, Any]) -> Layer | None:
    for layer in known_layers():
        if layer.data is data and layer.metadata is attributes["metadata"]:
            return layer
    return None


def _not_measured_error(layer_name: str) -> ValueError:
    return ValueError(
        f"The layer {layer_name} has no table to save. Measure it first, or save it as a TIFF."
    )


def save_labels(layer: Layer, path: Path) -> None:
    """Write the labels as a TIFF with their axes and their voxel size."""
    result = state_of(layer).result
    axes = None if result is None else result.job.options.get("axes")
    dataset, _ = calibrated_image(layer, axes)
    write_labels(
        dataset.data, path, dataset.spacing, unit=dataset.unit, axes=dataset.axes, overwrite=True
    )


def save_measured(layer: Layer, path: Path) -> bool:
    """Write a layer with its calibration, its whole table, its settings and its filters.

    Returns whether the table is stale.
    """
    state = state_of(layer)
    if state.result is None:
        raise _not_measured_error(layer.name)
    if state.result.job.kind.has_faces:
        raise ValueError(
            "A mesh is not saved with its table. Export the table; measuring again gives the same."
        )
    view = {
        "name": layer.name,
        "layer_type": type(layer).__name__.lower(),
        "segmentation": notes_of(layer).segmentation,
        "scan": None if state.scan is None else describe_scan(state.scan, path),
        "decisions": [decision.to_json() for decision in state.decisions.made],
        **_view_entries(state.filters or Filters(), state.appearance or Appearance()),
    }
    features = users_features(layer) if isinstance(layer, Labels) else None
    if features is not None and features.empty:
        features = None
    saved = replace(_contents(layer, state.result), view=view, features=features)
    return write_saved(saved, path, overwrite=True, recount=state.result.fingerprint is None)


def _without_unsaved(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _OPTIONS_NOT_SAVED}


def _contents(layer: Layer, result: Result) -> Saved:
    """Gather the layer as it is now, and the result as it was made."""
    job = result.job
    options = _without_unsaved(job.keywords)
    mask = job.keywords.get(WITHIN.name)
    if isinstance(mask, str):
        # A word such as "auto" is saved as an option.
        options[WITHIN.name] = mask
        mask = None
    if job.kind.has_profiles:
        options |= job.fit_keywords(result.fit)

    if isinstance(layer, Points):
        present_job = layer_job(layer, {})
        points = as_array(present_job.data, "cloud")
        dataset = Dataset(points, "points", unit=present_job.options["unit"])
        return Saved(dataset, result.table, job.kind.name, options, is_stale(layer))

    if finest(layer).ndim != job.data.ndim:
        raise ValueError("The layer has other axes than its table. Press Measure, then save it.")
    dataset, direction = calibrated_image(layer, job.options.get("axes"))
    dataset = replace(dataset, holds_labels=job.kind.of_labels)
    if job.kind.of_heights:
        dataset = replace(dataset, kind="heights", spacing=dataset.spacing or (1.0,) * layer.ndim)
    return Saved(dataset, result.table, job.kind.name, options, is_stale(layer), direction, mask)


def _view_entries(filters: Filters, appearance: Appearance) -> dict[str, Any]:
    """Return the entries of the file's ``view`` for the filters and the appearance."""
    filter_entries = _as_entries(filters, _FILTER_FIELDS)
    appearance_entries = _as_entries(appearance, _APPEARANCE_FIELDS)
    return {
        "filters": filter_entries | {"range": filters.span},
        "picks": filters.picks.to_json(),
        "appearance": appearance_entries | {"colour_range": appearance.limits},
    }


def _as_entries(choices: Filters | Appearance, fields: Mapping[str, _Field]) -> dict[str, Any]:
    """Return the values of the fields, by their name in the file."""
    return {key: getattr(choices, field.name) for key, field in fields.items()}


def _as_keywords(entries: Mapping[str, Any], fields: Mapping[str, _Field]) -> dict[str, Any]:
    """Return the entries that have the right type, by the name of their field."""
    return {
        field.name: entries[key]
        for key, field in fields.items()
        if type(entries.get(key)) is field.value_type
    }


def _filters_in(view: Mapping[str, Any]) -> Filters:
    entries = view.get("filters", {})
    saved_span = entries.get("range")
    span = None
    if saved_span:
        span = Span(str(saved_span[0]), float(saved_span[1]), float(saved_span[2]))
    return Filters(
        **_as_keywords(entries, _FILTER_FIELDS), span=span, picks=Picks.from_json(view.get("picks"))
    )


def _appearance_in(view: Mapping[str, Any]) -> Appearance:
    entries = view.get("appearance", {})
    keywords = _as_keywords(entries, _APPEARANCE_FIELDS)
    if keywords.get("colour_map") not in COLOUR_MAPS:
        keywords.pop("colour_map", None)
    if entries.get("colour_range"):
        low, high = (None if end is None else float(end) for end in entries["colour_range"])
        keywords["limits"] = (low, high)
    # A saved map is not a new one, so its choices stand.
    return Appearance(**keywords, of_a_map=True)


def reopen(path: Path) -> list[Layer]:
    """Make the measured layer of a saved file, after those of its scan and its sample mask."""
    saved = read_saved(path)
    view = saved.view
    with worded_damage():
        name = plain(str(view.get("name") or path.stem))
        holds_labels = saved.dataset.holds_labels or view.get("layer_type") == "labels"
        layer = _make_layer(saved.dataset, saved.direction, name, holds_labels=holds_labels)
        mask_layer = None
        if saved.within is not None:
            mask_layer = _make_mask_layer(saved, saved.within, f"{name} within")
        if view.get("segmentation"):
            segmentation = cast(SegmentingNote, dict(view["segmentation"]))
            store_notes(layer, replace(notes_of(layer), segmentation=segmentation))
        state = state_of(layer)
        result = _restored_result(saved, layer, mask_layer)
        state.filters = _filters_in(view)
        state.appearance = _appearance_in(view)
        state.decisions.made = decisions_from_json(view.get("decisions", ()))
        if isinstance(layer, Labels):
            _restore_features(layer, saved, result)
    scan = _restored_scan(view.get("scan"), path, layer, result)
    state.adopt(result)
    if saved.stale:
        show_warning(f"{name}: the table is stale, as the image or its voxel size has changed.")
    return [part for part in (scan, mask_layer, layer) if part is not None]


def _restored_scan(entry: Any, path: Path, layer: Layer, result: Result) -> Layer | None:
    """Open the scan of a reopened layer, or say why that is not possible."""
    if not entry:
        return None
    try:
        scan = find_scan(entry, path, layer)
    except ValueError as error:
        advice = "To use it, open it yourself, and choose it beside Scan."
        show_warning(plain(f"{layer.name} is opened without its scan. {error} {advice}"))
        return None
    give_scan(layer, scan, None)
    if "grey_mean" in result.table:
        result.job = with_scan(result.job, finest(scan))
    return scan


def _make_layer(
    dataset: Dataset, direction: list[list[float]] | None, name: str, *, holds_labels: bool
) -> Layer:
    dataset = replace(dataset, holds_labels=holds_labels, spacing_source=_SOURCE)
    data, keywords, layer_type = layer_data_as_stored(dataset, name)
    if not dataset.is_point_cloud:
        keywords |= transform_of(dataset, direction)
    return Layer.create(data, keywords, layer_type)


def _make_mask_layer(saved: Saved, mask: Array, name: str) -> Layer:
    """Make a hidden layer of a mask, which has all axes of the image or only those of a frame."""
    letters = saved.dataset.axes or ""
    axes_with_space_last = sorted(range(len(letters)), key=lambda axis: letters[axis] in "ZYX")
    mask_axes = sorted(axes_with_space_last[-mask.ndim :])
    dataset = with_axes_of(saved.dataset, mask, mask_axes)
    direction = saved.direction
    if direction:
        direction = np.array(direction)[np.ix_(mask_axes, mask_axes)].tolist()
    layer = _make_layer(dataset, direction, name, holds_labels=True)
    layer.visible = False
    return layer


def _restored_result(saved: Saved, layer: Layer, mask_layer: Layer | None) -> Result:
    """Rebuild the result of a reopened layer. It has no profiles, so it cannot be refitted."""
    options = _without_unsaved(saved.options)
    fit_values = {}
    for name in Fit._fields:
        if name in options:
            fit_values[name] = OPTIONS[name].checked(options.pop(name))
    fit = Fit(**fit_values)

    # The control of `within` holds the mask's layer, and the job holds its array.
    automatic_mask = "auto" if saved.options.get(WITHIN.name) == "auto" else None
    settings = settings_for(
        options | {"kind": saved.kind, WITHIN.name: mask_layer or automatic_mask}
    )
    options.setdefault("unit", None)
    options[WITHIN.name] = automatic_mask if mask_layer is None else finest(mask_layer)

    segmentation = notes_of(layer).segmentation
    recorded = {} if segmentation is None else segmentation.get("settings", {})
    data = layer_job(layer, {}).data if isinstance(layer, Points) else finest(layer)
    job = Job(KINDS[saved.kind], data, options, Provenance(_SOURCE, _SOURCE), recorded)
    table = _without_unknown_columns(saved.table, layer.name)
    # Settings and tables that cannot work should fail here, and not in the dock.
    job.describe()
    describe_table(table)
    revision = state_of(layer).revision
    if saved.stale:
        revision -= 1
    return Result(job, None, table, fit, settings, revision, fingerprint=fingerprint(job))


def _restore_features(layer: Labels, saved: Saved, result: Result) -> None:
    """Give a layer the user's features again, and the table's if it is of a single frame."""
    if saved.features is not None:
        layer.features = saved.features
    is_one_frame = result.geometry is not None and not result.geometry.frame_axes
    if "label" in result.table and is_one_frame:
        write_features(layer, result.table)


def _is_known_column(column: str) -> bool:
    try:
        describe(column)
    except KeyError:
        return False
    return True


def _without_unknown_columns(table: pd.DataFrame, layer_name: str) -> pd.DataFrame:
    """Drop, with a warning, the columns that a later release saved in the same format."""
    unknown = [column for column in table.columns if not _is_known_column(column)]
    if unknown:
        names = ", ".join(unknown)
        show_warning(plain(f"{layer_name}: this release cannot show the columns {names}."))
    table = table.drop(columns=unknown)
    table.attrs["units"] = Units({column: table.attrs["units"][column] for column in table.columns})
    return table
