"""The mask of the sample: another layer, or shapes that were drawn."""

import numpy as np
from napari.layers import Layer, Shapes

from ...core.types import Array, Bools, Floats
from ...io.units import in_one_unit
from .jobs import CLOSED, data_to_world, finest

# A shape that spans less than this many voxels along an axis is flat along it.
_FLAT = 1e-3


def _in_voxels(vertices: Floats, shapes: Shapes, layer: Layer) -> Floats:
    """As indices of the layer. napari lines up the last axes, and converts lengths."""
    world = np.zeros((len(vertices), max(layer.ndim, shapes.ndim) + 1))
    world[:, -shapes.ndim - 1 :] = np.insert(vertices, shapes.ndim, 1, 1) @ data_to_world(shapes).T
    for axis in range(-min(layer.ndim, shapes.ndim), 0):
        factor = in_one_unit([1.0, 1.0], [shapes.units[axis], layer.units[axis]])[0][0]
        world[:, axis - 1] *= factor if np.isfinite(factor) else 1
    indices = np.linalg.solve(data_to_world(layer), world[:, -layer.ndim - 1 :].T)
    return np.asarray(indices.T[:, :-1], dtype=np.float64)


def _filled(kind: str, corners: Floats, sides: tuple[int, ...]) -> Bools:
    from skimage.draw import polygon2mask

    if kind != "ellipse":
        return np.asarray(polygon2mask(sides, corners))
    # napari keeps the corners of the box around an ellipse.
    to_circle = np.linalg.pinv((corners[[1, 3]] - corners[0]) / 2)
    y, x = (np.arange(n) - at for n, at in zip(sides, corners.mean(axis=0), strict=True))
    return np.asarray(np.hypot(*(y[:, None] * a + x * b for a, b in to_circle.T)) <= 1)


def drawn_mask(shapes: Shapes, layer: Layer) -> Bools:
    """Each shape serves for all slices. Those of one view add up, and two views intersect."""
    shape, planes = finest(layer).shape, dict[tuple[int, ...], Bools]()
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        corners = _in_voxels(vertices, shapes, layer)
        axes = tuple(np.flatnonzero(np.ptp(corners, axis=0) > _FLAT).tolist())
        if kind in CLOSED and len(axes) == 2:
            filled = _filled(kind, corners[:, axes], tuple(shape[axis] for axis in axes))
            planes[axes] = planes.get(axes, False) | filled
    if not planes or not all(plane.any() for plane in planes.values()):
        raise ValueError(
            f"Draw a circle, a rectangle or a polygon around the sample, in {shapes.name}."
        )
    mask = np.ones((1,) * len(shape), dtype=bool)
    for axes, plane in planes.items():
        mask = mask & plane.reshape([n if axis in axes else 1 for axis, n in enumerate(shape)])
    return np.broadcast_to(mask, shape)


def chosen_mask(choice: Layer | str | None, layer: Layer) -> Array | str | None:
    """``within`` for a layer, from what the control holds."""
    if isinstance(choice, Shapes):
        return drawn_mask(choice, layer)
    return finest(choice) if isinstance(choice, Layer) else choice
