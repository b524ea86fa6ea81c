"""The tables of labels and of a phase by scale.

Labels are grown from the bins of their usual profiles. A phase needs a separate pass, which
allows for the border; see distances.py. The rows of radius 0 are those of the usual table.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.types import Array, Bools, Floats
from ...images.geometry import Geometry
from ...interface.kinds import LABELS, PHASE, SCALES, Kind
from ...interface.options import FULL_RENDITIONS, METHOD, N
from ...tables.columns import Columns, join_notes
from ...voronoi.ladder import rung_above, standard_radii
from ..engine.arguments import ImageArguments, ImageOptions
from ..engine.profiles import RADIUS_TOLERANCE
from ..engine.settings import MAX_RADIUS, MIN_RADIUS, RADIUS_DECIMALS, placement
from ..labels.measure_labels import label_profiles
from ..labels.sampling import is_resolved
from ..phase.measure_phase import phase_profiles
from ..phase.sampling import phases_of
from .distances import LITTLE_LEFT, DistanceCounts, DistancePass
from .parallel_sets import SHELL, ParallelSets, half_widths, lattice_note, parallel_sets

# The default radii in voxels: whole ones, and four to an octave.
_DEFAULT_RADII = np.array([2, 3, *np.outer(2 ** np.arange(8), [4, 5, 6, 7]).ravel()], dtype=float)
# For a phase the default radii end at this share of the shortest side.
_SHARE_OF_THE_SIDE = 1 / 5
# By dimension, where they end at the latest, in voxels.
_MAX_DEFAULT_RADIUS = {2: 128, 3: 32}
# The largest radius as a share of the engine's limit, which leaves room for its shell.
_SHARE_OF_THE_LIMIT = 0.75
# A row gets a note if the border's correction moves more than this share of the sample.
_LARGE_CORRECTION = 0.02
# A row gets a note if less than this share of the sample is as far from the border as its radius.
_MIN_CLEAR_SHARE = 0.5
# The share of a phase's progress that its usual table takes.
_USUAL_TABLE_SHARE = 0.2
# The grids around a label are sparse far out, so it gets up to so many renditions if that is cheap.
_MAX_RENDITIONS = 40
# What is cheap: the frame's voxels times the renditions.
_CHEAP_VOXEL_RENDITIONS = 2**25


def _relative_radii(radii: Floats, geometry: Geometry) -> Floats:
    """Convert radii to units of the largest spacing, and refuse any that is out of range."""
    relative = np.round(radii / geometry.scale, RADIUS_DECIMALS)
    highest = _SHARE_OF_THE_LIMIT * MAX_RADIUS[geometry.d]
    sizes = np.abs(relative)
    is_wrong = (radii != 0) & ((sizes < MIN_RADIUS) | (sizes > highest))
    if is_wrong.any():
        raise ValueError(
            f"Each of `radii` must be 0, or between {MIN_RADIUS * geometry.scale:.4g} and "
            f"{highest * geometry.scale:.4g} {geometry.unit} in size ({MIN_RADIUS} to "
            f"{highest:g} times the longest side of a voxel), not {radii[is_wrong][0]:.4g}."
        )
    return relative


def _reach_of_shells(relative_radii: Floats) -> float:
    """Find how far the shells of these radii reach, in largest spacings."""
    sizes = np.append(np.abs(relative_radii), MIN_RADIUS)
    return float((sizes + half_widths(sizes)).max())


def _usual_call(call: ImageArguments, renditions: int | None) -> ImageArguments:
    """Make the call for the usual table of the same voxels. It reports to the current stage."""
    options = replace(
        call.options,
        method=METHOD.default,
        renditions=renditions,
        # The radii are in this call's voxels, so no other grid may be chosen.
        keep_grid=True,
        progress=call.runner.report,
    )
    return ImageArguments.of(call.data, options)


def _identifying_columns(
    geometry: Geometry, usual: pd.DataFrame, radii: Floats, *names: str
) -> Columns:
    """Begin a table with each row's frame, the named columns of the usual table, and its radius."""
    columns = Columns(geometry.d)
    for name in (*geometry.frame_axes, *names):
        columns.values[name] = np.repeat(usual[name].to_numpy(), len(radii))
    columns.values["radius"] = np.tile(radii, len(usual))
    return columns


def _copy_usual_rows(table: pd.DataFrame, usual: pd.DataFrame) -> None:
    """Give the rows of radius 0 the values of the usual table."""
    is_usual = table["radius"] == 0
    if is_usual.any():
        for name in table.columns.intersection(usual.columns):
            table.loc[is_usual, name] = usual[name].to_numpy()


def _attrs(call: ImageArguments, kind: Kind, renditions: int) -> dict[str, Any]:
    attrs = {"scales_of": kind.name, "renditions": renditions, "seed": call.settings.seed}
    return attrs | placement(call.geometry) | call.recorded


def _label_renditions(call: ImageArguments) -> int:
    """Return the renditions that the call asks for, or else as many as are cheap."""
    cheap = _CHEAP_VOXEL_RENDITIONS // call.geometry.sides.prod()
    return call.options.renditions or int(np.clip(cheap, FULL_RENDITIONS, _MAX_RENDITIONS))


def label_scales(image: Array, options: ImageOptions, radii: Floats | None) -> pd.DataFrame:
    """Measure each label as it grows by itself, through its neighbours and beyond the image."""
    call = ImageArguments.of(image, options)
    geometry = call.geometry
    reach = None
    if radii is not None:
        reach = _reach_of_shells(_relative_radii(radii, geometry)) * geometry.scale
    renditions = _label_renditions(call)
    profiles = label_profiles(_usual_call(call, renditions), at_least=reach)
    if radii is None:
        radii = np.append(0, _DEFAULT_RADII * geometry.scale)
        radii = radii[radii * (1 + SHELL) <= profiles.r_max * (1 + RADIUS_TOLERANCE)]
    usual = profiles.table(None, N.default, METHOD.default)
    relative = _relative_radii(radii, geometry)

    def for_each_radius(by_label: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_label, len(relative))

    survey = profiles.survey
    is_unresolved = for_each_radius(~is_resolved(survey))
    bins = profiles.sums.bins["corrected"]
    sets = parallel_sets(bins, profiles.plan.radii, relative, half_widths(relative), geometry.d)
    # The bins hold only what the label gains.
    sets.volume[:] += for_each_radius(survey.counts)[:, None] * geometry.voxel_volume
    for measure in sets:
        measure[is_unresolved] = np.nan
    sets = sets.in_world(geometry.scale, geometry.direction, per_volume=False)

    columns = _identifying_columns(geometry, usual, radii, "label", "n_voxels", "touches_border")
    sets.add_sizes(columns)
    notes = {
        "too small or thin to resolve": is_unresolved,
        "touches the border": for_each_radius(survey.touches_border),
        "wraps all the way round": for_each_radius(np.asarray(survey.wraps.any(axis=1))),
    }
    notes |= sets.add_anisotropy(columns)
    notes |= lattice_note(np.tile(relative, len(usual)))
    columns.values["note"] = join_notes(notes)
    table = columns.table(geometry.unit, _attrs(call, LABELS, renditions), kind=SCALES)
    _copy_usual_rows(table, usual)
    return table


class _GrownPhase(NamedTuple):
    """One frame's phase, with a row for each radius.

    ``covered`` is the share that the growing side has taken of the other, as (radius, rendition).
    """

    densities: ParallelSets
    covered: Floats
    notes: dict[str, Bools]


def _without_correction(
    counts: DistanceCounts, rungs: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """Find what the image shows at these distances if its border is ignored.

    Returns the (side, distance) share of each side that is so near to the interface, and the
    share of the sample that is so far from the border.
    """
    near_by_side = np.cumsum(counts.uncorrected.sum(axis=(2, 3)), axis=1)
    sample_volume = near_by_side[:, -1].sum()
    with np.errstate(invalid="ignore", divide="ignore"):
        covered = [np.interp(sizes, rungs, near[:-1] / near[-1]) for near in near_by_side]
        clear = np.interp(sizes, rungs, counts.clear.sum(axis=(0, 2, 3)) / sample_volume)
    return np.array(covered), clear


def _grow_phase(
    counts: DistanceCounts, rungs: Floats, radii: Floats, volume_fraction: float, d: int
) -> _GrownPhase:
    """Grow and shrink one frame's phase by radii in largest spacings."""
    sizes = np.abs(radii)
    # A positive radius takes from side 0, which is the rest, and a negative one from the phase.
    sides = (radii < 0).astype(np.int64)
    side_fractions = np.array([1 - volume_fraction, volume_fraction])[sides]
    rows = sides * len(radii) + np.arange(len(radii))
    of_both_sides = parallel_sets(counts.shares(), rungs, sizes, half_widths(sizes), d)
    covered = of_both_sides.volume[rows]
    taken = covered * side_fractions[:, None]
    densities = ParallelSets(
        volume=np.clip(volume_fraction + np.sign(radii)[:, None] * taken, 0, 1),
        area=of_both_sides.area[rows] * side_fractions[:, None],
        normals=of_both_sides.normals[rows] * side_fractions[:, None, None],
    )

    covered_in_sight, clear_share = _without_correction(counts, rungs, sizes)
    mean_covered = covered.mean(axis=1)
    correction = np.abs(mean_covered - covered_in_sight.ravel()[rows]) * side_fractions
    is_known = np.isfinite(densities.area).all(axis=1)
    has_interface = densities.area.mean(axis=1) > 0
    notes = {
        "too little of the sample is this far from its border": ~is_known,
        "no interface": is_known & ~has_interface,
        "little interface is left": has_interface & (1 - mean_covered < LITTLE_LEFT),
        "rests on the middle of the sample": is_known & (clear_share < _MIN_CLEAR_SHARE),
        "depends on what lies beyond the border": correction > _LARGE_CORRECTION,
    }
    return _GrownPhase(densities, np.where(side_fractions[:, None] > 0, covered, np.nan), notes)


def _default_phase_radii(geometry: Geometry) -> Floats:
    """Choose radii of both signs that suit the size of the image, in the world's unit."""
    shortest_side = (geometry.sides * geometry.relative_spacing).min()
    largest = np.clip(
        _SHARE_OF_THE_SIDE * shortest_side, _DEFAULT_RADII[0], _MAX_DEFAULT_RADIUS[geometry.d]
    )
    sizes = _DEFAULT_RADII[: np.searchsorted(_DEFAULT_RADII, largest, "right")]
    return np.asarray(np.concatenate([-sizes[::-1], [0], sizes]) * geometry.scale)


def _distance_pass(call: ImageArguments, relative_radii: Floats) -> DistancePass:
    """Plan the pass that reaches as far as the shells of these radii."""
    reach = _reach_of_shells(relative_radii)
    # The ladder ends on a whole rung, so no row depends on which others were asked for.
    rungs = standard_radii(rung_above(reach))
    return DistancePass(
        spacing=call.geometry.relative_spacing,
        rungs=rungs[: np.searchsorted(rungs, reach) + 1],
        grows=bool(relative_radii.max() > 0),
        shrinks=bool(relative_radii.min() < 0),
        renditions=call.settings.renditions,
        seed=call.settings.seed,
    )


def _without_empty_radii(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the radii, other than 0, at which no frame has an interface left."""
    has_interface = (table["surface_density"] > 0).groupby(table["radius"]).transform("any")
    return table[has_interface | (table["radius"] == 0)].reset_index(drop=True)


def phase_scales(image: Array, options: ImageOptions, radii: Floats | None) -> pd.DataFrame:
    """Measure a phase as it grows into the rest of the sample, or shrinks as the rest grows."""
    call = ImageArguments.of(image, options)
    geometry = call.geometry
    has_default_radii = radii is None
    if radii is None:
        radii = _default_phase_radii(geometry)
    relative = _relative_radii(radii, geometry)
    with call.runner.stage(0, _USUAL_TABLE_SHARE):
        usual = phase_profiles(_usual_call(call, renditions=None)).fit()
    distance_pass = _distance_pass(call, relative)
    with call.runner.stage(_USUAL_TABLE_SHARE, 1):
        counts_by_frame = distance_pass.run(list(phases_of(call).values()), call.runner)

    volume_fractions = usual["volume_fraction"].tolist()
    frames = [
        _grow_phase(counts, distance_pass.rungs, relative, volume_fraction, geometry.d)
        for counts, volume_fraction in zip(counts_by_frame, volume_fractions, strict=True)
    ]
    sets = ParallelSets.join([frame.densities for frame in frames])
    sets = sets.in_world(geometry.scale, geometry.direction, per_volume=True)

    columns = _identifying_columns(geometry, usual, radii)
    columns.add("volume_fraction", sets.volume)
    columns.add("surface_density", sets.area)
    columns.add("distance_cdf", np.concatenate([frame.covered for frame in frames]))
    notes = {}
    for text in frames[0].notes:
        notes[text] = np.concatenate([frame.notes[text] for frame in frames])
    notes |= sets.add_anisotropy(columns)
    notes |= lattice_note(np.tile(relative, len(usual)))
    columns.values["note"] = join_notes(notes)
    attrs = _attrs(call, PHASE, call.settings.renditions) | {"value": call.options.value}
    table = columns.table(geometry.unit, attrs, kind=replace(SCALES, per_volume=True))
    _copy_usual_rows(table, usual)
    return _without_empty_radii(table) if has_default_radii else table
