"""Measure many files into one table, and go on past a bad one."""

import hashlib
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..estimators import checks
from ..io import ReadOptions, read, write_table
from ..io.reading import make_job
from ..io.tables import check_table_target, check_target
from ..io.units import length_unit
from ..measure.labels.measuring import measure_labels
from ..measure.settings import Settings
from ..plots.saving import STANDARD_FIGURES, save_figure, standard_figures
from ..shapes.samples import polycrystal
from ..tables.summary import describe_table


@dataclass(frozen=True)
class Batch:
    """``options`` are the parsed arguments of ``voromink measure``."""

    options: dict[str, Any]
    figure_names: list[dict[str, Path]]

    @classmethod
    def checked(cls, options: dict[str, Any]) -> "Batch":
        """Refuse at once what would fail for every file."""
        Settings(options["r"], options["s"], options["renditions"], seed=options["seed"])
        checks.check_radius_count(options["n"], 2)
        checks.worker_count(options["jobs"])
        length_unit(options["unit"])
        output, files = options["output"], options["files"]
        check_table_target(output, options["overwrite"])
        if output.exists() and any(file.exists() and output.samefile(file) for file in files):
            raise ValueError(f"{output} is an input. Choose another name for the table.")
        names: list[dict[str, Path]] = [{} for _ in files]
        if options["figures"]:
            options["figures"].mkdir(parents=True, exist_ok=True)
            stems = Counter(file.stem.lower() for file in files)
            for i, file in enumerate(files):
                stem = file.stem if stems[file.stem.lower()] == 1 else f"{file.stem}_{i + 1}"
                for name in STANDARD_FIGURES:
                    names[i][name] = (
                        options["figures"] / f"{stem}_{name}.{options['figure_format']}"
                    )
                    check_target(names[i][name], options["overwrite"])
        return cls(options, names)

    def _say(self, text: str) -> None:
        if not self.options["quiet"]:
            print(text, file=sys.stderr)

    def _measure(self, file: Path) -> pd.DataFrame:
        options = dict(self.options)
        columns = options["columns"] and tuple(
            part for name in options["columns"] for part in name.split(",")
        )
        reading = ReadOptions(
            options["kind"], options["dataset"], columns, options["decimal"], options["encoding"]
        )
        if options["within"]:
            options["within"] = read(options["within"]).data
        if options["resume"]:
            place = hashlib.sha256(bytes(file.resolve())).hexdigest()[:8]
            options["resume"] = options["resume"] / f"{file.name}-{place}"
        job = make_job(read(file, reading), options["kind"], options).decided()
        if job.kind in ("pieces", "phase") and options["kind"] == "auto":
            self._say(
                f"{file}: binary, so measuring the {job.kind} of value "
                f"{job.options.get('value', 'not 0')} (see --kind, --value)"
            )
        bar_format = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        with tqdm(
            total=1.0,
            desc=file.name,
            bar_format=bar_format,
            disable=options["quiet"],
            mininterval=0.5,
        ) as bar:
            table = job.prepared().measure(
                options["method"],
                options["n"],
                options["r_max"],
                progress=lambda done: bar.update(done - bar.n),
            )
        if job.kind == "pieces":
            table.attrs |= {
                name: job.split_keywords.get(name) for name in ("foreground", "connectivity")
            }
        return table

    def run(self) -> int:
        """Write what could be measured, list what could not, and return the exit status."""
        tables, failures = [], []
        for file, figures in zip(self.options["files"], self.figure_names, strict=True):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("always", checks.DoubtfulResultWarning)
                    table = self._measure(file)
                self._say(f"{file}: {describe_table(table)}")
                tables.append(_with_file(table, file))
                for name, figure in (standard_figures(table) if figures else {}).items():
                    save_figure(figure, figures[name], overwrite=self.options["overwrite"])
            except Exception as error:  # whatever one file does, the others are still measured
                failures.append(f"  {file}: {error or type(error).__name__}")
        if tables:
            write_table(tables, self.options["output"], overwrite=self.options["overwrite"])
            self._say(f"Wrote {self.options['output']}")
        if failures:
            print(
                f"{len(failures)} of {len(self.options['files'])} files failed:",
                *failures,
                sep="\n",
                file=sys.stderr,
            )
        return 1 if failures else 0


def _with_file(table: pd.DataFrame, file: Path) -> pd.DataFrame:
    # A name in a legacy encoding must not stop the table from being written.
    name = str(file).encode(errors="replace").decode()
    named = pd.concat([pd.Series(name, index=table.index, name="file", dtype=str), table], axis=1)
    named.attrs = table.attrs
    return named


def measure_sample() -> Path:
    """Write the sample's table and figures into a new folder, and return that."""
    names = (Path("voromink-sample" + (f"-{i}" if i > 1 else "")) for i in count(1))
    table = measure_labels(polycrystal(), 1.0, unit="µm")
    folder = next(name for name in names if not name.exists())
    folder.mkdir()
    write_table(table, folder / "table.csv")
    for name, figure in standard_figures(table).items():
        save_figure(figure, folder / f"{name}.png", overwrite=False)
    return folder.resolve()
