"""Measure many files into one table, and go on past a bad one.

The table of scales of a file. Only ``--scales`` imports this.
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
from ..interface import options as opt
from ..interface.kinds import AUTO, GROWN, KINDS, Kind, kind_in
from ..interface.options import given
from ..io.label_files import write_labels
from ..io.reading import read
from ..io.tables import printable, write_table
from ..jobs.job import Fit, Job
from ..jobs.preparing import split
from ..measure.scales.measure_scales import checked_radii
from ..tables.names import compact_table
from ..tables.summary import describe_table
from . import INCOMPLETE, INTERRUPTED
from .checking import Options, check_tables, checked_options, label_files
from .inputs import Jobs, expanded
from .output import keep_elsewhere, progress_bar, say


def _check_kind(kind: Kind) -> None:
    if kind.measured_as not in GROWN.values():
        raise ValueError(f"--scales is for labels, pieces, a phase or points, not for {kind}.")


def check_scales(options: Options) -> None:
    """Refuse at once what would fail for every file."""
    kind = KINDS[options["kind"]]
    if kind is not AUTO:
        _check_kind(kind)
    checked_radii(options["radii"], None if kind is AUTO else kind)


def scales_of(file: Path, job: Job, options: Options) -> pd.DataFrame:
    """That of a job which was just measured. A phase is taken whole, even if it was mapped."""
    _check_kind(job.kind)
    bar = progress_bar(f"{file.name}, scales", options["quiet"])
    with bar as progress, warnings.catch_warnings():
        # Its doubts about the image have been told already.
        warnings.simplefilter("ignore", DoubtfulResultWarning)
        table = split(job).scales(radii=options["radii"], progress=progress)
    if job.provenance.dataset:
        table.attrs["dataset"] = job.provenance.dataset
    return table


if TYPE_CHECKING:
    from .figures import Figures


@dataclass(frozen=True)
class Batch:
    """``options`` are the parsed arguments of ``voromink measure``."""

    options: Options
    figures: "Figures | None"
    scales: list[pd.DataFrame] = field(default_factory=list)

    @classmethod
    def checked(cls, options: Options) -> "Batch":
        """Refuse at once what would fail for every file."""
        options = options | {"kind": options["kind"] or opt.KIND.default}
        options = checked_options(options)
        options = options | {"files": expanded(options["files"])}
        check_tables(options)
        options["save_labels"] = label_files(options)
        if options["scales"]:
            check_scales(options)
        if isinstance(options["within"], Path):
            try:
                options["within"] = read(options["within"]).data
            except ValueError as error:
                raise ValueError(f"--within {options['within']}: {error}") from error
        if not options["figures"]:
            return cls(options, None)
        from .figures import Figures

        return cls(options, Figures(options))

    def _tell(self, text: str) -> None:
        if not self.options["quiet"]:
            say(text)

    def _write_labels(self, file: Path, job: Job) -> None:
        if not job.kind.in_image:
            raise ValueError(f"Only an image has labels, not {job.kind}.")
        path, placed = self.options["save_labels"][file], job.given(opt.SPACING, opt.UNIT, opt.AXES)
        overwrite, origin = self.options["overwrite"], job.options.get("origin")
        write_labels(job.data, path, **placed, origin=origin, overwrite=overwrite)
        self._tell(f"Wrote {path}")

    def _measure(self, file: Path, job: Job, failures: list[str]) -> pd.DataFrame:
        options = self.options
        self._tell(f"{file}: {job.describe()}")
        value = job.options.get("value")
        if job.kind.of_a_mask and options["kind"] == opt.KIND.default:
            which = "all but the background" if value is None else f"value {value}"
            what = " (see --kind)" if job.recorded else f" of {which} (see --kind, --value)"
            self._tell(f"{file}: measuring the {job.kind}{what}")
        fit = Fit(**given(options, *opt.options_in(opt.Stage.FIT)))
        with progress_bar(file.name, options["quiet"]) as progress:
            ready = split(job)
            table = ready.measure(fit, progress=progress)
        if options["save_labels"]:
            with _listing(failures, f"  {file} was measured, but its labels were not written"):
                self._write_labels(file, ready)
        if job.kind.becomes:
            table.attrs |= {"foreground": value, "connectivity": options["connectivity"]}
        if job.provenance.dataset:
            table.attrs["dataset"] = job.provenance.dataset
        return _with_file(table, file)

    def _measure_all(self, tables: list[pd.DataFrame], failures: list[str]) -> None:
        jobs = Jobs(self.options)
        for place, file in enumerate(self.options["files"]):
            with _listing(failures, f"  {file}"):
                with warnings.catch_warnings():
                    warnings.simplefilter("always", DoubtfulResultWarning)
                    warnings.showwarning = partial(_warn_about, file)
                    tables.append(self._measure(file, job := jobs.of(file), failures))
                self._tell(f"{file}: {describe_table(tables[-1])}")
                if self.options["scales"]:
                    with _listing(failures, f"  {file} was measured, but lacks scales"):
                        self.scales.append(_with_file(scales_of(file, job, self.options), file))
                if self.figures:
                    with _listing(failures, f"  {file} was measured, but lacks figures"):
                        self.figures.save_file(place, tables[-1])

    def _write(self, tables: list[pd.DataFrame], path: Path) -> bool:
        try:
            chosen = list(map(compact_table, tables)) if self.options["compact"] else tables
            write_table(chosen, path, overwrite=self.options["overwrite"])
        except Exception as error:  # whatever the cause, the work must not be lost
            place = keep_elsewhere(tables, path, "rescued")
            say(f"{path} could not be written: {error}")
            say(f"The table is {place}")
            return False
        self._tell(f"Wrote {path}")
        return True

    def _sum_up(self, tables: list[pd.DataFrame]) -> bool:
        """Write the summary and the figures of the whole batch, and tell whether all worked."""
        options, failures, written = self.options, list[str](), True
        if options["summary"]:
            from ..tables.summarising import summarise

            names = [opt.EXCLUDE_BORDER, opt.MIN_VOXELS, opt.POOL, opt.SEED]
            # If no file has grains, each was told that the weights are ignored.
            names += [opt.EDGE_WEIGHTS] * any(kind_in(table.attrs).grains for table in tables)
            with _listing(failures, "There is no summary"):
                summary = summarise(tables, **given(options, *names))
                written = self._write([summary], options["summary"])
        if self.scales:
            written &= self._write(self.scales, options["scales"])
        if self.figures:
            with _listing(failures, "The files could not be compared in figures"):
                self.figures.save_batch(tables)
        for line in failures:
            say(line)
        return written and not failures

    def run(self) -> int:
        """Write what could be measured, list what could not, and return the exit code."""
        tables, failures, total = list[pd.DataFrame](), list[str](), len(self.options["files"])
        kept = False
        try:
            self._measure_all(tables, failures)
            written, kept = bool(tables) and self._write(tables, self.options["output"]), True
            summed = bool(tables) and self._sum_up(tables)
            status = 0 if written and summed and not failures else INCOMPLETE
        except KeyboardInterrupt:
            status = INTERRUPTED
            say(f"Interrupted after {len(tables)} of {total} files.")
            if tables and not kept:
                # Under the name that was asked for, it would pass for the whole.
                say(f"Their table is {keep_elsewhere(tables, self.options['output'], 'partial')}")
        if failures:
            for line in f"{len(failures)} of {total} files failed:", *failures:
                say(line)
        return status


@contextmanager
def _listing(failures: list[str], what: str) -> Iterator[None]:
    """Whatever one step does, the others are still taken."""
    try:
        yield
    except Exception as error:
        failures.append(f"{what}: {str(error) or type(error).__name__}")


def _warn_about(path: Path, message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {path}: {message}")


def _with_file(table: pd.DataFrame, file: Path) -> pd.DataFrame:
    """The attrs name the file too, for the summary of a table without rows."""
    name = printable(str(file))
    named = pd.concat([pd.Series(name, index=table.index, name="file", dtype=str), table], axis=1)
    named.attrs = table.attrs | {"file": name}
    return named
