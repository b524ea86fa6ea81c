"""What the results add to the viewer, and how much of that carries over to another table.

An `Appearance` holds the choices of the Show tab, and is replaced whole when one changes.
`choices_for` says which choices a table allows, and `appearance_for` adapts them to a new table.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from napari.layers import Layer

from ...interface.kinds import is_map, kind_in
from ...plots.colour_scales import COLOUR_MAPS
from ...tables.summary import quantities, tensor_names
from .picks import GROUP

_DEFAULT_TENSOR = "surface"
# By the role of an overlay, the choice that switches it off.
_SWITCHED_OFF: dict[str, dict[str, Any]] = {
    "map": {"window_map": False},
    "outlines": {"outlines": False},
    "parallel set": {"parallel_set": False},
    "ellipsoids": {"ellipsoids": False},
    "contacts": {"contacts": False},
    "axes": {"n_axes": 0},
    "voxel centres": {"cloud": False},
    "selected": {"highlight": False},
    "alone": {"isolate": False},
}
# For each entry of `Kind.overlays`, and for maps, the choices that act on it.
_CHOICES = {
    "colours": {"colour_by", "colour_map", "limits", "all_layers"},
    "glyphs": {"tensor", "n_axes", "ellipsoids"},
    "labels": {"true_shape", "outlines", "highlight", "contacts", "cloud", "parallel_set"},
    "map": {"window_map"},
    "normals": {"n_axes", "highlight"},
}
# What the viewer can draw of a map, whatever its kind.
_OVERLAYS_OF_A_MAP = frozenset({"colours", "glyphs", "map"})


@dataclass(frozen=True)
class Appearance:
    """What the results add to the viewer.

    Attributes
    ----------
    colour_by, colour_map
        The column that colours the objects, and its colours. Without a column, labels keep
        the colours that they have.
    limits
        The values at the ends of the colour map. Without them, the colours run over the rows on
        show in all frames.
    all_layers
        Whether every measured layer that has the column is coloured on one scale.
    tensor, n_axes
        The tensor that is drawn, and how many of its axes.
    true_shape
        Whether each ellipsoid has its grain's volume and proportions, whatever the tensor.
    ellipsoids, cloud, parallel_set, outlines, highlight, contacts, window_map
        Whether each of these overlays is on.
    isolate
        Whether the selected grain is alone in the viewer. It ends with each new table.
    owner, of_a_map
        The id of the layer for which these choices were made, and whether its table was a map.
    """

    colour_by: str | None = None
    tensor: str = _DEFAULT_TENSOR
    n_axes: int = 0
    ellipsoids: bool = False
    cloud: bool = False
    parallel_set: bool = False
    colour_map: str = COLOUR_MAPS[0]
    limits: tuple[float | None, float | None] | None = None
    all_layers: bool = False
    true_shape: bool = False
    outlines: bool = True
    highlight: bool = True
    contacts: bool = False
    window_map: bool = True
    isolate: bool = False
    owner: str | None = field(default=None, compare=False)
    of_a_map: bool = field(default=False, compare=False)

    @property
    def column(self) -> str:
        """The column that colours maps and ellipsoids, which have no colours otherwise."""
        if self.colour_by is None or self.colour_by == GROUP:
            return f"beta_{self.tensor}"
        return self.colour_by

    @property
    def has_scale(self) -> bool:
        """Whether the objects are coloured by numbers, and not by groups or as the user likes."""
        return self.colour_by not in (None, GROUP)

    @property
    def colouring(self) -> dict[str, Any]:
        """The choices that layers on one scale share."""
        return {name: getattr(self, name) for name in _CHOICES["colours"]}

    def without(self, roles: set[str]) -> "Appearance":
        """Return a copy in which the overlays of these roles are switched off."""
        changes: dict[str, Any] = {}
        for role in roles:
            changes |= _SWITCHED_OFF[role]
        return replace(self, **changes)


def choices_for(table: pd.DataFrame) -> set[str]:
    """Return the names of the choices that have an effect on this kind of table."""
    overlays = _OVERLAYS_OF_A_MAP if is_map(table.attrs) else kind_in(table.attrs).overlays
    return {choice for overlay in overlays for choice in _CHOICES[overlay]}


def _carried_to_another_layer(appearance: Appearance) -> Appearance:
    """Keep the choices of colours and of the tensor, and reset the overlays."""
    carried = Appearance(
        **appearance.colouring, tensor=appearance.tensor, true_shape=appearance.true_shape
    )
    return carried if carried.all_layers else replace(carried, limits=None)


def appearance_for(
    before: Appearance, layer: Layer, table: pd.DataFrame, deleted: set[str]
) -> Appearance:
    """Adapt earlier choices to a layer's table, and drop those that the table does not allow.

    The overlays whose roles were ``deleted`` by the user are switched off.
    """
    owner = str(layer.unique_id)
    appearance = before
    if before.owner not in (owner, None):
        appearance = _carried_to_another_layer(before)
    appearance = appearance.without(deleted)

    of_a_map = is_map(table.attrs)
    if of_a_map and not appearance.of_a_map:
        # A new map comes with the directions of its windows.
        appearance = replace(appearance, window_map=True, n_axes=appearance.n_axes or 1)
    if appearance.colour_by not in (None, GROUP, *quantities(table)):
        appearance = replace(appearance, colour_by=None, limits=None, all_layers=False)
    tensors = tensor_names(table)
    if appearance.tensor not in tensors:
        appearance = replace(appearance, tensor=next(iter(tensors), _DEFAULT_TENSOR))
    return replace(appearance, owner=owner, of_a_map=of_a_map, isolate=False)
