"""Make a figure of the slice on show, in its colours.

Each pixel of the slice is matched to its row of the table. The axes and ellipses are read back
from their overlays, so that the figure has those that the canvas shows. `plots.maps` draws it.
"""

import numpy as np
from matplotlib.figure import Figure
from napari.layers import Layer

from ...core.types import Bools, Floats, Ints
from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.captions import doubt_line, method_line
from ...plots.colour_scales import ColourScale
from ...plots.maps import Map, map_figure
from ...plots.style import Width, counted
from ...tables.names import axis_label
from ..layers.canvas import VisiblePart
from ..layers.overlays import Overlays
from ..model.shown import Shown


def figure_of_the_map(
    shown: Shown,
    layer: Layer,
    geometry: Geometry,
    overlays: Overlays,
    scale: ColourScale,
    width: Width,
) -> Figure:
    """Draw the slice on show along the axes of its array.

    From the 3D view, it is the slice that the 2D view would show.
    """
    visible = overlays.visible(layer)
    table = shown.table
    column = shown.appearance.column
    plane = visible.plane_in(geometry) or (geometry.spatial[-2], geometry.spatial[-1])
    is_outside = (visible.index < 0) | (visible.index >= geometry.shape)
    if np.delete(is_outside, plane).any():
        raise ValueError("The slice on show lies outside this layer. Move the slider into it.")

    if shown.has_labels:
        row_of_pixel, pixel_sides = _rows_of_labels(shown, visible, plane)
    else:
        row_of_pixel, pixel_sides = _rows_of_windows(shown, geometry, visible, plane)
    spacing = geometry.spacing[[geometry.spatial.index(axis) for axis in plane]]
    lines = _long_axes(overlays.find(layer, "axes"), shown.appearance.n_axes, geometry, visible)
    rims = _ellipse_rims(overlays.find(layer, "ellipsoids"), geometry, visible)
    # The figure measures from the image's corner, which is half a voxel before the index 0.
    coloured_map = Map(
        places=row_of_pixel,
        values=table[column].to_numpy(dtype=float),
        chosen=shown.rows,
        pixel=pixel_sides * spacing,
        size=np.take(geometry.shape, plane) * spacing,
        unit=geometry.unit,
        lines=(lines + 0.5) * spacing,
        ellipses=(rims + 0.5) * spacing,
    )
    rows_in_plane = np.unique(row_of_pixel[row_of_pixel >= 0])
    return map_figure(
        coloured_map,
        scale,
        axis_label(table, column),
        _caption(geometry, visible, plane, shown.rows[rows_in_plane]),
        footnote=method_line([table]),
        warning=doubt_line([table.attrs]),
        outlines=shown.has_labels and shown.appearance.outlines,
        width=width,
    )


def _rows_of_labels(
    shown: Shown, visible: VisiblePart, plane: tuple[int, int]
) -> tuple[Ints, Floats]:
    """Return the table's row of each pixel in the plane or -1, and a pixel's sides in voxels."""
    rows = np.flatnonzero(shown.in_frame)
    section = visible.section(plane)
    places = section.places_of(shown.table["label"].to_numpy()[rows])
    return np.append(rows, -1)[places], section.step


def _rows_of_windows(
    shown: Shown, geometry: Geometry, visible: VisiblePart, plane: tuple[int, int]
) -> tuple[Ints, Floats]:
    """Return the table's row of each window in the plane or -1, and a window's sides in voxels."""
    numbered = shown.table.assign(row=np.arange(len(shown.table)))
    image, sides = glyphs.window_image(numbered, geometry, "row")
    window = visible.index // sides
    cut = tuple(slice(None) if axis in plane else int(at) for axis, at in enumerate(window))
    rows = np.nan_to_num(image[cut], nan=-1).astype(np.int64)
    if plane[0] > plane[1]:
        rows = rows.T
    return rows, sides[list(plane)]


def _long_axes(
    overlay: Layer | None, n_axes: int, geometry: Geometry, visible: VisiblePart
) -> Floats:
    """Return the long axes that a 2D view shows, as (line, start or end, 2) in voxels."""
    plane = visible.plane_in(geometry)
    if overlay is None or not overlay.visible or plane is None:
        return np.zeros((0, 2, 2))
    axes_per_glyph = min(n_axes, geometry.d)
    longest = overlay.data[::axes_per_glyph]
    vectors = longest[visible.in_frame(longest[:, 0], geometry)]
    # The sum turns napari's (start, vector) into (start, end).
    return np.asarray(np.cumsum(vectors[..., list(plane)], axis=1))


def _ellipse_rims(overlay: Layer | None, geometry: Geometry, visible: VisiblePart) -> Floats:
    """Return the ellipses that a 2D view shows, as (ellipse, corner, 2) in voxels."""
    plane = visible.plane_in(geometry)
    if overlay is None or not overlay.visible or plane is None:
        return np.zeros((0, 0, 2))
    corners = glyphs.ellipse_rims(overlay.vertices)
    in_frame = visible.in_frame(corners[:, 0], geometry)
    return corners[in_frame][..., list(plane)]


def _caption(
    geometry: Geometry, visible: VisiblePart, plane: tuple[int, int], passes: Bools
) -> str:
    """Say which plane this is, and how many of the objects in it pass the filters."""
    parts = []
    for name, axis in geometry.frame_axes.items():
        parts.append(f"{name.capitalize()} {visible.index[axis]}")
    unit = "" if geometry.unit in ("voxel", "unit") else f" {geometry.unit}"
    for letter, axis, step in zip(
        geometry.letters, geometry.spatial, geometry.spacing, strict=True
    ):
        if axis not in plane:
            parts.append(f"{letter} = {visible.index[axis] * step:.6g}{unit}")
    parts.append(counted(int(passes.sum()), len(passes)))
    return ", ".join(parts)
