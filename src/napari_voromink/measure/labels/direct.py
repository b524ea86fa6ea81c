"""The columns of labels that need no sampling, and that no fit changes.

How the labels of a frame lie to its border, for the tables of labels and of contacts.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.types import Floats
from ...images.geometry import Geometry
from ...images.sample_rim import free_shares
from ...images.survey import Survey, SurveyedFrame
from ...tables.columns import Columns
from ..engine.arguments import ImageArguments
from .sampling import world_centroids


def edge_weights(frame: SurveyedFrame) -> Floats:
    """One over the share of the sample in which each label can lie off the border; 0 on it.

    In a whole image that is ∏ L / (L - b - 1) for its sides L and the label's box b, since the
    box has L - b - 1 places along an axis in which it touches neither end.
    """
    sides, inner = frame.voxels.shape, ~frame.survey.touches_border
    boxes, weights = (frame.survey.high - frame.survey.low)[inner], np.zeros(len(inner))
    if frame.sample is None:
        room = np.maximum(sides - boxes - 1, 1)
        weights[inner] = (sides / room)[:, ~frame.voxels.periodic].prod(axis=1)
    else:
        weights[inner] = 1 / free_shares(frame.sample, boxes)
    return weights


def add_label_counts(
    columns: Columns, frames: Sequence[SurveyedFrame], geometry: Geometry
) -> dict[str, Any]:
    """Add to the contacts what their coordination needs. Frames without rows go into attrs."""
    weights = [edge_weights(frame) for frame in frames]
    counts = [len(frame.contacts.rows) for frame in frames]
    totals: dict[str, list[Any]] = {
        "n_labels": [len(own) for own in weights],
        "n_inner_labels": [int(np.count_nonzero(own)) for own in weights],
        "total_edge_weight": [float(own.sum()) for own in weights],
    }
    pairs = np.concatenate([w[f.contacts.rows] for w, f in zip(weights, frames, strict=True)])
    columns.values |= {name: np.repeat(own, counts) for name, own in totals.items()}
    columns.values |= {"edge_weight_a": pairs[:, 0], "edge_weight_b": pairs[:, 1]}
    bare = [
        dict(zip(geometry.frame_axes, map(int, frame.number), strict=True))
        | {name: own[i] for name, own in totals.items()}
        for i, frame in enumerate(frames)
        if len(weights[i]) and not counts[i]
    ]
    others = int(np.count_nonzero(counts))
    return {"without_contacts": {"frames": bare, "other_frames": others}} if bare else {}


Direct = dict[str, NDArray[Any]]
# The public function, which is built on this module and so is passed in.
MeasureLabels = Callable[..., pd.DataFrame]


def direct_share(call: ImageArguments) -> float:
    """The share of the time that they take, for the progress bar."""
    costly = (call.as_given is not None) + call.options["hull"] + call.options["cells"]
    return float(0.8 * costly / (costly + 1))


def _by_axis(name: str, vectors: NDArray[Any]) -> Direct:
    return {f"{name}_{axis}": column for axis, column in enumerate(vectors.T)}


def _bulk(labels: Survey, geometry: Geometry) -> Direct:
    size = {"volume" if geometry.d == 3 else "area": labels.counts * geometry.spacing.prod()}
    return size | _by_axis("centroid", world_centroids(labels, geometry))


def _of_a_frame(call: ImageArguments, frame: SurveyedFrame, as_given: Survey) -> Direct:
    """Voxels are counted in the caller's image. Only closed lines add to the volume."""
    geometry, d, labels = call.geometry, call.geometry.d, frame.survey
    given = as_given.take(np.searchsorted(as_given.ids, labels.ids))
    if call.as_given is None or call.options["close_lines"]:
        bulk = _bulk(labels, geometry)
    else:
        bulk = _bulk(given, call.as_given.geometry)
    neighbours, shared = frame.contacts.by_label(len(labels.ids)).T
    return {
        "n_voxels": given.counts,
        **bulk,
        "n_neighbours": neighbours.astype(np.int64),
        "contact_area" if d == 3 else "contact_length": shared * geometry.scale ** (d - 1),
        "edge_weight": edge_weights(frame),
        **_by_axis("bbox_min", given.low),
        **_by_axis("bbox_max", given.high),
    }


def _hulls(call: ImageArguments, frame: SurveyedFrame) -> Direct:
    from .hulls_and_cells import hull_columns

    return hull_columns(frame, call.geometry.spacing, call.runner)


def _cells(call: ImageArguments, frame: SurveyedFrame, measure_labels: MeasureLabels) -> Direct:
    """The cells are measured as labels."""
    from .hulls_and_cells import set_voronoi

    geometry, d, counts = call.geometry, call.geometry.d, frame.survey.counts
    betas = ["beta_surface", *["beta_curvature"] * (d == 3), "beta_volume"]
    table = pd.DataFrame(columns=["n_voxels", *betas, "touches_border"], dtype=float)
    if len(counts):
        with call.runner.stage(0, 0.4):
            cells = set_voronoi(frame, geometry.spacing, call.background, call.runner)
        with call.runner.stage(0.4, 1):
            table = measure_labels(
                cells, geometry.spacing, axes="ZYX"[-d:], periodic=~geometry.bounded,
                within=frame.sample and cells != 0, keep_grid=True, check_labels=False,
                progress=call.runner.report,
                **{name: call.options[name] for name in ("seed", "jobs", "cancel")},
            )  # fmt: skip
    sizes = table["n_voxels"].to_numpy()
    return {
        "cell_volume": sizes * geometry.spacing.prod(),
        "packing_fraction": counts / sizes,
        **{f"cell_{name}": table[name].to_numpy() for name in betas},
        "cell_touches_border": table["touches_border"].to_numpy(dtype=bool),
    }


def direct_columns(
    call: ImageArguments, frames: Sequence[SurveyedFrame], measure_labels: MeasureLabels
) -> list[Direct]:
    """For each frame, with a row for each label."""
    extras: dict[str, Callable[[ImageArguments, SurveyedFrame], Direct]] = {
        "hull": _hulls,
        "cells": partial(_cells, measure_labels=measure_labels),
    }
    parts = [part for name, part in extras.items() if call.options[name]]
    steps = len(parts) + (call.as_given is not None or call.options["close_lines"])
    with call.runner.stage(0, done := 1 - len(parts) / max(steps, 1)):
        pairs = zip(frames, call.survey_as_given() or frames, strict=True)
    directs = [_of_a_frame(call, frame, given.survey) for frame, given in pairs]
    for part, (frame, direct) in product(parts, zip(frames, directs, strict=True)):
        with call.runner.stage(done, done := done + 1 / (steps * len(frames))):
            direct |= part(call, frame)
    return directs
