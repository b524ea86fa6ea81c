"""What became of grains between two frames: how they moved and turned, broke or merged."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.types import Bools, Floats, Ints
from .grains import Grains, nearest_in
from .pairing import UNPAIRED, Pairing

# Axes are distinct if each is at most this share of the next longer one. At this limit, the 1 % to
# which lengths repeat turns the axes by about 3°.
_DISTINCT_RATIO = 0.9
# The share of the gap between two axes by which a grain's proportions may change. Beyond it, the
# change of shape alone could turn the axes by over 15°.
_MOST_DEFORMATION = 0.5
# The grains around a piece that it may have come from.
_POSSIBLE_PARENTS = 4
# How far from its parent's centre a piece may lie, in that parent's semi-axes. It is a choice.
_PIECE_REACH = 1.2
# Pieces make up a grain if their volumes add up to within this factor of it. It is a choice.
_SUM_TOLERANCE = 1.25
# A grain that keeps this share of its pieces' volume has only been chipped. It is a choice.
_CHIPPED_SHARE = 0.9


class Breakage(NamedTuple):
    """Which grains of one frame are several in the other, and which grains are those pieces."""

    is_parent: Bools
    is_piece: Bools


def rotations(old: Grains, new: Grains) -> Floats:
    """Give the least angle in degrees that turns the axes of each old grain into those of the new.

    It is NaN unless the axes are distinct, and the grain has kept its proportions.
    """
    old_gaps = np.diff(np.log(old.semi_axes), axis=1)
    new_gaps = np.diff(np.log(new.semi_axes), axis=1)
    gaps = np.minimum(old_gaps, new_gaps)
    is_distinct = gaps >= -np.log(_DISTINCT_RATIO)
    is_kept = np.abs(new_gaps - old_gaps) <= _MOST_DEFORMATION * gaps
    is_known = (is_distinct & is_kept).all(axis=1)

    # An axis has no sign, so every choice of signs that is no reflection gives a rotation.
    old_axes = old.axes[is_known]
    new_axes = new.axes[is_known]
    signs = np.array(list(product((1, -1), repeat=old.d)))
    handedness = np.linalg.det(old_axes) * np.linalg.det(new_axes)
    is_rotation = handedness[:, None] * signs.prod(axis=1) > 0
    traces = (old_axes * new_axes).sum(axis=2) @ signs.T
    largest_trace = np.where(is_rotation, traces, -np.inf).max(axis=1)
    cosines = (largest_trace - (old.d - 2)) / 2

    angles = np.full(len(old), np.nan)
    angles[is_known] = np.degrees(np.arccos(cosines.clip(-1, 1)))
    return angles


def broken_and_merged(old: Grains, new: Grains, pairing: Pairing) -> tuple[Breakage, Breakage]:
    """Find the old grains that broke into new ones, and the new ones that old ones merged into."""
    is_paired = pairing.partners != UNPAIRED
    origins = np.full(len(new), UNPAIRED)
    origins[pairing.partners[is_paired]] = np.flatnonzero(is_paired)
    # Without paired neighbours, the best guess is that a grain has stayed.
    predicted = np.where(np.isnan(pairing.predicted), old.centres, pairing.predicted)
    is_judged = np.isfinite(pairing.predicted[:, 0]) | (len(old) <= _POSSIBLE_PARENTS)
    broken = _breakage(old, predicted, new, new.centres, origins, is_judged, np.True_)
    merged = _breakage(new, new.centres, old, predicted, pairing.partners, np.True_, is_judged)
    return broken, merged


def _breakage(
    parents: Grains,
    parent_places: Floats,
    pieces: Grains,
    piece_places: Floats,
    paired_parents: Ints,
    may_be_parent: Bools | np.bool_,
    may_be_piece: Bools | np.bool_,
) -> Breakage:
    """Give each unpaired grain to the parent that it lies in, and see whose volumes then add up."""
    loose = np.flatnonzero((paired_parents == UNPAIRED) & may_be_piece)
    near = nearest_in(KDTree(parent_places), piece_places[loose], _POSSIBLE_PARENTS)
    depths = _ellipsoid_distances(parents, near, piece_places[loose, None] - parent_places[near])
    deepest = near[np.arange(len(loose)), depths.argmin(axis=1)]
    parent_of = paired_parents.copy()
    parent_of[loose] = np.where(depths.min(axis=1) <= _PIECE_REACH, deepest, UNPAIRED)

    has_parent = parent_of != UNPAIRED
    volumes = pieces.volumes[has_parent]
    totals = np.bincount(parent_of[has_parent], volumes, len(parents))
    largest = np.zeros(len(parents))
    np.maximum.at(largest, parent_of[has_parent], volumes)
    is_parent = (largest < _CHIPPED_SHARE * totals) & may_be_parent & ~parents.is_cut
    is_parent &= np.abs(totals - parents.volumes) < np.abs(largest - parents.volumes)
    is_parent &= totals < _SUM_TOLERANCE * parents.volumes
    is_parent &= totals > parents.volumes / _SUM_TOLERANCE
    return Breakage(is_parent, has_parent & is_parent[parent_of])


def _ellipsoid_distances(grains: Grains, rows: Ints, offsets: Floats) -> Floats:
    """Measure offsets from the centres of grains in their semi-axes, so that 1 is the surface."""
    along_axes = np.einsum("...ia,...a->...i", grains.axes[rows], offsets) / grains.semi_axes[rows]
    in_balls = offsets / grains.radii[rows, None]
    scaled = np.where(grains.has_shape[rows, None], along_axes, in_balls)
    return np.asarray(np.linalg.norm(scaled, axis=-1))
