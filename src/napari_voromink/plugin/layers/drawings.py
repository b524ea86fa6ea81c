"""Make the drawings that overlays show: outlines, maps, glyphs and the contact network.

Each public function returns a `Drawing`, whose ``draw`` gives a layer's data for the part that is
on show. Axes, ellipsoids and contacts are drawn whole in 3D. In a slice of a volume, `Objects`
moves them onto each grain's cut. All positions are indices of the source layer's array.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from napari.layers import Image, Labels, Layer, Points, Surface, Vectors
from numpy.typing import NDArray

from ...core.types import Bools, Floats, Ints
from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.colour_scales import ColourScale
from ...plots.glyphs import Glyphs
from ...plots.grains.reading import Grain
from ...plots.grains.surfaces import GRAIN_COLOUR, surface_mesh
from ...plots.parallel_sets import Cutout
from ...plots.sections import Section, link_segments, outline_segments, section_centres
from ...plots.style import MARK_COLOUR
from .canvas import Drawing, VisiblePart, fixed_drawing
from .jobs import translate_to

# The style of lines that no other layer hides.
_LINES_ON_TOP = {"vector_style": "line", "blending": "translucent_no_depth", "opacity": 1.0}
_PARALLEL_SET_STYLE = {"colormap": {None: "transparent", 1: MARK_COLOUR}, "opacity": 0.4}
# A grain that is alone lets its glyphs show through.
_ALONE_STYLE = {"shading": "smooth", "blending": "translucent", "opacity": 0.6}
# A magenta that stands out on both themes, and is in none of the colour maps.
_SELECTED_COLOUR = "#ff2bd1"
# White, for the rim of an ellipse.
_RIM_COLOUR = (1, 1, 1, 1)
# Orange, for the line between two labels that touch.
_LINK_COLOUR = "#ff8c1a"
# napari takes about a second for this many segments. Outlines with more are not drawn.
_MOST_SEGMENTS = 500_000
# In pixels of the screen, the width of the outlines of all labels.
_OUTLINE_PIXELS = 1.2
# In pixels of the screen, the width of the outline of the selected label.
_HIGHLIGHT_PIXELS = 3
# The width of axes as a share of the typical long semi-axis: among many glyphs, and of only one.
_AXIS_WIDTH = 1 / 8
_LONE_AXIS_WIDTH = 1 / 20
# In 3D, axes are longer than their ellipsoids by this factor, or they would be hidden inside.
_AXIS_STRETCH = 1.4


def _as_vectors(segments: Floats) -> Floats:
    """Convert segments (n, 2, axis) from (start, end) to napari's (start, vector)."""
    starts = segments[:, 0]
    ends = segments[:, 1]
    return np.stack([starts, ends - starts], axis=1)


def _typical_width(table: pd.DataFrame, geometry: Geometry) -> float:
    """Estimate how many voxels the median label is across."""
    if not len(table):
        return 1.0
    return float(table["n_voxels"].median() ** (1 / geometry.d))


def _outline_vectors(
    sections: list[Section], labels: NDArray[np.integer], geometry: Geometry
) -> Floats:
    """Return the edges of these labels in the sections as vectors, unless there are too many."""
    parts = [np.zeros((0, 2, len(geometry.shape)))]
    for section in sections:
        parts.append(section.in_array(outline_segments(section.places_of(labels))))
    segments = np.concatenate(parts)
    if len(segments) > _MOST_SEGMENTS:
        segments = segments[:0]
    return _as_vectors(segments)


def outlines(table: pd.DataFrame, geometry: Geometry) -> Drawing:
    """Draw the edges of the labels in the slice on show. In 3D, napari shades them itself."""
    labels = table["label"].to_numpy()
    centres = glyphs.array_centres(table, geometry)
    # From afar, the outlines of small labels must not cover their colours.
    widest = _typical_width(table, geometry) / 10

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        plane = visible.plane_in(geometry)
        sections = [] if plane is None else [visible.section(plane)]
        labels_in_frame = labels[visible.in_frame(centres, geometry)]
        return _outline_vectors(sections, labels_in_frame, geometry), {}

    return Drawing(
        Vectors,
        draw,
        _LINES_ON_TOP | {"edge_color": "black"},
        line_width=lambda pixel: min(_OUTLINE_PIXELS * pixel, widest),
        key=labels.tobytes() + centres.tobytes(),
    )


def highlight(row: pd.DataFrame, geometry: Geometry) -> Drawing:
    """Outline the labels of some rows, which may be contacts. In 3D, outline three cuts.

    Those go through the centroid of the first row.
    """
    labels = row.filter(regex="^label(_[ab])?$").to_numpy().ravel()
    centres = glyphs.array_centres(row, geometry)

    def sections_to_outline(visible: VisiblePart) -> list[Section]:
        if not visible.in_frame(centres, geometry).any():
            return []
        plane = visible.plane_in(geometry)
        if plane is not None:
            return [visible.section(plane)]
        last_voxel = np.subtract(geometry.shape, 1)
        centroid = np.clip(np.rint(centres[0]), 0, last_voxel).astype(int)
        return [visible.section(cut, centroid) for cut in combinations(geometry.spatial, 2)]

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        return _outline_vectors(sections_to_outline(visible), labels, geometry), {}

    return Drawing(
        Vectors,
        draw,
        _LINES_ON_TOP | {"edge_color": _SELECTED_COLOUR},
        line_width=lambda pixel: _HIGHLIGHT_PIXELS * pixel,
        key=labels.tobytes() + centres.tobytes(),
    )


def _placement(source: Layer, first: Floats | Ints, step: Floats) -> dict[str, Any]:
    """Return the transform of an array whose index i lies at ``first + i * step`` of the source."""
    return {"scale": source.scale * step, "translate": translate_to(source, first)}


def phase_map(table: pd.DataFrame, geometry: Geometry, column: str, scale: ColourScale) -> Drawing:
    """Draw a column of a phase's map as an image, with a pixel for each window."""
    image, sides = glyphs.window_image(table, geometry, column)
    first_centre = (sides - 1) / 2
    colours = {"contrast_limits": (scale.low, scale.high), "colormap": scale.name}

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        return image, _placement(visible.layer, first_centre, sides) | colours

    return Drawing(Image, draw, {"opacity": 0.6, "rgb": False}, fixed=True)


def voxel_centres(label: Cutout) -> Drawing:
    """Draw the point cloud of one label."""
    points = label.in_array(np.argwhere(label.mask))
    style = {"size": 0.5, "border_width": 0, "face_color": MARK_COLOUR, "border_color": MARK_COLOUR}
    return fixed_drawing(Points, points, style)


def parallel_set(grown: Cutout) -> Drawing:
    """Draw the voxels within some radius of an object, which are the mask of ``grown``."""
    # The mask gets an axis of length 1 for each of the source's axes that is not in space.
    all_axes = tuple(slice(None) if at is None else np.newaxis for at in grown.frame.index)
    mask = grown.mask[all_axes]
    (corner,) = grown.in_array(np.zeros((1, grown.frame.d), dtype=np.int64))

    def draw(visible: VisiblePart) -> tuple[NDArray[np.uint8], dict[str, Any]]:
        return mask.astype(np.uint8), _placement(visible.layer, corner, np.ones(len(corner)))

    return Drawing(Labels, draw, _PARALLEL_SET_STYLE, fixed=True)


def grain_alone(grain: Grain) -> Drawing:
    """Draw the smooth surface of one grain of a volume, in the place that it has in its layer."""
    geometry = grain.geometry
    corners, triangles = surface_mesh(grain)
    vertices = np.zeros((len(corners), len(geometry.shape)))
    vertices[:, list(geometry.frame_axes.values())] = grain.numbers
    vertices[:, list(geometry.spatial)] = corners
    colours = np.tile(to_rgba_array(GRAIN_COLOUR), (len(vertices), 1))
    return fixed_drawing(Surface, (vertices, triangles), _ALONE_STYLE, vertex_colors=colours)


class Objects:
    """The rows on show, as places in the array and in its slices."""

    def __init__(self, table: pd.DataFrame, geometry: Geometry) -> None:
        self.table = table
        self.geometry = geometry
        self.periods = glyphs.array_periods(geometry)
        self._last_cut: tuple[VisiblePart, Floats, Floats] | None = None

    @cached_property
    def centres(self) -> Floats:
        """The centroids of the objects, as (row, axis)."""
        return glyphs.array_centres(self.table, self.geometry)

    def slicing_plane(self, visible: VisiblePart) -> tuple[int, int] | None:
        """Return the displayed axes, if they cut through a volume."""
        return visible.plane_in(self.geometry) if self.geometry.d == 3 else None

    def is_seen_in_3d(self, visible: VisiblePart) -> bool:
        """Tell whether the objects lie in a volume that is not shown as a slice."""
        return self.geometry.d == 3 and self.slicing_plane(visible) is None

    def blending(self, visible: VisiblePart) -> dict[str, Any]:
        """Return the setting that lets near things hide far ones in 3D, but not in a slice."""
        mode = "translucent" if self.is_seen_in_3d(visible) else "translucent_no_depth"
        return {"blending": mode}

    def cut(self, visible: VisiblePart, plane: tuple[int, int]) -> tuple[Floats, Floats]:
        """Return where each label lies in the slice on show, and its area there, which may be 0."""
        if self._last_cut is None or self._last_cut[0] is not visible:
            in_frame = visible.in_frame(self.centres, self.geometry)
            centres = self.centres.copy()
            areas = np.zeros(len(centres))
            labels = self.table["label"].to_numpy()[in_frame]
            centres[in_frame], areas[in_frame] = section_centres(
                visible.section(plane), labels, centres[in_frame], self.periods
            )
            self._last_cut = (visible, centres, areas)
        return self._last_cut[1:]

    def on_slice(
        self, shapes: Glyphs, size: float, visible: VisiblePart, plane: tuple[int, int]
    ) -> Glyphs:
        """Return the glyphs of the objects that the slice goes through, moved into it.

        ``size`` is the one that the glyphs were made with. Those of labels shrink with their cuts.
        """
        if "label" in self.table:
            centres, areas = self.cut(visible, plane)
            moved = shapes._replace(centres=centres[shapes.rows])
            in_slice = moved.only(areas[shapes.rows] > 0)
            return glyphs.shrunk_to(in_slice, plane, size**2 * areas[in_slice.rows])
        (normal_axis,) = set(self.geometry.spatial) - set(plane)
        slice_index = int(visible.index[normal_axis])
        reaches_slice = self._reaches(shapes, size, normal_axis, slice_index)
        in_slice = shapes.only(reaches_slice & visible.in_frame(shapes.centres, self.geometry))
        in_slice.centres[:, normal_axis] = slice_index
        return in_slice

    def _reaches(self, shapes: Glyphs, size: float, axis: int, index: int) -> Bools:
        """Tell which windows, or contacts, extend to an index along an axis."""
        geometry = self.geometry
        centres = shapes.centres[:, axis]
        if self.table.attrs.get("window"):
            side = glyphs.window_sides(self.table, geometry)[axis]
            return np.asarray(centres // side == index // side)
        longest = shapes.semi_axes[:, 0][:, list(geometry.spatial)]
        radii = np.linalg.norm(longest * geometry.spacing / size, axis=1)
        radii_in_voxels = radii / geometry.spacing[geometry.spatial.index(axis)]
        # However small an object is, it shows in the slice nearest to it.
        return np.asarray(np.abs(centres - index) <= np.maximum(radii_in_voxels, 0.5))


def axes(
    objects: Objects, shapes: Glyphs, size: float, count: int, *, in_ellipsoids: bool = False
) -> Drawing:
    """Draw the ``count`` longest axes of each glyph as lines: red, then orange and pink.

    In 3D they are hidden by what lies in front, so they stick out of their ellipsoids.
    """
    count = min(count, shapes.semi_axes.shape[1])
    half_lengths = np.linalg.norm(shapes.semi_axes[:, 0], axis=-1)
    share = _LONE_AXIS_WIDTH if len(half_lengths) == 1 else _AXIS_WIDTH
    width = share * float(np.median(half_lengths)) if len(half_lengths) else 1.0

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        plane = objects.slicing_plane(visible)
        seen = shapes if plane is None else objects.on_slice(shapes, size, visible, plane)
        if in_ellipsoids and objects.is_seen_in_3d(visible):
            seen = seen._replace(semi_axes=_AXIS_STRETCH * seen.semi_axes)
        properties = objects.blending(visible)
        colours = np.tile(to_rgba_array(glyphs.AXIS_COLOURS[:count]), (len(seen.rows), 1))
        if len(colours):
            properties["edge_color"] = colours
        return glyphs.axis_vectors(seen, count, plane, width), properties

    style = _LINES_ON_TOP | {"edge_width": width}
    return Drawing(Vectors, draw, style, fixed=objects.geometry.d == 2)


def ellipsoids(objects: Objects, shapes: Glyphs, size: float, colours: Floats) -> Drawing:
    """Draw each glyph as an ellipsoid, or in a plane as an ellipse, in the colour of its row."""
    geometry = objects.geometry
    # The vertices of rims have the row -1, and so get the last colour.
    palette = np.vstack([colours, _RIM_COLOUR])

    def draw(visible: VisiblePart) -> tuple[Any, dict[str, Any]]:
        plane = objects.slicing_plane(visible)
        if plane is not None:
            mesh = glyphs.ellipse_mesh(objects.on_slice(shapes, size, visible, plane), plane)
        elif geometry.d == 2:
            mesh = glyphs.ellipse_mesh(shapes, (geometry.spatial[0], geometry.spatial[1]))
        else:
            mesh = glyphs.ellipsoid_mesh(shapes, geometry.spatial)
        if not len(mesh.rows):
            # napari cannot do without a triangle, so this one has no area.
            corners = np.zeros((3, len(geometry.shape)))
            mesh = glyphs.Mesh(corners, np.array([[0, 1, 2]]), np.full(3, -1))
        is_shaded = objects.is_seen_in_3d(visible) and mesh.rows[0] >= 0
        properties = {
            "vertex_colors": palette[mesh.rows],
            "shading": "smooth" if is_shaded else "none",
            **objects.blending(visible),
        }
        return (mesh.vertices, mesh.triangles), properties

    return Drawing(Surface, draw, {}, fixed=geometry.d == 2)


def _rows_of_contacts(objects: Objects, contacts: pd.DataFrame) -> tuple[Ints, Ints]:
    """Find the rows of each contact's two labels. A label that is not on show gets -1."""
    frame_columns = list(objects.geometry.frame_axes)
    on_show = pd.MultiIndex.from_frame(objects.table[[*frame_columns, "label"]])
    labels_a = pd.MultiIndex.from_frame(contacts[[*frame_columns, "label_a"]])
    labels_b = pd.MultiIndex.from_frame(contacts[[*frame_columns, "label_b"]])
    return on_show.get_indexer(labels_a), on_show.get_indexer(labels_b)


def network(objects: Objects, contacts: pd.DataFrame) -> Drawing:
    """Draw a line between each two labels on show that touch."""
    geometry = objects.geometry
    rows_a, rows_b = _rows_of_contacts(objects, contacts)
    both_on_show = (rows_a >= 0) & (rows_b >= 0)
    rows_a = rows_a[both_on_show]
    rows_b = rows_b[both_on_show]
    contact_centres = glyphs.array_centres(contacts, geometry)[both_on_show]

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        plane = objects.slicing_plane(visible)
        if plane is None:
            centres = objects.centres
            seen = np.ones(len(contact_centres), dtype=bool)
            periods = objects.periods
        else:
            centres, areas = objects.cut(visible, plane)
            seen = (areas[rows_a] > 0) & (areas[rows_b] > 0)
            # In a slice, lines wrap around only along its two axes.
            is_in_plane = np.isin(np.arange(len(objects.periods)), plane)
            periods = np.where(is_in_plane, objects.periods, 0)
        starts = centres[rows_a[seen]]
        ends = centres[rows_b[seen]]
        links = link_segments(starts, contact_centres[seen], ends, periods)
        return _as_vectors(links), objects.blending(visible)

    width = _typical_width(objects.table, geometry) / 25
    style = _LINES_ON_TOP | {"edge_color": _LINK_COLOUR, "edge_width": width}
    return Drawing(Vectors, draw, style, fixed=geometry.d == 2)
