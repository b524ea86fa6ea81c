"""Measure each of a few materials in one image, and the interface of each pair.

Each material is measured as a phase. Its area is then shared out among the others, guided by the
voxel faces between them. The areas of `measure_contacts` would not do, since they are too low
wherever a phase is only a voxel or two thick.
"""

import warnings
from dataclasses import replace
from threading import Event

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
from ...tables.registry import unit_of
from ..engine.arguments import ImageArguments, ImageOptions
from .measure_phase import phase_profiles

# How far an interface may lie from what its voxel faces suggest, as a share.
_FACES_TOLERANCE = 0.15
# How far the sum of a phase's interfaces may lie from its area, as a share.
_SUM_TOLERANCE = 0.005
# A phase whose interfaces miss its area by more than this share gets a note.
_MAX_MISMATCH = 0.03
# By dimension, the columns of a phase's volume and area. They are named like those of a label.
_TOTAL_NAMES = {2: ("area", "perimeter"), 3: ("volume", "surface_area")}


def _measure_each(call: ImageArguments, values: list[int]) -> list[pd.DataFrame]:
    """Measure the voxels of each value as a phase."""
    tables = []
    for i, value in enumerate(values):
        options = replace(call.options, value=value, check_labels=False, method=opt.METHOD.default)
        with call.runner.stage(i / len(values), (i + 1) / len(values)), warnings.catch_warnings():
            if i > 0:
                # The doubts about the image are the same for all.
                warnings.simplefilter("ignore", DoubtfulResultWarning)
            tables.append(phase_profiles(call.with_options(options.checked())).fit())
    return tables


def _shared_faces(call: ImageArguments, values: list[int]) -> Floats:
    """Count the voxel faces between each two phases, weighted by area, as (frame, a, b)."""
    frames = call.geometry.frames(call.data)
    outside = len(values)  # the class of the voxels outside the sample
    class_count = outside + 1
    totals = np.zeros((len(frames), class_count**2))
    for total, (_, frame), within in zip(totals, frames, call.masks(), strict=True):
        for low, high in frame.portions():
            call.runner.checkpoint()
            _, stop = frame.around(low, high, 1)
            classes = np.searchsorted(values, frame.read(low, stop)).astype(np.uint8)
            if within is not None:
                classes[within.read(low, stop) == 0] = outside
            for axis, step in enumerate(call.geometry.spacing):
                # The box itself, with the next layer along this axis.
                extent = [slice(side) for side in high - low]
                extent[axis] = slice(None)
                layers = np.moveaxis(classes[tuple(extent)], axis, 0)
                here = layers[:-1]
                there = layers[1:]
                pairs = (here * class_count + there)[here != there]
                total += np.bincount(pairs, minlength=len(total)) / step
    ordered = totals.reshape(-1, class_count, class_count)[:, :outside, :outside]
    return np.asarray((ordered + ordered.swapaxes(1, 2)) * call.geometry.scale)


def _share_out_areas(areas: Floats, faces: Floats) -> Floats:
    """Find the (a, b) interfaces from each phase's area and the (a, b) faces between the phases.

    The faces give a first guess. Least squares then changes each interface by a share, so that
    those of a phase add up to its area. For three phases this comes to (S_a + S_b - S_c) / 2.
    """
    pairs = np.argwhere(np.triu(faces) > 0)
    area_per_face = np.nan_to_num(areas) / np.maximum(faces.sum(axis=1), 1)
    guesses = faces[tuple(pairs.T)] * area_per_face[pairs].mean(axis=1)

    with_area = np.flatnonzero(areas > 0)
    is_in_pair = (pairs == with_area[:, None, None]).any(axis=2)
    shares_of_area = is_in_pair * guesses / areas[with_area, None]
    missing_shares = 1 - shares_of_area.sum(axis=1)
    matrix = np.vstack([shares_of_area / _SUM_TOLERANCE, np.eye(len(pairs)) / _FACES_TOLERANCE])
    targets = np.append(missing_shares / _SUM_TOLERANCE, np.zeros(len(pairs)))
    changes = np.linalg.lstsq(matrix, targets)[0]

    interfaces = np.zeros_like(faces)
    interfaces[tuple(pairs.T)] = guesses * np.maximum(1 + changes, 0)
    return interfaces + interfaces.T


def _add_interfaces(table: pd.DataFrame, call: ImageArguments, values: list[int]) -> list[str]:
    """Insert a column for the interface with each phase, and return the names of these columns."""
    areas = table["surface_density"].to_numpy()
    by_frame = zip(areas.reshape(-1, len(values)), _shared_faces(call, values), strict=True)
    interfaces = np.vstack([_share_out_areas(area, faces) for area, faces in by_frame])
    names = [f"interface_density_{value}" for value in values]
    place = list(table).index("surface_density") + 1
    for i, name in enumerate(names):
        table.insert(place + i, name, interfaces[:, i])

    is_mismatched = np.abs(interfaces.sum(axis=1) - areas) > _MAX_MISMATCH * areas
    longer_notes = table["note"] + "; its interfaces do not add up to its area"
    table["note"] = table["note"].mask(is_mismatched, longer_notes.str.removeprefix("; "))
    return names


def _add_totals(table: pd.DataFrame, call: ImageArguments, phase_count: int) -> list[str]:
    """Insert the volume and the area of each phase in the whole sample, and return their names."""
    geometry = (call.as_given or call).geometry
    volume_name, area_name = _TOTAL_NAMES[geometry.d]
    volumes = table["n_voxels"].to_numpy() * geometry.spacing.prod()
    sample_volumes = volumes.reshape(-1, phase_count).sum(axis=1).repeat(phase_count)
    totals = {}
    for name, density in ((volume_name, "volume_fraction"), (area_name, "surface_density")):
        for suffix in ("", "_se", "_uncertainty"):
            totals[name + suffix] = density + suffix
    for name, density in totals.items():
        table.insert(list(table).index(density), name, table[density] * sample_volumes)
    return list(totals)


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
        phase of that value, per volume; these add up to its ``surface_density``. Its
        ``volume`` and ``surface_area`` are those in the whole sample.

    Examples
    --------
    >>> layers = np.indices((60, 60))[0] // 10 % 3
    >>> vm.measure_phases(layers, periodic=True).interface_density_0.round(3).tolist()
    [0.0, 0.033, 0.033]
    """
    options = ImageOptions(
        material_error=material_error, within=within, edge_uncertainty=edge_uncertainty,
        keep_grid=keep_grid,
        spacing=spacing, unit=unit, axes=axes, per_slice=per_slice, periodic=periodic,
        origin=origin, direction=direction,
        s=s, seed=seed, jobs=jobs, progress=progress, cancel=cancel,
    )  # fmt: skip
    call = ImageArguments.of(image, options)
    values = class_values(call.geometry, call.data, call.masks())
    if values is None:
        raise ValueError(
            f"The image has over {MOST_CLASSES} values, so they are no materials. Use "
            "`kind='labels'`, or if it is greyscale segment it first, with `classes`."
        )
    tables = _measure_each(call, values)
    # Each table has a row for each frame, so this sorts by frame and then by phase.
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    table.insert(len(call.geometry.frame_axes), "phase", np.resize(values, len(table)))
    interface_names = _add_interfaces(table, call, values)
    total_names = _add_totals(table, call, len(values))

    units = dict(tables[0].attrs["units"])
    units |= {name: unit_of(name, call.geometry.unit, call.geometry.d) for name in total_names}
    units |= dict.fromkeys(interface_names, units["surface_density"])
    table.attrs = tables[0].attrs | {"kind": PHASES.name, "value": None}
    table.attrs["units"] = Units({name: units.get(name, "") for name in table.columns})
    if material_error:
        by_phase = [of_phase.attrs["scatter"] for of_phase in tables]
        by_frame = zip(*by_phase, strict=True)
        table.attrs["scatter"] = [scatter for of_frame in by_frame for scatter in of_frame]
    return table
