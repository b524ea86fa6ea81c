"""Choose the boxes of a scan from which its surface is learnt."""

from typing import NamedTuple

import numpy as np

from ...core.blocks import blocks_of
from ...core.cancelling import Checkpoint
from ...core.types import Bools, Ints
from ..cleaning import count_faces
from .grey import Grey, Values, known_values
from .model import Classes

# The side of a box, and the voxels that a fit takes, by dimension. More would only cost time.
_BOX_SIDE = {2: 192, 3: 48}
_FITTED_VOXELS = {2: 200_000, 3: 350_000}
# So many boxes are looked at, and so many of them are fitted, at most.
_MOST_DRAWN = 64
_MOST_FITTED = 32
# A sharp image has at most so many values in a box, and far fewer if under this share is flat.
_MOST_SHARP_VALUES = 256
_MOST_VALUES_IF_NOISY = 16
_LEAST_FLAT_SHARE = 0.01


class Sample(NamedTuple):
    """A box of a frame, and its values. In a stack of 2D frames, it lies in one of them."""

    low: Ints
    high: Ints
    values: Values


def draw_samples(stack: Grey, is_spatial: Bools, checkpoint: Checkpoint) -> list[Sample]:
    """Read a small frame whole, or random boxes of a large one, without smoothing.

    Boxes of a single value count only if there are no others.
    """
    shape = stack.frame.shape
    d = int(is_spatial.sum())
    side = shape.max() if shape[is_spatial].prod() <= _FITTED_VOXELS[d] else _BOX_SIDE[d]
    blocks = list(blocks_of(shape, np.where(is_spatial, side, 1), even=True))
    varied: list[Sample] = []
    flat: dict[float, Sample] = {}
    for place in np.random.default_rng(0).permutation(len(blocks)):
        checkpoint()
        block = blocks[place]
        values = stack.unsmoothed.read(block.low, block.high).reshape(block.shape[is_spatial])
        least = np.fmin.reduce(values, None)
        most = np.fmax.reduce(values, None)
        if least < most:
            varied.append(Sample(block.low, block.high, values))
        elif least == most and len(flat) < _MOST_FITTED:
            flat[least] = Sample(block.low, block.high, values)
        if len(varied) == _MOST_DRAWN:
            break
    return varied or list(flat.values())


def _flat_values(box: Values) -> Values:
    """Pick the values that all their neighbours share."""
    is_flat = np.ones(box.shape, dtype=bool)
    for axis in range(box.ndim):
        is_same = np.diff(np.moveaxis(box, axis, 0), axis=0) == 0
        layers = np.moveaxis(is_flat, axis, 0)
        layers[1:] &= is_same
        layers[:-1] &= is_same
    return box[is_flat]


def sharp_values(samples: list[Sample]) -> list[float] | None:
    """List the values from the commonest down, if none comes from noise or a blurred edge."""
    boxes = [sample.values for sample in samples]
    first = known_values(boxes[:1])
    is_noisy = len(_flat_values(boxes[0])) < _LEAST_FLAT_SHARE * len(first)
    if len(np.unique(first[:10_000])) > (_MOST_VALUES_IF_NOISY if is_noisy else _MOST_SHARP_VALUES):
        return None
    values, counts = np.unique(known_values(boxes), return_counts=True)
    if len(values) > 3:
        on_plateaus = np.concatenate([_flat_values(box) for box in boxes])
        if not np.isin(values, on_plateaus).all():
            return None
    return list(values[np.argsort(counts)[::-1]].tolist())


def with_surfaces(classes: list[Classes], materials: int) -> list[int]:
    """Choose a few boxes that stand for the surface of every material, from plain to busy ones."""
    count = min(round(_FITTED_VOXELS[classes[0].ndim] / classes[0].size), _MOST_FITTED)
    if len(classes) <= max(count, 1):
        return list(range(len(classes)))
    areas = np.array(
        [[count_faces(box == material) for material in range(materials)] for box in classes]
    )
    weights = (areas / np.maximum(areas.sum(axis=0), 1)).sum(axis=1) + 1e-12
    order = np.argsort(weights, kind="stable")
    marks = (np.arange(count) + 0.5) / count * weights.sum()
    return list(np.unique(order[np.searchsorted(weights[order].cumsum(), marks)]).tolist())
