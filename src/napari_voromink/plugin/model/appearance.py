"""What the results add to the viewer, and how much of that carries over to another table."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from napari.layers import Layer

from ...interface.kinds import is_map, kind_in
from ...plots.colour_scales import COLOUR_MAPS
from ...tables.summary import quantities, tensor_names

# The choice that switches each overlay on.
_SWITCHES = {
    "map": "window_map",
    "outlines": "outlines",
    "parallel set": "parallel_set",
    "ellipsoids": "ellipsoids",
    "contacts": "contacts",
    "axes": "n_axes",
    "voxel centres": "cloud",
    "selected": "highlight",
}
# The choices on each of `Kind.overlays`.
_CHOICES = {
    "colours": {"colour_by", "colour_map", "limits", "all_layers"},
    "glyphs": {"tensor", "n_axes", "ellipsoids"},
    "labels": {"true_shape", "outlines", "highlight", "contacts", "cloud", "parallel_set"},
    "map": {"window_map"},
    "normals": {"n_axes"},
}


@dataclass(frozen=True)
class Appearance:
    """What the results add to the viewer. Without ``colour_by``, labels keep their colours.

    The colours run between ``limits``, or else over the rows on show in all frames. With
    ``all_layers``, every measured layer that has the column is coloured on that one scale.
    ``owner`` is the id of the layer for which these choices were made, and ``of_a_map`` says
    that its table was a map.
    """

    colour_by: str | None = None
    tensor: str = "surface"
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
    owner: str | None = field(default=None, compare=False)
    of_a_map: bool = field(default=False, compare=False)

    @property
    def column(self) -> str:
        """The column that colours maps and ellipsoids, which have no colours of their own."""
        return self.colour_by or f"beta_{self.tensor}"

    @property
    def colouring(self) -> dict[str, Any]:
        """The choices that layers on one scale share."""
        return {name: getattr(self, name) for name in _CHOICES["colours"]}

    def without(self, roles: set[str]) -> "Appearance":
        """The same, with these overlays switched off."""
        switches = [_SWITCHES[role] for role in roles]
        return replace(self, **{name: type(getattr(self, name))(0) for name in switches})


def choices_for(table: pd.DataFrame) -> set[str]:
    """The choices that have an effect on this kind of table."""
    overlays = (
        ("colours", "glyphs", "map") if is_map(table.attrs) else kind_in(table.attrs).overlays
    )
    return {choice for overlay in overlays for choice in _CHOICES[overlay]}


def appearance_for(
    before: Appearance, layer: Layer, table: pd.DataFrame, deleted: set[str]
) -> Appearance:
    """Keep the choices that the table allows. Of another layer's, keep those on colours.

    The overlays whose roles were ``deleted`` by the user are switched off.
    """
    owner = str(layer.unique_id)
    tensors = tensor_names(table)
    if before.owner not in (owner, None):
        before = Appearance(**before.colouring, tensor=before.tensor, true_shape=before.true_shape)
        before = before if before.all_layers else replace(before, limits=None)
    before = before.without(deleted)
    if is_map(table.attrs) and not before.of_a_map:
        # A new map comes with the directions of its windows.
        before = replace(before, window_map=True, n_axes=before.n_axes or 1)
    if before.colour_by is not None and before.colour_by not in quantities(table):
        before = replace(before, colour_by=None, limits=None, all_layers=False)
    tensor = before.tensor if before.tensor in tensors else next(iter(tensors), "surface")
    return replace(before, tensor=tensor, owner=owner, of_a_map=is_map(table.attrs))
