"""Sum the products of coordinates that make up tensors of any rank.

A `Recipe` builds each product, or *monomial*, from a shorter one with one multiplication. That is
done in lanes, for a *batch* of points at a time, whose monomials stay in the first cache.
`add_by_bin` then adds each point's monomials to the row of its bin, again in lanes, which now run
along the columns. `add_to_one_row` keeps the lanes along the points, and adds them up at the end.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.compiling import routine
from ..core.lanes import LANE_NUMBERS, full, load, pick, store, total, where
from ..core.types import Floats, Ints

# The most points that can be added in one call.
PRODUCTS_AT_ONCE = 256
# The columns that are added in one instruction. They fill a cache line.
COLUMN_LANES = 8
# The points whose monomials are built together. PRODUCTS_AT_ONCE is a multiple of it.
_BATCH = 32
# The number of each point in a batch.
_POINT_NUMBERS = np.arange(_BATCH)
# The size of a cache line, in bytes. Lanes that straddle two lines take twice as long.
_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> Floats:
    """Allocate zeros that begin at the start of a cache line."""
    size = prod(shape)
    zeros = np.zeros(size + COLUMN_LANES)
    start = -zeros.ctypes.data % _LINE_BYTES // zeros.itemsize
    return zeros[start : start + size].reshape(shape)


def whole_lanes(column_count: int) -> int:
    """Round a number of columns up to a multiple of `COLUMN_LANES`."""
    return column_count + -column_count % COLUMN_LANES


class Workspace(NamedTuple):
    """The arrays in which monomials are built.

    Attributes
    ----------
    variables : (variable, point) array
        The caller fills in the coordinates of the positions, and then those of the offsets.
    monomials : (row, point of a batch) array
        The rows that a `Recipe` names.
    totals : (column, lane) array
        The running sums of `add_to_one_row`.
    """

    variables: Floats
    monomials: Floats
    totals: Floats


class Recipe(NamedTuple):
    """How to build some monomials, each times a point's weight.

    Attributes
    ----------
    steps : (step, 3) array
        A row of `Workspace.monomials`, and the row and the variable whose product it receives.
    width
        The number of columns that are summed, in `whole_lanes`. Their monomials are the first
        rows. The row after them holds the weights, and any others are steps on the way.
    """

    steps: Ints
    width: int

    @classmethod
    def of(cls, outputs: Sequence[tuple[int, ...]]) -> "Recipe":
        """Plan the steps to distinct monomials, each of which is a tuple of variables."""
        width = whole_lanes(len(outputs))
        output_rows = {monomial: row for row, monomial in enumerate(outputs)}
        built_rows: dict[tuple[int, ...], int] = {(): width}
        free_row = width + 1
        steps = []
        for output in outputs:
            for length in range(1, len(output) + 1):
                monomial = output[:length]
                if monomial in built_rows:
                    continue
                built_rows[monomial] = output_rows.get(monomial, free_row)
                free_row += monomial not in output_rows
                steps.append((built_rows[monomial], built_rows[monomial[:-1]], monomial[-1]))
        return cls(np.array(steps, dtype=np.int64).reshape(-1, 3), width)

    @property
    def if_needed(self) -> "Recipe | None":
        """The recipe, or None if it is empty. For None, kernels are compiled without products."""
        return self if self.width else None

    def empty_workspace(self, d: int) -> Workspace:
        """Allocate the space for points in ``d`` dimensions. An empty recipe needs none."""
        if not self.width:
            return Workspace(*np.empty((3, 0, 0)))
        last_row = self.steps[:, 0].max(initial=self.width)
        return Workspace(
            # The batch to spare keeps the rows from competing for the same places in the cache.
            variables=aligned_zeros(2 * d, PRODUCTS_AT_ONCE + _BATCH),
            monomials=aligned_zeros(last_row + 1, _BATCH),
            totals=aligned_zeros(self.width, COLUMN_LANES),
        )


@routine
def _build_batch(recipe: Recipe, weights: Floats, first: int, count: int, space: Workspace) -> None:
    """Build the monomials of the batch from point ``first`` on. Beyond ``count`` they are 0."""
    steps, width = recipe
    variables, monomials, _ = space
    is_point = load(_POINT_NUMBERS, 0, _BATCH) < count - first
    store(monomials, width * _BATCH, where(is_point, load(weights, first, _BATCH), 0.0))
    for step in range(len(steps)):
        parent = load(monomials, steps[step, 1] * _BATCH, _BATCH)
        factor = load(variables, steps[step, 2] * variables.shape[1] + first, _BATCH)
        store(monomials, steps[step, 0] * _BATCH, parent * factor)


@routine
def add_by_bin(
    sums: Floats,
    bins: NDArray[np.uint32],
    weights: Floats,
    blurs: Floats,
    recipe: Recipe,
    space: Workspace,
) -> None:
    """Add the monomials of each point to the row of its bin, and again times its blur.

    Parameters
    ----------
    sums : (bin, column) array
        It ends with the recipe's columns, twice.
    bins, weights, blurs : (point,) arrays
        The row of ``sums`` to which each point adds, its weight, and the blur of its direction.
        The weights are read in whole batches.
    """
    width = recipe.width
    row_length = sums.shape[1]
    rows_of_lanes = load(LANE_NUMBERS, 0, COLUMN_LANES) * _BATCH
    # Lanes check no bounds, so the first row stands for the flat array.
    flat_monomials = space.monomials[0]
    for first in range(0, len(bins), _BATCH):
        _build_batch(recipe, weights, first, len(bins), space)
        for i in range(first, min(first + _BATCH, len(bins))):
            start = (bins[i] + 1) * row_length - 2 * width
            blur = blurs[i]
            for column in range(0, width, COLUMN_LANES):
                terms = pick(flat_monomials, rows_of_lanes, column * _BATCH + i - first)
                plain = start + column
                store(sums, plain, load(sums, plain, COLUMN_LANES) + terms)
                if blur:
                    blurred = plain + width
                    store(sums, blurred, load(sums, blurred, COLUMN_LANES) + terms * blur)


@routine
def add_to_one_row(
    sums: Floats, weights: Floats, count: int, recipe: Recipe, space: Workspace
) -> None:
    """Add the monomials of ``count`` points without blur to a single row of sums.

    See `add_by_bin` for the arguments.
    """
    _, monomials, totals = space
    width = recipe.width
    for first in range(0, count, _BATCH):
        _build_batch(recipe, weights, first, count, space)
        for column in range(width):
            running = load(totals, column * COLUMN_LANES, COLUMN_LANES)
            for i in range(0, _BATCH, COLUMN_LANES):
                running += load(monomials, column * _BATCH + i, COLUMN_LANES)
            store(totals, column * COLUMN_LANES, running)

    start = len(sums) - 2 * width
    for column in range(width):
        sums[start + column] += total(load(totals, column * COLUMN_LANES, COLUMN_LANES))
        store(totals, column * COLUMN_LANES, full(0.0, COLUMN_LANES))
