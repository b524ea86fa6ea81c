"""Measure the sample, where no window can show it."""

from itertools import count
from pathlib import Path

from ..io import write_table
from ..measure.labels.measure_labels import measure_labels
from ..plots.standard import StandardFigures
from ..plots.style import save_figure
from ..shapes.samples import polycrystal


def measure_sample() -> Path:
    """Write the sample's table and figures into a new folder, and return that."""
    names = (Path("voromink-sample" + (f"-{i}" if i > 1 else "")) for i in count(1))
    table = measure_labels(polycrystal(), 1.0, unit="µm")
    folder = next(name for name in names if not name.exists())
    folder.mkdir()
    write_table(table, folder / "table.csv")
    for name, figure in StandardFigures().of(table).items():
        save_figure(figure, folder / f"{name}.png", overwrite=False)
    return folder.resolve()
