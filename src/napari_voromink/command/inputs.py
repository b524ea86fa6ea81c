"""Turn the command's files and options into a job for each file.

A file is read, segmented if that was asked for, and its kind is decided. The steps are those of
`jobs.preparing`. This module adds what only a batch needs: patterns of names, one kind for all
masks, and a resume folder for each file.
"""

import glob
import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import warn
from ..core.types import Array
from ..images.geometry import checked_axes
from ..interface.kinds import Kind
from ..interface.options import JOBS, KIND, RESUME, Stage, given, options_in
from ..io.dataset import ReadOptions
from ..io.reading import read_quietly
from ..jobs.from_dataset import doubts, make_job
from ..jobs.job import Job
from ..jobs.preparing import decided, segmented, segmenting_in
from ..tasks.resume import begun_at_zero
from .checking import Options, without_unused
from .output import progress_bar, say

# The hex digits of a path's hash in the name of its resume folder. Existing folders depend on it.
_HASH_DIGITS = 8


def expand_patterns(files: list[Path]) -> list[Path]:
    """Replace each pattern that the shell has left by the files that match it.

    A pattern that matches nothing stays, and later fails like any missing file.
    """
    expanded = []
    for file in files:
        matches = [] if file.exists() else _matching_files(file)
        expanded += matches or [file]
    return expanded


def _matching_files(pattern: Path) -> list[Path]:
    """List the files that match a pattern in natural order, in which 9 comes before 10."""
    # Path.glob takes no absolute pattern, and would match hidden files.
    matches = glob.glob(str(pattern.expanduser()), recursive=True)  # noqa: PTH207
    if len(matches) > 1:
        from natsort import natsorted

        matches = natsorted(matches)
    return [Path(match) for match in matches]


class JobMaker:
    """Makes the job for each file of a batch.

    Unless ``--kind`` is given, the first mask settles whether all masks are measured as pieces or
    as a phase, so that their rows can be compared.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._mask_kind: Kind | None = None

    def job_for(self, file: Path, on_segmented: Callable[[Array, Job], None]) -> Job:
        """Read a file, segment it if that was asked for, and decide its kind.

        ``on_segmented`` gets the scan and the segmented job. The scan is not kept after that.
        """
        job = self._read(file)
        # The kind of other data is known by now, and that of an image only once it is decided.
        if not job.kind.in_image:
            job = self._without_unused(file, job)
        job = _with_periodic_flags(job)
        job = self._segment(file, job, on_segmented)
        job, is_overruled = self._decide(file, job)
        if job.kind.in_image:
            job = self._without_unused(file, job)
        if self._options["resume"] is not None:
            job = _with_resume_folder(job, self._resume_folder(file, job.kind, is_overruled))
        return job

    def _read(self, file: Path) -> Job:
        """Read a file into a job. What had to be guessed is printed, even in a quiet run."""
        options = self._options
        read_options = ReadOptions(**given(options, KIND, *options_in(Stage.READ)))
        dataset = read_quietly(file, read_options)
        for doubt in doubts(dataset, options):
            say(f"warning: {file}: {doubt}")
        return make_job(dataset, options["kind"], options)

    def _segment(self, file: Path, job: Job, on_segmented: Callable[[Array, Job], None]) -> Job:
        if not segmenting_in(job.options):
            return job
        with progress_bar(f"segmenting {file.name}", self._options["quiet"]) as progress:
            segmented_job = segmented(job, progress=progress, **given(self._options, JOBS))
        # An image that holds labels already is left as it is.
        if segmented_job.data is not job.data:
            on_segmented(job.data, segmented_job)
        return segmented_job

    def _decide(self, file: Path, job: Job) -> tuple[Job, bool]:
        """Return the decided job, and whether the batch gave it another kind than it has alone."""
        alone = decided(job)
        if not job.kind.is_automatic:
            return alone, False
        if self._mask_kind is None and alone.kind.of_a_mask:
            self._mask_kind = alone.kind
        if self._mask_kind in (None, alone.kind):
            return alone, False
        in_batch = decided(job, self._mask_kind)
        is_overruled = in_batch.kind != alone.kind
        if is_overruled:
            say(
                f"warning: {file}: measured as {in_batch.kind} like the masks before it, "
                f"though alone it would be {alone.kind}. Choose one with --kind."
            )
        return in_batch, is_overruled

    def _without_unused(self, file: Path, job: Job) -> Job:
        """Unset the options that do not apply to the job's kind, and warn of each."""
        kept = without_unused(self._options, job.kind, f"{file}: ")
        unset = [name for name, value in kept.items() if value is not self._options[name]]
        return replace(job, options=job.options | dict.fromkeys(unset))

    def _resume_folder(self, file: Path, kind: Kind, is_overruled: bool) -> Path:
        """Name the file's folder within ``--resume``."""
        path_hash = hashlib.sha256(bytes(file.resolve())).hexdigest()[:_HASH_DIGITS]
        name = f"{file.name}-{path_hash}"
        if is_overruled:
            # The same file may have been measured alone, as the other kind.
            name += f"-{kind}"
        return Path(self._options["resume"], name)


def _with_periodic_flags(job: Job) -> Job:
    """Replace the letters of ``--periodic`` by a flag for each axis of this image."""
    letters = job.options["periodic"]
    if not isinstance(letters, str) or not job.kind.in_image:
        return job
    axes = checked_axes(job.data, job.options["axes"])
    geometry = replace(job, options=job.options | {"periodic": None}).geometry
    in_space = "".join(axes[axis] for axis in geometry.spatial)
    absent = sorted(set(letters) - set(in_space))
    if absent:
        raise ValueError(
            f"--periodic names {absent[0].lower()}, but the axes in space are {in_space.lower()}."
        )
    flags = [axis in letters for axis in axes]
    return replace(job, options=job.options | {"periodic": flags})


def _with_resume_folder(job: Job, folder: Path) -> Job:
    """Let a job keep its work in this folder, and continue the run that is there."""
    if not RESUME.applies_to(job.kind):
        warn(f"--resume keeps nothing of {job.kind}, which is measured in one go.")
    options = job.options | {"resume": folder}
    # Earlier releases read the origin of few formats, and their runs are finished without it.
    if job.kind.in_image and begun_at_zero(folder) and np.any(job.geometry.origin):
        options["origin"] = None
        warn(
            "The run in `resume` was begun without the file's origin, "
            "so it is finished without it too."
        )
    return replace(job, options=options)
