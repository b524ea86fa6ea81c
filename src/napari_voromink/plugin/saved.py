"""Save a measured layer, and open it again without measuring. Nothing here imports Qt.

The filters and the appearance in a saved file.

The names in the file are fixed here, so that those in the code are free to change. What a file
lacks, or has in a form that is not understood, stays at its default.

Save a layer with its result, or its labels alone. An existing file is replaced.

Make a layer with its result from a saved file.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points
from napari.utils.notifications import show_warning

from ..core.types import Array
from ..images.frames import as_array
from ..interface.kinds import KINDS
from ..interface.options import OPTIONS, WITHIN, Stage, options_in
from ..io import Dataset, write_labels
from ..io.saved import Saved, read_saved, worded_damage, write_saved
from ..jobs.job import Fit, Job, Provenance
from ..plots.colour_scales import COLOUR_MAPS
from ..tables.columns import Units
from ..tables.registry import describe
from ..tables.summary import describe_table
from .layers.features import users_features, write_features
from .layers.freshness import calibrated_image, fingerprint, is_stale, transform_of
from .layers.from_dataset import in_own_order
from .layers.jobs import finest, layer_job
from .layers.notes import SegmentingNote, notes_of, store_notes
from .model.appearance import Appearance
from .model.filters import Filters, Span
from .model.settings import settings_for
from .model.state import Result, known_layers, state_of
from .notices import plain

# By the name in the file: the field, and its type.
_FILTERS = {
    "min_voxels": ("min_voxels", int),
    "min_faces": ("min_faces", int),
    "exclude_border": ("exclude_border", bool),
    "edge_weighted": ("weighted", bool),
}
_APPEARANCE = {
    "colour_by": ("colour_by", str),
    "colour_map": ("colour_map", str),
    "tensor": ("tensor", str),
    "axes": ("n_axes", int),
    "ellipsoids": ("ellipsoids", bool),
    "true_proportions": ("true_shape", bool),
    "outlines": ("outlines", bool),
    "highlight": ("highlight", bool),
    "contacts": ("contacts", bool),
    "map": ("window_map", bool),
}


def _entries(choices: object, names: Mapping[str, tuple[str, type]]) -> dict[str, Any]:
    return {name: getattr(choices, own) for name, (own, _) in names.items()}


def _fields(entries: Mapping[str, Any], names: Mapping[str, tuple[str, type]]) -> dict[str, Any]:
    return {
        own: entries[name] for name, (own, kind) in names.items() if type(entries.get(name)) is kind
    }


def view_entries(filters: Filters, appearance: Appearance) -> dict[str, Any]:
    """The part of the file for these choices."""
    return {
        "filters": _entries(filters, _FILTERS) | {"range": filters.span},
        "appearance": _entries(appearance, _APPEARANCE) | {"colour_range": appearance.limits},
    }


def filters_in(view: Mapping[str, Any]) -> Filters:
    """The saved filters."""
    entries = view.get("filters", {})
    span = entries.get("range")
    span = Span(str(span[0]), float(span[1]), float(span[2])) if span else None
    return Filters(**_fields(entries, _FILTERS), span=span)


def appearance_in(view: Mapping[str, Any]) -> Appearance:
    """The saved appearance. A saved map is not a new one, so its choices stand."""
    entries = view.get("appearance", {})
    fields = _fields(entries, _APPEARANCE)
    if fields.get("colour_map") not in COLOUR_MAPS:
        fields.pop("colour_map", None)
    if entries.get("colour_range"):
        low, high = (None if end is None else float(end) for end in entries["colour_range"])
        fields["limits"] = low, high
    return Appearance(**fields, of_a_map=True)


# These say how to run, and not what to measure. The mask is saved as an array.
NOT_SAVED = [option.name for option in (*options_in(Stage.RUN), WITHIN)]


def _layer_of(data: Any, attributes: dict[str, Any]) -> Layer | None:
    """napari gives a writer a layer's parts, and not the layer."""
    same = (layer for layer in known_layers() if layer.data is data)
    return next((layer for layer in same if layer.metadata is attributes["metadata"]), None)


def measured_layer(data: Any, attributes: dict[str, Any]) -> Layer:
    """The layer with these parts."""
    if (layer := _layer_of(data, attributes)) is None:
        raise _not_measured(attributes["name"])
    return layer


def labels_layer(data: Any, attributes: dict[str, Any]) -> Layer:
    """The layer with these parts, or one like it."""
    return _layer_of(data, attributes) or Labels(data, **attributes)


def _not_measured(name: str) -> ValueError:
    return ValueError(
        f"The layer {name} has no table to save. Measure it first, or save it as a TIFF."
    )


def _contents(layer: Layer, result: Result) -> Saved:
    """The layer as it is now, and the result as it was made."""
    job, fit = result.job, result.fit
    options = {name: value for name, value in job.keywords.items() if name not in NOT_SAVED}
    within = job.keywords.get("within")
    if isinstance(within, str):
        options["within"], within = within, None
    if job.kind.has_profiles:
        options |= job.fit_keywords(fit)
    if isinstance(layer, Points):
        now = layer_job(layer, {})
        dataset = Dataset(as_array(now.data, "cloud"), "points", unit=now.options["unit"])
        return Saved(dataset, result.table, job.kind.name, options, is_stale(layer))
    if finest(layer).ndim != job.data.ndim:
        raise ValueError("The layer has other axes than its table. Press Measure, then save it.")
    dataset, direction = calibrated_image(layer, job.options.get("axes"))
    if not job.kind.in_image:
        dataset = replace(dataset, kind="heights", spacing=dataset.spacing or (1.0,) * layer.ndim)
    return Saved(
        replace(dataset, holds_labels=job.kind.of_labels),
        result.table,
        job.kind.name,
        options,
        is_stale(layer),
        direction,
        within,
    )


def save_measured(layer: Layer, path: Path) -> bool:
    """Write the layer with its calibration, its whole table, its settings and its filters.

    Returns whether the table is stale.
    """
    state = state_of(layer)
    if state.result is None:
        raise _not_measured(layer.name)
    if state.result.job.kind.has_faces:
        raise ValueError(
            "A mesh is not saved with its table. Export the table; measuring again gives the same."
        )
    view = {
        "name": layer.name,
        "layer_type": type(layer).__name__.lower(),
        "segmentation": notes_of(layer).segmentation,
        **view_entries(state.filters or Filters(), state.appearance or Appearance()),
    }
    features = users_features(layer) if isinstance(layer, Labels) else None
    saved = replace(
        _contents(layer, state.result),
        view=view,
        features=None if features is None or features.empty else features,
    )
    return write_saved(saved, path, overwrite=True, recount=state.result.fingerprint is None)


def save_labels(layer: Layer, path: Path) -> None:
    """Write the labels as a TIFF with their axes and their voxel size."""
    result = state_of(layer).result
    dataset = calibrated_image(layer, result.job.options.get("axes") if result else None)[0]
    write_labels(
        dataset.data, path, dataset.spacing, unit=dataset.unit, axes=dataset.axes, overwrite=True
    )


_SOURCE = "the saved file"


def _layer(dataset: Dataset, direction: list[list[float]] | None, name: str, kind: Any) -> Layer:
    dataset = replace(dataset, holds_labels=kind == "labels", spacing_source=_SOURCE)
    data, settings, guessed = in_own_order(dataset, name)
    if dataset.kind != "points":
        settings |= transform_of(dataset, direction)
    return Layer.create(data, settings, guessed)


def _mask_layer(saved: Saved, data: Array, name: str) -> Layer:
    """The mask has all axes of the image, or only those of a frame."""
    image, count = saved.dataset, data.ndim
    letters = image.axes or ""
    kept = sorted(sorted(range(len(letters)), key=lambda axis: letters[axis] in "ZYX")[-count:])
    mask = replace(
        image,
        data=data,
        axes="".join(letters[axis] for axis in kept),
        spacing=image.spacing and tuple(image.spacing[axis] for axis in kept),
        origin=image.origin and tuple(image.origin[axis] for axis in kept),
    )
    direction = saved.direction and np.array(saved.direction)[np.ix_(kept, kept)].tolist()
    layer = _layer(mask, direction, name, "labels")
    layer.visible = False
    return layer


def _is_known(column: str) -> bool:
    try:
        describe(column)
    except KeyError:
        return False
    return True


def _shown_table(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A later release may save more columns in the same version of the format."""
    if unknown := [column for column in table.columns if not _is_known(column)]:
        show_warning(plain(f"{name}: this release cannot show the columns {', '.join(unknown)}."))
    table = table.drop(columns=unknown)
    table.attrs["units"] = Units({column: table.attrs["units"][column] for column in table.columns})
    return table


def _result(saved: Saved, layer: Layer, within: Layer | None) -> Result:
    options = {name: value for name, value in saved.options.items() if name not in NOT_SAVED}
    fit = Fit(
        **{
            name: OPTIONS[name].checked(options.pop(name))
            for name in Fit._fields
            if name in options
        }
    )
    found = "auto" if saved.options.get("within") == "auto" else None
    settings = settings_for(options | {"kind": saved.kind, "within": within or found})
    options |= {"unit": options.get("unit"), "within": found if within is None else finest(within)}
    segmentation = notes_of(layer).segmentation
    recorded = {} if segmentation is None else segmentation.get("settings", {})
    data = layer_job(layer, {}).data if isinstance(layer, Points) else finest(layer)
    job = Job(KINDS[saved.kind], data, options, Provenance(_SOURCE, _SOURCE), recorded)
    table = _shown_table(saved.table, layer.name)
    # Settings and tables that cannot work should fail here, and not in the dock.
    job.describe()
    describe_table(table)
    revision = state_of(layer).revision - saved.stale
    return Result(job, None, table, fit, settings, revision, fingerprint=fingerprint(job))


def reopen(path: Path) -> list[Layer]:
    """The measured layer, above the mask in which it was measured if there is one."""
    saved = read_saved(path)
    dataset, view, within = saved.dataset, saved.view, None
    with worded_damage():
        name = plain(str(view.get("name") or path.stem))
        kind = "labels" if dataset.holds_labels else view.get("layer_type")
        layer = _layer(dataset, saved.direction, name, kind)
        if saved.within is not None:
            within = _mask_layer(saved, saved.within, f"{name} within")
        if view.get("segmentation"):
            segmentation = cast(SegmentingNote, dict(view["segmentation"]))
            store_notes(layer, replace(notes_of(layer), segmentation=segmentation))
        state, result = state_of(layer), _result(saved, layer, within)
        state.filters, state.appearance = filters_in(view), appearance_in(view)
        if isinstance(layer, Labels) and saved.features is not None:
            layer.features = saved.features
        in_one_frame = result.geometry is not None and not result.geometry.frame_axes
        if isinstance(layer, Labels) and "label" in result.table and in_one_frame:
            write_features(layer, result.table)
    state.adopt(result)
    if saved.stale:
        show_warning(f"{name}: the table is stale, as the image or its voxel size has changed.")
    return [layer] if within is None else [within, layer]
