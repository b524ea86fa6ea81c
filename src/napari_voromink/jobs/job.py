"""One description of a measurement, shared by the command line and the widget."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from inspect import signature
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.types import Array
from ..images.geometry import Geometry, checked_axes, make_geometry
from ..interface.kinds import Kind
from ..interface.options import (
    EDGE_UNCERTAINTY,
    METHOD,
    N,
    Option,
    Stage,
    given,
    options_in,
    options_of,
)
from ..measure.engine.profiles import Profiles


def _public(name: str | None) -> Callable[..., Any]:
    """A public function, imported on first use: points and height maps need much of SciPy."""
    function: Callable[..., Any] = getattr(import_module("..", __package__), str(name))
    return function


def _taken_by(function: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    taken = signature(function).parameters
    return {name: own for name, own in keywords.items() if name in taken}


class Provenance(NamedTuple):
    """Who named the axes and gave the spacing, which part of a file was read, and in what unit."""

    axes: str | None = None
    spacing: str | None = None
    dataset: str | None = None
    height_unit: str | None = None


class Fit(NamedTuple):
    """The parameters that need no new pass."""

    r_max: float | None = None
    n: int = N.default
    method: str = METHOD.default


@dataclass(frozen=True)
class Job:
    """What to measure, and the library's keywords. Those of another kind are ignored.

    The functions of `preparing` turn any job into one that can be measured. ``recorded``
    tells how its data were made, and goes into the attrs of the table.
    """

    kind: Kind
    data: Array
    options: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    recorded: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option in options_in(Stage.CHOOSE, Stage.SEGMENT, Stage.SAMPLE):
            if option.is_set(value := self.options.get(option.name)):
                option.checked(value)

    def given(self, *options: Option) -> dict[str, Any]:
        """The values of those options that are set."""
        return given(self.options, *options)

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that the function of this kind takes, but for those of the fit."""
        own = self.given(*(own for own in options_of(self.kind) if own.stage is not Stage.FIT))
        return _taken_by(_public(self.kind.measure or self.kind.profile), own)

    @property
    def geometry(self) -> Geometry:
        """Where the voxels of an image lie."""
        return make_geometry(self.data, **self.given(*options_in(Stage.PLACE)))

    def describe(self) -> str:
        """One line on how the data are understood and who says so, to show up a wrong guess."""
        part = f"{self.provenance.dataset}: " if self.provenance.dataset else ""
        return part + _DESCRIPTIONS[self.kind.data](self)

    def fit_keywords(self, fit: Fit) -> dict[str, Any]:
        """Those of the fit, with the method that serves this kind."""
        return fit._replace(method=self.kind.method_for(fit.method))._asdict()

    def profile(self, fit: Fit, reuse: Profiles | None = None, **control: Any) -> Profiles:
        """Profiles that serve this fit, and the automatic R_n."""
        function = _public(self.kind.profile)
        more = {"method": self.kind.method_for(fit.method), "reuse": reuse}
        more = _taken_by(function, more | control)
        made: Profiles = function(self.data, at_least=fit.r_max, **self.keywords | more)
        return made

    def fitted(self, profiles: Profiles, fit: Fit) -> pd.DataFrame:
        """The table of this job's profiles."""
        return self._noted(profiles.table(**self.fit_keywords(fit)))

    def measure(self, fit: Fit = Fit(), **control: Any) -> pd.DataFrame:  # noqa: B008
        """The table, without keeping profiles."""
        fitting = self.fit_keywords(fit) if self.kind.profile else {}
        if self.kind.measure is None:
            return self._noted(self.profile(fit, **control).fit(**fitting))
        function = _public(self.kind.measure)
        return self._noted(
            function(self.data, **self.keywords | fitting | _taken_by(function, control))
        )

    def scales(self, **more: Any) -> pd.DataFrame:
        """The table of scales. A phase is taken whole, even if it is mapped."""
        function = _public("measure_scales")
        keywords = _taken_by(function, self.keywords) | more
        return self._noted(function(self.data, kind=self.kind.name, **keywords))

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        # What the user gave for this measurement counts before what segmenting estimated.
        table.attrs |= self.recorded | given(table.attrs, EDGE_UNCERTAINTY)
        return table


def _describe_points(job: Job) -> str:
    count, d = job.data.shape
    return f"{count} points, as {'ZYX'[-d:]}"


def _describe_heights(job: Job) -> str:
    known, (y, x) = job.provenance, np.broadcast_to(np.ravel(job.options["spacing"])[-2:], 2)
    unit = job.options.get("unit") or "(no unit)"
    heights = f"in {known.height_unit}" if known.height_unit else "taken in the same unit"
    return (
        f"{' × '.join(map(str, job.data.shape))} as YX, 1 frame, pixel size y {y:.6g}, "
        f"x {x:.6g} {unit} (from {known.spacing}), heights {heights}"
    )


def _describe_segmenting(recorded: dict[str, Any]) -> str:
    used = recorded["threshold"]
    level = "a threshold for each frame" if isinstance(used, list | None) else f"{used:g}"
    side = {"bright": "above", "dark": "at and below"}.get(recorded["objects"])
    how = f"{side} {level}" + " (Otsu)" * bool(recorded["threshold_setting"] == "otsu")
    if recorded["threshold_setting"] == "auto":
        what = "three classes" if recorded.get("classes") == 3 else f"{recorded['objects']} objects"
        how = f"into {what} by a model of the scan"
    return (
        f", segmented {how}"
        + " and split" * bool(recorded["split"])
        + ", then edited" * bool(recorded.get("edited_after_segmenting"))
    )


def _describe_image(job: Job) -> str:
    geometry, known = job.geometry, job.provenance
    axes = checked_axes(job.data, job.options.get("axes"))
    frames = prod(geometry.shape[axis] for axis in geometry.frame_axes.values())
    sizes = ", ".join(
        f"{axes[axis].lower()} {step:.6g}"
        for axis, step in zip(geometry.spatial, geometry.spacing, strict=True)
    )
    unit = "(no unit)" if geometry.unit == "unit" else geometry.unit
    voxels = (
        "no voxel size" if unit == "voxel" else f"voxel size {sizes} {unit} (from {known.spacing})"
    )
    return (
        f"{' × '.join(map(str, geometry.shape))} as {axes} "
        f"({f'from {known.axes}' if known.axes else 'assumed'}), "
        f"{frames} frame{'s' * (frames > 1)} in {geometry.d}D, {voxels}"
        + (_describe_segmenting(job.recorded) if "threshold" in job.recorded else "")
    )


def _describe_mesh(job: Job) -> str:
    (count, d), faces = job.data.shape, len(job.options["faces"])
    return f"{count} vertices and {faces} {'triangles' if d == 3 else 'edges'}, as {'ZYX'[-d:]}"


_DESCRIPTIONS = {
    "image": _describe_image,
    "heights": _describe_heights,
    "points": _describe_points,
    "mesh": _describe_mesh,
}
