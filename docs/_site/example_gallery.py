"""Tell sphinx-gallery the order of the examples, and where their figures are."""

import shutil
from pathlib import Path
from typing import Any

from sphinx_gallery.scrapers import figure_rst

# The examples from the most common task on. Any other comes last.
_ORDER = [
    "scan_to_figure",
    "labels_from_another_program",
    "porous_phase",
    "grains_under_load",
    "rough_surface",
    "choosing_the_radius",
]


def place_in_gallery(file_name: str) -> tuple[int, str]:
    """Return the key by which an example is sorted."""
    name = Path(file_name).stem
    return (_ORDER.index(name) if name in _ORDER else len(_ORDER)), name


def collect_saved_figures(_block: Any, state: dict[str, Any], settings: dict[str, Any]) -> str:
    """Move the PNG files that a part of an example has saved to the site, and show them.

    The library's figures are not pyplot's, where sphinx-gallery would look for them.
    """
    images = []
    for saved in sorted(Path(state["src_file"]).parent.glob("*.png")):
        images.append(shutil.move(saved, next(state["image_path_iterator"])))
    return figure_rst(images, settings["src_dir"])
