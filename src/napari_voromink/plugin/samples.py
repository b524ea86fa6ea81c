"""napari's sample data. The reader imports this module, so the generators load on first use."""

from typing import Any

LayerData = tuple[Any, dict[str, Any], str]


def polycrystal_sample() -> list[LayerData]:
    """Grains stretched along x."""
    from ..shapes.samples import polycrystal

    return [(polycrystal(), {"name": "polycrystal", "units": ("um",) * 3}, "labels")]


def bodies_sample() -> list[LayerData]:
    """The exact values are in the layer's features, beside which the results will stand."""
    from ..shapes.samples import known_bodies

    labels, exact = known_bodies()
    return [(labels, {"name": "known bodies", "features": exact}, "labels")]


def scan_sample() -> list[LayerData]:
    """Greyscale, to be segmented first."""
    from ..shapes.samples import sample_scan

    placement = {"scale": (2.5,) * 3, "units": ("um",) * 3, "axis_labels": ("z", "y", "x")}
    return [(sample_scan(), {"name": "scan", **placement}, "image")]
