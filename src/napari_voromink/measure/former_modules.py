"""Let pickles of earlier releases find the classes that have moved since.

A pickle names the module of each class in it. Profiles can be pickled, so the modules of their
parts must stay importable under their released names. Each such pickle first imports this
package, which calls `keep_importable`. The table here is only ever added to.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
# From the released name of a module to the module that holds its classes today.
_HOMES = {
    "measure.plan": "measure.engine.plan",
    "measure.settings": "measure.engine.settings",
    "measure.sums": "measure.engine.regions",
    "measure.phase.sample_size": "measure.phase.windows",
    "measure.points.corrected": "measure.points.estimates",
    "measure.points.published": "measure.points.estimates",
    "measure.points.voxels": "measure.points.estimates",
    "measure.surface.triangles": "measure.surface.sampling",
    "voronoi.voronoi_tensors": "voronoi.moments",
}
_FULL_HOMES = {f"{_PACKAGE}.{former}": f"{_PACKAGE}.{home}" for former, home in _HOMES.items()}


class _FormerModules:
    """A finder and loader for Python's import system, which knows the former names alone."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _FULL_HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_FULL_HOMES[module.__name__])
        for name, member in vars(home).items():
            if isinstance(member, type):
                setattr(module, name, member)


def keep_importable() -> None:
    """Make the former names importable. Nothing is loaded until a pickle asks for one."""
    sys.meta_path.append(_FormerModules())
