"""Treat the rim of a sample mask as the border of the labels inside it.

Whatever lies outside the sample becomes background, and a label at the rim counts as cut, like
one at the image's border. Large labels are cut more often than small ones, and `free_shares`
gives the chances from which the edge weights that correct this are made.
"""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import batches, box_slices, key_parts
from ..core.types import Array, Bools, Floats, Ints
from ..tasks.cluster_data import files_behind
from .frames import Frame, as_array, as_dask, load
from .geometry import Geometry
from .survey import SurveyedFrame

# For the edge weights, the mask is thinned to at most this side, in voxels, by the number of axes.
_COARSE_SIDE = {2: 2048, 3: 256}
# The number of random places in the sample at which each size of label is tried.
_PLACES = 4096
# So many sizes are tried at once, which bounds the memory.
_SIZES_AT_ONCE = 64


@dataclass(frozen=True)
class _LabelsWithin:
    """Labels that get the ``outside_id`` outside a sample as they are read, by indices and slices.

    The mask ``within`` has only these ``mask_axes`` of the labels.
    """

    labels: Array
    within: Array
    mask_axes: tuple[int, ...]
    outside_id: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.labels.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.outside_id.dtype

    @property
    def files(self) -> tuple[Path, ...] | None:
        """The files that another process needs to see, if it can read both arrays at all."""
        of_labels = files_behind(self.labels)
        of_mask = files_behind(self.within)
        return None if of_labels is None or of_mask is None else of_labels + of_mask

    def __getitem__(self, key: Any) -> NDArray[Any]:
        parts = key_parts(key, self.ndim)
        labels = load(self.labels[tuple(parts)])
        inside = load(self.within[tuple(parts[axis] for axis in self.mask_axes)]) != 0
        kept_axes = [axis for axis, part in enumerate(parts) if isinstance(part, slice)]
        to_labels = tuple(slice(None) if axis in self.mask_axes else None for axis in kept_axes)
        return np.where(inside[to_labels], labels, self.outside_id)


def labels_within(labels: Array, within: Array, geometry: Geometry, background: int) -> Array:
    """Set the labels outside the sample to the background. A lazy array stays lazy."""
    within = as_array(within, "mask")
    dtype = np.promote_types(labels.dtype, np.min_scalar_type(background))
    if dtype.kind == "f" and np.dtype(labels.dtype).kind != "f":
        raise ValueError(f"With `within`, the `background` {background} must fit the ids' type.")
    outside_id = np.array(background, dtype)
    # The mask of one frame serves all frames.
    has_all_axes = tuple(within.shape) == geometry.shape
    mask_axes = tuple(range(len(geometry.shape)) if has_all_axes else geometry.spatial)
    if not hasattr(labels, "dask"):
        masked = _LabelsWithin(labels, within, mask_axes, outside_id)
        return masked[...] if type(labels) is np.ndarray else masked
    import dask.array

    shape = [size if axis in mask_axes else 1 for axis, size in enumerate(geometry.shape)]
    return dask.array.where(as_dask(within).reshape(shape) != 0, labels, outside_id)


def _on_the_rim(labels: Frame, within: Frame, ids: NDArray[np.integer]) -> Bools:
    """Tell for each id whether one of its voxels shares a face with the outside of the sample."""
    on_rim = np.zeros(len(ids), dtype=bool)
    for block in labels.blocks(margin=1):
        outside = within.read(block.outer_low, block.outer_high) == 0
        if outside.all() or not outside.any():
            continue
        beside_outside = np.zeros_like(outside)
        for axis in range(labels.d):
            target = np.moveaxis(beside_outside, axis, 0)
            source = np.moveaxis(outside, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        rim = (beside_outside & ~outside)[block.inner_slices]
        rim_ids = np.unique(labels.read(block.low, block.high)[rim])
        on_rim |= np.isin(ids, rim_ids.astype(ids.dtype))
    return on_rim


def with_rim(frame: SurveyedFrame, within: Frame | None) -> SurveyedFrame:
    """Mark, in the survey of `labels_within`, the labels and contacts that the rim cuts."""
    if within is None:
        return frame
    survey = frame.survey
    contacts = frame.contacts
    label_is_cut = _on_the_rim(frame.voxels, within, survey.ids)
    # Only a contact between two such labels can be cut.
    contact_is_cut = label_is_cut[contacts.rows].all(axis=1)
    return frame._replace(
        survey=survey._replace(touches_border=survey.touches_border | label_is_cut),
        contacts=contacts._replace(touches_border=contacts.touches_border | contact_is_cut),
        sample=within,
    )


def _thinned(within: Frame, step: int) -> Bools:
    """Read every ``step``-th voxel of a mask along each axis."""
    coarse = np.empty(-(-within.shape // step), dtype=bool)
    for block in within.blocks():
        coarse_low = -(-block.low // step)
        coarse_high = -(-block.high // step)
        starts = coarse_low * step - block.low
        picked = tuple(slice(start, None, step) for start in starts.tolist())
        part = coarse[box_slices(coarse_low, coarse_high)]
        part[...] = within.read(block.low, block.high)[picked] != 0
    return coarse


def _random_places(mask: Bools) -> Floats:
    """Draw positions in a mask, one in each of `_PLACES` equal shares of its voxels."""
    rng = np.random.default_rng(0)
    inside = np.flatnonzero(mask)
    ranks = (np.arange(_PLACES) + rng.random(_PLACES)) * len(inside) / _PLACES
    voxels = np.column_stack(np.unravel_index(inside[ranks.astype(int)], mask.shape))
    return np.asarray(voxels + rng.random((_PLACES, mask.ndim)))


def _directions(d: int) -> list[Floats]:
    """List the unit vectors along the axes, and along the diagonals between two axes."""
    steps = [np.array(step) for step in product((-1, 0, 1), repeat=d)]
    return [step / np.sqrt(step @ step) for step in steps if 1 <= np.count_nonzero(step) <= 2]


def free_shares(within: Frame, sides: Ints) -> Floats:
    """Estimate the share of the sample in which a label could lie clear of the border.

    ``sides`` has the bounding box of each label, as (labels, d). The label is taken for the
    ellipsoid in that box, which is tried at its ends and its diagonals. That suits a convex sample.
    """
    step = -(-int(within.shape.max()) // _COARSE_SIDE[within.d])
    coarse = _thinned(within, step)
    if not len(sides):
        return np.ones(0)
    places = _random_places(coarse)
    directions = _directions(within.d)
    distinct_sides, rows = np.unique(sides, axis=0, return_inverse=True)
    shares = np.empty(len(distinct_sides))
    for batch in batches(len(distinct_sides), _SIZES_AT_ONCE):
        batch_sides = distinct_sides[batch]
        is_clear = np.ones((len(batch_sides), _PLACES), dtype=bool)
        for direction in directions:
            offsets = direction * (batch_sides + 1) / (2 * step)
            ends = places + offsets[:, None]
            in_frame = (ends >= 0) & (ends < within.shape / step)
            is_clear &= (within.periodic | in_frame).all(axis=-1)
            voxels = np.floor(ends).astype(int) % coarse.shape
            is_clear &= coarse[tuple(np.moveaxis(voxels, -1, 0))]
        shares[batch] = is_clear.mean(axis=1)
    return np.asarray(np.maximum(shares, 1 / _PLACES)[rows.ravel()])
