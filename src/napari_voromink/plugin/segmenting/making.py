"""Segment a layer into a new Labels layer, which remembers how it was made.

`make` runs on the worker, and takes the same steps as the command. `add_labels` then adds the
layer, with a `SegmentingNote`. When that layer is measured, `as_segmented` gives its job what
the note holds, and `segment_call` writes the Python that would make the layer again.
"""

import zlib
from dataclasses import replace
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from numpy.typing import NDArray

from ...core.cancelling import Progress
from ...core.types import Array
from ...images.content import looks_segmented
from ...images.frames import load
from ...interface.kinds import KINDS, Kind
from ...interface.options import EDGE_UNCERTAINTY, WITHIN
from ...jobs.job import Job
from ...jobs.preparing import (
    decided,
    restricted_to,
    segmented_by,
    split,
    with_scan,
    with_segmenting_record,
)
from ...segmenting import Recipe
from ...segmenting.surface.cuts import class_of
from ...tasks.runner import Runner
from ..layers.jobs import finest, is_measurable, named_axes, placed_like
from ..layers.notes import SegmentingNote, kept_array_code, kept_arrays, notes_of
from ..model.state import GreyscaleVerdict, state_of

# The key of a table's attrs that tells whether the labels were edited.
EDITED = "edited_after_segmenting"
# The role of the kept mask that `segment` was given as `within`.
_GIVEN = "given"
# The role of the kept mask of all that segmenting did not leave out.
_SAMPLE = "sample"


class Made(NamedTuple):
    """The voxels of a new layer, its note, and the masks that it keeps, by their role."""

    labels: NDArray[Any]
    note: SegmentingNote
    masks: dict[str, Array]


def can_segment(layer: Layer | None) -> bool:
    """Tell whether a layer is an image, and neither in colour, a height map nor an overlay."""
    return (
        isinstance(layer, Image)
        and is_measurable(layer)
        and not layer.rgb
        and not notes_of(layer).is_height_map
    )


def is_greyscale(layer: Layer | None) -> bool:
    """Tell whether a layer must be segmented before it can be measured."""
    if layer is None or not can_segment(layer):
        return False
    state = state_of(layer)
    if state.greyscale is None or state.greyscale.data_id != id(layer.data):
        is_segmented = looks_segmented(finest(layer), named_axes(layer, {}))
        state.greyscale = GreyscaleVerdict(id(layer.data), not is_segmented)
    return state.greyscale.is_greyscale


def make(
    image: Array,
    placement: dict[str, Any],
    recipe: Recipe,
    within: Array | str | None,
    kind: Kind,
    progress: Progress,
    cancel: Event,
) -> Made:
    """Segment an image into labels, a phase or several phases.

    ``placement`` holds those of ``spacing``, ``axes`` and ``per_slice`` that are set.
    """
    job = Job(kind, image, placement | {WITHIN.name: within})
    job = segmented_by(recipe, job, Runner(progress=progress, cancel=cancel), lazy=False)
    if job.kind.needs_splitting:
        job = split(decided(job), cancel=cancel)
    labels = np.asarray(job.data)
    if not kind.of_labels:
        labels = labels.view(np.uint8)

    keywords = placement | recipe.keywords
    masks = {_SAMPLE: job.options[WITHIN.name]}
    if isinstance(within, str):
        keywords[WITHIN.name] = within
    else:
        masks[_GIVEN] = within
    note = SegmentingNote(
        kind=kind.name,
        keywords={name: value for name, value in keywords.items() if value is not None},
        settings=job.recorded,
        step=float(job.geometry.spacing.min()),
        checksum=_checksum(labels),
        # The scan may be renamed until the layer is added.
        source="",
    )
    if recipe.gives_classes:
        note["value"] = class_of(recipe)
    return Made(labels, note, {role: mask for role, mask in masks.items() if mask is not None})


def add_labels(viewer: ViewerModel, scan: Layer, made: Made, kind: Kind) -> Labels:
    """Add a new Labels layer, and select it.

    It replaces an earlier try on the same scan that was neither edited nor measured.
    """
    role = "grains" if kind.of_labels else kind.name
    made_from = (str(scan.unique_id), role)
    _remove_untouched_tries(viewer, made_from)
    note = made.note.copy()
    note["source"] = scan.name
    notes = replace(notes_of(scan), made_from=made_from, segmentation=note, arrays=made.masks)
    layer = Labels(
        made.labels,
        name=f"{scan.name} {role}",
        axis_labels=scan.axis_labels,
        metadata=notes.as_metadata(),
        **placed_like(scan),
    )
    state = state_of(layer)
    state.remember_scan(scan, viewer.layers)
    if "value" in note and kind.of_a_mask:
        state.draft = {"value": str(note["value"])}
    viewer.add_layer(layer)
    return layer


def _remove_untouched_tries(viewer: ViewerModel, made_from: tuple[str, str]) -> None:
    for layer in list(viewer.layers):
        notes = notes_of(layer)
        state = state_of(layer)
        is_a_try = notes.made_from == made_from and notes.segmentation is not None
        if is_a_try and state.result is None and not state.revision:
            viewer.layers.remove(layer)


def _checksum(labels: Array) -> int:
    """Compute a checksum, which unlike a flag holds through undoing, duplicating and saving."""
    checksum = 0
    for i in range(labels.shape[0]):
        checksum = zlib.crc32(np.ascontiguousarray(load(labels[i]), dtype="<i4").data, checksum)
    return checksum


def segmented_as(layer: Layer) -> Kind | None:
    """Return the kind that a layer was segmented for: labels, a phase or several."""
    note = notes_of(layer).segmentation
    return None if note is None else KINDS.get(note.get("kind", ""))


def has_dark_objects(layer: Layer) -> bool:
    """Tell whether a layer is a mask of the dark side of a scan."""
    note = notes_of(layer).segmentation
    if note is None or "value" in note:
        return False
    return note.get("keywords", {}).get("objects") == "dark"


def segmented_sample(layer: Layer) -> Array | None:
    """Return the mask of all but the padding, gaps and air that segmenting left out, if any."""
    sample = kept_arrays(layer).get(_SAMPLE)
    return sample if sample is not None and sample.shape == finest(layer).shape else None


def segmented_edge(layer: Layer, job: Job) -> float | None:
    """Return the edge uncertainty that segmenting found, at the layer's present voxel size."""
    note = notes_of(layer).segmentation
    if note is None or not job.kind.in_image:
        return None
    uncertainty = note.get("settings", {}).get(EDGE_UNCERTAINTY.name)
    if uncertainty is None:
        return None
    rescaled = uncertainty * job.geometry.spacing.min() / note["step"]
    return float(f"{rescaled:.3g}")


def recorded(layer: Layer) -> dict[str, Any]:
    """Return what the attrs of a layer's tables say of its segmenting. Every voxel is read."""
    note = notes_of(layer).segmentation
    if note is None:
        return {}
    was_edited = _checksum(finest(layer)) != note["checksum"]
    return note["settings"] | {"segmented_from": note["source"], EDITED: was_edited}


def as_segmented(job: Job, layer: Layer) -> Job:
    """Give a layer's job its scan, and what its segmenting found. Every voxel is read."""
    sample = segmented_sample(layer)
    if sample is not None and job.kind.in_image:
        job = restricted_to(job, sample)
    scan = state_of(layer).scan
    if scan is not None and is_greyscale(scan) and finest(scan).shape == job.data.shape:
        job = with_scan(job, finest(scan))
    return with_segmenting_record(job, recorded(layer), segmented_edge(layer, job))


def segment_call(layer: Layer, attrs: dict[Any, Any]) -> tuple[list[str], str | None]:
    """Write the lines of Python that make a layer's data, and the name that they give to it.

    If running them would not give these data, they are comments and the name is None.
    """
    note = notes_of(layer).segmentation
    if note is None:
        return [], None
    scan = state_of(layer).scan
    lines = _segmenting_lines(layer, note, scan)
    if KINDS[note["kind"]].of_labels and not note["keywords"]["split"]:
        lines.append(_splitting_line(layer, note))
    if attrs.get(EDITED):
        heading = "The layer was made like this, and edited since:"
    elif scan is None:
        heading = "The layer was made like this:"
    else:
        return lines, "segmented"
    return [f"# {line}" for line in (heading, *lines)], None


def _segmenting_lines(layer: Layer, note: SegmentingNote, scan: Layer | None) -> list[str]:
    scan_name = note["source"] if scan is None else scan.name
    image = f"viewer.layers[{scan_name!r}].data"
    if scan is not None and scan.multiscale:
        image += "[0]"
    arguments = {name: repr(value) for name, value in note["keywords"].items()}
    if _GIVEN in kept_arrays(layer):
        arguments[WITHIN.name] = kept_array_code(layer, _GIVEN)
    return [
        "settings = {}",
        "segmented = vm.segment(",
        f"    {image},",
        *(f"    {name}={code}," for name, code in arguments.items()),
        "    settings=settings,",
        ")",
    ]


def _splitting_line(layer: Layer, note: SegmentingNote) -> str:
    mask = "segmented"
    if "value" in note:
        mask = f"(segmented == {note['value']})"
        if _SAMPLE in kept_arrays(layer):
            mask += f" & {kept_array_code(layer, _SAMPLE)}"
    keywords = note["keywords"]
    axes = [f"{name}={keywords[name]!r}" for name in ("axes", "per_slice") if name in keywords]
    return f"segmented = vm.split_binary({', '.join([mask, *axes])})"
