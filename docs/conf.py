"""Sphinx's settings for the site, which scripts/docs builds. Its extensions are in _site."""

import sys
from pathlib import Path

import napari_voromink

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "napari-voromink"
author = "the napari-voromink contributors"
release = napari_voromink.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "markdown_pages",
    "public_interface",
]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]

# Headings get the anchors that GitHub gives them.
myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath", "html_image"]
# It would turn the two hyphens of a flag into a dash.
smartquotes = False

# Single backticks give code, and a link if they hold a public name.
default_role = "py:obj"
# The docstrings say in words what each parameter takes.
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "example_gallery.place_in_gallery",
    "image_scrapers": ("example_gallery.collect_saved_figures",),
    "capture_repr": (),
    "thumbnail_size": (560, 250),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
# The sidebar lists all pages, for which the bar at the top has no room.
html_sidebars = {"**": ["all-pages"]}
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": ["page-toc"]}
