"""The fields of the voxel size, which show the layer's scale and set it.

Read a layer's voxel size, and give it one that the user typed.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer, Shapes
from napari.viewer import Viewer

from ...core.types import Floats
from ...images.geometry import checked_axes, make_geometry
from ...interface.options import SPACING
from ...io.units import conversion, in_one_unit, length_unit
from ...jobs.from_dataset import check_spacing_count
from ..layers.jobs import (
    data_to_world,
    finest,
    has_voxels,
    named_axes,
    open_axes,
)
from ..layers.notes import notes_of, store_notes
from ..model.shown import Shown
from .options import Options


class VoxelSize(NamedTuple):
    """A size and a letter for each axis in space. One that is not known is NaN."""

    sizes: list[float]
    unit: str | None
    letters: str


def _spatial(layer: Layer, options: dict[str, Any]) -> tuple[list[int], str]:
    """The axes that are measured, and the letters of all axes."""
    if not has_voxels(layer):
        return list(range(layer.ndim)), "ZYX".rjust(layer.ndim, "?")[-layer.ndim :]
    data = finest(layer)
    letters = checked_axes(data, named_axes(layer, options))
    geometry = make_geometry(data, axes=letters, per_slice=bool(options.get("per_slice")))
    return list(geometry.spatial), letters


def _steps(layer: Layer) -> Floats:
    return np.asarray(np.linalg.norm(data_to_world(layer)[:-1, :-1], axis=0))


def voxel_size(layer: Layer, options: dict[str, Any]) -> VoxelSize:
    """``options`` may name the axes, and ask for slices."""
    axes, letters = _spatial(layer, options)
    steps = _steps(layer)
    steps[open_axes(layer)] = np.nan
    sizes, unit = in_one_unit(steps[axes].tolist(), [layer.units[axis] for axis in axes])
    return VoxelSize(sizes, unit, "".join(letters[axis] for axis in axes))


def _wanted(
    layer: Layer, sizes: Sequence[float] | None, unit: str | None, options: dict[str, Any]
) -> tuple[list[int], Floats, str | None]:
    """The axes to set, their sizes and their unit."""
    axes, letters = _spatial(layer, options)
    own = voxel_size(layer, options)
    if sizes is None:
        factor = conversion(own.unit, unit) if own.unit and unit else 1.0
        sizes, unit = [size * factor for size in own.sizes], unit or own.unit
    if not all(np.isfinite(size) and size > 0 for size in sizes):
        raise ValueError("Voxel size needs a number above 0 for each axis.")
    in_space = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
    if len(sizes) == len(in_space):
        axes = in_space
    elif len(sizes) not in (1, len(axes)):
        if has_voxels(layer):
            check_spacing_count(sizes, letters)
        raise ValueError(
            f"Voxel size must be one number or {len(axes)}, for {' '.join(own.letters.lower())}."
        )
    steps = np.broadcast_to(sizes, len(axes))
    if notes_of(layer).has_calibrated_heights and own.unit:
        # The file gave the heights in the layer's unit, which therefore stays.
        return axes, steps * conversion(unit or own.unit, own.unit), own.unit
    return axes, steps, unit


def _twins(layer: Layer, layers: Iterable[Layer]) -> list[Layer]:
    """The layer, what it was made from, and all that was made from either, if they coincide."""

    def origin(of: Layer) -> str:
        return notes_of(of).origin_id or str(of.unique_id)

    family = {str(layer.unique_id), origin(layer)}
    return [
        other
        for other in layers
        if family & {str(other.unique_id), origin(other)}
        and np.array_equal(data_to_world(other), data_to_world(layer))
    ]


def set_voxel_size(
    layer: Layer,
    sizes: Sequence[float] | None,
    unit: str | None,
    options: dict[str, Any],
    layers: Sequence[Layer],
    drawn: object = None,
) -> None:
    """Set scale and units, also of the scan or the labels among ``layers`` that belong to it.

    Without ``sizes``, the present ones are converted to the unit. Overlays follow, and so does
    the sample if it is ``drawn``.
    """
    axes, steps, unit = _wanted(layer, sizes, length_unit(unit), options)
    scale, shift = np.array(layer.scale, dtype=float), np.array(layer.translate, dtype=float)
    factors = steps / _steps(layer)[axes]
    # Rounded, so that a typed 0.1 is not stored as 0.10000000000000002.
    scale[axes] = [float(f"{value:.14g}") for value in scale[axes] * factors]
    shift[axes] *= factors
    units = [unit or "pixel" if axis in axes else own for axis, own in enumerate(layer.units)]
    still_open = [axis - layer.ndim for axis in open_axes(layer) if axis not in axes]
    twins = _twins(layer, layers)
    # At once, since the view and its sliders span all layers.
    owners = {str(twin.unique_id) for twin in twins}
    followers = [other for other in layers if notes_of(other).of in owners]
    for other in [*followers, *([drawn] if isinstance(drawn, Shapes) else [])]:
        shared, stretch = min(other.ndim, layer.ndim), np.ones(other.ndim)
        stretch[-shared:] = (scale / layer.scale)[-shared:]
        other.scale, other.translate = other.scale * stretch, other.translate * stretch
        other.units = [*other.units[:-shared], *units[-shared:]]
    for twin in twins:
        store_notes(twin, replace(notes_of(twin), typed_scale=scale.tolist(), open_axes=still_open))
        twin.scale, twin.translate, twin.units = scale, shift, units


class VoxelSizeFields:
    """What is typed reaches the layer when the field is left, or before measuring."""

    def __init__(
        self, viewer: Viewer, shown: Shown, options: Options, on_error: Callable[[Exception], None]
    ) -> None:
        self._viewer, self._shown, self._options = viewer, shown, options
        self._on_error = on_error
        self._displayed = "", ""
        for field in (options.spacing, options.unit):
            field.native.editingFinished.connect(self.apply)
        for signal in (shown.turned, shown.edited, options.axes.changed, options.per_slice.changed):
            signal.connect(self._display)

    def _display(self) -> None:
        if self._shown.layer is None:
            return
        try:
            sizes, unit, letters = voxel_size(self._shown.layer, self._options.axes_keywords)
        except ValueError:  # half-typed axes; Measure will say what is wrong
            return
        texts = ["?" if np.isnan(size) else f"{size:.7g}" for size in sizes]
        self._displayed = " ".join(texts), unit or ""
        self._options.spacing.value, self._options.unit.value = self._displayed
        self._options.spacing.native.setPlaceholderText(" ".join(letters.lower()))
        self._options.spacing.native.setCursorPosition(0)
        self._options.periodic.name_axes(letters[-3:])

    def apply(self) -> bool:
        """Give the layer what was typed. Returns whether fields and layer now agree."""
        layer, viewer = self._shown.layer, self._viewer
        text, unit = self._options.spacing.value.strip(), self._options.unit.value.strip()
        if layer is None or (text, unit) == self._displayed:
            return True
        place = layer.world_to_data(viewer.dims.point)
        try:
            before = min(voxel_size(layer, self._options.axes_keywords).sizes)
            set_voxel_size(
                layer,
                SPACING.parsed(text),
                unit,
                self._options.axes_keywords,
                viewer.layers,
                self._options.within.value,
            )
        except ValueError as error:
            self._on_error(error)
            return False
        self._display()
        # The edge stays as uncertain in voxels.
        field, now = self._options.edge_uncertainty, voxel_size(layer, self._options.axes_keywords)
        with suppress(ValueError):
            field.value = (
                f"{float(field.value) * np.nan_to_num(min(now.sizes) / before, nan=1):.3g}"
            )
        # The same slice stays on show, at its new size.
        viewer.dims.set_point(range(-layer.ndim, 0), layer.data_to_world(place))
        viewer.fit_to_view()
        return True
