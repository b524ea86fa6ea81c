"""Remove small specks from a mask, and fill its small holes.

A speck is a connected piece of the objects, and a hole one of the background. Either takes the
other value if it has too few voxels.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import Block
from ..core.types import Bools, Ints
from ..tasks.runner import Runner
from .recipe import Recipe
from .volumes import (
    Volume,
    blank_like,
    blocks_in,
    combined,
    contiguous_blocks,
    fill,
    pieces_in,
    replacement_for,
)


def _flip_small_pieces(mask: Volume, value: bool, least_size: int, runner: Runner) -> Volume:
    """Give the other value to the pieces of ``value`` that have under ``least_size`` voxels."""
    if least_size < 2:
        return mask
    ids, census = pieces_in(mask, value, runner)
    is_small = census.sizes < least_size
    is_small[0] = False
    if not is_small.any():
        return mask

    def flipped(block: Block) -> Bools:
        return np.asarray(mask[block.slices] ^ is_small.take(ids[block.slices], mode="clip"))

    with runner.quietly():
        return fill(replacement_for(mask), flipped, contiguous_blocks(mask), runner)


def cleaned(mask: Volume, recipe: Recipe, runner: Runner) -> Volume:
    """Remove small specks, then fill small holes. A mask in memory is changed in place."""
    mask = _flip_small_pieces(mask, True, recipe.specks or 0, runner)
    return _flip_small_pieces(mask, False, recipe.holes or 0, runner)


def clean(mask: Bools, recipe: Recipe) -> None:
    """Remove small specks, then fill small holes, in place and on one thread."""
    cleaned(mask, recipe, Runner(1))


def count_faces(mask: Bools) -> int:
    """Count the voxel faces between a mask and the rest of its array."""
    return sum(int(np.count_nonzero(np.diff(mask, axis=axis))) for axis in range(mask.ndim))


def grown(mask: NDArray[Any], reach: Ints | int) -> NDArray[Any]:
    """Dilate a mask by ``reach`` voxels along each axis. Of numbers, take the largest in reach."""
    result = mask.copy()
    for axis in np.repeat(np.arange(mask.ndim), reach):
        layers = np.moveaxis(result, axis, 0)
        larger_of_pair = np.maximum(layers[1:], layers[:-1])
        layers[1:] = larger_of_pair
        np.maximum(layers[:-1], larger_of_pair, out=layers[:-1])
    return result


def cleaned_classes(classes: Volume, recipe: Recipe, runner: Runner) -> Volume:
    """Give the specks and holes of the materials 0, 1 and 2 to the material around them.

    Any other value becomes 0.
    """
    solid = combined(lambda part: (part == 1) | (part == 2), [classes], bool, runner)
    solid = cleaned(solid, recipe, runner)
    bright = combined(lambda part: part == 2, [classes], bool, runner)
    bright = cleaned(bright, recipe, runner)
    bright = combined(np.logical_and, [bright, solid], bool, runner)
    middle = combined(np.logical_xor, [bright, solid], bool, runner)
    middle = _flip_small_pieces(middle, True, recipe.specks or 0, runner)

    def classes_in(block: Block) -> NDArray[np.uint8]:
        bright_around = bright[block.outer_slices]
        is_middle = middle[block.slices]
        # A speck of the middle material turns bright where it touches that, and else dark.
        is_bright = solid[block.slices] & ~is_middle & grown(bright_around, 1)[block.inner_slices]
        return np.asarray(is_middle + 2 * is_bright.view(np.uint8))

    blocks = blocks_in(classes, margin=1)
    return fill(blank_like(classes, np.uint8), classes_in, blocks, runner.aside())
