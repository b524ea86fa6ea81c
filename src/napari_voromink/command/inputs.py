"""From the command's files and options to a job for each file."""

import glob
import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import warn
from ..images.geometry import checked_axes
from ..interface.kinds import AUTO, Kind
from ..interface.options import JOBS, KIND, RESUME, Stage, given, options_in
from ..io.dataset import ReadOptions
from ..io.reading import read_quietly
from ..jobs.from_dataset import doubts, make_job
from ..jobs.job import Job
from ..jobs.preparing import decided, segmented, segmenting_in
from .checking import without_unused
from .output import progress_bar, say


def expanded(files: list[Path]) -> list[Path]:
    """Expand the patterns that the shell left. One that matches nothing fails like any name."""
    found = []
    for file in files:
        # Path.glob takes no absolute pattern, and would match hidden files.
        matches = [] if file.exists() else glob.glob(str(file.expanduser()), recursive=True)  # noqa: PTH207
        if len(matches) > 1:
            from natsort import natsorted

            matches = natsorted(matches)
        found += [Path(match) for match in matches] or [file]
    return found


def _with_periodic_axes(job: Job) -> Job:
    """The letters of --periodic as a flag for each axis of this image."""
    letters = job.options["periodic"]
    if not isinstance(letters, str) or not job.kind.in_image:
        return job
    axes = checked_axes(job.data, job.options["axes"])
    plain = replace(job, options=job.options | {"periodic": None})
    in_space = "".join(axes[axis] for axis in plain.geometry.spatial)
    if absent := sorted(set(letters) - set(in_space)):
        raise ValueError(
            f"--periodic names {absent[0].lower()}, but the axes in space are {in_space.lower()}."
        )
    return replace(job, options=job.options | {"periodic": [axis in letters for axis in axes]})


def _resuming(job: Job, folder: Path) -> Job:
    """Earlier releases read the origin of few formats, and their runs are finished without it."""
    options = job.options | {"resume": folder}
    # The store words what is wrong with a folder.
    with suppress(OSError, ValueError, KeyError, TypeError):
        begun_at = json.loads((folder / "run.json").read_text("utf-8"))["run"]["origin"]
        if not any(begun_at) and np.any(job.geometry.origin):
            options["origin"] = None
            warn("The run in `resume` was begun without the file's origin, and goes on so.")
    return replace(job, options=options)


class Jobs:
    """The first mask of a batch settles whether all are measured as pieces or as a phase."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._mask_kind: Kind | None = None

    def _decided(self, file: Path, job: Job) -> tuple[Job, bool]:
        """The job, and whether the batch made it another kind than it would be alone."""
        alone = decided(job)
        if job.kind is not AUTO:
            return alone, False
        if self._mask_kind is None and alone.kind.of_a_mask:
            self._mask_kind = alone.kind
        if self._mask_kind in (None, alone.kind):
            return alone, False
        alike = decided(job, self._mask_kind)
        if alike.kind != alone.kind:
            say(
                f"warning: {file}: measured as {alike.kind} like the masks before it, "
                f"though alone it would be {alone.kind}. Settle it with --kind."
            )
        return alike, alike.kind != alone.kind

    def _without_unused(self, file: Path, job: Job) -> Job:
        kept = without_unused(self._options, job.kind, f"{file}: ")
        unset = [name for name, value in kept.items() if value is not self._options[name]]
        return replace(job, options=job.options | dict.fromkeys(unset))

    def of(self, file: Path) -> Job:
        """The decided job. What is only a guess is printed, even in a quiet run."""
        options = self._options
        dataset = read_quietly(file, ReadOptions(**given(options, KIND, *options_in(Stage.READ))))
        for doubt in doubts(dataset, options):
            say(f"warning: {file}: {doubt}")
        job = make_job(dataset, options["kind"], options)
        if not job.kind.in_image:
            job = self._without_unused(file, job)
        job = _with_periodic_axes(job)
        if segmenting_in(job.options):
            with progress_bar(f"segmenting {file.name}", options["quiet"]) as progress:
                job = segmented(job, progress=progress, **given(options, JOBS))
        job, overruled = self._decided(file, job)
        if job.kind.in_image:
            job = self._without_unused(file, job)
        if options["resume"] is None:
            return job
        if job.kind not in RESUME.kinds:
            warn(f"--resume keeps nothing of {job.kind}, which is measured in one go.")
        place = hashlib.sha256(bytes(file.resolve())).hexdigest()[:8]
        folder = options["resume"] / f"{file.name}-{place}{f'-{job.kind}' * overruled}"
        return _resuming(job, folder)
