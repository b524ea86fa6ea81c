"""Layers that show results in the image. Each takes the transform of its source."""

from typing import Any

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Layer

from ...images.geometry import Geometry
from ...plots import glyphs
from ...plots.distributions import MARK_COLOUR
from ...tensors.constants import Bools, Floats, Ints
from .colouring import COLOUR_MAP
from .jobs import METADATA_KEY, data_to_world, placed_like

_AXIS_COLOURS = np.array([(1, 0.2, 0.2, 1), (1, 0.65, 0.1, 1), (1, 0.5, 1, 1)])


class Overlays:
    """Finds its layers by their metadata, so they are taken over by a reopened dock."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer

    def find(self, source: Layer, role: str) -> Layer | None:
        """The overlay of this source, if it is still in the viewer."""
        tag = {"overlay": role, "of": str(source.unique_id)}
        return next(
            (layer for layer in self._viewer.layers if layer.metadata.get(METADATA_KEY) == tag),
            None,
        )

    def remove(self, source: Layer, role: str) -> None:
        """Remove an overlay if there is one."""
        if (layer := self.find(source, role)) is not None:
            self._viewer.layers.remove(layer)

    def _put(
        self, source: Layer, role: str, kind: str, data: Any, live: dict[str, Any], **style: Any
    ) -> None:
        """Make the layer, or renew its data and ``live`` settings and keep the user's style."""
        live = placed_like(source) | live
        if (layer := self.find(source, role)) is not None:
            layer.data = data
            for name, value in live.items():
                setattr(layer, name, value)
            return
        active, tag = (
            self._viewer.layers.selection.active,
            {"overlay": role, "of": str(source.unique_id)},
        )
        add = getattr(self._viewer, f"add_{kind}")
        add(data, name=f"{source.name} {role}", metadata={METADATA_KEY: tag}, **live, **style)
        # Picking grains goes on in the layer that was active.
        self._viewer.layers.selection.active = active

    def show_axes(
        self, source: Layer, table: pd.DataFrame, geometry: Geometry, tensor: str, count: int
    ) -> None:
        """The longest axes of each row as lines: red, then orange and pink."""
        shapes = glyphs.tensor_glyphs(table, geometry, tensor)
        count = min(count, geometry.d)
        vectors, colours = (
            glyphs.axis_vectors(shapes, count),
            np.tile(_AXIS_COLOURS[:count], (len(shapes.rows), 1)),
        )
        if not len(vectors):
            self.remove(source, "axes")
            return
        width = float(np.median(np.linalg.norm(shapes.semi_axes[:, 0], axis=-1))) / 10
        style = {
            "vector_style": "line",
            "edge_width": width,
            "projection_mode": "fade",
            "blending": "translucent_no_depth",
        }
        self._put(source, "axes", "vectors", vectors, {"edge_color": colours}, **style)

    def show_ellipsoids(
        self, source: Layer, table: pd.DataFrame, geometry: Geometry, tensor: str, column: str
    ) -> None:
        """An ellipsoid for each row, coloured by a column."""
        shapes = glyphs.tensor_glyphs(table, geometry, tensor)
        if not len(shapes.rows):
            self.remove(source, "ellipsoids")
            return
        vertices, faces, rows = glyphs.ellipsoid_mesh(shapes, geometry.spatial)
        values = table[column].to_numpy(dtype=float)
        low, high = _limits(values)
        mesh = vertices, faces, np.nan_to_num(values[rows], nan=low)
        shading = "smooth" if geometry.d == 3 else "none"
        self._put(
            source,
            "ellipsoids",
            "surface",
            mesh,
            {"contrast_limits": (low, high)},
            colormap=COLOUR_MAP,
            shading=shading,
        )

    def show_map(self, source: Layer, table: pd.DataFrame, geometry: Geometry, column: str) -> None:
        """A phase's windows as the pixels of an image."""
        image, sides = glyphs.window_image(table, geometry, column)
        live = _moved(source, (sides - 1) / 2, sides) | {"contrast_limits": _limits(image)}
        self._put(source, "map", "image", image, live, colormap=COLOUR_MAP, opacity=0.6, rgb=False)

    def show_cloud(self, source: Layer, centres: Ints) -> None:
        """The voxel centres of one label."""
        self._put(
            source,
            "voxel centres",
            "points",
            centres,
            {},
            size=0.5,
            border_width=0,
            face_color=MARK_COLOUR,
        )

    def show_parallel_set(self, source: Layer, mask: Bools, first: Ints) -> None:
        """All within R_n of one label."""
        colours = {None: "transparent", 1: MARK_COLOUR}
        self._put(
            source,
            "parallel set",
            "labels",
            mask.astype(np.uint8),
            _moved(source, first, np.ones(len(first))),
            colormap=colours,
            opacity=0.4,
        )


def _limits(values: Floats) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    return (low, high) if high > low else (low, low + (abs(low) or 1))


def _moved(source: Layer, first: Floats | Ints, step: Floats) -> dict[str, Any]:
    """The transform of an array whose index i lies at ``first + i * step`` of the source."""
    physical = np.linalg.solve(source.affine.affine_matrix, data_to_world(source))
    return {"scale": source.scale * step, "translate": physical[:-1] @ np.append(first, 1)}
