"""What following needs to know of the grains of one frame: their places, sizes and axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ...core.types import Bools, Floats, Ints
from ..summary import eigensystem_columns, eigensystems, is_cut

# The number of grains that tell how their surroundings move. It is a little over one shell.
NEIGHBOURS = 16
# By dimension, the volume of the ball of radius 1.
_UNIT_BALL = {2: np.pi, 3: 4 * np.pi / 3}
# The room of a grain that is alone in its frame, in its own radii. It is a choice.
_ROOM_ALONE = 30.0


def size_column(d: int) -> str:
    """Name the column that holds a grain's volume, or in 2D its area."""
    return "volume" if d == 3 else "area"


@dataclass(frozen=True)
class Grains:
    """The grains of one frame.

    Attributes
    ----------
    centres, volumes
        The centroids as (grain, axis), and the volumes or areas.
    semi_axes, axes
        Those of the ellipsoid with the same volume tensor, from the shortest up, as (grain, i) and
        (grain, i, axis). They are NaN for a grain that is too small to have a shape.
    is_cut
        Whether the border cuts the grain.
    """

    centres: Floats
    volumes: Floats
    semi_axes: Floats
    axes: Floats
    is_cut: Bools

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Grains":
        """Read the grains from all rows of a table."""
        d = table.attrs["dimension"]
        centres = table[[f"centroid_{axis}" for axis in range(d)]].to_numpy(float)
        volumes = table[size_column(d)].to_numpy(float)
        if set(eigensystem_columns("volume", d)) <= set(table):
            moments, axes = eigensystems(table, "volume")
        else:
            moments = np.full((len(table), d), np.nan)
            axes = np.full((len(table), d, d), np.nan)
        # An ellipsoid's tensor has the eigenvalues V a² / (2 (d + 2)).
        with np.errstate(invalid="ignore", divide="ignore"):
            squares = 2 * (d + 2) * moments / volumes[:, None]
        semi_axes = np.sqrt(np.where(squares > 0, squares, np.nan))
        return cls(centres, volumes, semi_axes, axes, is_cut(table))

    def __len__(self) -> int:
        return len(self.volumes)

    def take(self, rows: Ints) -> "Grains":
        """Keep some of the grains."""
        fields = (self.centres, self.volumes, self.semi_axes, self.axes)
        centres, volumes, semi_axes, axes = (field[rows] for field in fields)
        return Grains(centres, volumes, semi_axes, axes, self.is_cut[rows])

    @property
    def d(self) -> int:
        """The dimension."""
        return int(self.centres.shape[1])

    @cached_property
    def radii(self) -> Floats:
        """The radius of the ball of each grain's volume."""
        return np.asarray((self.volumes / _UNIT_BALL[self.d]) ** (1 / self.d))

    @cached_property
    def has_shape(self) -> Bools:
        """Whether each grain is large enough to have axes."""
        return np.asarray(np.isfinite(self.semi_axes).all(axis=1))

    @cached_property
    def fingerprints(self) -> Floats:
        """The logarithms of each grain's radius and semi-axes, which no rigid motion changes."""
        radii = self.radii[:, None]
        semi_axes = np.where(self.has_shape[:, None], self.semi_axes, radii)
        return np.asarray(np.log(np.hstack([radii, semi_axes])))

    @cached_property
    def is_landmark(self) -> Bools:
        """Whether each grain can tell how its surroundings move.

        The centroid of a cut grain lags behind, and specks come and go. They serve only if there
        are too few others.
        """
        for is_fit in (self.has_shape & ~self.is_cut, self.has_shape):
            if is_fit.sum() > min(NEIGHBOURS, len(self) / 2):
                return is_fit
        return np.ones(len(self), bool)

    @cached_property
    def tree(self) -> KDTree:
        """The search tree of the centres."""
        return KDTree(self.centres)

    def nearest(self, places: Floats, count: int) -> Ints:
        """Find the grains nearest to each place, as (..., count). There may be fewer."""
        return nearest_in(self.tree, places, count)

    @cached_property
    def neighbours(self) -> Ints:
        """The landmarks nearest to each grain, other than itself, as (grain, neighbour)."""
        landmarks = np.flatnonzero(self.is_landmark)
        tree = KDTree(self.centres[landmarks])
        found = landmarks[nearest_in(tree, self.centres, NEIGHBOURS + 1)]
        # The nearest to a landmark is that landmark.
        return np.where(self.is_landmark[:, None], found[:, 1:], found[:, :-1])

    @cached_property
    def room(self) -> Floats:
        """The radius of a ball that holds one centre on average, around each grain."""
        count = min(NEIGHBOURS, len(self) - 1)
        if not count:
            return _ROOM_ALONE * self.radii
        distances, _ = self.tree.query(self.centres, [count + 1])
        return np.asarray(np.maximum(distances[:, 0] / count ** (1 / self.d), self.radii / 2))


def nearest_in(tree: KDTree, places: Floats, count: int) -> Ints:
    """Find the points of a tree that are nearest to each place, as (..., count) or fewer."""
    _, found = tree.query(places, range(1, min(count, tree.n) + 1))
    return np.asarray(found, np.int64)
