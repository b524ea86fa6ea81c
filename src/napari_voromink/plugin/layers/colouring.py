"""Borrow a layer's colours and its opacity, and give them back.

Borrow the colours of points, of shapes or of a surface's vertices, and give them back.
"""

from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Labels, Layer, Points, Surface
from napari.utils.colormaps import DirectLabelColormap
from numpy.typing import NDArray

from ...core.types import Bools, Floats

# A volume that writes no depth lets later layers show through.
_FADED = {"opacity": 0.3, "blending": "translucent_no_depth"}
# Else the layers below would change the colours, which are then not those of the bar.
_OPAQUE = {"opacity": 1.0}
# It is in none of the colour maps.
_NOT_MEASURED = np.ones(4, dtype=np.float32)
_OWN_COLOURS: WeakKeyDictionary[Layer, Any] = WeakKeyDictionary()


@dataclass
class _Look:
    """Why a layer does not look as it did, what it was ``given``, and what it had ``before``."""

    faded: bool = False
    coloured: bool = False
    given: dict[str, Any] = field(default_factory=dict)
    before: dict[str, Any] = field(default_factory=dict)

    def give_back(self, layer: Layer) -> None:
        """What the user has set in the meantime stays."""
        for name, value in self.before.items():
            if getattr(layer, name) == self.given[name]:
                setattr(layer, name, value)


_LOOKS: WeakKeyDictionary[Layer, _Look] = WeakKeyDictionary()


def _restyle(layer: Layer, **reasons: Any) -> None:
    look = _LOOKS[layer] = replace(_LOOKS.get(layer, _Look()), **reasons)
    wanted = _FADED if look.faded else _OPAQUE if look.coloured else {}
    if wanted != look.given:
        look.give_back(layer)
        look.given, look.before = wanted, {name: getattr(layer, name) for name in wanted}
        for name, value in wanted.items():
            setattr(layer, name, value)


def _assign(layer: Labels, colormap: Any) -> None:
    colormap.use_selection, colormap.selection = layer.show_selected_label, layer.selected_label
    layer.colormap = colormap


def paint(
    layer: Labels,
    ids: NDArray[np.integer],
    colours: Floats | None,
    known: list[int] | None = None,
) -> None:
    """Of the ``known`` labels show only these, in these colours or in their own.

    Any other label was painted since the layer was measured, and is white.
    """
    own = _OWN_COLOURS.setdefault(layer, layer.colormap)
    _restyle(layer, coloured=colours is not None)
    if colours is None:
        colours = own.model_copy(update={"use_selection": False}).map(ids.astype(layer.dtype))
    clear = np.zeros(4, dtype=np.float32)
    others = clear if known is None else _NOT_MEASURED
    # napari takes a map with no label in it for "use the default colours".
    colormap = DirectLabelColormap(color_dict={None: others, 0 if len(ids) else 1: clear})
    # Added afterwards, because the constructor parses each colour on its own, slowly.
    colormap.color_dict.update(dict.fromkeys(known or (), clear))
    colormap.color_dict.update(
        zip(ids.tolist(), np.asarray(colours, dtype=np.float32), strict=True)
    )
    colormap.color_dict[0] = clear
    _assign(layer, colormap)


def unpaint(layer: Layer) -> None:
    """Give the layer its own colour map and opacity back."""
    if layer in _OWN_COLOURS:
        _assign(layer, _OWN_COLOURS.pop(layer))
        _restyle(layer, coloured=False)


def fade(layer: Layer, faded: bool) -> None:
    """Make a volume see-through, so that it does not hide what is drawn inside it."""
    _restyle(layer, faded=faded)


def restore_copy(copy: Layer, original: Layer) -> None:
    """Give a duplicate the look that its original will get back."""
    if original in _OWN_COLOURS:
        own = _OWN_COLOURS[original]
        _assign(copy, type(own)(**dict(own)))
    _LOOKS.get(original, _Look()).give_back(copy)


_PLAIN, _LEFT_OUT = (0.8, 0.8, 0.8, 1.0), (0.5, 0.5, 0.5, 0.15)
_OWN: WeakKeyDictionary[Layer, dict[str, Any]] = WeakKeyDictionary()


def element_count(layer: Layer) -> int:
    """How many vertices, points or shapes it has."""
    return len(layer.vertices if isinstance(layer, Surface) else layer.data)


def _own_look(layer: Layer) -> dict[str, Any]:
    if isinstance(layer, Surface):
        return {"vertex_colors": layer.vertex_colors}
    own = {"face_color": layer.face_color.copy(), "face_color_mode": layer.face_color_mode}
    return own | ({"shown": layer.shown.copy()} if isinstance(layer, Points) else {})


def _assign_look(layer: Layer, look: dict[str, Any]) -> None:
    # napari tells of a surface's new colours as of new data, which would make its result stale.
    with layer.events.data.blocker():
        for name, value in look.items():
            setattr(layer, name, value)


def _follow_deletions(event: Any) -> None:
    own = _OWN.get(event.source, {})
    for name, value in own.items():
        if getattr(event, "action", None) == "removed" and isinstance(value, np.ndarray):
            own[name] = value[~np.isin(np.arange(len(value)), event.data_indices)]


def paint_elements(layer: Layer, chosen: Bools, colours: Floats | None) -> None:
    """Show the ``chosen`` in these colours or their own. Other points hide, and the rest fades."""
    if layer not in _OWN or len(_OWN[layer].get("face_color", chosen)) != len(chosen):
        unpaint_elements(layer)
        _OWN[layer] = _own_look(layer)
        layer.events.data.connect(_follow_deletions)
    own = _OWN[layer]
    name = next(iter(own))
    base = own[name] if colours is None else colours
    base = base if np.shape(base) == (len(chosen), 4) else _PLAIN
    if isinstance(layer, Points):
        _assign_look(layer, {name: base, "shown": chosen & own["shown"]})
    else:
        _assign_look(layer, {name: np.where(chosen[:, None], base, _LEFT_OUT)})


def unpaint_elements(layer: Layer) -> None:
    """Elements that were added in the meantime stay as they are."""
    if layer not in _OWN:
        return
    layer.events.data.disconnect(_follow_deletions)
    count, look = element_count(layer), _OWN.pop(layer)
    for name, value in look.items():
        if isinstance(value, np.ndarray) and len(value) != count:
            now = getattr(layer, name)
            look[name] = np.concatenate([value[:count], now[len(value) : count]])
    if count:
        _assign_look(layer, look)
