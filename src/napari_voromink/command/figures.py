"""The figures of a batch, and their names. Only ``--figures`` imports this, and matplotlib."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..interface.options import EXCLUDE_BORDER, MIN_VOXELS, given
from ..io.tables import check_target
from ..plots.standard import BATCH_FIGURES, FILE_FIGURES, StandardFigures
from ..plots.style import save_figure, width_in_mm
from .checking import Options

# No figure of a file can have this name, since theirs end in an underscore and the figure.
_OF_THE_BATCH = "all-"


class Figures:
    """Making this checks that all figures can be written."""

    def __init__(self, options: Options) -> None:
        self._options, files = options, options["files"]
        width = "double" if options["figure_width"] is None else options["figure_width"]
        self._standard = StandardFigures(
            width_in_mm(width),
            options["edge_weights"],
            options["pool"] or False,
            **given(options, MIN_VOXELS, EXCLUDE_BORDER),
        )
        stems = Counter(file.stem.lower() for file in files)
        self._prefixes = [
            f"{file.stem}_" if stems[file.stem.lower()] == 1 else f"{file.stem}_{i}_"
            for i, file in enumerate(files, 1)
        ]
        if len({prefix.lower() for prefix in self._prefixes}) < len(files):
            self._prefixes = [f"{file.stem}_{i}_" for i, file in enumerate(files, 1)]
        options["figures"].mkdir(parents=True, exist_ok=True)
        for prefix in self._prefixes:
            self._check(prefix, FILE_FIGURES)
        if len(files) > 1:
            self._check(_OF_THE_BATCH, BATCH_FIGURES)

    def _path(self, prefix: str, name: str) -> Path:
        suffix = self._options["figure_format"] or "png"
        return Path(self._options["figures"], f"{prefix}{name}.{suffix}")

    def _check(self, prefix: str, names: Iterable[str]) -> None:
        for name in names:
            check_target(self._path(prefix, name), self._options["overwrite"])

    def _save(self, prefix: str, figures: dict[str, Figure]) -> None:
        for name, figure in figures.items():
            save_figure(figure, self._path(prefix, name), overwrite=self._options["overwrite"])

    def save_file(self, place: int, table: pd.DataFrame) -> None:
        """Those of the file at this place in the batch."""
        self._save(self._prefixes[place], self._standard.of(table))

    def save_batch(self, tables: Sequence[pd.DataFrame]) -> None:
        """Those that compare the files, if there are several."""
        if len(tables) > 1:
            self._save(_OF_THE_BATCH, self._standard.of(tables))
