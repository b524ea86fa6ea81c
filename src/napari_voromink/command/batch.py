"""Measure many files into one table, and go on past a bad one.

A batch measures its files in turn, and lists those that fail. It then writes the table, and the
summary, the scales and the figures that were asked for. Finished tables are never lost: after an
interrupt, or if the output cannot be written, they are kept under another name.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.errors import DoubtfulResultWarning
from ..core.types import Array
from ..interface import options as opt
from ..interface.kinds import KINDS, kind_in
from ..interface.options import given
from ..io.label_files import write_labels
from ..io.reading import read
from ..io.tables import printable, write_table
from ..jobs.job import Fit, Job
from ..jobs.preparing import split
from ..tables.names import compact_table
from ..tables.summary import describe_table
from . import INCOMPLETE, INTERRUPTED
from .checking import (
    Options,
    check_following,
    check_has_scales,
    check_scales,
    check_tables,
    checked_options,
    label_files,
)
from .inputs import JobMaker, expand_patterns
from .output import keep_elsewhere, progress_bar, say
from .report import write_report

if TYPE_CHECKING:
    from .figures import Figures


@dataclass(frozen=True)
class Batch:
    """One run of ``voromink measure``. Make it with `checked`.

    Attributes
    ----------
    options
        The parsed arguments.
    label_paths
        For ``--save-labels``, where each file's labels go.
    figures
        For ``--figures``, what saves them.
    tables, scales
        The tables, and the tables of scales, of the files that are finished.
    failures
        A line for each file that failed, in whole or in part.
    """

    options: Options
    label_paths: dict[Path, Path]
    figures: "Figures | None"
    tables: list[pd.DataFrame] = field(default_factory=list)
    scales: list[pd.DataFrame] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @classmethod
    def checked(cls, options: Options) -> "Batch":
        """Make a batch of the parsed arguments, or refuse what would fail for every file."""
        options = options | {"kind": options["kind"] or opt.KIND.default}
        options = checked_options(options)
        options["files"] = expand_patterns(options["files"])
        check_tables(options)
        label_paths = label_files(options)
        if options["scales"]:
            check_scales(options)
        if options["follow"]:
            check_following(options)
        if options["scan"] is not None and len(options["files"]) > 1:
            raise ValueError("--scan belongs to one file of labels. Measure these one by one.")
        for name in ("within", "scan"):
            if isinstance(options[name], Path):
                options[name] = _read_image(name, options[name])
        if not options["figures"]:
            return cls(options, label_paths, None)
        from .figures import Figures

        return cls(options, label_paths, Figures(options))

    def run(self) -> int:
        """Write what could be measured, list what could not, and return the exit code."""
        file_count = len(self.options["files"])
        status = INCOMPLETE
        tables_are_safe = False
        try:
            self._measure_all()
            if self.tables:
                is_followed = not self.options["follow"] or self._follow()
                tables = list(map(_with_phases_as_labels, self.tables))
                table_is_written = self._write(tables, self.options["output"])
                tables_are_safe = True
                rest_is_written = self._write_summary_scales_and_figures()
                if is_followed and table_is_written and rest_is_written and not self.failures:
                    status = 0
        except KeyboardInterrupt:
            status = INTERRUPTED
            say(f"Interrupted after {len(self.tables)} of {file_count} files.")
            if self.tables and not tables_are_safe:
                # Under the name that was asked for, it would pass for the whole.
                place = keep_elsewhere(self.tables, self.options["output"], "partial")
                say(f"Their table is {place}")
        if self.failures:
            say(f"{len(self.failures)} of {file_count} files failed:")
            for line in self.failures:
                say(line)
        return status

    def _tell(self, text: str) -> None:
        """Print a message, unless the run is quiet."""
        if not self.options["quiet"]:
            say(text)

    def _measure_all(self) -> None:
        job_maker = JobMaker(self.options)
        for index, file in enumerate(self.options["files"]):
            with _noting_failure(self.failures, f"  {file}"):
                self._process_file(index, file, job_maker)

    def _process_file(self, index: int, file: Path, job_maker: JobMaker) -> None:
        """Measure one file, and make its scales and its figures if they were asked for."""
        with _warnings_said(file):
            job = job_maker.job_for(file, partial(self._draw_segmentation, index, file))
            table = self._measure(index, file, job)
            self.tables.append(table)
        self._tell(f"{file}: {describe_table(table)}")
        if self.options["scales"]:
            with _noting_failure(self.failures, f"  {file} was measured, but lacks scales"):
                self.scales.append(self._measure_scales(file, job))
        if self.figures:
            with _noting_failure(self.failures, f"  {file} was measured, but lacks figures"):
                self.figures.save_file(index, table)

    def _draw_segmentation(self, index: int, file: Path, scan: Array, job: Job) -> None:
        """Save the figure of a segmentation at once, since it may explain why measuring fails."""
        if self.figures:
            with _noting_failure(self.failures, f"  {file} lacks the figure of its segmentation"):
                self.figures.save_segmentation(index, scan, job)

    def _measure(self, index: int, file: Path, job: Job) -> pd.DataFrame:
        """Measure a decided job, and save its labels and their figure if they were asked for."""
        options = self.options
        self._announce(file, job)
        fit = Fit(**given(options, *opt.options_in(opt.Stage.FIT)))
        with progress_bar(file.name, options["quiet"]) as progress:
            split_job = split(job)
            table = split_job.measure(fit, progress=progress)
        if self.label_paths:
            failure = f"  {file} was measured, but its labels were not written"
            with _noting_failure(self.failures, failure):
                self._write_labels(split_job, self.label_paths[file])
        if self.figures:
            failure = f"  {file} was measured, but lacks the figure of its grains"
            with _noting_failure(self.failures, failure):
                self.figures.save_grains(index, split_job.data, table)
        if job.kind.becomes:
            table.attrs["foreground"] = job.options.get("value")
            table.attrs["connectivity"] = options["connectivity"]
        return _with_source(table, file, job)

    def _announce(self, file: Path, job: Job) -> None:
        """Say how a file was understood, so that a wrong guess shows."""
        self._tell(f"{file}: {job.describe()}")
        if not KINDS[self.options["kind"]].is_automatic:
            return
        if job.kind.of_classes and not job.recorded:
            self._tell(
                f"{file}: measuring each of a few materials as a phase. "
                "--kind labels gives the table of labels, as earlier releases did."
            )
        if not job.kind.of_a_mask:
            return
        if job.recorded:
            # We made this mask ourselves, so its values mean nothing to the user.
            self._tell(f"{file}: measuring the {job.kind} (see --kind)")
            return
        value = job.options.get("value")
        voxels = "all but the background" if value is None else f"value {value}"
        self._tell(f"{file}: measuring the {job.kind} of {voxels} (see --kind, --value)")

    def _measure_scales(self, file: Path, job: Job) -> pd.DataFrame:
        """Make the table of scales of a job. A phase is taken whole, even if it was mapped."""
        check_has_scales(job.kind)
        bar = progress_bar(f"{file.name}, scales", self.options["quiet"])
        with bar as progress, warnings.catch_warnings():
            # Measuring the job has already told the doubts about the image.
            warnings.simplefilter("ignore", DoubtfulResultWarning)
            table = split(job).scales(radii=self.options["radii"], progress=progress)
        return _with_source(table, file, job)

    def _write_labels(self, job: Job, path: Path) -> None:
        if not job.kind.in_image:
            raise ValueError(f"Only an image has labels, not {job.kind}.")
        write_labels(
            job.data,
            path,
            **job.given(opt.SPACING, opt.UNIT, opt.AXES),
            origin=job.options.get("origin"),
            overwrite=self.options["overwrite"],
        )
        self._tell(f"Wrote {path}")

    def _follow(self) -> bool:
        """Add the tracks to the tables, and tell whether that worked. If not, they are kept."""
        from ..tables.following.follow_grains import describe_tracks, followed_tables

        failures: list[str] = []
        with _noting_failure(failures, "The grains were not followed"), _warnings_said("--follow"):
            self.tables[:] = followed_tables(self.tables)
            self._tell(describe_tracks(self.tables))
        for line in failures:
            say(line)
        return not failures

    def _write(self, tables: list[pd.DataFrame], path: Path) -> bool:
        """Write tables into one file, and tell whether that worked. If not, keep them elsewhere."""
        try:
            to_write = list(map(compact_table, tables)) if self.options["compact"] else tables
            write_table(to_write, path, overwrite=self.options["overwrite"])
        except Exception as error:  # whatever the cause, the work must not be lost
            place = keep_elsewhere(tables, path, "rescued")
            say(f"{path} could not be written: {error}")
            say(f"The table is {place}")
            return False
        self._tell(f"Wrote {path}")
        return True

    def _write_summary_scales_and_figures(self) -> bool:
        """Write the outputs that cover the whole batch, and tell whether all of that worked."""
        failures: list[str] = []
        all_written = True
        summary = None
        if self.options["summary"]:
            with _noting_failure(failures, "There is no summary"):
                summary = self._summary()
                all_written &= self._write([summary], self.options["summary"])
        if report := self.options["report"]:
            with _noting_failure(failures, "There is no report"):
                write_report(self.tables, summary, report, self.options["overwrite"])
                self._tell(f"Wrote {report}")
        if self.scales:
            all_written &= self._write(self.scales, self.options["scales"])
        if self.figures:
            with _noting_failure(failures, "The files could not be compared in figures"):
                self.figures.save_batch(self.tables)
        for line in failures:
            say(line)
        return all_written and not failures

    def _summary(self) -> pd.DataFrame:
        from ..tables.summarising import summarise

        used = [opt.EXCLUDE_BORDER, opt.MIN_VOXELS, opt.POOL, opt.SEED]
        # If no file has grains, each has had a warning that the weights are ignored.
        if any(kind_in(table.attrs).grains for table in self.tables):
            used.append(opt.EDGE_WEIGHTS)
        return summarise(self.tables, **given(self.options, *used))


def _read_image(flag: str, path: Path) -> Any:
    """Read the image that a flag names."""
    try:
        return read(path).data
    except ValueError as error:
        raise ValueError(f"--{flag} {path}: {error}") from error


@contextmanager
def _noting_failure(failures: list[str], prefix: str) -> Iterator[None]:
    """Add any error of a step to ``failures``, so that the other steps are still taken."""
    try:
        yield
    except Exception as error:
        cause = str(error) or type(error).__name__
        failures.append(f"{prefix}: {cause}")


@contextmanager
def _warnings_said(source: Path | str) -> Iterator[None]:
    """Print every warning of a step, after the file or the flag that it is about."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DoubtfulResultWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {source}: {message}")
        yield


def _with_phases_as_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Repeat the column ``phase`` as ``label``, for scripts from when materials were labels.

    Only the written table has it, since elsewhere that column means that the rows are grains.
    """
    if not kind_in(table.attrs).of_classes:
        return table
    table = table.copy()
    table.insert(list(table).index("phase"), "label", table["phase"])
    return table


def _with_source(table: pd.DataFrame, file: Path, job: Job) -> pd.DataFrame:
    """Add a first column with the file's name, and record which part of the file was read."""
    if job.provenance.dataset:
        table.attrs["dataset"] = job.provenance.dataset
    name = printable(str(file))
    file_column = pd.Series(name, index=table.index, name="file", dtype=str)
    with_file = pd.concat([file_column, table], axis=1)
    # The attrs name the file too, for the summary of a table without rows.
    with_file.attrs = table.attrs | {"file": name}
    return with_file
