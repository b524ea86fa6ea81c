"""The arguments of a call on an image, and the survey of its labels.

Each public function lists its keywords in an `ImageOptions`. `ImageArguments.of` checks them and
derives what the engine works with: the geometry, the settings, the runner and the sample's mask.
"""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from os import PathLike
from threading import Event
from typing import Any

from numpy.typing import ArrayLike

from ...core.cancelling import Progress
from ...core.errors import warn
from ...core.types import Array
from ...images.background import closed_frames, warn_if_zero_is_a_grain, warn_of_lines
from ...images.chunk_cache import with_chunk_cache
from ...images.enlargement import find_enlargement
from ...images.frames import Frame, as_array
from ...images.geometry import Geometry, make_geometry
from ...images.holes import filled_frames
from ...images.periodic import warn_unless_periodic
from ...images.sample_rim import labels_within, with_rim
from ...images.survey import SurveyedFrame, SurveyOptions, survey_frames
from ...images.suspect_ids import warn_of_holes, warn_of_shared_ids
from ...interface import options as opt
from ...segmenting.sample_region import resolve_within
from ...tasks.resume import INPUT, ResumeFolder, Store, is_old
from ...tasks.runner import Runner
from .enlarged import (
    ENLARGED_BY,
    LEFT_ENLARGED_BY,
    folder_for_given_grid,
    reason_to_keep_grid,
    warn_of_enlargement,
)
from .methods import needs_full_grids
from .settings import MIN_RADIUS, Settings, placement, relative_radius


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageOptions:
    """The keywords of a public function. interface/options.py describes each.

    An option that a function does not take keeps its default.
    """

    # What to measure.
    value: int | None = None
    window: float | None = None
    along: str | None = None
    material_error: bool = False
    within: Array | str | None = None
    scan: Array | None = None
    edge_uncertainty: float | None = None
    background: int = opt.BACKGROUND.default
    close_lines: bool = False
    fill_holes: bool = False
    keep_grid: bool = False
    hull: bool = False
    cells: bool = False
    check_labels: bool = True

    # Where the voxels lie.
    spacing: ArrayLike | None = None
    unit: str | None = None
    axes: str | None = None
    per_slice: bool = False
    periodic: ArrayLike = False
    origin: ArrayLike | None = None
    direction: ArrayLike | None = None

    # The sampling. Without a method, the pass serves them all.
    method: str | None = None
    r: int = opt.R.default
    s: int = opt.S.default
    about: str = opt.ABOUT.default
    renditions: int | None = None
    rotate: bool = False
    seed: int = opt.SEED.default

    # Large runs.
    resume: str | PathLike[str] | None = None
    jobs: int | None = None
    progress: Progress | None = None
    cancel: Event | None = None

    @property
    def mends_labels(self) -> bool:
        """Whether some of the background is given to the labels."""
        return self.close_lines or self.fill_holes

    def checked(self) -> "ImageOptions":
        """Check the options that say what to measure, and give them Python's plain types.

        The other options are checked where the geometry, the settings and the runner are made.
        """
        return replace(
            self,
            value=opt.VALUE.checked(self.value),
            window=opt.WINDOW.checked(self.window),
            along=opt.ALONG.checked(self.along),
            material_error=opt.MATERIAL_ERROR.checked(self.material_error),
            within=opt.WITHIN.checked(self.within),
            edge_uncertainty=opt.EDGE_UNCERTAINTY.checked(self.edge_uncertainty),
            background=opt.BACKGROUND.checked(self.background),
            close_lines=opt.CLOSE_LINES.checked(self.close_lines),
            fill_holes=opt.FILL_HOLES.checked(self.fill_holes),
            keep_grid=opt.KEEP_GRID.checked(self.keep_grid),
            hull=opt.HULL.checked(self.hull),
            cells=opt.CELLS.checked(self.cells),
            check_labels=opt.CHECK_LABELS.checked(self.check_labels),
        )

    def make_settings(self) -> Settings:
        """Check and gather the options that the sampling depends on."""
        return Settings(
            r=self.r,
            s=self.s,
            renditions=self.renditions,
            rotate=self.rotate,
            seed=self.seed,
            about=self.about,
        )

    def make_geometry(self, data: Array) -> Geometry:
        """Check and combine the options that place this array in space."""
        return make_geometry(
            data,
            self.spacing,
            unit=self.unit,
            axes=self.axes,
            per_slice=self.per_slice,
            origin=self.origin,
            direction=self.direction,
            periodic=self.periodic,
        )

    def make_runner(self) -> Runner:
        """Make the runner for the tasks of one call."""
        jobs = opt.JOBS.default if self.jobs is None else self.jobs
        return Runner(jobs, self.progress, self.cancel)


def _checked_scan(scan: Array | None, labels: Array) -> Array | None:
    """Refuse a scan that does not have a grey value for each voxel of the labels."""
    if scan is None:
        return None
    scan = as_array(opt.SCAN.checked(scan), "scan")
    if tuple(scan.shape) != tuple(labels.shape):
        raise ValueError(
            f"`scan` has the shape {tuple(scan.shape)}, and the labels {tuple(labels.shape)}. "
            "Give the greyscale image that the labels were made from, with the same axes."
        )
    return with_chunk_cache(scan)


@dataclass(frozen=True)
class ImageArguments:
    """A checked call on an image.

    Attributes
    ----------
    data, options, geometry
        If an enlargement was undone, these describe the grid that the image came from.
        ``options.within`` is an array or None, and never "auto".
    adaptive
        Whether the grids may be only as dense as each object needs.
    as_given
        The call before an enlargement was undone, if one was.
    findings
        What the table's attrs say about an enlargement.
    """

    data: Array
    options: ImageOptions
    geometry: Geometry
    settings: Settings
    runner: Runner
    adaptive: bool
    as_given: "ImageArguments | None" = None
    findings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Array, options: ImageOptions) -> "ImageArguments":
        """Check a call, find the sample if that was asked for, and undo any enlargement."""
        options = options.checked()
        data = with_chunk_cache(as_array(image, "image"))
        settings = options.make_settings()
        geometry = options.make_geometry(data)
        within = resolve_within(
            options.within, data, {"spacing": options.spacing, "axes": options.axes}
        )
        options = replace(options, within=within, scan=_checked_scan(options.scan, data))
        runner = options.make_runner()
        has_full_grids = (
            options.renditions is not None
            or settings.rotate
            or is_old(options.resume)
            or needs_full_grids(options.method)
        )
        call = cls(data, options, geometry, settings, runner, adaptive=not has_full_grids)
        return call if options.keep_grid else call._on_original_grid()

    def with_options(self, options: ImageOptions) -> "ImageArguments":
        """Return the same call with other options, keeping its geometry, settings and runner."""
        return replace(self, options=options)

    def _on_original_grid(self) -> "ImageArguments":
        """Move the call to the grid that the image was enlarged from, if there is one."""
        enlargement = find_enlargement(self.data, self.geometry, self.runner.checkpoint)
        if enlargement is None:
            return self
        self.masks()  # refuses a mask of another shape
        options = self.options
        factors = enlargement.factors.tolist()
        reason = reason_to_keep_grid(
            enlargement, self.geometry, options.resume, options.window, options.along
        )
        warn_of_enlargement(enlargement, self.geometry, reason)
        if reason:
            return replace(self, findings={LEFT_ENLARGED_BY: factors})

        geometry = enlargement.geometry(self.geometry)
        within = options.within
        if within is not None:
            within = enlargement.original_voxels(as_array(within, "mask"), self.geometry)
        # These options describe the new data, so that both can be passed on to another call.
        options = replace(
            options,
            within=within,
            scan=None,  # it is read on the given grid
            keep_grid=True,
            unit=geometry.unit,
            spacing=geometry.spacing,
            origin=geometry.origin,
            direction=geometry.direction,
        )
        return replace(
            self,
            data=enlargement.original_voxels(self.data, self.geometry),
            options=options,
            geometry=geometry,
            as_given=self,
            findings=placement(self.geometry) | {ENLARGED_BY: factors},
        )

    @property
    def recorded(self) -> dict[str, Any]:
        """What goes into the attrs of the table, beside the settings and the placement."""
        options = self.options
        attrs: dict[str, Any] = {
            "background": options.background,
            "axes": options.axes,
            "per_slice": bool(options.per_slice),
        }
        if self.geometry.letters != "zyx"[-self.geometry.d :]:
            attrs["space_axes"] = self.geometry.letters
        if options.within is not None:
            attrs["masked"] = True
        if options.edge_uncertainty is not None:
            attrs["edge_uncertainty"] = options.edge_uncertainty
            # The settings of `segment` bring that key too, so it does not show that it was used.
            attrs["edge_included"] = True
        if options.close_lines:
            attrs["close_lines"] = True
        if options.fill_holes:
            attrs["fill_holes"] = True
        return attrs | self.findings

    @property
    def changes_voxels(self) -> bool:
        """Whether the measured voxels may differ from those of the caller's image."""
        return self.as_given is not None or self.options.mends_labels

    def relative_radius(self, r_max: float) -> float:
        """Check a radius, and convert it to units of the largest spacing.

        A radius that suits the enlarged grid, but is too small for the original one, is raised.
        """
        geometry = self.geometry
        if self.as_given is not None and 0 < r_max < MIN_RADIUS * geometry.scale:
            self.as_given.relative_radius(r_max)  # refuses one that suits neither grid
            return MIN_RADIUS
        return relative_radius(r_max, geometry.scale, geometry.d, geometry.unit)

    @cached_property
    def resume_folder(self) -> ResumeFolder:
        """The folder that holds this run, if there is one."""
        if self.options.keep_grid or self.findings:
            return self.options.resume
        return folder_for_given_grid(self.options.resume)

    def open_store(self, content_hash: str, **parameters: Any) -> Store:
        """Open the resume folder, if there is one, and tell it all that the tasks depend on."""
        run = {
            INPUT: content_hash,
            "shape": self.geometry.shape,
            "axes": self.geometry.spatial,
            "background": self.options.background,
            **placement(self.geometry),
            **asdict(self.settings),
            **parameters,
        }
        if self.adaptive:
            run["renditions"] = None
        if self.as_given is not None:
            run[ENLARGED_BY] = self.findings[ENLARGED_BY]
        # Another mask may be measured as another kind, which has other parameters.
        return Store(self.resume_folder, run, follow_input=parameters)

    def masks(self) -> list[Frame | None]:
        """Return each frame's part of the sample's mask, or None for each if there is no mask."""
        frames = [frame for _, frame in self.geometry.frames(self.data)]
        return self.geometry.masks(self.options.within, frames)

    def survey(self) -> list[SurveyedFrame]:
        """Survey every frame, and warn if the ids, background or borders may be mistaken."""
        options = self.options
        background = options.background
        frames = self._survey_frames(options)
        if not any(len(frame.survey.ids) for frame in frames):
            warn(f"The image has no labels: every voxel is the background, {background}.")
        warn_unless_periodic(frames[0].voxels, self.geometry.letters)
        # One fault can look like those after it, so only the first is told.
        has_fault = (
            warn_of_shared_ids(frames)
            or (not options.close_lines and warn_of_lines(frames, background))
            or (not options.fill_holes and warn_of_holes(frames, background))
        )
        if background == 0 and options.within is None and not has_fault:
            warn_if_zero_is_a_grain((frame.voxels, frame.survey.counts) for frame in frames)
        return frames

    def survey_as_given(self) -> list[SurveyedFrame]:
        """Survey the caller's voxels, with any enlargement, lines and holes left as they are."""
        call = self.as_given or self
        untouched = replace(call.options, close_lines=False, fill_holes=False, check_labels=False)
        return call._survey_frames(untouched)

    def _survey_frames(self, options: ImageOptions) -> list[SurveyedFrame]:
        """Survey the labels that lie within the sample, after any mending."""
        geometry = self.geometry
        background = options.background
        masks = self.masks()
        data = self.data
        if options.within is not None:
            data = labels_within(data, options.within, geometry, background)
        numbers = [number for number, _ in geometry.frames(data)]
        voxels = [frame for _, frame in geometry.frames(data)]
        with self.runner.quietly():
            if options.close_lines:
                voxels = closed_frames(voxels, background, self.runner)
            if options.fill_holes:
                voxels = filled_frames(voxels, masks, geometry, background, self.runner)

        top_rank = max(self.settings.r, 2)  # the volume tensor has rank 2
        survey_options = SurveyOptions(
            background, top_rank, options.check_labels, geometry.relative_spacing
        )
        numbered = list(zip(numbers, voxels, strict=True))
        surveyed = list(survey_frames(numbered, survey_options, self.runner))
        return [with_rim(frame, mask) for frame, mask in zip(surveyed, masks, strict=True)]
