"""Measure the generated sample, for ``voromink view`` on a machine without a display."""

from pathlib import Path

from ..io import write_table
from ..measure.labels.measure_labels import measure_labels
from ..plots.standard import StandardFigures
from ..plots.style import save_figure
from ..shapes.samples import polycrystal
from .output import unused_path


def measure_sample() -> Path:
    """Write the sample's table and figures into a new folder, and return that folder."""
    table = measure_labels(polycrystal(), 1.0, unit="µm")
    folder = unused_path(Path(), "voromink-sample")
    folder.mkdir()
    write_table(table, folder / "table.csv")
    for name, figure in StandardFigures().of(table).items():
        save_figure(figure, folder / f"{name}.png", overwrite=False)
    return folder.resolve()
