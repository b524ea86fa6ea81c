"""Judge a pair of grains in two frames by how easily luck would give one as good.

The *chance* of a pair is the number of unrelated grains that one expects to lie as near to the
predicted place, and to be as much alike. It has no unit. It rests on the shapes where those
differ, and on the places alone where all grains are equal.
"""

import numpy as np

from ...core.types import Floats, Ints
from .grains import Grains

# The factor by which a grain's volume may change. It is well below the 2 of a grain that halves.
_MOST_GROWTH = 1.5
# The same for the part of a grain that the border leaves. It is a choice.
_MOST_CUT_GROWTH = 4.0
# Places are no surer than this share of a grain's room, which is about half a voxel.
_PLACE_NOISE = 0.05
# Fingerprints are no surer than this, since the lengths of a grain repeat to about 1 %.
_SHAPE_NOISE = 0.02
# Fingerprints that differ by this much are plainly unlike. It is a choice.
_UNLIKE = 0.2
# The number of grains whose pairs show how much unrelated grains differ.
_COMPARED_GRAINS = 200


def spread_over_sizes(grains: Grains, count: int) -> Ints:
    """Pick landmarks of all sizes. The choice depends on neither their ids nor their places."""
    landmarks = np.flatnonzero(grains.is_landmark)
    by_size = landmarks[np.argsort(grains.volumes[landmarks], kind="stable")]
    ranks = np.linspace(0, len(by_size) - 1, min(count, len(by_size)))
    return np.asarray(by_size[np.rint(ranks).astype(int)])


class Chance:
    """The chances of pairs of an ``old`` and a ``new`` grain."""

    def __init__(self, old: Grains, new: Grains) -> None:
        self.old = old
        self.new = new
        prints = old.fingerprints[spread_over_sizes(old, _COMPARED_GRAINS)]
        first, second = np.triu_indices(len(prints), 1)
        self._unrelated = np.sort(np.linalg.norm(prints[first] - prints[second], axis=-1))

    def of_place(self, old_rows: Ints, distances: Floats) -> Floats:
        """Count the grains that luck puts within these distances of the predicted places."""
        in_rooms = distances / self.old.room[old_rows]
        return np.asarray(np.hypot(in_rooms, _PLACE_NOISE) ** self.old.d)

    def of_shape(self, old_rows: Ints, new_rows: Ints) -> Floats:
        """Give the share of unrelated grains that are as much alike. It is inf if sizes forbid."""
        old = self.old
        new = self.new
        changes = np.linalg.norm(new.fingerprints[new_rows] - old.fingerprints[old_rows], axis=-1)
        changes = np.hypot(changes, _SHAPE_NOISE)
        as_alike = np.searchsorted(self._unrelated, changes)
        # One imagined pair more lets the shape count in a frame of very few grains.
        shares = (as_alike + np.minimum(changes / _UNLIKE, 1)) / (len(self._unrelated) + 1)

        growth = new.volumes[new_rows] / old.volumes[old_rows]
        most_growth = np.where(old.is_cut[old_rows], _MOST_CUT_GROWTH, _MOST_GROWTH)
        most_loss = np.where(new.is_cut[new_rows], _MOST_CUT_GROWTH, _MOST_GROWTH)
        return np.where((growth <= most_growth) & (1 / growth <= most_loss), shares, np.inf)

    def of_pairs(
        self, old_rows: Ints, new_rows: Ints, predicted: Floats, errors: Floats | float = 0.0
    ) -> Floats:
        """Give the chances of pairs, if the old grains are expected at the ``predicted`` places.

        A miss counts as no shorter than the error that the prediction is known to have.
        """
        misses = np.maximum(np.linalg.norm(self.new.centres[new_rows] - predicted, axis=-1), errors)
        return self.of_place(old_rows, misses) * self.of_shape(old_rows, new_rows)
