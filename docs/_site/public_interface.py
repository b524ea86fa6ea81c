"""List the public names in docs/api, from which autosummary makes a page for each docstring.

The names are those of ``__all__``, so a new function needs no entry here.
"""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config

import napari_voromink as vm

# The heading for the functions of each folder of the package. The rest come under `_OTHER`.
_HEADINGS = {
    "segmenting": "From a scan to labels",
    "images": "From a scan to labels",
    "shapes": "From a scan to labels",
    "measure": "Measuring",
    "estimators": "The paper's estimators",
    "tables": "Working with tables",
    "plots": "Figures",
    "io": "Files",
}
_OTHER = "Warnings and errors"

_INTRODUCTION = """\
Functions
=========

The examples on these pages begin with these imports::

    import numpy as np
    import pandas as pd

    import napari_voromink as vm

.. module:: napari_voromink
"""

# Functions return these classes, but nobody needs to import them.
_RESULTS = """
What functions return
---------------------

.. autoclass:: napari_voromink.measure.engine.profiles.Profiles()
   :members: fit, methods, radii, smallest, r_max

.. autoclass:: napari_voromink.tables.fabric.Fabric()

.. autoclass:: napari_voromink.tables.summary.Overall()
"""


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("config-inited", _write_index)
    app.connect("autodoc-process-docstring", _link_pages)


def _write_index(app: Sphinx, _config: Config) -> None:
    """Write the page that lists all public names under their headings."""
    sections: dict[str, list[str]] = {heading: [] for heading in (*_HEADINGS.values(), _OTHER)}
    for prefix, module in (("", vm), ("io.", vm.io)):
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member):
                folder = member.__module__.split(".")[1]
                sections[_HEADINGS.get(folder, _OTHER)].append(prefix + name)

    lines = [_INTRODUCTION]
    for heading, names in sections.items():
        lines += [heading, "-" * len(heading), ""]
        lines += [
            ".. autosummary::",
            "   :toctree:",
            "   :signatures: none",
            "   :template: name.rst",
            "",
        ]
        lines += [f"   {name}" for name in names]
        lines.append("")
    index = Path(app.srcdir, "api", "index.rst")
    index.parent.mkdir(exist_ok=True)
    index.write_text("\n".join([*lines, _RESULTS]), "utf-8")


def _link_pages(*arguments: Any) -> None:
    """Turn a docstring's mention of a page, such as docs/files.md, into a link that is checked."""
    lines = arguments[-1]
    lines[:] = [re.sub(r"\bdocs/([\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]
