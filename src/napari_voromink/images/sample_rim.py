"""Labels inside a sample mask, whose rim is their border."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..core.blocks import box_slices
from ..core.types import Array, Bools, Floats, Ints
from .frames import Frame, as_array, load
from .geometry import Geometry
from .survey import SurveyedFrame

# Edge weights are judged on a mask of at most this side, at this many places.
_COARSE_SIDE = {2: 2048, 3: 256}
_PLACES = 4096
_SIZES_AT_ONCE = 64


def masked(labels: Array, within: Array, geometry: Geometry, background: int) -> Array:
    """The labels, with the background outside the sample. A lazy array stays lazy."""
    within = as_array(within, "mask")
    dtype = np.promote_types(labels.dtype, np.min_scalar_type(background))
    if dtype.kind == "f" and np.dtype(labels.dtype).kind != "f":
        raise ValueError(f"With `within`, the `background` {background} must fit the ids' type.")
    outside = np.array(background, dtype)
    shape = [size if axis in geometry.spatial else 1 for axis, size in enumerate(geometry.shape)]
    shape = list(within.shape) if tuple(within.shape) == geometry.shape else shape
    if type(labels) is np.ndarray:
        return np.where(load(within[...]).reshape(shape) != 0, labels, outside)
    import dask.array

    labels, within = (
        own if hasattr(own, "dask") else dask.array.from_array(own, 128, name=False)
        for own in (labels, within)
    )
    return dask.array.where(within.reshape(shape) != 0, labels, outside)


def _on_the_rim(labels: Frame, within: Frame, ids: NDArray[np.integer]) -> Bools:
    """Which of the ids have a voxel that shares a face with what lies outside the sample."""
    found = np.zeros(len(ids), dtype=bool)
    for low, high in labels.portions():
        first, stop = labels.around(low, high, 1)
        outside = within.read(first, stop) == 0
        if outside.all() or not outside.any():
            continue
        near = np.zeros_like(outside)
        for axis in range(labels.d):
            here, there = np.moveaxis(near, axis, 0), np.moveaxis(outside, axis, 0)
            here[1:] |= there[:-1]
            here[:-1] |= there[1:]
        rim = (near & ~outside)[box_slices(low - first, high - first)]
        found |= np.isin(ids, np.unique(labels.read(low, high)[rim]).astype(ids.dtype))
    return found


def with_rim(frame: SurveyedFrame, within: Frame | None) -> SurveyedFrame:
    """The survey of `masked` labels, with those marked that the rim cuts."""
    if within is None:
        return frame
    on_rim, survey, contacts = (
        _on_the_rim(frame.voxels, within, frame.survey.ids),
        frame.survey,
        frame.contacts,
    )
    # Only a contact between two such labels can be cut.
    cut = on_rim[contacts.rows].all(axis=1)
    return frame._replace(
        survey=survey._replace(touches_border=survey.touches_border | on_rim),
        contacts=contacts._replace(touches_border=contacts.touches_border | cut),
        sample=within,
    )


def _coarse(within: Frame, step: int) -> Bools:
    coarse = np.empty(-(-within.shape // step), dtype=bool)
    for low, high in within.portions():
        first, stop = -(-low // step), -(-high // step)
        every = tuple(slice(start, None, step) for start in (first * step - low).tolist())
        coarse[box_slices(first, stop)] = within.read(low, high)[every] != 0
    return coarse


def free_shares(within: Frame, sides: Ints) -> Floats:
    """For each box, the share of the sample in which its ellipsoid can lie clear of the border.

    The ellipsoid is tried at its ends and its diagonals, which suits a convex sample.
    """
    step = -(-int(within.shape.max()) // _COARSE_SIDE[within.d])
    coarse, rng = _coarse(within, step), np.random.default_rng(0)
    inside = np.flatnonzero(coarse)
    if not len(sides):
        return np.ones(0)
    chosen = inside[
        ((np.arange(_PLACES) + rng.random(_PLACES)) * len(inside) / _PLACES).astype(int)
    ]
    places = np.column_stack(np.unravel_index(chosen, coarse.shape)) + rng.random(
        (_PLACES, within.d)
    )
    distinct, rows = np.unique(sides, axis=0, return_inverse=True)
    shares = []
    for part in np.array_split(distinct, -(-len(distinct) // _SIZES_AT_ONCE)):
        free = np.ones((len(part), _PLACES), dtype=bool)
        for way in map(np.array, product((-1, 0, 1), repeat=within.d)):
            if 0 < way @ way < 3:
                ends = places + (way / np.sqrt(way @ way) * (part + 1) / (2 * step))[:, None]
                free &= (within.periodic | ((ends >= 0) & (ends < within.shape / step))).all(
                    axis=-1
                )
                free &= coarse[tuple(np.moveaxis(np.floor(ends).astype(int) % coarse.shape, -1, 0))]
        shares.append(free.mean(axis=1))
    return np.asarray(np.maximum(np.concatenate(shares), 1 / _PLACES)[rows.ravel()])
