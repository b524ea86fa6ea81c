"""Name and save the figures of a batch.

This module imports matplotlib, so it is itself imported only for ``--figures``.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..core.types import Array
from ..interface.options import AXES, EXCLUDE_BORDER, MIN_VOXELS, PER_SLICE, SPACING, UNIT, given
from ..io.tables import check_target
from ..jobs.job import Job
from ..jobs.preparing import segmenting_in
from ..plots.grains.plot_grains import plot_grains
from ..plots.segmentation import plot_segmentation
from ..plots.standard import BATCH_FIGURES, FILE_FIGURES, StandardFigures
from ..plots.style import save_figure, width_in_mm
from ..tables.summary import is_cut, passes_filters
from .checking import Options

# The figures that compare the files begin with this. A file's prefix ends in an underscore, so
# the two cannot clash.
_BATCH_PREFIX = "all-"
# The name of the figure of a scan with its outlines.
_SEGMENTATION = "segmentation"
# The name of the figure of grains side by side.
_GRAINS = "grains"
# The column that puts those grains in order.
_GRAINS_ORDER = "beta_surface"


class Figures:
    """The figures of a batch. Making this object checks that all of them can be written."""

    def __init__(self, options: Options) -> None:
        self._folder: Path = options["figures"]
        self._format = options["figure_format"] or "png"
        self._overwrite = options["overwrite"]
        width = "double" if options["figure_width"] is None else options["figure_width"]
        self._standard = StandardFigures(
            width_in_mm(width),
            options["edge_weights"],
            options["pool"] or False,
            **given(options, MIN_VOXELS, EXCLUDE_BORDER),
        )
        self._prefixes = _distinct_prefixes(options["files"])

        self._folder.mkdir(parents=True, exist_ok=True)
        for prefix in self._prefixes:
            self._check(prefix, [*FILE_FIGURES, _GRAINS])
            if segmenting_in(options):
                self._check(prefix, [_SEGMENTATION])
        if len(self._prefixes) > 1:
            self._check(_BATCH_PREFIX, BATCH_FIGURES)

    def save_file(self, index: int, table: pd.DataFrame) -> None:
        """Save the figures of the file with this index in the batch."""
        self._save(self._prefixes[index], self._standard.of(table))

    def save_grains(self, index: int, labels: Array, table: pd.DataFrame) -> None:
        """Save grains from the whole range of β, if the file with this index has labels.

        Those that the border cuts are drawn only if there are no others.
        """
        if "bbox_min_0" not in table:
            return
        standard = self._standard
        passes = passes_filters(table, standard.min_voxels, standard.exclude_border)
        passes &= table[_GRAINS_ORDER].notna().to_numpy()
        is_whole = passes & ~is_cut(table)
        rows = table[is_whole if is_whole.any() else passes]
        if len(rows):
            figure = plot_grains(labels, rows, _GRAINS_ORDER, spread=True, width=standard.width)
            self._save(self._prefixes[index], {_GRAINS: figure})

    def save_segmentation(self, index: int, scan: Array, job: Job) -> None:
        """Save the figure of how the file with this index was segmented into the data of a job."""
        figure = plot_segmentation(
            scan,
            job.data,
            **job.given(SPACING, UNIT, AXES, PER_SLICE),
            settings=job.recorded,
            width=self._standard.width,
        )
        self._save(self._prefixes[index], {_SEGMENTATION: figure})

    def save_batch(self, tables: Sequence[pd.DataFrame]) -> None:
        """Save the figures that compare the files, if there are several files."""
        if len(tables) > 1:
            self._save(_BATCH_PREFIX, self._standard.of(tables))

    def _path(self, prefix: str, name: str) -> Path:
        return self._folder / f"{prefix}{name}.{self._format}"

    def _check(self, prefix: str, names: Iterable[str]) -> None:
        for name in names:
            check_target(self._path(prefix, name), self._overwrite)

    def _save(self, prefix: str, figures: dict[str, Figure]) -> None:
        for name, figure in figures.items():
            save_figure(figure, self._path(prefix, name), overwrite=self._overwrite)


def _distinct_prefixes(files: Sequence[Path]) -> list[str]:
    """Give each file a prefix for its figures: its stem, and if necessary its number."""
    # Some file systems ignore case.
    stem_counts = Counter(file.stem.lower() for file in files)
    numbered = [f"{file.stem}_{number}_" for number, file in enumerate(files, 1)]
    prefixes = [
        f"{file.stem}_" if stem_counts[file.stem.lower()] == 1 else with_number
        for file, with_number in zip(files, numbered, strict=True)
    ]
    # A numbered stem may equal the stem of another file.
    are_distinct = len({prefix.lower() for prefix in prefixes}) == len(files)
    return prefixes if are_distinct else numbered
