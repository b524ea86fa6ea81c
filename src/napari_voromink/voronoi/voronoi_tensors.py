"""Voronoi tensors by radius, from which every fit is a small product."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..tensors.constants import Floats, Ints
from .compiled import bare_kernel
from .moments import Layout, Ranks


@bare_kernel
def _apply(
    bins: NDArray[np.floating], first: int, operators: Floats, choice: Ints, ends: Ints,
    result: Floats,
) -> None:  # fmt: skip
    for item in range(len(bins)):
        for rung in range(ends[choice[item]]):
            for row in range(operators.shape[1]):
                weight = operators[choice[item], row, rung]
                for i in range(result.shape[2]):
                    result[item, row, i] += weight * bins[item, rung, np.uint64(first + i)]


@dataclass(frozen=True)
class VoronoiTensors:
    """Binned moments of several objects, from either the lattice or the tree.

    ``bins`` has the axes (object, rung, column, rendition). Its running sum over
    the rungs is the Voronoi tensor at each of ``radii``.
    """

    layout: Layout
    radii: Floats
    bins: NDArray[np.floating]

    @classmethod
    def of_one(cls, layout: Layout, radii: Floats, sums: Floats) -> "VoronoiTensors":
        """Wrap a sampler's (rendition, rung, column) sums."""
        return cls(layout, radii, np.ascontiguousarray(np.moveaxis(sums, 0, -1)[None]))

    def take(self, objects: Ints) -> "VoronoiTensors":
        """Those of some of the objects."""
        return replace(self, bins=self.bins[objects])

    def volumes(self, item: int) -> Floats:
        """The scalar Voronoi tensor of one object, as (rung, rendition)."""
        return np.cumsum(self.bins[item, :, 0], axis=0, dtype=float)

    def apply(self, ranks: Ranks, operators: Floats, choice: Ints) -> Floats:
        """Combine the Voronoi tensors of each object with weights over the rungs.

        ``operators`` is (operator, row, rung), and ``choice`` picks an operator
        for each object. The result is (object, row, rendition, component). It is in
        Fortran's order, so that NumPy's loops run along the many objects.
        """
        count, rungs, width, renditions = self.bins.shape
        columns = self.layout.columns[ranks]
        on_bins = np.ascontiguousarray(np.cumsum(operators[..., ::-1], axis=-1)[..., ::-1])
        ends = rungs - np.argmax(operators[..., ::-1].any(axis=1), axis=1)
        flat = self.bins.reshape(count, rungs, width * renditions)
        shape = count, operators.shape[1], columns.stop - columns.start, renditions
        result = np.zeros((*shape[:2], shape[2] * renditions))
        _apply(flat, columns.start * renditions, on_bins, choice, ends, result)
        return np.asfortranarray(np.swapaxes(result.reshape(shape), -1, -2))
