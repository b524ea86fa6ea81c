"""The slice on show, in its colours, as a figure."""

import numpy as np
from matplotlib.figure import Figure
from napari.layers import Layer

from ...core.types import Bools, Floats, Ints
from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.captions import method_line
from ...plots.colour_scales import ColourScale
from ...plots.maps import Map, map_figure
from ...plots.style import Width, counted
from ...tables.names import axis_label
from ..layers.canvas import VisiblePart
from ..layers.overlays import Overlays
from ..model.shown import Shown


def _window_places(
    shown: Shown, geometry: Geometry, visible: VisiblePart, plane: tuple[int, int]
) -> tuple[Ints, Floats]:
    """The table's row of each window in the plane, and a window's sides in voxels."""
    numbered = shown.table.assign(row=np.arange(len(shown.table)))
    image, sides = glyphs.window_image(numbered, geometry, "row")
    key = tuple(
        slice(None) if axis in plane else int(at) for axis, at in enumerate(visible.index // sides)
    )
    places = np.nan_to_num(image[key], nan=-1).astype(np.int64)
    return places if plane[0] < plane[1] else places.T, sides[list(plane)]


def _label_places(
    shown: Shown, visible: VisiblePart, plane: tuple[int, int]
) -> tuple[Ints, Floats]:
    """The table's row of each pixel in the plane, and a pixel's sides in voxels."""
    rows, section = np.flatnonzero(shown.in_frame), visible.section(plane)
    places = section.places_of(shown.table["label"].to_numpy()[rows])
    return np.append(rows, -1)[places], section.step


def _caption(
    geometry: Geometry, visible: VisiblePart, plane: tuple[int, int], chosen: Bools
) -> str:
    """Which plane this is, and how many objects it shows."""
    parts = [f"{name.capitalize()} {visible.index[at]}" for name, at in geometry.frame_axes.items()]
    for letter, axis, step in zip(
        geometry.letters, geometry.spatial, geometry.spacing, strict=True
    ):
        if axis not in plane:
            unit = "" if geometry.unit in ("voxel", "unit") else f" {geometry.unit}"
            parts.append(f"{letter} = {visible.index[axis] * step:.6g}{unit}")
    return ", ".join([*parts, counted(int(chosen.sum()), len(chosen))])


def figure_of_the_map(
    shown: Shown,
    layer: Layer,
    geometry: Geometry,
    overlays: Overlays,
    scale: ColourScale,
    width: Width,
) -> Figure:
    """In the array's own axes. From the 3D view, it is the slice that the 2D view would show."""
    visible, table, column = overlays.visible(layer), shown.table, shown.appearance.column
    plane = visible.plane_in(geometry) or (geometry.spatial[-2], geometry.spatial[-1])
    if np.delete((visible.index < 0) | (visible.index >= geometry.shape), plane).any():
        raise ValueError("The slice on show lies outside this layer. Move the slider into it.")
    if shown.has_labels:
        places, sides = _label_places(shown, visible, plane)
    else:
        places, sides = _window_places(shown, geometry, visible, plane)
    spacing = geometry.spacing[[geometry.spatial.index(axis) for axis in plane]]
    lines, axes = np.zeros((0, 2, 2)), overlays.find(layer, "axes")
    if axes is not None and axes.visible and visible.plane_in(geometry):
        longest = axes.data[:: min(shown.appearance.n_axes, geometry.d)]
        vectors = longest[visible.in_frame(longest[:, 0], geometry)]
        lines = (np.cumsum(vectors[..., list(plane)], axis=1) + 0.5) * spacing
    rims, ellipses = np.zeros((0, 0, 2)), overlays.find(layer, "ellipsoids")
    if ellipses is not None and ellipses.visible and visible.plane_in(geometry):
        corners = glyphs.ellipse_rims(ellipses.vertices)
        rims = (
            corners[visible.in_frame(corners[:, 0], geometry)][..., list(plane)] + 0.5
        ) * spacing
    values, size = table[column].to_numpy(dtype=float), np.take(geometry.shape, plane) * spacing
    return map_figure(
        Map(places, values, shown.rows, sides * spacing, size, geometry.unit, lines, rims),
        scale,
        axis_label(table, column),
        _caption(geometry, visible, plane, shown.rows[np.unique(places[places >= 0])]),
        footnote=method_line([table]),
        outlines=shown.has_labels and shown.appearance.outlines,
        width=width,
    )
