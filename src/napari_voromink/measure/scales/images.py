"""The tables of labels and of a phase by scale. Their rows of radius 0 are the usual ones."""

from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Bools, Floats
from ...interface.kinds import SCALES
from ...interface.options import FULL_RENDITIONS, KEEP_GRID, METHOD, N
from ...tables.columns import Columns, join_notes
from ...voronoi.ladder import rung_above, standard_radii
from ..engine.arguments import ImageArguments
from ..engine.settings import MAX_RADIUS, MIN_RADIUS, placement
from ..labels.measure_labels import profile_labels
from ..labels.sampling import is_resolved
from ..phase.measure_phase import measure_phase, phases_of
from .distances import LITTLE_LEFT, Counts, DistancePass
from .parallel_sets import SHELL, ParallelSets, half_widths, lattice_note, parallel_sets

# The default radii in voxels: whole ones, and four to an octave.
_USUAL = np.array([2, 3, *np.outer(2 ** np.arange(8), [4, 5, 6, 7]).ravel()], dtype=float)
# For a phase they end at this share of the shortest side, and at most at so many voxels.
_OF_THE_SIDE = 1 / 5
_USUAL_TOP = {2: 128, 3: 32}
# The largest radius leaves room for its shell below the engine's limit.
_ROOM = 0.75
# Shares of the sample: that the border's correction moves, and that is clear of the border.
_LARGE_CORRECTION = 0.02
_LEAST_CLEAR = 0.5
_USUAL_PASS_SHARE = 0.2
# The grids around a label are sparse far out, so it gets more renditions where they cost little.
_RENDITIONS = (FULL_RENDITIONS, 40)
_VOXEL_RENDITIONS = 2**25


def _in_voxels(call: ImageArguments, radii: Floats) -> Floats:
    """The radii in the engine's unit, if they are in range."""
    geometry = call.geometry
    relative, highest = np.round(radii / geometry.scale, 11), _ROOM * MAX_RADIUS[geometry.d]
    wrong = (radii != 0) & ((np.abs(relative) < MIN_RADIUS) | (np.abs(relative) > highest))
    if wrong.any():
        raise ValueError(
            f"Each of `radii` must be 0, or between {MIN_RADIUS * geometry.scale:.4g} and "
            f"{highest * geometry.scale:.4g} {geometry.unit} in size ({MIN_RADIUS} to "
            f"{highest:g} times the longest side of a voxel), not {radii[wrong][0]:.4g}."
        )
    return relative


def _top(radii: Floats) -> float:
    """How far the shells of these radii reach."""
    sizes = np.append(np.abs(radii), MIN_RADIUS)
    return float((sizes + half_widths(sizes)).max())


def _passed_on(call: ImageArguments, function: Any, renditions: int | None) -> dict[str, Any]:
    """The options that this function takes too. Its progress counts for the current stage."""
    taken = signature(function).parameters
    # The radii are in this call's voxels, so no other grid may be chosen.
    options = call.options | {KEEP_GRID.name: True}
    own = {name: value for name, value in options.items() if name in taken}
    return own | {"progress": call.runner.report, "renditions": renditions}


def _start_columns(
    call: ImageArguments, usual: pd.DataFrame, radii: Floats, *names: str
) -> Columns:
    """Which object and radius each row is about."""
    columns = Columns(call.geometry.d)
    for name in (*call.geometry.frame_axes, *names):
        columns.values[name] = np.repeat(usual[name].to_numpy(), len(radii))
    columns.values["radius"] = np.tile(radii, len(usual))
    return columns


def _with_usual_rows(table: pd.DataFrame, usual: pd.DataFrame) -> pd.DataFrame:
    """The rows of radius 0 take the values of the usual table."""
    for name in table.columns.intersection(usual.columns) if (table.radius == 0).any() else ():
        table.loc[table.radius == 0, name] = usual[name].to_numpy()
    return table


def _parameters(call: ImageArguments) -> dict[str, Any]:
    sampling = {"renditions": call.settings.renditions, "seed": call.settings.seed}
    return {"scales_of": call.options["kind"]} | sampling | placement(call.geometry) | call.recorded


def label_scales(call: ImageArguments, radii: Floats | None) -> pd.DataFrame:
    """Each label grows on its own, through its neighbours and beyond the image."""
    geometry, d = call.geometry, call.geometry.d
    top = None if radii is None else _top(_in_voxels(call, radii)) * geometry.scale
    affordable = int(np.clip(_VOXEL_RENDITIONS // geometry.sides.prod(), *_RENDITIONS))
    renditions = call.options["renditions"] or affordable
    keywords = _passed_on(call, profile_labels, renditions)
    profiles = profile_labels(call.data, at_least=top, method=METHOD.default, **keywords)
    if radii is None:
        radii = np.append(0, _USUAL * geometry.scale)
        radii = radii[radii * (1 + SHELL) <= profiles.r_max * (1 + 1e-9)]
    usual, relative = profiles.table(None, N.default, METHOD.default), _in_voxels(call, radii)
    bins, labels = profiles.sums.bins["corrected"], profiles.survey
    sets = parallel_sets(bins, profiles.plan.radii, relative, half_widths(relative), d)

    def each(values: Any) -> Any:
        return np.repeat(values, len(radii))

    sets.volume[:] += each(labels.counts)[:, None] * geometry.voxel_volume
    for part in sets:
        part[each(~is_resolved(labels))] = np.nan
    sets = sets.in_world(geometry.scale, geometry.direction, per_volume=False)
    columns = _start_columns(call, usual, radii, "label", "n_voxels", "touches_border")
    columns.add("volume" if d == 3 else "area", sets.volume)
    columns.add("surface_area" if d == 3 else "perimeter", sets.area)
    columns.values["note"] = join_notes(
        {
            "too small or thin to resolve": each(~is_resolved(labels)),
            "touches the border": each(labels.touches_border),
            "wraps all the way round": each(labels.wraps.any(axis=1)),
            **sets.add_anisotropy(columns),
            **lattice_note(np.tile(relative, len(usual))),
        }
    )
    parameters = _parameters(call) | {"renditions": renditions}
    return _with_usual_rows(columns.table(geometry.unit, parameters, kind=SCALES), usual)


def _phase_sets(
    counts: Counts, rungs: Floats, radii: Floats, filled: float, d: int
) -> tuple[ParallelSets, Floats, dict[str, Bools]]:
    """One frame's densities, the share of the grown side that is covered, and the notes."""
    sizes, side = np.abs(radii), (radii < 0).astype(np.int64)
    rows, room = side * len(radii) + np.arange(len(radii)), np.array([1 - filled, filled])[side]
    shares = parallel_sets(counts.shares(), rungs, sizes, half_widths(sizes), d)
    covered, area, normals = (part[rows] for part in shares)
    moved = covered * room[:, None]
    sets = ParallelSets(
        np.clip(filled + np.sign(radii)[:, None] * moved, 0, 1),
        area * room[:, None],
        normals * room[:, None, None],
    )
    seen = np.cumsum(counts.seen.sum(axis=(2, 3)), axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        in_sight = np.array([np.interp(sizes, rungs, own[:-1] / own[-1]) for own in seen])
        clear = np.interp(sizes, rungs, counts.clear.sum(axis=(0, 2, 3)) / seen[:, -1].sum())
    correction = np.abs(covered.mean(axis=1) - in_sight.ravel()[rows]) * room
    known, some = np.isfinite(sets.area).all(axis=1), sets.area.mean(axis=1) > 0
    notes = {
        "too little of the sample is this far from its border": ~known,
        "no interface": known & ~some,
        "little interface is left": some & (1 - covered.mean(axis=1) < LITTLE_LEFT),
        "rests on the middle of the sample": known & (clear < _LEAST_CLEAR),
        "depends on what lies beyond the border": correction > _LARGE_CORRECTION,
    }
    return sets, np.where(room[:, None] > 0, covered, np.nan), notes


def phase_scales(call: ImageArguments, radii: Floats | None) -> pd.DataFrame:
    """The phase grows into the rest of the sample, or shrinks as the rest grows."""
    geometry, d, chosen = call.geometry, call.geometry.d, radii is not None
    if radii is None:
        shortest = (geometry.sides * geometry.relative_spacing).min()
        top = np.clip(_OF_THE_SIDE * shortest, _USUAL[0], _USUAL_TOP[d])
        sizes = _USUAL[: np.searchsorted(_USUAL, top, "right")]
        radii = np.concatenate([-sizes[::-1], [0], sizes]) * geometry.scale
    relative, value = _in_voxels(call, radii), call.options["value"]
    with call.runner.stage(0, _USUAL_PASS_SHARE):
        usual = measure_phase(call.data, **_passed_on(call, measure_phase, None))
    # The ladder ends on a whole rung, so no row depends on which others were asked for.
    rungs = standard_radii(rung_above(_top(relative)))
    rungs = rungs[: np.searchsorted(rungs, _top(relative)) + 1]
    sides, settings = (bool(radii.max() > 0), bool(radii.min() < 0)), call.settings
    sampling = DistancePass(
        geometry.relative_spacing, rungs, sides, settings.renditions, settings.seed
    )
    with call.runner.stage(_USUAL_PASS_SHARE, 1):
        counts = sampling.run(call, [phase for _, phase in phases_of(call, value)])
    fractions = usual.volume_fraction.tolist()
    parts, covered, notes = zip(
        *(
            _phase_sets(own, rungs, relative, part, d)
            for own, part in zip(counts, fractions, strict=True)
        ),
        strict=True,
    )
    sets = ParallelSets(*map(np.concatenate, zip(*parts, strict=True)))
    sets = sets.in_world(geometry.scale, geometry.direction, per_volume=True)
    columns = _start_columns(call, usual, radii)
    columns.add("volume_fraction", sets.volume)
    columns.add("surface_density", sets.area)
    columns.add("distance_cdf", np.concatenate(covered))
    columns.values["note"] = join_notes(
        {text: np.concatenate([own[text] for own in notes]) for text in notes[0]}
        | sets.add_anisotropy(columns)
        | lattice_note(np.tile(relative, len(usual)))
    )
    parameters = _parameters(call) | {"value": value}
    table = columns.table(geometry.unit, parameters, kind=replace(SCALES, per_volume=True))
    table = _with_usual_rows(table, usual)
    if chosen:
        return table
    wanted = (table.surface_density > 0).groupby(table.radius).transform("any") | (
        table.radius == 0
    )
    return table[wanted].reset_index(drop=True)
