"""Which products of position and offset are summed, and in which columns.

Voronoi tensors by radius, from which every fit is a small product.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, routine
from ..core.types import Floats, Ints
from ..tensors.symmetric import components, product_matrix, sphere_laplacian

Ranks = tuple[int, int]
BASIC_RANKS: tuple[Ranks, ...] = ((0, 0), (0, 2))
PRODUCTS_AT_ONCE = 256


class Recipe(NamedTuple):
    """Monomial m + 1 is monomial ``parents[m]`` times variable ``factors[m]``."""

    parents: Ints
    factors: Ints
    outputs: Ints

    @property
    def if_needed(self) -> "Recipe | None":
        """Kernels that get None are compiled without the products."""
        return self if len(self.outputs) else None

    def empty_monomials(self, d: int, spare: int = 0) -> Floats:
        """Rows for the variables of `add_products`, for its monomials, and some more."""
        return np.empty((2 * d + len(self.parents) + 1 + spare, PRODUCTS_AT_ONCE))


@dataclass(frozen=True)
class Layout:
    """Columns of a profile: the volume, rank (0, 2), then the ``extra`` ranks."""

    d: int
    extra: tuple[Ranks, ...]

    @property
    def ranks(self) -> tuple[Ranks, ...]:
        """All rank pairs (r, s), in column order."""
        return BASIC_RANKS + self.extra

    @cached_property
    def columns(self) -> dict[Ranks, slice]:
        """The columns of each rank pair."""
        sizes = [len(components(self.d, r + s)) for r, s in self.ranks]
        stops = np.cumsum(sizes).tolist()
        return {
            ranks: slice(stop - size, stop)
            for ranks, size, stop in zip(self.ranks, sizes, stops, strict=True)
        }

    @property
    def width(self) -> int:
        """Number of columns."""
        return int(self.columns[self.ranks[-1]].stop)

    @property
    def basic_width(self) -> int:
        """Number of columns that every profile has."""
        return int(self.columns[BASIC_RANKS[-1]].stop)

    @cached_property
    def recipe(self) -> Recipe:
        """How the kernel builds the unsymmetrised products of the extra ranks."""
        numbers: dict[tuple[int, ...], int] = {(): 0}
        parents, factors, outputs = [], [], []
        for r, s in self.extra:
            for position, offset in product(components(self.d, r), components(self.d, s)):
                variables = position + tuple(self.d + axis for axis in offset)
                for length in range(1, len(variables) + 1):
                    if variables[:length] not in numbers:
                        numbers[variables[:length]] = len(numbers)
                        parents.append(numbers[variables[: length - 1]])
                        factors.append(variables[length - 1])
                outputs.append(numbers[variables])
        return Recipe(*(np.array(part, dtype=np.int64) for part in (parents, factors, outputs)))

    def empty_sums(self, *shape: int) -> Floats:
        """Zeros for the kernels: the basic columns, then the products twice.

        The second set of products is weighted with the blur of the directions.
        """
        return np.zeros((*shape, self.basic_width + 2 * len(self.recipe.outputs)))

    def symmetrise(self, sums: Floats) -> Floats:
        """Turn the kernels' sums into columns, and take the blur out."""
        if not self.extra:
            return sums
        parts = [sums[..., : self.basic_width]]
        plain, blurred = np.split(sums[..., self.basic_width :], 2, axis=-1)
        start = 0
        for r, s in self.extra:
            to_tensor = product_matrix(self.d, r, s)
            sharpen = np.kron(np.eye(len(components(self.d, r))), sphere_laplacian(self.d, s))
            own = slice(start, start + len(to_tensor))
            parts.append((plain[..., own] - blurred[..., own] @ sharpen / (2 * self.d)) @ to_tensor)
            start = own.stop
        return np.concatenate(parts, axis=-1)


@cache
def layout_for(d: int, *ranks: Ranks) -> Layout:
    """The layout that holds the basic ranks and the given ones."""
    return Layout(d, tuple(dict.fromkeys(pair for pair in ranks if pair not in BASIC_RANKS)))


@routine
def add_products(
    sums: Floats, bins: NDArray[np.uint32], weights: Floats, blurs: Floats, rows: Floats,
    variables: int, recipe: Recipe,
) -> None:  # fmt: skip
    """Add the extra ranks. The first ``rows`` hold so many variables: positions, then offsets."""
    width, monomials = len(recipe.outputs), rows[variables:]
    for i in range(len(bins)):
        monomials[0, i] = weights[i]
    for m in range(len(recipe.parents)):
        parent, factor, target = (
            monomials[recipe.parents[m]],
            rows[recipe.factors[m]],
            monomials[m + 1],
        )
        for i in range(len(bins)):
            target[i] = parent[i] * factor[i]
    for i in range(len(bins)):
        row, blur = sums[bins[i], sums.shape[1] - 2 * width :], blurs[i]
        for column in range(width):
            row[column] += monomials[np.uint64(recipe.outputs[column]), i]
        for column in range(width if blur else 0):
            row[width + column] += monomials[np.uint64(recipe.outputs[column]), i] * blur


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
