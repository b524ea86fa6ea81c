"""The direct columns of labels: those that need no sampling, and that no fit changes.

Most come straight from the survey, such as the volume, the centroid and the number of
neighbours. The hulls, the cells and the columns of a scan are added on request. The edge weights,
which make up for the labels that the border cuts, also serve the table of contacts.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.types import Floats
from ...images.geometry import Geometry
from ...images.sample_rim import free_shares
from ...images.survey import Survey, SurveyedFrame
from ..engine.arguments import ImageArguments
from .sampling import world_centroids

# Columns by name, with a row for each label.
Direct = dict[str, NDArray[Any]]
# The public function, which is built on this module and so is passed in.
MeasureLabels = Callable[..., pd.DataFrame]

# The share of the progress bar that the direct columns and the sampling divide between them.
_SHARED_PROGRESS = 0.8
# The share of the cells' progress for finding them. Measuring them takes the rest.
_FINDING_CELLS_SHARE = 0.4
# By dimension, the betas that are given for each cell.
_CELL_BETAS = {
    2: ("beta_surface", "beta_volume"),
    3: ("beta_surface", "beta_curvature", "beta_volume"),
}


def edge_weights(frame: SurveyedFrame) -> Floats:
    """Weight each label by one over the share of the sample in which it could lie off the border.

    In a whole image that is ∏ L / (L - b - 1) for its sides L and the label's box b, since the
    box has L - b - 1 places along an axis in which it touches neither end. A label on the border
    gets 0.
    """
    is_inner = ~frame.survey.touches_border
    boxes = (frame.survey.high - frame.survey.low)[is_inner]
    weights = np.zeros(len(is_inner))
    if frame.sample is None:
        sides = frame.voxels.shape
        free_places = np.maximum(sides - boxes - 1, 1)
        weights[is_inner] = (sides / free_places)[:, ~frame.voxels.periodic].prod(axis=1)
    else:
        weights[is_inner] = 1 / free_shares(frame.sample, boxes)
    return weights


def _by_axis(name: str, vectors: NDArray[Any]) -> Direct:
    return {f"{name}_{axis}": column for axis, column in enumerate(vectors.T)}


def _size_and_centroid(survey: Survey, geometry: Geometry) -> Direct:
    size_name = "volume" if geometry.d == 3 else "area"
    size = survey.counts * geometry.spacing.prod()
    return {size_name: size} | _by_axis("centroid", world_centroids(survey, geometry))


def _survey_columns(call: ImageArguments, frame: SurveyedFrame, as_given: Survey) -> Direct:
    """Gather the columns that the survey of a frame gives.

    Voxels are counted in the caller's image, whose survey is ``as_given``. Only closed lines and
    filled holes add to the volume.
    """
    geometry = call.geometry
    measured = frame.survey
    as_given = as_given.take(np.searchsorted(as_given.ids, measured.ids))
    if call.as_given is None or call.options.mends_labels:
        size_and_centroid = _size_and_centroid(measured, geometry)
    else:
        size_and_centroid = _size_and_centroid(as_given, call.as_given.geometry)
    neighbours, contact_area = frame.contacts.by_label(len(measured.ids)).T
    contact_name = "contact_area" if geometry.d == 3 else "contact_length"
    return {
        "n_voxels": as_given.counts,
        **size_and_centroid,
        "n_neighbours": neighbours.astype(np.int64),
        contact_name: contact_area * geometry.scale ** (geometry.d - 1),
        "edge_weight": edge_weights(frame),
        **_by_axis("bbox_min", as_given.low),
        **_by_axis("bbox_max", as_given.high),
    }


def _hull_columns(
    call: ImageArguments, frame: SurveyedFrame, known: Mapping[int, Floats]
) -> Direct:
    from .hulls_and_cells import hull_columns

    return hull_columns(frame, call.geometry.spacing, known, call.runner)


def _measure_cells(
    call: ImageArguments, frame: SurveyedFrame, measure_labels: MeasureLabels
) -> pd.DataFrame:
    """Find the Set Voronoi cells of a frame's labels, and measure them as labels."""
    from .hulls_and_cells import set_voronoi

    geometry = call.geometry
    options = call.options
    with call.runner.stage(0, _FINDING_CELLS_SHARE):
        cells = set_voronoi(frame, geometry.spacing, options.background, call.runner)
    with call.runner.stage(_FINDING_CELLS_SHARE, 1):
        return measure_labels(
            cells,
            geometry.spacing,
            axes="ZYX"[-geometry.d :],
            periodic=~geometry.bounded,
            within=None if frame.sample is None else cells != 0,
            keep_grid=True,
            check_labels=False,
            seed=options.seed,
            jobs=options.jobs,
            progress=call.runner.report,
            cancel=options.cancel,
        )


def _cell_columns(
    call: ImageArguments, frame: SurveyedFrame, measure_labels: MeasureLabels
) -> Direct:
    betas = _CELL_BETAS[call.geometry.d]
    label_voxels = frame.survey.counts
    if len(label_voxels):
        table = _measure_cells(call, frame, measure_labels)
    else:
        table = pd.DataFrame(columns=["n_voxels", *betas, "touches_border"], dtype=float)
    cell_voxels = table["n_voxels"].to_numpy()
    return {
        "cell_volume": cell_voxels * call.geometry.spacing.prod(),
        "packing_fraction": label_voxels / cell_voxels,
        **{f"cell_{name}": table[name].to_numpy() for name in betas},
        "cell_touches_border": table["touches_border"].to_numpy(dtype=bool),
    }


def _add_scan_columns(
    call: ImageArguments,
    frames: Sequence[SurveyedFrame],
    frames_as_given: Sequence[SurveyedFrame],
    columns_by_frame: Sequence[Direct],
) -> None:
    """Add the columns of the scan, which belongs to the caller's voxels."""
    from .scan.doubt import scan_columns

    found_by_frame = scan_columns(call.as_given or call, frames_as_given)
    for i, found in enumerate(found_by_frame):
        rows = np.searchsorted(frames_as_given[i].survey.ids, frames[i].survey.ids)
        columns_by_frame[i].update({name: column[rows] for name, column in found.items()})


def _has_scan(call: ImageArguments) -> bool:
    return (call.as_given or call).options.scan is not None


def direct_share(call: ImageArguments) -> float:
    """Estimate the share of the progress bar that the direct columns take.

    Each costly step counts as much as the sampling.
    """
    options = call.options
    costly_steps = sum([call.as_given is not None, options.hull, options.cells, _has_scan(call)])
    return _SHARED_PROGRESS * costly_steps / (costly_steps + 1)


def direct_columns(
    call: ImageArguments,
    frames: Sequence[SurveyedFrame],
    measure_labels: MeasureLabels,
    known_hulls: Mapping[int, Floats],
) -> list[Direct]:
    """Compute the direct columns of each frame. ``known_hulls`` are `LabelProfiles.hulls`."""
    extras: list[Callable[[ImageArguments, SurveyedFrame], Direct]] = []
    if call.options.hull:
        extras.append(partial(_hull_columns, known=known_hulls))
    if call.options.cells:
        extras.append(partial(_cell_columns, measure_labels=measure_labels))

    # The second survey, each extra and the scan get an equal share of the progress.
    later_steps = len(extras) + int(_has_scan(call))
    step_count = max(later_steps + int(call.changes_voxels), 1)
    done = 1 - later_steps / step_count
    with call.runner.stage(0, done):
        frames_as_given = call.survey_as_given() if call.changes_voxels else frames
    columns_by_frame = [
        _survey_columns(call, frame, as_given.survey)
        for frame, as_given in zip(frames, frames_as_given, strict=True)
    ]
    share = 1 / (step_count * len(frames))
    for extra_columns in extras:
        for frame, columns in zip(frames, columns_by_frame, strict=True):
            with call.runner.stage(done, done + share):
                columns.update(extra_columns(call, frame))
            done += share
    if _has_scan(call):
        with call.runner.stage(done, 1):
            _add_scan_columns(call, frames, frames_as_given, columns_by_frame)
    return columns_by_frame
