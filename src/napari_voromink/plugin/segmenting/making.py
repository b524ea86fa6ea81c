"""Segment a layer on the worker, and add the result as a Labels layer.

What a Labels layer remembers of its segmentation, for the exports and the copied call.
"""

import zlib
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.components import LayerList, ViewerModel
from napari.layers import Image, Labels, Layer
from numpy.typing import NDArray

from ...core.types import Array
from ...images.content import looks_segmented
from ...images.frames import load
from ...images.geometry import make_geometry
from ...images.masks import pieces_of
from ...interface.kinds import KINDS, Kind
from ...interface.options import EDGE_UNCERTAINTY, JOBS, WITHIN
from ...jobs.job import Job
from ...segmenting import Recipe, segment_with
from ...segmenting.sample_region import find_sample
from ...segmenting.surface.cuts import class_of
from ...segmenting.surface.scan import place_of
from ...tasks.runner import Runner
from ..layers.jobs import METADATA_KEY, finest, hints, is_measurable, named_axes, placed_like
from ..layers.sample import kept_array_code, kept_arrays
from ..model.state import state_of
from ..worker import Handle

NOTE = "segmentation"
EDITED = "edited_after_segmenting"
# The roles of its masks: the `within` that `segment` was given, and what that did not leave out.
GIVEN, SAMPLE = "given", "sample"
_GREYSCALE: WeakKeyDictionary[Layer, tuple[int, bool]] = WeakKeyDictionary()
_SOURCES: WeakKeyDictionary[Layer, tuple[ref[Layer], ref[LayerList]]] = WeakKeyDictionary()


def can_segment(layer: Layer | None) -> bool:
    """Any image but colours, height maps and our overlays."""
    return (
        isinstance(layer, Image)
        and is_measurable(layer)
        and not layer.rgb
        and not hints(layer).get("kind")
    )


def is_greyscale(layer: Layer | None) -> bool:
    """Whether the layer must be segmented before it can be measured."""
    if layer is None or not can_segment(layer):
        return False
    if _GREYSCALE.get(layer, (None,))[0] != id(layer.data):
        _GREYSCALE[layer] = (
            id(layer.data),
            not looks_segmented(finest(layer), named_axes(layer, {})),
        )
    return _GREYSCALE[layer][1]


def checksum(labels: Array) -> int:
    """Unlike a flag, it holds through undoing, duplicating and saving."""
    total = 0
    for i in range(labels.shape[0]):
        total = zlib.crc32(np.ascontiguousarray(load(labels[i]), dtype="<i4").data, total)
    return total


def remember_source(layer: Layer, source: Layer, layers: LayerList) -> None:
    """So that the copied call follows the source when it is renamed or removed."""
    _SOURCES[layer] = ref(source), ref(layers)


def segmented_as(layer: Layer) -> Kind | None:
    """The kind that a layer was made to be measured as: labels, a phase or several."""
    return KINDS.get(hints(layer).get(NOTE, {}).get("kind"))


def has_dark_objects(layer: Layer) -> bool:
    """Whether it is a mask of the dark side of a scan."""
    note = hints(layer).get(NOTE, {})
    return note.get("keywords", {}).get("objects") == "dark" and "value" not in note


def segmented_sample(layer: Layer) -> Array | None:
    """All but the padding, the gaps and the air that segmenting left out, if there were any."""
    sample = kept_arrays(layer).get(SAMPLE)
    return sample if sample is not None and sample.shape == finest(layer).shape else None


def segmented_edge(layer: Layer, job: Job) -> float | None:
    """The edge uncertainty that segmenting found, at the voxel size that the layer has now."""
    note = hints(layer).get(NOTE, {})
    found = note.get("settings", {}).get(EDGE_UNCERTAINTY.name)
    if found is None or not job.kind.in_image:
        return None
    return float(f"{found * job.geometry.spacing.min() / note['step']:.3g}")


def as_segmented(job: Job, layer: Layer) -> Job:
    """The layer's job, with what its segmenting knows. It reads every voxel."""
    options, sample = dict(job.options), segmented_sample(layer)
    if not job.given(EDGE_UNCERTAINTY):
        options[EDGE_UNCERTAINTY.name] = segmented_edge(layer, job)
    if sample is not None and job.kind.in_image:
        chosen = options.get(WITHIN.name)
        if isinstance(chosen, str):
            chosen = find_sample(job.data, options["spacing"], axes=options["axes"])
        if chosen is not None:
            frames = [frame for _, frame in job.geometry.frames(job.data)]
            sample = sample.copy()
            for frame, mask in zip(frames, job.geometry.masks(chosen, frames), strict=True):
                if mask is not None:
                    sample[place_of(frame.index)] &= mask.read(0 * mask.shape, mask.shape) != 0
        options[WITHIN.name] = sample
    return replace(job, options=options, recorded=recorded(layer))


def frame_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those that say which axes are space."""
    return {name: keywords[name] for name in ("axes", "per_slice") if name in keywords}


def recorded(layer: Layer) -> dict[str, Any]:
    """For the attrs of the layer's tables. It reads every voxel."""
    if (note := hints(layer).get(NOTE)) is None:
        return {}
    return dict(note["settings"]) | {
        "segmented_from": note["source"],
        EDITED: checksum(finest(layer)) != note["checksum"],
    }


def _source_of(layer: Layer) -> Layer | None:
    source, layers = (own() for own in _SOURCES[layer]) if layer in _SOURCES else (None, None)
    return source if isinstance(source, Layer) and source in (layers or ()) else None


def segment_call(layer: Layer, attrs: dict[Any, Any]) -> tuple[list[str], str | None]:
    """Lines of Python that make the layer's data, and the name that they give to it.

    If running them would not give these data, they are comments and the name is None.
    """
    if (note := hints(layer).get(NOTE)) is None:
        return [], None
    source, keywords = _source_of(layer), note["keywords"]
    image = f"viewer.layers[{note['source'] if source is None else source.name!r}].data"
    texts = {name: repr(value) for name, value in keywords.items()}
    texts |= {WITHIN.name: kept_array_code(layer, GIVEN)} if GIVEN in kept_arrays(layer) else {}
    lines = [
        "settings = {}",
        "segmented = vm.segment(",
        f"    {image}{'[0]' * (source is not None and source.multiscale)},",
        *(f"    {name}={text}," for name, text in texts.items()),
        "    settings=settings,",
        ")",
    ]
    if KINDS[note["kind"]].of_labels and not keywords["split"]:
        mask = f"(segmented == {note['value']})" if "value" in note else "segmented"
        if "value" in note and SAMPLE in kept_arrays(layer):
            mask += f" & {kept_array_code(layer, SAMPLE)}"
        frames = "".join(f", {name}={own!r}" for name, own in frame_keywords(keywords).items())
        lines.append(f"segmented = vm.split_binary({mask}{frames})")
    if source is not None and not attrs.get(EDITED):
        return lines, "segmented"
    heading = "The layer was made like this" + ", and edited since" * bool(attrs.get(EDITED))
    return [f"# {line}" for line in (f"{heading}:", *lines)], None


class Made(NamedTuple):
    """The voxels of the new layer, its note but for the name of the source, and its masks."""

    labels: NDArray[Any]
    note: dict[str, Any]
    masks: dict[str, Array]


def make(
    image: Array,
    placement: dict[str, Any],
    recipe: Recipe,
    within: Array | str | None,
    kind: Kind,
    handle: Handle,
) -> Made:
    """``kind`` is labels, a phase or several. The note's keywords are those of `segment`."""
    geometry = make_geometry(image, **placement)
    runner = Runner(JOBS.default, handle.report, handle.cancel)
    made = segment_with(recipe, image, geometry, runner, within)
    data, keywords = made.data, placement | recipe.keywords
    note: dict[str, Any] = {
        "kind": kind.name,
        "keywords": {name: value for name, value in keywords.items() if value is not None},
        "settings": made.settings,
        "step": float(geometry.spacing.min()),
    } | ({"value": class_of(recipe)} if recipe.gives_classes else {})
    masks = {SAMPLE: made.within}
    if isinstance(within, str):
        note["keywords"] |= {"within": within}
    else:
        masks[GIVEN] = within
    if not kind.of_labels:
        data = data.view(np.uint8)
    elif not recipe.split:
        if recipe.gives_classes:
            data = (data == class_of(recipe)) & (True if made.within is None else made.within)
        data = np.asarray(pieces_of(data, 1, **frame_keywords(placement), cancel=handle.cancel))
    masks = {role: mask for role, mask in masks.items() if mask is not None}
    return Made(data, note | {"checksum": checksum(data)}, masks)


def add_labels(viewer: ViewerModel, source: Layer, made: Made, kind: Kind) -> Labels:
    """The new layer, selected. It replaces an earlier try that was neither painted nor measured."""
    role = "grains" if kind.of_labels else kind.name
    origin = str(source.unique_id), role
    for layer in list(viewer.layers):
        state = state_of(layer)
        ours = hints(layer).get("made_from") == origin and NOTE in hints(layer)
        if ours and state.result is None and not state.revision:
            viewer.layers.remove(layer)
    tag = {"made_from": origin, NOTE: made.note | {"source": source.name}, "arrays": made.masks}
    layer = Labels(
        made.labels,
        name=f"{source.name} {role}",
        axis_labels=source.axis_labels,
        metadata={METADATA_KEY: hints(source) | tag},
        **placed_like(source),
    )
    # From now on, it notices edits.
    state = state_of(layer)
    if "value" in made.note and kind.of_a_mask:
        state.draft = {"value": str(made.note["value"])}
    viewer.add_layer(layer)
    remember_source(layer, source, viewer.layers)
    return layer
