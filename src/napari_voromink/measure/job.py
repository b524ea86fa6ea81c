"""One description of a measurement, shared by the command line and the widget."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..images.frames import Array
from ..images.geometry import Geometry, make_geometry
from ..images.masks import binary_values, split_binary
from .labels.measuring import measure_labels, profile_labels
from .labels.profiles import LabelProfiles
from .phase.measuring import measure_phase, profile_phase
from .points import profile_points
from .profiles import Profiles
from .surface import measure_surface, profile_surface

KINDS = ("labels", "pieces", "phase", "surface", "points")
_PLACEMENT = ("spacing", "unit", "axes", "per_slice", "origin", "direction")
_SAMPLING = ("r", "s", "renditions", "seed", "jobs")
_IMAGE = (*_PLACEMENT, *_SAMPLING, "rotate", "background", "check_labels", "resume")
_KEYWORDS = {
    "labels": (*_IMAGE, "about"),
    "phase": (*_IMAGE, "value", "within", "window"),
    "surface": ("spacing", "unit", *_SAMPLING),
    "points": ("unit", *_SAMPLING, "rotate", "about"),
}
_PROFILE: dict[str, Callable[..., Profiles]] = {
    "labels": profile_labels,
    "phase": profile_phase,
    "surface": profile_surface,
    "points": profile_points,
}
_MEASURE: dict[str, Callable[..., pd.DataFrame]] = {
    "labels": measure_labels,
    "phase": measure_phase,
    "surface": measure_surface,
}
# A mask that fills this much of every face of the image is a material, not particles.
_PHASE_SHARE = 0.25


@dataclass(frozen=True)
class Job:
    """What to measure, and the library's keywords. Those of another kind are ignored.

    The kind "auto" stands for labels, or for a binary image its pieces or its
    phase. "pieces" also reads the options ``value`` and ``connectivity``.
    """

    kind: str
    data: Array
    options: dict[str, Any] = field(default_factory=dict)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if self.options.get(name) is not None}

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that the function of this kind takes."""
        return self._given(*_KEYWORDS[self.kind])

    @property
    def geometry(self) -> Geometry:
        """Where the voxels of an image lie."""
        return make_geometry(self.data, **self._given(*_PLACEMENT))

    def decided(self) -> "Job":
        """The job with "auto" replaced by what the image holds."""
        if self.kind != "auto":
            return self
        if self.options.get("window") is not None or self.options.get("within") is not None:
            return replace(self, kind="phase")
        values = binary_values(self.data, self.options.get("axes"))
        if values is None or len(values) == 1:
            return replace(self, kind="labels")
        value = self.options.get("value")
        if value is None:
            background = self.options.get("background") or 0
            value = values[0] if background == values[1] else values[1]
        kind = "phase" if self._fills_the_faces(values[1]) else "pieces"
        return Job(kind, self.data, self.options | {"value": value})

    def _fills_the_faces(self, value: int) -> bool:
        frame = make_geometry(self.data, axes=self.options.get("axes")).frames(self.data)[0][1]
        for along in np.eye(frame.d, dtype=np.int64):
            for low in (0 * along, along * (frame.shape - 1)):
                if (
                    frame.read(low, np.where(along, low + 1, frame.shape)) == value
                ).mean() < _PHASE_SHARE:
                    return False
        return True

    @property
    def split_keywords(self) -> dict[str, Any]:
        """The keywords of `split_binary`."""
        given = self._given("value", "connectivity", "axes", "per_slice")
        return {{"value": "foreground"}.get(name, name): option for name, option in given.items()}

    def prepared(self) -> "Job":
        """The decided job, with a binary image split into labels."""
        job = self.decided()
        if job.kind != "pieces":
            return job
        return Job(
            "labels",
            split_binary(job.data, **job.split_keywords),
            job.options | {"background": None},
        )

    def method_for(self, method: str) -> str:
        """The triangles of a height map need no correction, so its default is LSQ."""
        return "lsq" if method == "corrected" and self.kind == "surface" else method

    def profile(
        self,
        at_least: float | None,
        reuse: Profiles | None = None,
        method: str | None = None,
        **control: Any,
    ) -> Profiles:
        """Profiles of a prepared job that serve the automatic R_n, and ``at_least``.

        Those of labels and phases may be limited to one ``method``.
        """
        keywords = self.keywords | control
        if self.kind == "labels":
            earlier = reuse if isinstance(reuse, LabelProfiles) else None
            return profile_labels(
                self.data, at_least=at_least, method=method, reuse=earlier, **keywords
            )
        if self.kind == "phase":
            keywords["method"] = method
        return _PROFILE[self.kind](self.data, at_least=at_least, **keywords)

    def measure(self, method: str, n: int, r_max: float | None, **control: Any) -> pd.DataFrame:
        """The table of a prepared job, without keeping profiles."""
        fit: dict[str, Any] = {"method": self.method_for(method), "n": n, "r_max": r_max}
        if self.kind == "points":
            return self.profile(r_max, **control).fit(**fit)
        return _MEASURE[self.kind](self.data, **fit, **self.keywords, **control)
