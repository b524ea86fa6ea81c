"""The layers that napari offers under File > Open Sample.

The reader imports this module, so the generators of the data are loaded only on first use.
"""

from typing import Any

# A layer as napari takes it from a plugin: its data, its keywords, and the name of its type.
LayerData = tuple[Any, dict[str, Any], str]


def polycrystal_sample() -> list[LayerData]:
    """Return the labels of grains that are stretched along x."""
    from ..shapes.samples import polycrystal

    return [(polycrystal(), {"name": "polycrystal", "units": ("um",) * 3}, "labels")]


def bodies_sample() -> list[LayerData]:
    """Return known bodies, with their exact values in the features, where results go too."""
    from ..shapes.samples import known_bodies

    labels, exact_values = known_bodies()
    return [(labels, {"name": "known bodies", "features": exact_values}, "labels")]


def scan_sample() -> list[LayerData]:
    """Return a greyscale scan, which has to be segmented first."""
    from ..shapes.samples import sample_scan

    placement = {"scale": (2.5,) * 3, "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return [(sample_scan(), {"name": "scan", **placement}, "image")]
