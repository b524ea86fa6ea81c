"""Make the mask of the sample from another layer, or from shapes that the user drew.

A shape is filled in the plane in which it was drawn, and holds for all slices along the other
axes. The mask is broadcast along those, so it takes no memory there.
"""

import numpy as np
from napari.layers import Layer, Shapes

from ...core.types import Array, Bools, Floats
from ...io.units import in_one_unit
from .jobs import CLOSED_SHAPES, data_to_world, finest, half_axes_of_ellipse

# A shape that spans less than this many voxels along an axis is flat along it.
_FLAT_VOXELS = 1e-3


def _in_voxels(vertices: Floats, shapes: Shapes, layer: Layer) -> Floats:
    """Convert the vertices of a shape to indices of another layer, of shape (N, layer.ndim).

    As in napari, the last axes of the two layers are lined up, and lengths are converted.
    """
    # Homogeneous coordinates: the last column is 1, so axis -1 is in column -2.
    homogeneous = np.insert(vertices, shapes.ndim, 1, axis=1)
    world = np.zeros((len(vertices), max(layer.ndim, shapes.ndim) + 1))
    world[:, -shapes.ndim - 1 :] = homogeneous @ data_to_world(shapes).T
    for axis in range(-min(layer.ndim, shapes.ndim), 0):
        (factor, _), _ = in_one_unit([1.0, 1.0], [shapes.units[axis], layer.units[axis]])
        if np.isfinite(factor):
            world[:, axis - 1] *= factor
    indices = np.linalg.solve(data_to_world(layer), world[:, -layer.ndim - 1 :].T)
    return np.asarray(indices.T[:, :-1], dtype=np.float64)


def _filled(shape_type: str, corners: Floats, plane_shape: tuple[int, ...]) -> Bools:
    """Mark the pixels of a plane that lie inside a closed shape."""
    from skimage.draw import polygon2mask

    if shape_type != "ellipse":
        return np.asarray(polygon2mask(plane_shape, corners))
    to_unit_circle = np.linalg.pinv(half_axes_of_ellipse(corners))
    centre = corners.mean(axis=0)
    y = np.arange(plane_shape[0])[:, None] - centre[0]
    x = np.arange(plane_shape[1]) - centre[1]
    along_first_axis = y * to_unit_circle[0, 0] + x * to_unit_circle[1, 0]
    along_second_axis = y * to_unit_circle[0, 1] + x * to_unit_circle[1, 1]
    return np.asarray(np.hypot(along_first_axis, along_second_axis) <= 1)


def drawn_mask(shapes: Shapes, layer: Layer) -> Bools:
    """Mark the voxels of a layer that lie inside the drawn shapes.

    Each shape serves for all slices. The shapes of one view add up, and two views intersect.
    """
    image_shape = finest(layer).shape
    # The filled shapes of each view, by its two axes.
    planes: dict[tuple[int, ...], Bools] = {}
    for vertices, shape_type in zip(shapes.data, shapes.shape_type, strict=True):
        corners = _in_voxels(vertices, shapes, layer)
        axes = tuple(np.flatnonzero(np.ptp(corners, axis=0) > _FLAT_VOXELS).tolist())
        if shape_type in CLOSED_SHAPES and len(axes) == 2:
            plane_shape = tuple(image_shape[axis] for axis in axes)
            filled = _filled(shape_type, corners[:, axes], plane_shape)
            planes[axes] = planes.get(axes, False) | filled
    if not planes or not all(plane.any() for plane in planes.values()):
        raise ValueError(
            f"Draw a circle, a rectangle or a polygon around the sample, in {shapes.name}."
        )
    mask = np.ones((1,) * len(image_shape), dtype=bool)
    for axes, plane in planes.items():
        sides = [side if axis in axes else 1 for axis, side in enumerate(image_shape)]
        mask = mask & plane.reshape(sides)
    return np.broadcast_to(mask, image_shape)


def chosen_mask(choice: Layer | str | None, layer: Layer) -> Array | str | None:
    """Return the option ``within`` for a layer, from what its control holds."""
    if isinstance(choice, Shapes):
        return drawn_mask(choice, layer)
    return finest(choice) if isinstance(choice, Layer) else choice
