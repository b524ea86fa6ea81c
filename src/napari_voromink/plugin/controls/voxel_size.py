"""The fields of the voxel size, which show the layer's scale and set it.

The voxel size is no setting of a pass: the layer holds it, as its scale and units. A typed size
therefore changes the layer, and with it the layers that must stay aligned with it.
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
from ..layers.jobs import data_to_world, finest, has_voxels, named_axes, open_axes
from ..layers.notes import notes_of, store_notes
from ..model.shown import Shown
from .options import Options


class VoxelSize(NamedTuple):
    """A size and a letter for each measured axis. A size that is not known is NaN."""

    sizes: list[float]
    unit: str | None
    letters: str


def _measured_axes(layer: Layer, options: dict[str, Any]) -> tuple[list[int], str]:
    """Return the axes that are measured, and the letters of all axes."""
    if not has_voxels(layer):
        letters = "ZYX".rjust(layer.ndim, "?")[-layer.ndim :]
        return list(range(layer.ndim)), letters
    data = finest(layer)
    letters = checked_axes(data, named_axes(layer, options))
    geometry = make_geometry(data, axes=letters, per_slice=bool(options.get("per_slice")))
    return list(geometry.spatial), letters


def _step_lengths(layer: Layer) -> Floats:
    """Return the length in the world of one step along each axis of the layer's data."""
    linear_part = data_to_world(layer)[:-1, :-1]
    return np.asarray(np.linalg.norm(linear_part, axis=0))


def voxel_size(layer: Layer, options: dict[str, Any]) -> VoxelSize:
    """Read a layer's voxel size. The ``options`` may name its axes, and ask for slices."""
    axes, letters = _measured_axes(layer, options)
    steps = _step_lengths(layer)
    steps[open_axes(layer)] = np.nan
    units = [layer.units[axis] for axis in axes]
    sizes, unit = in_one_unit(steps[axes].tolist(), units)
    return VoxelSize(sizes, unit, "".join(letters[axis] for axis in axes))


def _requested_steps(
    layer: Layer, sizes: Sequence[float] | None, unit: str | None, options: dict[str, Any]
) -> tuple[list[int], Floats, str | None]:
    """Check typed sizes, and return the axes to set, a size for each, and their unit."""
    axes, letters = _measured_axes(layer, options)
    present = voxel_size(layer, options)
    if sizes is None:
        factor = conversion(present.unit, unit) if present.unit and unit else 1.0
        sizes = [size * factor for size in present.sizes]
        unit = unit or present.unit
    if not all(np.isfinite(size) and size > 0 for size in sizes):
        raise ValueError("Voxel size needs a number above 0 for each axis.")

    # A stack that is measured slice by slice may still be given the distance of its slices.
    axes_in_space = [axis for axis, letter in enumerate(letters) if letter in "ZYX"]
    if len(sizes) == len(axes_in_space):
        axes = axes_in_space
    elif len(sizes) not in (1, len(axes)):
        if has_voxels(layer):
            check_spacing_count(sizes, letters)
        axis_names = " ".join(present.letters.lower())
        raise ValueError(f"Voxel size must be one number or {len(axes)}, for {axis_names}.")

    steps = np.broadcast_to(sizes, len(axes))
    if notes_of(layer).has_calibrated_heights and present.unit:
        # The file gave the heights in the layer's unit, which therefore stays.
        return axes, steps * conversion(unit or present.unit, present.unit), present.unit
    return axes, steps, unit


def _lineage(layer: Layer) -> set[str]:
    """Return the id of a layer, and that of the layer which it was made from, if any."""
    layer_id = str(layer.unique_id)
    return {layer_id, notes_of(layer).origin_id or layer_id}


def _twins(layer: Layer, layers: Iterable[Layer]) -> list[Layer]:
    """List the layer, what it was made from, and all that was made from either.

    Only those count that lie in the same place as the layer.
    """
    lineage = _lineage(layer)
    return [
        other
        for other in layers
        if lineage & _lineage(other) and np.array_equal(data_to_world(other), data_to_world(layer))
    ]


def _stretch_along(follower: Layer, layer: Layer, scale: Floats, units: list[Any]) -> None:
    """Stretch a follower as the layer will be by its new scale, along the axes that they share."""
    shared = min(follower.ndim, layer.ndim)
    stretch = np.ones(follower.ndim)
    stretch[-shared:] = (scale / layer.scale)[-shared:]
    shift = follower.translate * stretch
    follower.scale = follower.scale * stretch
    follower.translate = shift
    follower.units = [*follower.units[:-shared], *units[-shared:]]


def set_voxel_size(
    layer: Layer,
    sizes: Sequence[float] | None,
    unit: str | None,
    options: dict[str, Any],
    layers: Sequence[Layer],
    sample: object = None,
) -> None:
    """Set a layer's scale and units, and those of the scan or labels that belong to it.

    Without ``sizes``, the present ones are converted to the unit. The overlays among ``layers``
    follow, and so does the ``sample`` if it is drawn in a Shapes layer.
    """
    axes, steps, unit = _requested_steps(layer, sizes, length_unit(unit), options)
    factors = steps / _step_lengths(layer)[axes]
    scale = np.array(layer.scale, dtype=float)
    # Rounded, so that a typed 0.1 is not stored as 0.10000000000000002.
    scale[axes] = [float(f"{value:.14g}") for value in scale[axes] * factors]
    shift = np.array(layer.translate, dtype=float)
    shift[axes] *= factors
    units = list(layer.units)
    for axis in axes:
        units[axis] = unit or "pixel"
    still_open = [axis - layer.ndim for axis in open_axes(layer) if axis not in axes]

    twins = _twins(layer, layers)
    twin_ids = {str(twin.unique_id) for twin in twins}
    # Overlays do not wait to be redrawn, since the view and its sliders span all layers.
    followers = [other for other in layers if notes_of(other).of in twin_ids]
    if isinstance(sample, Shapes):
        followers.append(sample)
    for follower in followers:
        _stretch_along(follower, layer, scale, units)
    for twin in twins:
        notes = replace(notes_of(twin), typed_scale=scale.tolist(), open_axes=still_open)
        store_notes(twin, notes)
        twin.scale = scale
        twin.translate = shift
        twin.units = units


def _slice_anew(viewer: Viewer) -> None:
    """Make napari read the slices again, after units have changed.

    A layer with a new unit takes the sliders to be in the old one, and so shows an empty slice.
    The event tells the layers of the new unit, but they read again only if a slider has moved.
    """
    viewer.dims.events.current_step(value=viewer.dims.current_step)
    for layer in list(viewer.layers):
        layer.refresh()


class VoxelSizeFields:
    """The link between the layer on show and the fields of its voxel size and unit.

    What is typed reaches the layer when the field is left, or before measuring.
    """

    def __init__(
        self, viewer: Viewer, shown: Shown, options: Options, on_error: Callable[[Exception], None]
    ) -> None:
        self._viewer = viewer
        self._shown = shown
        self._options = options
        self._on_error = on_error
        # The texts of the two fields as they were last filled in, to tell what the user typed.
        self._displayed = ("", "")
        for field in (options.spacing, options.unit):
            field.native.editingFinished.connect(self.apply)
        for signal in (shown.turned, shown.edited, options.axes.changed, options.per_slice.changed):
            signal.connect(self._display)

    def apply(self) -> bool:
        """Give the layer what was typed, and return whether the fields and the layer now agree."""
        layer = self._shown.layer
        viewer = self._viewer
        options = self._options
        text = options.spacing.value.strip()
        unit = options.unit.value.strip()
        if layer is None or (text, unit) == self._displayed:
            return True
        position_in_data = layer.world_to_data(viewer.dims.point)
        try:
            side_before = self._shortest_side(layer)
            sizes = SPACING.parsed(text)
            sample = options.within.value
            set_voxel_size(layer, sizes, unit, options.axes_keywords, viewer.layers, sample)
        except ValueError as error:
            self._on_error(error)
            return False
        self._display()
        self._rescale_edge_uncertainty(side_before, self._shortest_side(layer))
        # The same slice stays on show, at its new size.
        viewer.dims.set_point(range(-layer.ndim, 0), layer.data_to_world(position_in_data))
        _slice_anew(viewer)
        viewer.fit_to_view()
        return True

    def _display(self) -> None:
        """Fill the fields from the layer on show."""
        if self._shown.layer is None:
            return
        options = self._options
        try:
            sizes, unit, letters = voxel_size(self._shown.layer, options.axes_keywords)
        except ValueError:
            # The axes are half typed. Measure will say what is wrong.
            return
        text = " ".join("?" if np.isnan(size) else f"{size:.7g}" for size in sizes)
        self._displayed = (text, unit or "")
        options.spacing.value = text
        options.unit.value = unit or ""
        options.spacing.native.setPlaceholderText(" ".join(letters.lower()))
        options.spacing.native.setCursorPosition(0)
        options.periodic.name_axes(letters[-3:])

    def _shortest_side(self, layer: Layer) -> float:
        return min(voxel_size(layer, self._options.axes_keywords).sizes)

    def _rescale_edge_uncertainty(self, side_before: float, side_now: float) -> None:
        """Keep a typed uncertainty of the edge the same in voxels."""
        field = self._options.edge_uncertainty
        # The field may hold no number.
        with suppress(ValueError):
            uncertainty = float(field.value)
            factor = np.nan_to_num(side_now / side_before, nan=1)
            field.value = f"{uncertainty * factor:.3g}"
