"""Outlines, a phase's map, and the views of the selected label.

Axes, ellipsoids and the contact network: whole in 3D, and on each grain's cut in a slice.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer, Points, Surface, Vectors
from numpy.typing import NDArray

from ...core.types import Bools, Floats, Ints
from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.colour_scales import ColourScale
from ...plots.glyphs import Glyphs
from ...plots.parallel_sets import Cutout
from ...plots.sections import Section, link_segments, outline_segments, section_centres
from ...plots.style import MARK_COLOUR
from .canvas import Drawing, VisiblePart, fixed_drawing
from .jobs import translate_to

ON_TOP = {"vector_style": "line", "blending": "translucent_no_depth", "opacity": 1.0}
_PARALLEL_STYLE = {"colormap": {None: "transparent", 1: MARK_COLOUR}, "opacity": 0.4}
# It stands out on both themes, and is in none of the colour maps.
_SELECTED_COLOUR = "#ff2bd1"
# napari takes about a second for these.
_MOST_SEGMENTS = 500_000


def as_vectors(segments: Floats) -> Floats:
    """From (start, end) to napari's (start, vector)."""
    return np.stack([segments[:, 0], segments[:, 1] - segments[:, 0]], axis=1)


def typical_width(table: pd.DataFrame, geometry: Geometry) -> float:
    """How many voxels the median label is across."""
    return float(table["n_voxels"].median() ** (1 / geometry.d)) if len(table) else 1.0


def _outline(section: Section, labels: NDArray[np.integer]) -> Floats:
    return section.in_array(outline_segments(section.places_of(labels)))


def _lines(parts: list[Floats], geometry: Geometry) -> Floats:
    segments = np.concatenate([np.zeros((0, 2, len(geometry.shape))), *parts])
    return as_vectors(segments if len(segments) <= _MOST_SEGMENTS else segments[:0])


def outlines(table: pd.DataFrame, geometry: Geometry) -> Drawing:
    """The edges of the labels in the slice on show. In 3D, napari shades them itself."""
    labels, centres = table["label"].to_numpy(), glyphs.array_centres(table, geometry)

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        plane, here = visible.plane_in(geometry), labels[visible.in_frame(centres, geometry)]
        return _lines(
            [] if plane is None else [_outline(visible.section(plane), here)], geometry
        ), {}

    # From afar, the outlines of small labels must not cover their colours.
    widest = typical_width(table, geometry) / 10
    style = ON_TOP | {"edge_color": "black"}
    key = labels.tobytes() + centres.tobytes()
    return Drawing(Vectors, draw, style, line_width=lambda pixel: min(1.2 * pixel, widest), key=key)


def highlight(row: pd.DataFrame, geometry: Geometry) -> Drawing:
    """The outline of the row's label, if any. In 3D, those of three cuts through its centroid."""
    labels, centres = row["label"].to_numpy(), glyphs.array_centres(row, geometry)

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        sections: list[Section] = []
        if visible.in_frame(centres, geometry).any():
            if (plane := visible.plane_in(geometry)) is not None:
                sections = [visible.section(plane)]
            else:
                index = np.clip(np.rint(centres[0]), 0, np.subtract(geometry.shape, 1)).astype(int)
                sections = [
                    visible.section(cut, index) for cut in combinations(geometry.spatial, 2)
                ]
        return _lines([_outline(section, labels) for section in sections], geometry), {}

    style = ON_TOP | {"edge_color": _SELECTED_COLOUR}
    key = labels.tobytes() + centres.tobytes()
    return Drawing(Vectors, draw, style, line_width=lambda pixel: 3 * pixel, key=key)


def _moved(source: Layer, first: Floats | Ints, step: Floats) -> dict[str, Any]:
    """The transform of an array whose index i lies at ``first + i * step`` of the source."""
    return {"scale": source.scale * step, "translate": translate_to(source, first)}


def phase_map(table: pd.DataFrame, geometry: Geometry, column: str, scale: ColourScale) -> Drawing:
    """A phase's windows as the pixels of an image."""
    image, sides = glyphs.window_image(table, geometry, column)
    colours = {"contrast_limits": (scale.low, scale.high), "colormap": scale.name}
    return Drawing(
        Image,
        lambda visible: (image, _moved(visible.layer, (sides - 1) / 2, sides) | colours),
        {"opacity": 0.6, "rgb": False},
        fixed=True,
    )


def voxel_centres(label: Cutout) -> Drawing:
    """The point cloud of one label."""
    points = label.in_array(np.argwhere(label.mask))
    style = {"size": 0.5, "border_width": 0, "face_color": MARK_COLOUR, "border_color": MARK_COLOUR}
    return fixed_drawing(Points, points, style)


def parallel_set(near: Cutout) -> Drawing:
    """All within some radius of an object."""
    mask = near.mask[tuple(slice(None) if at is None else None for at in near.frame.index)]
    (first,) = near.in_array(np.zeros((1, near.frame.d), dtype=np.int64))
    return Drawing(
        Labels,
        lambda visible: (mask.astype(np.uint8), _moved(visible.layer, first, np.ones(len(first)))),
        _PARALLEL_STYLE,
        fixed=True,
    )


_AXIS_COLOURS = np.array([(1, 0.2, 0.2, 1), (1, 0.65, 0.1, 1), (1, 0.5, 1, 1)])
_STICKING_OUT = 1.4
_RIM_COLOUR = (1, 1, 1, 1)
_LINK_COLOUR = "#ff8c1a"


class Objects:
    """The rows on show, as places in the array."""

    def __init__(self, table: pd.DataFrame, geometry: Geometry) -> None:
        self.table, self.geometry = table, geometry
        self.periods = glyphs.array_periods(geometry)
        self._last_cut: tuple[VisiblePart, Floats, Floats] | None = None

    @cached_property
    def centres(self) -> Floats:
        """Their centroids."""
        return glyphs.array_centres(self.table, self.geometry)

    def slicing_plane(self, visible: VisiblePart) -> tuple[int, int] | None:
        """The displayed axes, if they cut through a volume."""
        return visible.plane_in(self.geometry) if self.geometry.d == 3 else None

    def is_solid(self, visible: VisiblePart) -> bool:
        """Whether a volume is seen in 3D."""
        return self.geometry.d == 3 and self.slicing_plane(visible) is None

    def blending(self, visible: VisiblePart) -> dict[str, Any]:
        """In 3D, what is in front hides what is behind. In a slice, all lies at one depth."""
        return {"blending": "translucent" if self.is_solid(visible) else "translucent_no_depth"}

    def cut(self, visible: VisiblePart, plane: tuple[int, int]) -> tuple[Floats, Floats]:
        """Where each label lies in the slice on show, and its area there."""
        if self._last_cut is None or self._last_cut[0] is not visible:
            here = visible.in_frame(self.centres, self.geometry)
            centres, areas = self.centres.copy(), np.zeros(len(here))
            labels = self.table["label"].to_numpy()[here]
            centres[here], areas[here] = section_centres(
                visible.section(plane), labels, centres[here], self.periods
            )
            self._last_cut = visible, centres, areas
        return self._last_cut[1:]

    def on_slice(
        self, shapes: Glyphs, size: float, visible: VisiblePart, plane: tuple[int, int]
    ) -> Glyphs:
        """The glyphs of the objects that the slice goes through, moved into it."""
        if "label" in self.table:
            centres, areas = self.cut(visible, plane)
            shapes = shapes._replace(centres=centres[shapes.rows]).only(areas[shapes.rows] > 0)
            return glyphs.shrunk_to(shapes, plane, size**2 * areas[shapes.rows])
        (across,) = set(self.geometry.spatial) - set(plane)
        near = self._reaches(shapes, size, across, int(visible.index[across]))
        shapes = shapes.only(near & visible.in_frame(shapes.centres, self.geometry))
        shapes.centres[:, across] = visible.index[across]
        return shapes

    def _reaches(self, shapes: Glyphs, size: float, across: int, at: int) -> Bools:
        """Which windows, or contacts, extend to this place on an axis."""
        centres, geometry = shapes.centres[:, across], self.geometry
        if self.table.attrs.get("window"):
            side = glyphs.window_sides(self.table, geometry)[across]
            return np.asarray(centres // side == at // side)
        steps = shapes.semi_axes[:, 0][:, list(geometry.spatial)] * geometry.spacing / size
        radii = np.linalg.norm(steps, axis=1) / geometry.spacing[geometry.spatial.index(across)]
        return np.asarray(np.abs(centres - at) <= np.maximum(radii, 0.5))


def axes(
    objects: Objects, shapes: Glyphs, size: float, count: int, *, in_ellipsoids: bool = False
) -> Drawing:
    """The longest axes of each glyph as lines: red, then orange and pink.

    In 3D they are hidden by what lies in front, so they stick out of their ellipsoids.
    """
    count = min(count, shapes.semi_axes.shape[1])
    halves = np.linalg.norm(shapes.semi_axes[:, 0], axis=-1)
    width = float(np.median(halves)) / 8 if len(halves) else 1.0

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        plane = objects.slicing_plane(visible)
        seen = shapes if plane is None else objects.on_slice(shapes, size, visible, plane)
        colours = np.tile(_AXIS_COLOURS[:count], (len(seen.rows), 1))
        if in_ellipsoids and objects.is_solid(visible):
            seen = seen._replace(semi_axes=_STICKING_OUT * seen.semi_axes)
        vectors = glyphs.axis_vectors(seen, count, plane, width)
        return vectors, objects.blending(visible) | (
            {"edge_color": colours} if len(colours) else {}
        )

    return Drawing(Vectors, draw, ON_TOP | {"edge_width": width}, fixed=objects.geometry.d == 2)


def ellipsoids(objects: Objects, shapes: Glyphs, size: float, colours: Floats) -> Drawing:
    """An ellipsoid for each glyph, in the colour of its row."""
    geometry, palette = objects.geometry, np.vstack([colours, _RIM_COLOUR])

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
            corner = np.zeros((3, len(geometry.shape)))
            mesh = glyphs.Mesh(corner, np.array([[0, 1, 2]]), np.full(3, -1))
        return (mesh.vertices, mesh.triangles), {
            "vertex_colors": palette[mesh.rows],
            "shading": "smooth" if objects.is_solid(visible) and mesh.rows[0] >= 0 else "none",
            **objects.blending(visible),
        }

    return Drawing(Surface, draw, {}, fixed=geometry.d == 2)


def network(objects: Objects, contacts: pd.DataFrame) -> Drawing:
    """A line between each two labels on show that touch."""
    table, geometry = objects.table, objects.geometry
    keys = list(geometry.frame_axes)
    rows = pd.MultiIndex.from_frame(table[[*keys, "label"]])
    first, second = (
        rows.get_indexer(pd.MultiIndex.from_frame(contacts[[*keys, side]]))
        for side in ("label_a", "label_b")
    )
    both = (first >= 0) & (second >= 0)
    first, second, via = first[both], second[both], glyphs.array_centres(contacts, geometry)[both]

    def draw(visible: VisiblePart) -> tuple[Floats, dict[str, Any]]:
        centres, periods, seen = objects.centres, objects.periods, np.ones(len(via), dtype=bool)
        if (plane := objects.slicing_plane(visible)) is not None:
            centres, areas = objects.cut(visible, plane)
            seen = (areas[first] > 0) & (areas[second] > 0)
            periods = np.where(np.isin(np.arange(len(periods)), plane), periods, 0)
        links = link_segments(centres[first[seen]], via[seen], centres[second[seen]], periods)
        return as_vectors(links), objects.blending(visible)

    style = {"edge_color": _LINK_COLOUR, "edge_width": typical_width(table, geometry) / 25}
    return Drawing(Vectors, draw, ON_TOP | style, fixed=geometry.d == 2)
