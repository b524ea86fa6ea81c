"""The sentences on what was measured, by which estimator, and what its error bars hold."""

from collections.abc import Iterator

import numpy as np

from ...interface import kinds
from .records import Record, numbers_in
from .words import ESTIMATED_DIGITS, counted, length, listed, number, span

_PAPER = "Hug, Klatt and Pabst (arXiv:2502.00092)"
_SUBJECTS = {
    kinds.LABELS: "each labelled object",
    kinds.CONTACTS: "each contact between two labelled objects",
    kinds.PHASE: "one phase",
    kinds.PHASES: "each phase",
    kinds.SURFACE: "a height map",
    kinds.POINTS: "a point cloud",
    kinds.POINT_CELLS: "the Voronoi cell of each point",
    kinds.MESH: "each body of a mesh",
}
_LEVELLINGS = {
    "plane": "subtracting the least-squares plane",
    "rows": "aligning its scan lines and subtracting a plane",
    "bow": "subtracting the least-squares polynomial of the second order",
}
_ESTIMATORS = {
    "corrected": f"the Voronoi estimator of {_PAPER} with the program's correction for the "
    "lattice, blended with a local estimate from the surface normals",
    "steiner": f"the Voronoi estimator of {_PAPER} with the program's correction for the lattice",
    "lsq": f"the least-squares Voronoi estimator of {_PAPER}",
    "fd": f"the finite-difference Voronoi estimator of {_PAPER}",
}
_CORRECTED_FOR_POINTS = (
    f"the Voronoi estimator of {_PAPER} with the program's correction for the gaps between points"
)


def measuring_sentences(record: Record) -> Iterator[str]:
    """Tell what was measured with which program, how, and with what uncertainty."""
    subject = _SUBJECTS.get(record.kind, f"objects of the kind {record.kind}")
    tensors = (
        "Densities of the Minkowski tensors" if record.kind.per_volume else "Minkowski tensors"
    )
    yield f"{tensors} of {subject}{_place(record)} were computed with {record.get('software')}."
    yield from _extent(record)
    yield _estimator(record)
    yield from _further_columns(record)
    yield "The anisotropy index β is a tensor's smallest absolute eigenvalue over its largest."
    if not record.is_summary:
        yield from _uncertainty(record)


def _place(record: Record) -> str:
    """Give the dimension and the voxel size, in brackets."""
    facts = []
    if record.get("dimension") and not record.kind.of_heights:
        facts.append(f"{number(record.get('dimension'))}D")
    if record.get("per_slice"):
        facts.append("slice by slice")
    sides = [number(side) for side in numbers_in(record.get("spacing"))]
    if sides and record.get("unit") != "voxel":
        size = sides[0] if len(set(sides)) == 1 else " × ".join(sides)
        facts.append(f"{record.voxel} size {length(size, record)}")
    return f" ({', '.join(facts)})" if facts else ""


def _extent(record: Record) -> Iterator[str]:
    """Tell which part of the data was measured, and how it was divided or changed first."""
    if record.get("level") in _LEVELLINGS:
        yield f"The map was first levelled by {_LEVELLINGS[record.get('level')]}."
    if record.get("masked"):
        yield "Only the region within a mask of the sample was measured."
    periodic = np.ravel(record.get("periodic") or False)
    if periodic.all():
        yield "The borders were periodic."
    elif periodic.any():
        yield f"The borders were periodic along {periodic.sum()} of the {len(periodic)} axes."
    elif record.get("box"):
        yield "The cells ended at the walls of a box."
    if record.get("window"):
        side = length(number(record.get("window")), record)
        along = record.get("along")
        if along == "radius":
            yield f"The sample was divided into rings of width {side}."
        elif along:
            yield f"The sample was divided along {along} into slabs of thickness {side}."
        else:
            yield f"The sample was divided into windows of side {side}."


def _estimator(record: Record) -> str:
    """Tell how the tensors were found, and cite the paper."""
    method = record.get("method")
    if method in _ESTIMATORS:
        is_for_points = method == "corrected" and not record.kind.in_image
        estimator = _CORRECTED_FOR_POINTS if is_for_points else _ESTIMATORS[method]
        parameters = "; ".join(_parameters(record))
        return f"The tensors come from {estimator}. The settings were: {parameters}."
    normalised = f"normalised as in {_PAPER}"
    if record.get("scales_of"):
        radii = record.values("radius")
        at_radii = f" at radii of {length(span(radii), record)}" if radii else ""
        return f"The tensors are those of the parallel sets{at_radii}, {normalised}."
    if record.kind.pairs:
        return f"The tensors come from the shared {record.voxel} faces, {normalised}."
    if record.kind in (kinds.MESH, kinds.POINT_CELLS):
        return f"The tensors are exact for bodies with flat sides, and are {normalised}."
    return f"The tensors are {normalised}."


def _parameters(record: Record) -> Iterator[str]:
    """Name the method and its parameters. Finite differences have one radius, which is ε."""
    method = record.get("method")
    yield f'method "{method}"'
    symbol = "ε" if method == "fd" else "R_n"
    setting = record.get("r_max_setting")
    radii = record.values("r_max") or numbers_in(setting)
    how = ", chosen automatically" if setting == "automatic" else ""
    if radii:
        yield f"{symbol} = {length(span(radii, ESTIMATED_DIGITS), record)}{how}"
    elif how:
        yield f"{symbol} chosen automatically"
    if record.get("n") and method != "fd":
        yield f"n = {number(record.get('n'))} radii"
    if record.get("s") is not None:
        yield f"ranks r = {number(record.get('r') or 0)}, s = {number(record.get('s'))}"
    if record.get("r") and record.get("about"):
        yield f"positions from the {record.get('about')}"
    if record.get("renditions"):
        yield counted(record.get("renditions"), "random grid")


def _further_columns(record: Record) -> Iterator[str]:
    extras = {
        "feret_max": "convex hull",
        "cell_volume": "Set Voronoi cell",
    }
    measured = [name for column, name in extras.items() if record.has(column)]
    if measured:
        yield f"Each object's {listed(measured)} {'were' if measured[1:] else 'was'} measured too."
    if record.has("track"):
        yield "Objects were followed from frame to frame by their shapes and their neighbours."


def _uncertainty(record: Record) -> Iterator[str]:
    if record.has_any_ending_in("_uncertainty"):
        opening = "Uncertainties are one standard deviation of the error of measuring"
        shifts = record.found("edge_uncertainty")
        if shifts and record.get("edge_included"):
            shift = length(span(shifts, ESTIMATED_DIGITS), record)
            yield f"{opening}, and include an uncertainty of {shift} in the surface's position."
        elif record.kind.in_image and not shifts:
            yield f"{opening}, and do not include the error of segmenting."
        else:
            # An edge_uncertainty may come from the settings of `segment`, and not have been used.
            yield f"{opening}."
    elif record.has_any_ending_in("_se"):
        yield "Standard errors cover only the scatter between the random grids."
    if record.has_any_ending_in("_material_error"):
        yield "Standard errors for the material come from the scatter between parts of the sample."
