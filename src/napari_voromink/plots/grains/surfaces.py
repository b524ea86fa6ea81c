"""Render grains as shaded surfaces, in parallel projection and without a display.

A grain's mask is smoothed into a field, whose level of 1/2 is its surface. A ray is followed
through that field for each pixel. A 2D grain is a flat shape with a darker rim.

A *view* is an orthogonal matrix. Its rows are the directions of the world that point to the eye
(in 3D only), down and to the right. The identity is thus the view that napari starts with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb
from numpy.typing import NDArray
from scipy import ndimage

from ...core.compiling import bare_kernel, routine
from ...core.types import Floats, Ints
from .reading import Grain

Pixels = NDArray[np.uint8]
Field = NDArray[np.float32]

# A pale blue, on which the axes stand out, and which shows on white and on black.
GRAIN_COLOUR = "#b4cde4"
# The level of the field on the surface.
_LEVEL = 0.5
# The width of the Gaussian that hides the steps between voxels, in voxels. Chosen by eye.
_SMOOTHING = 1.0
# Where the field stays below this, smoothing has worn a part away. Chosen by eye.
_WORN_LEVEL = 0.7
# The empty voxels around a mask, in which the field falls to nothing.
_MARGIN = 3
# The step along a ray, in voxels. It is short enough to find a part that is one voxel thick.
_RAY_STEP = 0.5
# A pixel is the mean of this many rays along each of its sides.
_RAYS_PER_PIXEL = 2
# The direction of the lamp in a view: in front, above and to the left.
_LAMP = np.array([0.70, -0.58, -0.42])
# The brightness that all of a surface has, and what the lamp and a light at the eye add at most.
_AMBIENT = 0.22
_LAMP_LIGHT = 0.62
_EYE_LIGHT = 0.24
# The brightness of the rim of a 2D grain.
_RIM_BRIGHTNESS = 0.45
# The width of that rim, in pixels.
_RIM_PIXELS = 1.5
# In degrees, how far the eye is moved from the middle axis: sideways, and then up. So all three
# axes show, and a flat grain looks flat.
_SIDEWAYS = 25
_UPWARDS = 25


class Picture(NamedTuple):
    """A square picture of grains.

    Attributes
    ----------
    rgba
        The pixels as (row, column, colour), clear where there is no grain.
    side
        The length of its side in the world.
    axes
        The axes of the first grain as (i, start or end, down or right), longest first. They are
        measured from the picture's top left corner, in the unit of ``side``.
    """

    rgba: Pixels
    side: float
    axes: Floats


def turned(view: Floats, sideways: float, upwards: float) -> Floats:
    """Move the eye of a 3D view to the right and then up, by angles in degrees."""
    right, up = np.radians([sideways, upwards])
    to_the_right = [
        [np.cos(right), 0, np.sin(right)],
        [0, 1, 0],
        [-np.sin(right), 0, np.cos(right)],
    ]
    to_above = [[np.cos(up), -np.sin(up), 0], [np.sin(up), np.cos(up), 0], [0, 0, 1]]
    return np.asarray(np.array(to_above) @ to_the_right @ view)


def view_along(directions: Floats) -> Floats:
    """Make a view in which the first of some orthogonal directions runs across the picture.

    The last is upright. In 3D the eye is a little to the side and above. No view is a mirror.
    """
    unit_vectors = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    view = np.roll(unit_vectors, -1, axis=0)
    view[0] *= np.sign(np.linalg.det(view))
    return turned(view, _SIDEWAYS, _UPWARDS) if len(view) == 3 else view


def view_of(grain: Grain, own_axes: bool) -> Floats:
    """Return the view that turns a grain to its own axes, or that shows it as it lies."""
    return view_along(grain.semi_axes) if own_axes else np.eye(grain.geometry.d)


def bounds(grains: Sequence[Grain], view: Floats) -> tuple[Floats, Floats]:
    """Find the corners of the box that holds the grains and the axes of the first, in a view.

    They are measured from the centroid of the first grain.
    """
    first = grains[0]
    reaches = np.abs(first.semi_axes @ view.T).max(axis=0)
    corners = [-reaches, reaches]
    for grain in grains:
        seen = grain.offsets_from(first.centroid) @ view.T
        half_voxel = np.abs(view @ grain.steps).sum(axis=1) / 2
        corners += [seen.min(axis=0) - half_voxel, seen.max(axis=0) + half_voxel]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def render(
    grains: Sequence[Grain],
    view: Floats,
    side: float,
    pixels: int,
    colours: Sequence[str] = (GRAIN_COLOUR,),
) -> Picture:
    """Render grains, each in its colour, in the middle of a square whose ``side`` is a length."""
    first = grains[0]
    low, high = bounds(grains, view)
    rays = pixels * _RAYS_PER_PIXEL
    corner = (low + high)[-2:] / 2 - side / 2
    ray_spacing = side / rays

    rgba = np.zeros((rays, rays, 4), np.float32)
    nearest = np.full((rays, rays), -np.inf)
    for grain, colour in zip(grains, colours, strict=False):
        # The place of the first grain's centroid in this grain's field.
        origin = (first.centroid - grain.first_voxel) / grain.strides + _MARGIN
        to_field = np.linalg.solve(grain.steps, view.T)
        first_ray = origin + to_field[:, -2:] @ (corner + ray_spacing / 2)
        draw = _shade_solid if len(view) == 3 else _shade_flat
        brightness, heights = draw(_field_of(grain), first_ray, to_field * ray_spacing, rays)
        in_front = heights > nearest
        nearest[in_front] = heights[in_front]
        rgba[in_front, :3] = brightness[in_front, None] * to_rgb(colour)
        rgba[in_front, 3] = 1

    half_axes = (first.semi_axes @ view.T)[:, -2:]
    axes = np.stack([-half_axes, half_axes], axis=1) - corner
    return Picture(_averaged(rgba), side, axes)


def surface_mesh(grain: Grain) -> tuple[Floats, Ints]:
    """Triangulate the surface that `render` shows of a 3D grain. Its vertices are voxel indices."""
    from skimage.measure import marching_cubes

    vertices, triangles, _, _ = marching_cubes(
        _field_of(grain), _LEVEL, gradient_direction="ascent"
    )
    return grain.first_voxel + (vertices - _MARGIN) * grain.strides, triangles


def _field_of(grain: Grain) -> Field:
    """Smooth a grain's mask without shrinking it. Thin parts keep their voxels."""
    mask = np.pad(grain.mask, _MARGIN)
    once = ndimage.gaussian_filter(mask.astype(np.float32), _SMOOTHING, mode="constant")
    twice = ndimage.gaussian_filter(once, _SMOOTHING, mode="constant")
    # Tukey's "twicing": what the second smoothing takes away, the first has taken too.
    field: Field = 2 * once - twice
    field[mask & (ndimage.maximum_filter(field, 3) < _WORN_LEVEL)] = 1
    return field


def _averaged(rgba: NDArray[np.float32]) -> Pixels:
    """Join the rays of each pixel, so that edges are smooth."""
    offsets = range(_RAYS_PER_PIXEL)
    step = _RAYS_PER_PIXEL
    sums = np.sum([rgba[row::step, column::step] for row in offsets for column in offsets], axis=0)
    sums[..., :3] /= np.maximum(sums[..., 3:], 1)
    sums[..., 3] /= _RAYS_PER_PIXEL**2
    return np.asarray(np.rint(255 * np.clip(sums, 0, 1)), np.uint8)


def _shade_flat(field: Field, first_ray: Floats, steps: Floats, rays: int) -> tuple[Floats, Floats]:
    """Return the brightness of each ray through a 2D field, and a height as `_shade_solid` does."""
    is_inside = ndimage.affine_transform(field, steps, first_ray, (rays, rays), order=1) > _LEVEL
    is_rim = ndimage.distance_transform_edt(is_inside) <= _RIM_PIXELS * _RAYS_PER_PIXEL
    return np.where(is_rim, _RIM_BRIGHTNESS, 1), np.where(is_inside, 0, -np.inf)


def _shade_solid(
    field: Field, first_ray: Floats, steps: Floats, rays: int
) -> tuple[Floats, Floats]:
    """Return the brightness of each ray through a 3D field, and the height at which it ends.

    The columns of ``steps`` lead to the eye, down and to the right, each by the spacing of the
    rays. A height counts those steps to the eye, and is -inf where a ray misses.
    """
    heights = np.full((rays, rays), -np.inf)
    _cast_rays(field, first_ray, np.ascontiguousarray(steps), heights)
    is_hit = np.isfinite(heights)
    places = first_ray[:, None] + steps @ np.array([heights[is_hit], *np.nonzero(is_hit)])
    slopes = [
        ndimage.map_coordinates(
            ndimage.gaussian_filter(field, _SMOOTHING, order, mode="constant"), places, order=1
        )
        for order in np.eye(3, dtype=int)
    ]
    normals = -steps.T @ slopes
    normals /= np.maximum(np.linalg.norm(normals, axis=0), np.finfo(float).tiny)
    brightness = np.zeros((rays, rays))
    from_lamp = _LAMP_LIGHT * np.maximum(_LAMP @ normals, 0)
    brightness[is_hit] = _AMBIENT + from_lamp + _EYE_LIGHT * np.abs(normals[0])
    return brightness, heights


@routine
def _value_at(field: Field, z: float, y: float, x: float) -> float:
    """Interpolate a field linearly, at a place that lies before its last voxel on each axis."""
    i = int(z)
    j = int(y)
    k = int(x)
    value = 0.0
    for di in range(2):
        for dj in range(2):
            weight = (z - i if di else 1 - z + i) * (y - j if dj else 1 - y + j)
            before = field[i + di, j + dj, k]
            value += weight * (before + (x - k) * (field[i + di, j + dj, k + 1] - before))
    return value


@bare_kernel
def _cast_rays(field: Field, first_ray: Floats, steps: Floats, heights: Floats) -> None:
    """Write the height at which each ray first meets the surface; see `_shade_solid`."""
    stride = _RAY_STEP / np.sqrt(steps[0, 0] ** 2 + steps[1, 0] ** 2 + steps[2, 0] ** 2)
    for row in range(heights.shape[0]):
        for column in range(heights.shape[1]):
            start = (
                first_ray[0] + row * steps[0, 1] + column * steps[0, 2],
                first_ray[1] + row * steps[1, 1] + column * steps[1, 2],
                first_ray[2] + row * steps[2, 1] + column * steps[2, 2],
            )
            # The heights between which the ray is in the field, and a voxel clear of its ends.
            top = 1e30
            bottom = -1e30
            for axis in range(3):
                slope = steps[axis, 0] if abs(steps[axis, 0]) > 1e-20 else 1e-20
                at_first = (1 - start[axis]) / slope
                at_last = (field.shape[axis] - 2 - start[axis]) / slope
                top = min(top, max(at_first, at_last))
                bottom = max(bottom, min(at_first, at_last))

            height = top
            before = 0.0
            while height > bottom:
                z = start[0] + height * steps[0, 0]
                y = start[1] + height * steps[1, 0]
                x = start[2] + height * steps[2, 0]
                value = _value_at(field, z, y, x)
                if value > _LEVEL:
                    heights[row, column] = height + stride * (value - _LEVEL) / (value - before)
                    break
                before = value
                height -= stride
