"""Remove specks and fill holes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.types import Bools, Ints
from ..tasks.runner import Runner
from .recipe import Recipe
from .volumes import Volume, fill, pieces_in, successor, whole_rows


def _without_small(mask: Volume, value: bool, least: int, runner: Runner) -> Volume:
    """The pieces of this value that have under ``least`` voxels take the other."""
    if least < 2:
        return mask
    ids, census = pieces_in(mask, value, runner)
    small = census.sizes < least
    small[0] = False
    if not small.any():
        return mask

    def changed(low: Ints, high: Ints) -> Bools:
        box = box_slices(low, high)
        return np.asarray(mask[box] ^ small.take(ids[box], mode="clip"))

    with runner.quietly():
        return fill(successor(mask), changed, runner, whole_rows(mask))


def remove_specks(mask: Bools, least: int) -> None:
    """In place."""
    _without_small(mask, True, least, Runner(1))


def fill_holes(mask: Bools, least: int) -> None:
    """In place."""
    _without_small(mask, False, least, Runner(1))


def cleaned(mask: Volume, recipe: Recipe, runner: Runner) -> Volume:
    """After both of these. A mask in memory is changed in place."""
    mask = _without_small(mask, True, recipe.specks or 0, runner)
    return _without_small(mask, False, recipe.holes or 0, runner)


def clean(mask: Bools, recipe: Recipe) -> None:
    """The same, on one thread."""
    cleaned(mask, recipe, Runner(1))


def grown(mask: NDArray[Any], reach: Ints | int) -> NDArray[Any]:
    """The mask, with all within so many voxels of it along each axis; of numbers, the largest."""
    result = mask.copy()
    for axis in np.repeat(np.arange(mask.ndim), reach):
        layers = np.moveaxis(result, axis, 0)
        pairs = np.maximum(layers[1:], layers[:-1])
        layers[1:] = pairs
        np.maximum(layers[:-1], pairs, out=layers[:-1])
    return result


def cleaned_classes(classes: NDArray[np.uint8], recipe: Recipe) -> NDArray[np.uint8]:
    """Three materials, whose specks and holes have joined those around them. The rest is 0."""
    bright = classes == 2
    solid = bright | (classes == 1)
    clean(solid, recipe)
    clean(bright, recipe)
    bright &= solid
    middle = solid & ~bright
    specks = middle.copy()
    remove_specks(middle, recipe.specks or 0)
    specks &= ~middle
    bright |= specks & grown(bright, 1)
    return np.asarray(middle + 2 * bright.view(np.uint8))
