"""The tab "Show": what the results add to the viewer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import CheckBox, ComboBox, Container, Widget
from napari.layers import Labels, Layer
from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel

from ...measure.image_profiles import ImageProfiles
from ...measure.labels.profiles import LabelProfiles
from ...plots import glyphs
from ...tables.summary import heading, quantities, tensor_names
from ...tensors.constants import Bools
from ..controls import narrow
from ..layers.colouring import ColourBar, Painter, value_colours
from ..layers.overlays import Overlays
from ..layers.state import Result
from ..running.worker import Lane

NO_COLOUR = "(own colours)"
# More make napari slow to turn, and hide each other anyway.
_MOST_ELLIPSOIDS = 10_000
_MOST_POINTS = 2_000_000


class ViewPanel(Container[Widget]):
    """Keeps colours and overlays in step with the table, the filters and the selection."""

    def __init__(self, viewer: Viewer, on_error: Callable[[Exception], None]) -> None:
        self._colours, self._tensors = [NO_COLOUR], ["surface"]
        self.colour_by = narrow(
            ComboBox(
                name="colour_by",
                label="Colour by",
                choices=lambda _: self._colours,
                tooltip="Colour each label, or the map of a phase, by this column",
            )
        )
        self.tensor = narrow(
            ComboBox(
                name="tensor",
                label="Tensor",
                choices=lambda _: self._tensors,
                tooltip="Whose axes and ellipsoids are drawn",
            )
        )
        self.axes = narrow(
            ComboBox(
                name="axes",
                label="Axes",
                choices=[("none", 0), ("long axis", 1), ("all (red is longest)", 3)],
                tooltip="Principal axes as a Vectors layer",
            )
        )
        self.ellipsoids = CheckBox(
            text="Ellipsoids (for a stack: in 3D view)",
            tooltip="Tensor ellipsoids as a Surface layer",
        )
        self.cloud = CheckBox(
            text="Voxel centres of the selected label", tooltip="The selected label's point cloud"
        )
        self.parallel_set = CheckBox(
            text="Parallel set of the selected label",
            tooltip="All that lies within R_n of the selected label",
        )
        super().__init__(
            widgets=[
                self.colour_by,
                self.tensor,
                self.axes,
                self.ellipsoids,
                self.cloud,
                self.parallel_set,
            ]
        )
        hint = QLabel(
            "Glyphs lie along a grain. The surface tensor's largest eigenvalue points across it."
        )
        hint.setWordWrap(True)
        self.native.layout().addWidget(hint)
        self.colour_bar = ColourBar()
        self.painter, self.overlays, self.lane = Painter(), Overlays(viewer), Lane(on_error)
        self._on_error = on_error
        self._drawn: Any = None

    def offer(self, layer: Layer, result: Result) -> None:
        """Offer the table's columns, and tick the overlays that the layer has."""
        self._colours, self._tensors = (
            [NO_COLOUR, *quantities(result.table)],
            tensor_names(result.table),
        )
        with self.changed.blocked():
            self.reset_choices()
            has_axes = self.overlays.find(layer, "axes") is not None or bool(
                result.table.attrs.get("window")
            )
            self.axes.value = (self.axes.value or 1) if has_axes else 0
            for box, role in (
                (self.ellipsoids, "ellipsoids"),
                (self.cloud, "voxel centres"),
                (self.parallel_set, "parallel set"),
            ):
                box.value = self.overlays.find(layer, role) is not None
        self._drawn = None

    def release(self) -> None:
        """Leave the layer as it was found. Overlays are the user's to keep or delete."""
        self.lane.cancel()
        self.painter.restore()
        self.colour_bar.show_scale("", None)
        self._drawn = None

    def show_rows(self, layer: Layer, result: Result, shown: Bools, in_frame: Bools) -> None:
        """Colours, the map and the glyphs, for the rows that pass the filters."""
        if not isinstance(result.profiles, ImageProfiles) or "centroid_0" not in result.table:
            return
        table, geometry = result.table[shown], result.profiles.geometry
        coloured, tensor = self.colour_by.value != NO_COLOUR, self.tensor.value
        column = self.colour_by.value if coloured else f"beta_{tensor}"
        colours, limits = value_colours(table[column].to_numpy(dtype=float))
        is_map = "label" not in table
        self.colour_bar.show_scale(heading(table, column), limits if coloured or is_map else None)
        if is_map:
            self.overlays.show_map(layer, table, geometry, column)
        elif isinstance(layer, Labels) and (coloured or not shown.all()):
            here = in_frame[shown]
            self.painter.paint(
                layer, table["label"].to_numpy()[here], colours[here] if coloured else None
            )
        else:
            self.painter.restore()
        if self.axes.value:
            self.overlays.show_axes(layer, table, geometry, tensor, self.axes.value)
        else:
            self.overlays.remove(layer, "axes")
        if self.ellipsoids.value and len(table) <= _MOST_ELLIPSOIDS:
            self.overlays.show_ellipsoids(layer, table, geometry, tensor, column)
        else:
            self.overlays.remove(layer, "ellipsoids")
            if self.ellipsoids.value:
                self._on_error(
                    ValueError(
                        f"Ellipsoids are drawn for up to {_MOST_ELLIPSOIDS} rows. Filter the table."
                    )
                )

    def show_selection(self, layer: Layer, result: Result, selected: int | None) -> None:
        """The point cloud and the parallel set of the selected label, made on a thread."""
        profiles, table = result.profiles, result.table
        if not isinstance(profiles, LabelProfiles):
            return
        radius = np.nan if selected is None else float(table["r_max"].iloc[selected])
        cloud, parallel = (
            self.cloud.value and selected is not None,
            self.parallel_set.value and not np.isnan(radius),
        )
        wanted = profiles, selected, cloud, parallel and radius
        if wanted == self._drawn:
            return
        self._drawn = wanted
        for keep, role in ((cloud, "voxel centres"), (parallel, "parallel set")):
            if not keep:
                self.overlays.remove(layer, role)
        if selected is None or not (cloud or parallel):
            self.lane.cancel()
            return
        if cloud and table["n_voxels"].iloc[selected] > _MOST_POINTS:
            self._on_error(
                ValueError(f"Voxel centres are shown for labels of up to {_MOST_POINTS} voxels.")
            )
            return
        survey, geometry = profiles.survey, profiles.geometry
        frame = dict(geometry.frames(result.job.data))[tuple(profiles.frames[selected].tolist())]
        label = (
            frame,
            int(survey.ids[selected]),
            survey.low[selected],
            survey.high[selected],
        )

        def work(_: object) -> tuple[Any, Any]:
            return (
                glyphs.voxel_centres(*label) if cloud else None,
                glyphs.parallel_set(*label, geometry.spacing, radius) if parallel else None,
            )

        def deliver(made: tuple[Any, Any]) -> None:
            if made[0] is not None:
                self.overlays.show_cloud(layer, made[0])
            if made[1] is not None:
                self.overlays.show_parallel_set(layer, *made[1])

        self.lane.start(work, deliver)


def rows_in_frame(viewer: Viewer, layer: Layer, result: Result) -> Bools:
    """The rows of the time point, channel or slice that the viewer shows."""
    table: pd.DataFrame = result.table
    here = np.ones(len(table), dtype=bool)
    if isinstance(result.profiles, ImageProfiles) and result.profiles.geometry.frame_axes:
        position = np.rint(layer.world_to_data(viewer.dims.point))
        for name, axis in result.profiles.geometry.frame_axes.items():
            here &= table[name].to_numpy() == position[axis]
    return here
