"""One description of a measurement, shared by the command and the window.

A `Job` holds data, a kind and the options for all kinds. `calls_of` tells which functions of
the library measure a kind and what they take, so the job passes on just the options that
apply. The steps in `jobs.preparing` come first, and turn any job into one that can be measured.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.cancelling import Progress
from ..core.types import Array
from ..images.geometry import Geometry, checked_axes, make_geometry
from ..interface import kinds
from ..interface import options as opt
from ..interface.kinds import Kind
from ..interface.options import Option, Stage, given, options_in, options_of
from ..measure.engine.profiles import Profiles
from ..measure.engine.settings import check_fit
from ..tables.notes import add_doubts_to_notes

# The options of other stages act before a kind's function is called, or on its result.
_STAGES_OF_MEASURING = (Stage.CHOOSE, Stage.PLACE, Stage.SAMPLE, Stage.RUN)
# What `measure_scales` takes from a job.
OPTIONS_OF_SCALES = (
    *options_in(Stage.PLACE),
    opt.VALUE,
    opt.WITHIN,
    opt.BACKGROUND,
    opt.CLOSE_LINES,
    opt.FILL_HOLES,
    opt.KEEP_GRID,
    opt.CHECK_LABELS,
    opt.RENDITIONS,
    opt.SEED,
    opt.JOBS,
)
# The share by which R_n may exceed the last radius of the profiles, through rounding alone.
_RADIUS_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Calls:
    """The functions of the library that measure a kind, and what they take.

    Attributes
    ----------
    measure
        Gives the table. Without it, the profiles are fitted.
    profile
        Gives the profiles, if the kind has any.
    takes_spacing
        False for coordinates, which are scaled before they get into a job.
    takes_progress
        Whether the functions take ``progress`` and ``cancel``.
    profile_takes_method
        Whether the profiles depend on the method that they will be fitted by.
    profile_takes_reuse
        Whether earlier profiles can serve for the objects that have not changed.
    """

    measure: Callable[..., pd.DataFrame] | None = None
    profile: Callable[..., Profiles] | None = None
    takes_spacing: bool = True
    takes_progress: bool = True
    profile_takes_method: bool = False
    profile_takes_reuse: bool = False


# Each kind is imported on first use, since points and height maps need much of SciPy.


def _calls_of_labels() -> Calls:
    from ..measure.labels.measure_labels import measure_labels, profile_labels

    return Calls(
        measure_labels, profile_labels, profile_takes_method=True, profile_takes_reuse=True
    )


def _calls_of_contacts() -> Calls:
    from ..measure.contacts import measure_contacts

    return Calls(measure_contacts)


def _calls_of_phase() -> Calls:
    from ..measure.phase.measure_phase import measure_phase, profile_phase

    return Calls(measure_phase, profile_phase, profile_takes_method=True)


def _calls_of_phases() -> Calls:
    from ..measure.phase.measure_phases import measure_phases

    return Calls(measure_phases)


def _calls_of_surface() -> Calls:
    from ..measure.surface.measure_surface import measure_surface, profile_surface

    return Calls(measure_surface, profile_surface)


def _calls_of_points() -> Calls:
    from ..measure.points.profiles import profile_points

    return Calls(profile=profile_points, takes_spacing=False, profile_takes_method=True)


def _calls_of_cells() -> Calls:
    from ..measure.meshes.measure_cells import measure_cells

    return Calls(measure_cells, takes_spacing=False)


def _calls_of_mesh() -> Calls:
    from ..measure.meshes.measure_mesh import measure_mesh

    return Calls(measure_mesh, takes_spacing=False, takes_progress=False)


_CALLS: dict[Kind, Callable[[], Calls]] = {
    kinds.LABELS: _calls_of_labels,
    kinds.CONTACTS: _calls_of_contacts,
    kinds.PHASE: _calls_of_phase,
    kinds.PHASES: _calls_of_phases,
    kinds.SURFACE: _calls_of_surface,
    kinds.POINTS: _calls_of_points,
    kinds.POINT_CELLS: _calls_of_cells,
    kinds.MESH: _calls_of_mesh,
}


def calls_of(kind: Kind) -> Calls:
    """Import the functions of a kind that is decided, and needs no splitting."""
    return _CALLS[kind]()


def options_passed_to(kind: Kind) -> list[Option]:
    """List the options that a job passes to a kind's functions, apart from those of the fit."""
    options = [option for option in options_of(kind) if option.stage in _STAGES_OF_MEASURING]
    if not calls_of(kind).takes_spacing:
        options.remove(opt.SPACING)
    return options


class Provenance(NamedTuple):
    """Who named the axes and gave the spacing, which part of a file was read, and in what unit."""

    axes: str | None = None
    spacing: str | None = None
    dataset: str | None = None
    height_unit: str | None = None


class Fit(NamedTuple):
    """The parameters that can change without a new pass over the data."""

    r_max: float | None = None
    n: int = opt.N.default
    method: str = opt.METHOD.default


@dataclass(frozen=True)
class Job:
    """What to measure, and how.

    Attributes
    ----------
    kind, data
        The kind of object, and the image, heights or coordinates that hold it.
    options
        The library's keywords. Those that act only on other kinds are ignored.
    provenance
        Where the calibration comes from.
    recorded
        How the data were made, such as the settings of segmenting. All of it goes into the
        attrs of the table, and a doubt about the segmentation into the note of every row.
    """

    kind: Kind
    data: Array
    options: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    recorded: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for option in options_in(Stage.CHOOSE, Stage.SEGMENT, Stage.SAMPLE):
            value = self.options.get(option.name)
            if option.is_set(value):
                option.checked(value)

    def given(self, *options: Option) -> dict[str, Any]:
        """Return the values of those of the options that are set, by name."""
        return given(self.options, *options)

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that are passed to this kind's functions, apart from those of the fit."""
        return self.given(*options_passed_to(self.kind))

    @property
    def geometry(self) -> Geometry:
        """Where the voxels of an image lie."""
        return make_geometry(self.data, **self.given(*options_in(Stage.PLACE)))

    def describe(self) -> str:
        """Say in one line how the data are understood and who says so, to show up a wrong guess."""
        description = _DESCRIPTIONS[self.kind.data](self)
        if self.provenance.dataset:
            return f"{self.provenance.dataset}: {description}"
        return description

    def fit_keywords(self, fit: Fit) -> dict[str, Any]:
        """Return the keywords of a fit, with a method that serves this kind."""
        return fit._replace(method=self.kind.method_for(fit.method))._asdict()

    def measure(
        self,
        fit: Fit = Fit(),  # noqa: B008
        *,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> pd.DataFrame:
        """Measure the table, and keep no profiles."""
        calls = calls_of(self.kind)
        if calls.measure is None:
            profiles = self.profile(fit, progress=progress, cancel=cancel)
            return self._with_record(profiles.fit(**self.fit_keywords(fit)))
        keywords = self.keywords
        if self.kind.has_profiles:
            keywords |= self.fit_keywords(fit)
        if calls.takes_progress:
            keywords |= {"progress": progress, "cancel": cancel}
        return self._with_record(calls.measure(self.data, **keywords))

    def measure_for_refitting(
        self,
        fit: Fit,
        reuse: Profiles | None = None,
        *,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> tuple[pd.DataFrame, Profiles | None]:
        """Measure the table, and also return the profiles if the kind has any."""
        if not self.kind.has_profiles:
            return self.measure(progress=progress, cancel=cancel), None
        # A fit that cannot work is refused before the pass, which takes long.
        check_fit(fit.method, fit.n, self.geometry.d if self.kind.in_image else 2)
        profiles = self.profile(fit, reuse, progress=progress, cancel=cancel)
        return self.fitted(profiles, fit), profiles

    def profile(
        self,
        fit: Fit,
        reuse: Profiles | None = None,
        *,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> Profiles:
        """Sample profiles that serve this fit, and also the automatic R_n.

        Labels that have not changed take their profiles from ``reuse``.
        """
        calls = calls_of(self.kind)
        if calls.profile is None:
            raise ValueError(f"The kind {self.kind} has no profiles.")
        keywords = self.keywords | {"progress": progress, "cancel": cancel}
        if calls.profile_takes_method:
            keywords["method"] = self.kind.method_for(fit.method)
        if calls.profile_takes_reuse:
            keywords["reuse"] = reuse
        return calls.profile(self.data, at_least=fit.r_max, **keywords)

    def can_refit(self, profiles: Profiles, fit: Fit) -> bool:
        """Tell whether this job's profiles serve the method of a fit, and reach to its R_n."""
        if self.kind.method_for(fit.method) not in profiles.methods:
            return False
        return fit.r_max is None or fit.r_max <= profiles.r_max * (1 + _RADIUS_TOLERANCE)

    def fitted(self, profiles: Profiles, fit: Fit) -> pd.DataFrame:
        """Fit this job's profiles, and return the table."""
        return self._with_record(profiles.table(**self.fit_keywords(fit)))

    def scales(
        self,
        *,
        radii: Any = None,
        progress: Progress | None = None,
        cancel: Event | None = None,
    ) -> pd.DataFrame:
        """Measure the table of scales. A phase is taken whole, even if it is mapped."""
        from ..measure.scales.measure_scales import measure_scales

        options = [option for option in options_passed_to(self.kind) if option in OPTIONS_OF_SCALES]
        table = measure_scales(
            self.data,
            kind=self.kind.name,
            radii=radii,
            progress=progress,
            cancel=cancel,
            **self.given(*options),
        )
        return self._with_record(table)

    def _with_record(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add all that is ``recorded`` to the attrs of a table, and any doubt to its notes."""
        # What the user gave for this measurement counts before what segmenting estimated.
        table.attrs |= self.recorded | given(table.attrs, opt.EDGE_UNCERTAINTY)
        add_doubts_to_notes(table)
        return table


def _shape_in_words(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _describe_points(job: Job) -> str:
    count, d = job.data.shape
    return f"{count} points, as {'ZYX'[-d:]}"


def _describe_mesh(job: Job) -> str:
    vertex_count, d = job.data.shape
    face_count = len(job.options["faces"])
    faces = "triangles" if d == 3 else "edges"
    return f"{vertex_count} vertices and {face_count} {faces}, as {'ZYX'[-d:]}"


def _describe_heights(job: Job) -> str:
    y, x = np.broadcast_to(np.ravel(job.options["spacing"])[-2:], 2)
    unit = job.options.get("unit") or "(no unit)"
    height_unit = job.provenance.height_unit
    heights = f"in {height_unit}" if height_unit else "taken in the same unit"
    return (
        f"{_shape_in_words(job.data.shape)} as YX, 1 frame, pixel size y {y:.6g}, "
        f"x {x:.6g} {unit} (from {job.provenance.spacing}), heights {heights}"
    )


def _describe_threshold(recorded: dict[str, Any]) -> str:
    if recorded["threshold_setting"] == "auto":
        if recorded.get("classes") == 3:
            return "automatically into three classes"
        return f"automatically into {recorded['objects']} objects"
    threshold = recorded["threshold"]
    differs_by_frame = isinstance(threshold, list | None)
    level = "a threshold for each frame" if differs_by_frame else f"{threshold:g}"
    side = "above" if recorded["objects"] == "bright" else "at and below"
    rule = " (Otsu)" if recorded["threshold_setting"] == "otsu" else ""
    return f"{side} {level}{rule}"


def _describe_segmenting(recorded: dict[str, Any]) -> str:
    if recorded.get("from_mask"):
        return "a mask that is split" if recorded["split"] else "a mask"
    description = f"segmented {_describe_threshold(recorded)}"
    if recorded["split"]:
        description += " and split"
    if recorded.get("edited_after_segmenting"):
        description += ", then edited"
    return description


def _describe_voxel_size(geometry: Geometry, axes: str, source: str | None) -> str:
    if geometry.unit == "voxel":
        return "no voxel size"
    sizes = ", ".join(
        f"{axes[axis].lower()} {step:.6g}"
        for axis, step in zip(geometry.spatial, geometry.spacing, strict=True)
    )
    unit = "(no unit)" if geometry.unit == "unit" else geometry.unit
    return f"voxel size {sizes} {unit} (from {source})"


def _describe_image(job: Job) -> str:
    geometry = job.geometry
    axes = checked_axes(job.data, job.options.get("axes"))
    axes_source = f"from {job.provenance.axes}" if job.provenance.axes else "assumed"
    frame_count = prod(geometry.shape[axis] for axis in geometry.frame_axes.values())
    frames = "frames" if frame_count > 1 else "frame"
    parts = [
        f"{_shape_in_words(geometry.shape)} as {axes} ({axes_source})",
        f"{frame_count} {frames} in {geometry.d}D",
        _describe_voxel_size(geometry, axes, job.provenance.spacing),
    ]
    if "threshold" in job.recorded:
        parts.append(_describe_segmenting(job.recorded))
    return ", ".join(parts)


_DESCRIPTIONS: dict[kinds.Data, Callable[[Job], str]] = {
    "image": _describe_image,
    "heights": _describe_heights,
    "points": _describe_points,
    "mesh": _describe_mesh,
}
