"""The checked arguments of a call on an image, and the first pass over its labels."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...core.errors import warn
from ...core.types import Array
from ...images.background import closed_frames, warn_if_zero_is_a_grain, warn_of_lines
from ...images.enlargement import find_enlargement
from ...images.frames import Frame, as_array
from ...images.geometry import Geometry, make_geometry
from ...images.periodic import warn_unless_periodic
from ...images.sample_rim import masked, with_rim
from ...images.survey import SurveyedFrame, SurveyOptions, survey_frames
from ...interface.options import (
    CANCEL,
    CLOSE_LINES,
    EDGE_UNCERTAINTY,
    JOBS,
    OPTIONS,
    PROGRESS,
    Stage,
    given,
    options_in,
)
from ...segmenting.sample_region import resolved
from ...tasks.resume import Store, is_old
from ...tasks.runner import Runner
from .enlarged import FACTORS, KEPT, obstacle, warn_of_enlargement
from .methods import needs_full_grids
from .settings import MIN_RADIUS, Settings, placement, relative_radius


@dataclass(frozen=True)
class ImageArguments:
    """``options`` are by name. Without ``renditions``, the grids are ``adaptive``.

    If the image was enlarged, all is on the grid that it came from, and ``as_given`` is the call
    before that. ``findings`` tells the table.
    """

    data: Array
    options: dict[str, Any]
    geometry: Geometry
    settings: Settings
    runner: Runner
    adaptive: bool
    as_given: "ImageArguments | None" = None
    findings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Array, keywords: Mapping[str, Any]) -> "ImageArguments":
        """Check all options among the ``locals()`` of a function, and find the sample if asked."""
        options = {name: value for name, value in keywords.items() if name in OPTIONS}
        for option in options_in(Stage.CHOOSE):
            if option.name in options:
                options[option.name] = option.checked(options[option.name])
        data, settings = as_array(image, "image"), Settings.of(options)
        geometry = make_geometry(data, **given(options, *options_in(Stage.PLACE)))
        options["within"] = resolved(options["within"], data, options)
        runner = Runner(**given(options, JOBS, PROGRESS, CANCEL))
        full = options.get("renditions") or settings.rotate or is_old(options.get("resume"))
        full = full or needs_full_grids(options.get("method"))
        call = cls(data, options, geometry, settings, runner, not full)
        return call if options.get("keep_grid", True) else call._on_original_grid()

    def _on_original_grid(self) -> "ImageArguments":
        found = find_enlargement(self.data, self.geometry, self.runner.checkpoint)
        if found is None:
            return self
        self.masks()  # refuses a mask of another shape
        reason = obstacle(found, self.geometry, self.options)
        warn_of_enlargement(found, self.geometry, reason)
        if reason:
            return replace(self, findings={KEPT: found.factors.tolist()})
        geometry, within = found.geometry(self.geometry), self.options["within"]
        if within is not None:
            within = found.undone(as_array(within, "mask"), self.geometry)
        # With these, the data can be passed on to another function.
        options = self.options | {"within": within, "keep_grid": True, "unit": geometry.unit}
        options |= {name: getattr(geometry, name) for name in ("spacing", "origin", "direction")}
        findings = placement(self.geometry) | {FACTORS: found.factors.tolist()}
        data = found.undone(self.data, self.geometry)
        return ImageArguments(
            data, options, geometry, self.settings, self.runner, self.adaptive, self, findings
        )

    @property
    def background(self) -> int:
        """The id that is no label."""
        return int(self.options.get("background", 0))

    @property
    def recorded(self) -> dict[str, Any]:
        """What goes into the attrs of the table, beside the settings and the placement."""
        axes, per_slice = self.options["axes"], bool(self.options["per_slice"])
        recorded = {"background": self.background, "axes": axes, "per_slice": per_slice}
        if self.geometry.letters != "zyx"[-self.geometry.d :]:
            recorded["space_axes"] = self.geometry.letters
        if self.options["within"] is not None:
            recorded["masked"] = True
        return recorded | given(self.options, EDGE_UNCERTAINTY, CLOSE_LINES) | self.findings

    def relative(self, r_max: float) -> float:
        """A checked radius in the engine's unit. One that suits the given grid is raised to fit."""
        if self.as_given is not None and 0 < r_max < MIN_RADIUS * self.geometry.scale:
            self.as_given.relative(r_max)
            return MIN_RADIUS
        return relative_radius(r_max, self.geometry.scale, self.geometry.d, self.geometry.unit)

    def store(self, content: str, **more: Any) -> Store:
        """The resume folder, if there is one. It records all that stored work depends on."""
        layout = {
            "shape": self.geometry.shape,
            "axes": self.geometry.spatial,
            "background": self.background,
        }
        grids = asdict(self.settings) | ({"renditions": None} if self.adaptive else {})
        run = {"input": content, **layout, **placement(self.geometry), **grids, **more}
        if self.as_given is not None:
            run[FACTORS] = self.findings[FACTORS]
        return Store(self.options["resume"], run)

    def masks(self) -> list[Frame | None]:
        """For each frame, its part of ``within``."""
        frames = [frame for _, frame in self.geometry.frames(self.data)]
        return self.geometry.masks(self.options["within"], frames)

    def _surveyed(self, *, close_lines: bool, check: bool) -> list[SurveyedFrame]:
        geometry, background, top_rank = self.geometry, self.background, max(self.settings.r, 2)
        options = SurveyOptions(background, top_rank, check, geometry.relative_spacing)
        masks, data = self.masks(), self.data
        if self.options["within"] is not None:
            data = masked(data, self.options["within"], geometry, background)
        numbers, frames = zip(*geometry.frames(data), strict=True)
        with self.runner.quietly():
            voxels = closed_frames(frames, background, self.runner) if close_lines else frames
        found = survey_frames(list(zip(numbers, voxels, strict=True)), options, self.runner)
        return [with_rim(frame, mask) for frame, mask in zip(list(found), masks, strict=True)]

    def survey(self) -> list[SurveyedFrame]:
        """Survey every frame, and warn if the background or the borders may be mistaken."""
        background, close_lines = self.background, bool(self.options.get("close_lines"))
        frames = self._surveyed(close_lines=close_lines, check=self.options["check_labels"])
        if not any(len(frame.survey.ids) for frame in frames):
            warn(f"The image has no labels: every voxel is the background, {background}.")
        warn_unless_periodic(frames[0].voxels, self.geometry.letters)
        lined = not close_lines and warn_of_lines(frames, background)
        if background == 0 and self.options["within"] is None and not lined:
            warn_if_zero_is_a_grain((frame.voxels, frame.survey.counts) for frame in frames)
        return frames

    def survey_as_given(self) -> list[SurveyedFrame] | None:
        """That of the caller's own voxels, if others are measured."""
        if self.as_given is None and not self.options.get("close_lines"):
            return None
        return (self.as_given or self)._surveyed(close_lines=False, check=False)
