"""Borrow the colours and the opacity of a layer, and give them back.

Labels get a colour map of ours. Points, shapes and the vertices of a surface, which are called
elements here, get a colour each. What the user had is kept in the layer's `Look`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points, Surface
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray

from ...core.types import Bools, Floats
from ..model.state import Look, state_of

# A volume that writes no depth lets later layers show through.
_FADED = {"opacity": 0.3, "blending": "translucent_no_depth"}
# Else the layers below would change the colours, which are then not those of the bar.
_OPAQUE = {"opacity": 1.0}
# RGBA of a label that was not measured. White is in none of the colour maps.
_NOT_MEASURED = np.ones(4, dtype=np.float32)
# RGBA of a label that is left out, but should not seem to be gone.
_FAINT = np.array([0.5, 0.5, 0.5, 0.35], dtype=np.float32)
# RGBA of an element that has no colour of its own.
_PLAIN = (0.8, 0.8, 0.8, 1.0)
# RGBA of a shape or a vertex that the filters leave out.
_LEFT_OUT = (0.5, 0.5, 0.5, 0.15)


def paint(
    layer: Labels,
    ids: NDArray[np.integer],
    colours: Floats | None,
    known: list[int] | None = None,
    faint: Sequence[int] = (),
    coloured_as: NDArray[np.integer] | None = None,
) -> None:
    """Show only the labels ``ids``, in the given colours or else in the user's.

    The other ``known`` labels are hidden, but for the ``faint`` ones. Any label beyond those was
    painted since the layer was measured, and is white. ``coloured_as`` names for each label
    another id, whose colour in the user's map it takes.
    """
    look = state_of(layer).look
    if look.users_colormap is None:
        look.users_colormap = layer.colormap
    look.coloured = colours is not None
    _apply_opacity(layer, look)
    if colours is None:
        users_colormap = look.users_colormap.model_copy(update={"use_selection": False})
        colour_ids = ids if coloured_as is None else coloured_as
        colours = users_colormap.map(colour_ids.astype(layer.dtype))
    clear = np.zeros(4, dtype=np.float32)
    others = clear if known is None else _NOT_MEASURED
    # napari takes a map with no label in it for "use the default colours".
    colormap = DirectLabelColormap(color_dict={None: others, 0 if len(ids) else 1: clear})
    # Added afterwards, because the constructor parses each colour on its own, slowly.
    colormap.color_dict.update(dict.fromkeys(known or (), clear))
    colormap.color_dict.update(dict.fromkeys(faint, _FAINT))
    colormap.color_dict.update(
        zip(ids.tolist(), np.asarray(colours, dtype=np.float32), strict=True)
    )
    colormap.color_dict[0] = clear
    _set_colormap(layer, colormap)


def unpaint(layer: Layer) -> None:
    """Give a Labels layer the user's colour map and opacity back."""
    look = state_of(layer).look
    users_colormap = look.users_colormap
    if users_colormap is None:
        return
    look.users_colormap = None
    look.coloured = False
    _set_colormap(layer, users_colormap)
    _apply_opacity(layer, look)


def fade(layer: Layer, faded: bool) -> None:
    """Make a volume see-through, so that it does not hide what is drawn inside it, or undo that."""
    look = state_of(layer).look
    look.faded = faded
    _apply_opacity(layer, look)


def restore_copy(copy: Layer, original: Layer) -> None:
    """Give a duplicate the look that its original will get back."""
    look = state_of(original).look
    if look.users_colormap is not None:
        colormap_type = type(look.users_colormap)
        _set_colormap(copy, colormap_type(**dict(look.users_colormap)))
    _give_back_opacity(copy, look)


def _set_colormap(layer: Labels, colormap: Any) -> None:
    colormap.use_selection = layer.show_selected_label
    colormap.selection = layer.selected_label
    layer.colormap = colormap


def _apply_opacity(layer: Layer, look: Look) -> None:
    """Set the opacity and the blending that a look calls for, if those have changed."""
    wanted: dict[str, Any] = {}
    if look.faded:
        wanted = _FADED
    elif look.coloured:
        wanted = _OPAQUE
    if wanted == look.applied:
        return
    _give_back_opacity(layer, look)
    look.applied = wanted
    look.replaced = {name: getattr(layer, name) for name in wanted}
    for name, value in wanted.items():
        setattr(layer, name, value)


def _give_back_opacity(layer: Layer, look: Look) -> None:
    """Undo what a look has applied. What the user has set in the meantime stays."""
    for name, value in look.replaced.items():
        if getattr(layer, name) == look.applied[name]:
            setattr(layer, name, value)


def element_count(layer: Layer) -> int:
    """Count the vertices, points or shapes of a layer."""
    return len(layer.vertices if isinstance(layer, Surface) else layer.data)


def paint_elements(layer: Layer, chosen: Bools, colours: Floats | None) -> None:
    """Show the ``chosen`` elements in the given colours, or else in the user's.

    The other points are hidden, and the other shapes and vertices are faint.
    """
    look = state_of(layer).look
    count_has_changed = len(look.users_elements.get("face_color", chosen)) != len(chosen)
    if not look.users_elements or count_has_changed:
        unpaint_elements(layer)
        look.users_elements = _element_properties(layer)
        layer.events.data.connect(_follow_deletions)
    colour_property = "vertex_colors" if isinstance(layer, Surface) else "face_color"
    rgba = look.users_elements[colour_property] if colours is None else colours
    if np.shape(rgba) != (len(chosen), 4):
        rgba = _PLAIN
    if isinstance(layer, Points):
        properties = {colour_property: rgba, "shown": chosen & look.users_elements["shown"]}
    else:
        properties = {colour_property: np.where(chosen[:, None], rgba, _LEFT_OUT)}
    _set_element_properties(layer, properties)


def unpaint_elements(layer: Layer) -> None:
    """Give elements the user's colours back. Those added in the meantime stay as they are."""
    look = state_of(layer).look
    properties = look.users_elements
    if not properties:
        return
    look.users_elements = {}
    layer.events.data.disconnect(_follow_deletions)
    count = element_count(layer)
    for name, kept in properties.items():
        if isinstance(kept, np.ndarray) and len(kept) != count:
            added = getattr(layer, name)[len(kept) : count]
            properties[name] = np.concatenate([kept[:count], added])
    if count:
        _set_element_properties(layer, properties)


def _element_properties(layer: Layer) -> dict[str, Any]:
    """Read the properties of a layer that `paint_elements` changes."""
    if isinstance(layer, Surface):
        return {"vertex_colors": layer.vertex_colors}
    properties = {"face_color": layer.face_color.copy(), "face_color_mode": layer.face_color_mode}
    if isinstance(layer, Points):
        properties["shown"] = layer.shown.copy()
    return properties


def _set_element_properties(layer: Layer, properties: dict[str, Any]) -> None:
    # napari tells of a surface's new colours as of new data, which would make its result stale.
    with layer.events.data.blocker():
        for name, value in properties.items():
            setattr(layer, name, value)


def _follow_deletions(event: Any) -> None:
    """Drop the kept colours of the elements that the user has deleted."""
    if getattr(event, "action", None) != "removed":
        return
    properties = state_of(event.source).look.users_elements
    for name, kept in properties.items():
        if isinstance(kept, np.ndarray):
            properties[name] = kept[~np.isin(np.arange(len(kept)), event.data_indices)]
