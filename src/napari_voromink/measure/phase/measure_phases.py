"""Measure each of a few materials in one image, and the interface of each pair."""

import warnings
from threading import Event
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.errors import DoubtfulResultWarning
from ...core.types import Array, Floats
from ...images.content import MOST_CLASSES, class_values
from ...interface import options as opt
from ...interface.kinds import PHASES
from ...interface.messages import documented
from ...tables.columns import Units
from ..engine.arguments import ImageArguments
from .measure_phase import measure_phase

# As shares: how far an interface may lie from what its faces suggest, and their sum from the area.
_FACES_OFF, _SUM_OFF = 0.15, 0.005
_MOST_MISMATCH = 0.03


def _interfaces(areas: Floats, faces: Floats) -> Floats:
    """Share each phase's area out among the others, by the (a, b) voxel faces between them.

    The areas of `measure_contacts` would be too low wherever a phase is only a voxel or two thick.
    Of three phases, this comes to (S_a + S_b - S_c) / 2.
    """
    pairs = np.argwhere(np.triu(faces) > 0)
    per_face = np.nan_to_num(areas) / np.maximum(faces.sum(axis=1), 1)
    guess = faces[tuple(pairs.T)] * per_face[pairs].mean(axis=1)
    known = np.flatnonzero(areas > 0)
    shares = (pairs == known[:, None, None]).any(axis=2) * guess / areas[known, None]
    matrix = np.vstack([shares / _SUM_OFF, np.eye(len(pairs)) / _FACES_OFF])
    gaps = np.append((1 - shares.sum(axis=1)) / _SUM_OFF, np.zeros(len(pairs)))
    found = np.zeros_like(faces)
    found[tuple(pairs.T)] = guess * np.maximum(1 + np.linalg.lstsq(matrix, gaps)[0], 0)
    return found + found.T


def _shared_faces(call: ImageArguments, values: list[int]) -> Floats:
    """As (frame, a, b), each counted by its area."""
    frames, count = call.geometry.frames(call.data), len(values)
    found = np.zeros((len(frames), (count + 1) ** 2))
    for total, (_, frame), within in zip(found, frames, call.masks(), strict=True):
        for low, high in frame.portions():
            call.runner.checkpoint()
            stop = frame.around(low, high, 1)[1]
            classes = np.searchsorted(values, frame.read(low, stop)).astype(np.uint8)
            if within is not None:
                classes[within.read(low, stop) == 0] = count
            for axis, step in enumerate(call.geometry.spacing):
                own = tuple(slice(None if i == axis else n) for i, n in enumerate(high - low))
                layers = np.moveaxis(classes[own], axis, 0)
                pairs = (layers[:-1] * (count + 1) + layers[1:])[layers[:-1] != layers[1:]]
                total += np.bincount(pairs, minlength=len(total)) / step
    found = found.reshape(-1, count + 1, count + 1)[:, :count, :count]
    return np.asarray((found + found.swapaxes(1, 2)) * call.geometry.scale)


@documented
def measure_phases(
    image: Array,
    spacing: ArrayLike | None = None,
    *,
    s: int = opt.S.default,
    within: Array | str | None = None,
    edge_uncertainty: float | None = None,
    keep_grid: bool = False,
    material_error: bool = False,
    unit: str | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    periodic: ArrayLike = False,
    origin: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    seed: int = opt.SEED.default,
    jobs: int = opt.JOBS.default,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> pd.DataFrame:
    """Measure every material of an image of a few classes, as `measure_phase` measures one.

    Parameters
    ----------
    image : array
        In 2D or 3D, with one value for each of up to eight materials. 0 is one of them.

    Returns
    -------
    pandas.DataFrame
        A row for each ``phase``. Its ``interface_density_<value>`` is its interface with the
        phase of that value, per volume; these add up to its ``surface_density``.

    Examples
    --------
    >>> layers = np.indices((60, 60))[0] // 10 % 3
    >>> vm.measure_phases(layers, periodic=True).interface_density_0.round(3).tolist()
    [0.0, 0.033, 0.033]
    """
    call = ImageArguments.of(image, locals())
    values = class_values(call.geometry, call.data, call.masks())
    if values is None:
        raise ValueError(
            f"The image has over {MOST_CLASSES} values, so they are no materials. Use "
            "`kind='labels'`, or if it is greyscale segment it first, with `classes`."
        )
    given = call.as_given or call
    keywords: dict[str, Any] = given.options | {
        "check_labels": False,
        "progress": call.runner.report,
    }
    tables = []
    for i, value in enumerate(values):
        with call.runner.stage(i / len(values), (i + 1) / len(values)), warnings.catch_warnings():
            # The doubts about the image are the same for all.
            warnings.filterwarnings("ignore", "The image was enlarged")
            if i:
                warnings.simplefilter("ignore", DoubtfulResultWarning)
            tables.append(measure_phase(given.data, value=value, **keywords))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    table.insert(len(call.geometry.frame_axes), "phase", np.resize(values, len(table)))
    areas = table["surface_density"].to_numpy().reshape(-1, len(values))
    shared = np.vstack(list(map(_interfaces, areas, _shared_faces(call, values))))
    place, units = list(table).index("surface_density") + 1, dict(tables[0].attrs["units"])
    for i, value in enumerate(values):
        table.insert(place + i, f"interface_density_{value}", shared[:, i])
        units[f"interface_density_{value}"] = units["surface_density"]
    apart = np.abs(shared.sum(axis=1) - areas.ravel()) > _MOST_MISMATCH * areas.ravel()
    notes = table["note"] + "; its interfaces do not add up to its area"
    table["note"] = table["note"].mask(apart, notes.str.removeprefix("; "))
    table.attrs = tables[0].attrs | {"kind": PHASES.name, "value": None}
    table.attrs["units"] = Units({name: units.get(name, "") for name in table.columns})
    if material_error:
        table.attrs["scatter"] = [
            own for row in zip(*(t.attrs["scatter"] for t in tables), strict=True) for own in row
        ]
    return table
