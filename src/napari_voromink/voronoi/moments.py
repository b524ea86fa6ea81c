"""The columns in which moments are summed, and the Voronoi tensors that they make up.

The Voronoi tensor of ranks (r, s) sums position^r ⊗ offset^s over grid points. A `Layout` says
which ranks are wanted, and which columns hold their components. The *basic* ranks, (0, 0) and
(0, 2), are always there, and the kernels spell them out. For any *extra* ranks the kernels follow
a `products.Recipe`. `Layout.symmetrise` turns its products of coordinates into symmetric tensors
once the sums are complete.

`VoronoiTensors` keeps the sums by radius, so that every fit is a small matrix product.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import bare_kernel, unsigned
from ..core.types import Floats, Ints
from ..tensors.symmetric import components, product_matrix, sphere_laplacian
from . import products
from .products import aligned_zeros, whole_lanes

# The rank r of the position, and the rank s of the offset or normal.
Ranks = tuple[int, int]

BASIC_RANKS: tuple[Ranks, ...] = ((0, 0), (0, 2))


class Recipe(NamedTuple):
    """A part of the layouts that earlier releases pickled. It only lets those pickles open."""

    parents: Ints
    factors: Ints
    outputs: Ints


@dataclass(frozen=True)
class Layout:
    """The columns of a profile: the volume, rank (0, 2), and then the ``extra`` ranks."""

    d: int
    extra: tuple[Ranks, ...]

    @property
    def ranks(self) -> tuple[Ranks, ...]:
        """All rank pairs (r, s), in column order."""
        return BASIC_RANKS + self.extra

    @cached_property
    def columns(self) -> dict[Ranks, slice]:
        """The columns of each rank pair."""
        columns = {}
        start = 0
        for r, s in self.ranks:
            stop = start + len(components(self.d, r + s))
            columns[r, s] = slice(start, stop)
            start = stop
        return columns

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.columns[self.ranks[-1]].stop)

    @property
    def basic_width(self) -> int:
        """The number of columns that every profile has."""
        return int(self.columns[BASIC_RANKS[-1]].stop)

    @property
    def has_positions(self) -> bool:
        """Whether any rank has r > 0."""
        return any(r > 0 for r, _ in self.extra)

    @property
    def recipe(self) -> products.Recipe:
        """The steps by which a kernel builds the unsymmetrised products of the extra ranks."""
        return _recipe_of(self)

    def empty_sums(self, *shape: int) -> Floats:
        """Allocate zeros for a kernel to add to, with a last axis of columns after ``shape``.

        The basic columns come first, then those of the recipe, and then these again, weighted
        with the blur of the directions. Each of the three parts then fills whole lanes.
        """
        if not self.extra:
            return np.zeros((*shape, self.basic_width))
        return aligned_zeros(*shape, whole_lanes(self.basic_width) + 2 * self.recipe.width)

    def symmetrise(self, sums: Floats) -> Floats:
        """Turn a kernel's sums into the columns of this layout, and take the blur out.

        For the blur κ and the sphere's Laplacian Δ, uˢ is replaced by (1 - κΔ/2d) uˢ.
        """
        if not self.extra:
            return sums
        rows = sums.reshape(-1, sums.shape[-1])
        tensors = np.zeros((len(rows), self.width))
        _add_sparse_product(rows, *_symmetrising_terms(self), tensors)
        return tensors.reshape(*sums.shape[:-1], self.width)


@cache
def layout_for(d: int, *ranks: Ranks) -> Layout:
    """Return the layout that holds the basic ranks and the given ones."""
    extra = [pair for pair in dict.fromkeys(ranks) if pair not in BASIC_RANKS]
    return Layout(d, tuple(extra))


# These two are cached outside the layout, so that they stay out of its pickles.
@cache
def _recipe_of(layout: Layout) -> products.Recipe:
    """Plan the products of a layout's extra ranks, in the order of their columns."""
    d = layout.d
    outputs = [
        position + tuple(d + axis for axis in offset)
        for r, s in layout.extra
        for position, offset in product(components(d, r), components(d, s))
    ]
    return products.Recipe.of(outputs)


@cache
def _symmetrising_terms(layout: Layout) -> tuple[Ints, Floats]:
    """List the (row, column) and the value of what is not 0 in the matrix of `symmetrise`."""
    start = whole_lanes(layout.basic_width)
    matrix = np.zeros((start + 2 * layout.recipe.width, layout.width))
    np.fill_diagonal(matrix[: layout.basic_width, : layout.basic_width], 1)
    blurred = matrix[layout.recipe.width :]
    for r, s in layout.extra:
        to_tensor = product_matrix(layout.d, r, s)
        # The Laplacian acts on the direction, and leaves the position alone.
        laplacian = np.kron(np.eye(len(components(layout.d, r))), sphere_laplacian(layout.d, s))
        outputs = slice(start, start + len(to_tensor))
        matrix[outputs, layout.columns[r, s]] = to_tensor
        blurred[outputs, layout.columns[r, s]] = -laplacian @ to_tensor / (2 * layout.d)
        start = outputs.stop
    return np.ascontiguousarray(np.argwhere(matrix)), matrix[matrix != 0]


@bare_kernel
def _add_sparse_product(rows: Floats, places: Ints, values: Floats, result: Floats) -> None:
    """Add ``rows @ matrix`` to ``result``, for the matrix with these values at these places."""
    for row in range(len(rows)):
        for term in range(len(values)):
            source = unsigned(places[term, 0])
            target = unsigned(places[term, 1])
            result[row, target] += values[term] * rows[row, source]


@dataclass(frozen=True)
class VoronoiTensors:
    """Binned moments of several objects, from either the lattice or the tree.

    ``bins`` has the axes (object, rung, column, rendition). Its running sum over the rungs is the
    Voronoi tensor at each of ``radii``.
    """

    layout: Layout
    radii: Floats
    bins: NDArray[np.floating]

    @classmethod
    def of_one(cls, layout: Layout, radii: Floats, sums: Floats) -> "VoronoiTensors":
        """Wrap a sampler's (rendition, rung, column) sums for a single object."""
        return cls(layout, radii, np.ascontiguousarray(np.moveaxis(sums, 0, -1)[None]))

    def take(self, objects: Ints) -> "VoronoiTensors":
        """Select some of the objects."""
        return replace(self, bins=self.bins[objects])

    def volumes(self, item: int) -> Floats:
        """Return the scalar Voronoi tensor of one object, as (rung, rendition)."""
        return np.cumsum(self.bins[item, :, 0], axis=0, dtype=float)

    def apply(self, ranks: Ranks, operators: Floats, choice: Ints) -> Floats:
        """Combine the Voronoi tensors of each object with weights over the rungs.

        Parameters
        ----------
        ranks
            The ranks of the tensors to combine.
        operators : (operator, row, rung) array
            Each row has the weights for one result, such as a coefficient of a fit.
        choice : (object,) array
            The operator of each object.

        Returns
        -------
        (object, row, rendition, component) array
            It is in Fortran's order, so that NumPy's loops run along the many objects.
        """
        object_count, rung_count, width, renditions = self.bins.shape
        row_count = operators.shape[1]
        columns = self.layout.columns[ranks]
        component_count = columns.stop - columns.start

        # A bin is part of the tensors at all rungs from its own on, so it gets all their weights.
        from_the_top = operators[..., ::-1]
        bin_weights = np.ascontiguousarray(np.cumsum(from_the_top, axis=-1)[..., ::-1])
        rungs_used = rung_count - np.argmax(from_the_top.any(axis=1), axis=1)

        flat_bins = self.bins.reshape(object_count, rung_count, width * renditions)
        result = np.zeros((object_count, row_count, component_count * renditions))
        _apply(flat_bins, columns.start * renditions, bin_weights, choice, rungs_used, result)
        result = result.reshape(object_count, row_count, component_count, renditions)
        return np.asfortranarray(np.swapaxes(result, -1, -2))


@bare_kernel
def _apply(
    bins: NDArray[np.floating],
    first_column: int,
    bin_weights: Floats,
    choice: Ints,
    rungs_used: Ints,
    result: Floats,
) -> None:
    """Add weighted bins to ``result`` (object, row, column), for `VoronoiTensors.apply`.

    ``bins`` is (object, rung, column), and is read from ``first_column`` on. ``bin_weights`` is
    (operator, row, rung), and is 0 from ``rungs_used[operator]`` on.
    """
    for item in range(len(bins)):
        for rung in range(rungs_used[choice[item]]):
            for row in range(bin_weights.shape[1]):
                weight = bin_weights[choice[item], row, rung]
                for i in range(result.shape[2]):
                    result[item, row, i] += weight * bins[item, rung, np.uint64(first_column + i)]
