"""`plot_grains`: check that a table belongs to an image, choose its rows, and draw their grains."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...core.types import Array, Ints
from ...images.frames import as_array
from ...images.geometry import Geometry, make_geometry
from ...interface.kinds import LABELS
from ...interface.messages import documented
from ...tables.grouping import samples
from ...tables.names import literal, readable, space_letters
from ...tables.registry import known_unit
from ...tables.summary import passes_filters
from ..style import Width, width_in_mm
from .figure import USUAL_COUNT, USUAL_VALUES, counted_grains, grains_figure
from .reading import GrainReader

# More grains than this fit on no page.
_MOST_GRAINS = 300
# The attrs that place the labels, and that a file holds as JSON.
_JSON_ATTRS = ("spacing", "direction", "periodic")


@documented
def plot_grains(
    labels: Array,
    table: pd.DataFrame,
    sort_by: str | None = None,
    count: int = USUAL_COUNT,
    *,
    descending: bool = False,
    spread: bool = False,
    own_axes: bool = True,
    values: Sequence[str] = USUAL_VALUES,
    exclude_border: bool = False,
    min_voxels: int = 0,
    width: Width = "double",
) -> Figure:
    """Draw grains side by side at one scale, each with its axes and its values.

    The axes are those of the ellipsoid with the grain's volume tensor. Only the bounding boxes
    of the grains that are drawn are read, so the labels may be lazy and of any size.

    Parameters
    ----------
    labels : array
        The labels that were measured.
    table : DataFrame
        Any rows of the table that `measure_labels` made of them. It may have been read back from
        a file with all columns. It tells the voxel size and the axes.
    sort_by : str, optional
        The column that puts the grains in order, from its lowest value on. Rows without a value
        are left out. By default the order is the table's.
    count : int
        How many grains to draw: the first in that order.
    descending : bool
        Begin with the highest value.
    spread : bool
        Take the grains at even steps from the first to the last, to show the whole range.
    own_axes : bool
        Turn each grain so that its long axis runs across and its short axis is upright. Otherwise
        the grains are seen as they lie, along z.
    values : list of str
        The columns that stand below each grain, besides `sort_by`.
    width : {"single", "middle", "double"} or float
        The width of a journal's column by name, or a width in millimetres.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its ``savefig`` writes it.

    Examples
    --------
    >>> bricks = np.pad(np.repeat([[1, 0, 2, 2, 2]] * 10, 10, axis=1), 2)
    >>> figure = vm.plot_grains(bricks, vm.measure_labels(bricks), sort_by="beta_surface")
    >>> [text.get_text() for text in figure.axes[0].texts if text.get_gid() == "name"]
    ['Label 2', 'Label 1']
    """
    width_mm = width_in_mm(width)
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_GRAINS:
        raise ValueError(f"A figure holds 1 to {_MOST_GRAINS} grains; not {count!r}.")
    if isinstance(labels, pd.DataFrame) or not isinstance(table, pd.DataFrame):
        raise TypeError("Give the labels first, and then one table that was measured from them.")
    labels = as_array(labels, "image")
    table = _checked_table(table)
    columns = _checked_columns(table, [sort_by] if sort_by else [], values)
    reader = GrainReader(labels, _geometry_of(labels, table), table)

    rows = np.flatnonzero(passes_filters(table, min_voxels, exclude_border))
    if sort_by:
        keys = pd.Series(table[sort_by].to_numpy()[rows]).dropna()
        rows = rows[keys.sort_values(ascending=not descending, kind="stable").index]
    elif descending:
        rows = rows[::-1]
    if not len(rows):
        raise ValueError("No grain is left to draw: the table is empty, or no row passes.")
    count = min(count, len(rows))
    places = np.linspace(0, len(rows) - 1, count).round().astype(int) if spread else range(count)
    title = _title(table, count, rows, sort_by, descending=descending, spread=spread)
    return grains_figure(reader, table, rows[places], columns, title, own_axes, width_mm)


def _checked_table(table: pd.DataFrame) -> pd.DataFrame:
    """Check that a table locates labels in one image, and return it with its attrs."""
    if "spacing" not in table.attrs and "spacing" in table and len(table):
        table = _with_attrs_from_columns(table)
    kind = table.attrs.get("kind", LABELS.name)
    if kind != LABELS.name:
        raise ValueError(f"Grains are drawn from a table of labels, and this is one of {kind}.")
    if not {"label", "n_voxels", "bbox_min_0", "bbox_max_0"} <= set(table.columns):
        raise ValueError(
            "The table lacks the columns that say where its labels lie: label, n_voxels and "
            "bbox_min_0 onwards. Use the table with all its columns, and not a compact one."
        )
    if "spacing" not in table.attrs:
        raise ValueError(
            "The table does not record its voxel size. Use it as it was measured or written, "
            "with all its columns."
        )
    if "file" in table and table["file"].nunique() > 1:
        raise ValueError("The table has the rows of several files. Keep those of these labels.")
    return table


def _with_attrs_from_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Restore the attrs of a table that was read from a file, where each has a column."""
    first_row = table.iloc[:1]
    attrs = dict(samples(first_row)[0].table.attrs)
    # The first row may lack values that others have, and with them their units.
    unit = attrs["unit"]
    attrs["units"] = {
        name: known_unit(name, unit, attrs["dimension"], False) for name in table.columns
    }
    cells: dict[Any, Any] = first_row.iloc[0].dropna().to_dict()
    attrs |= {name: json.loads(cells[name]) for name in _JSON_ATTRS if name in cells}
    attrs |= {name: cells.get(name) for name in ("axes", "per_slice", "masked")}
    restored = table.copy(deep=False)
    restored.attrs = attrs
    return restored


def _checked_columns(table: pd.DataFrame, first: list[str], values: Sequence[str]) -> list[str]:
    """List the columns of the captions, each once, and check that the table has them."""
    columns = list(dict.fromkeys([*first, *([values] if isinstance(values, str) else values)]))
    for column in columns:
        if column not in table:
            raise ValueError(f"The table has no column {column!r}.")
    return columns


def _geometry_of(labels: Array, table: pd.DataFrame) -> Geometry:
    """Place the labels in the world as their table records it."""
    attrs = table.attrs
    other_image = "The table was not measured from an array of this shape."
    try:
        geometry = make_geometry(
            labels,
            attrs["spacing"],
            unit=attrs["unit"],
            axes=attrs.get("axes"),
            per_slice=bool(attrs.get("per_slice")),
            direction=attrs.get("direction"),
            periodic=attrs.get("periodic") or False,
        )
    except ValueError as error:
        raise ValueError(f"{other_image} {error}") from error
    frame_columns = {"frame", "channel", "slice"} & set(table.columns)
    if geometry.d != attrs["dimension"] or frame_columns != set(geometry.frame_axes):
        raise ValueError(other_image)
    return geometry


def _in_a_sentence(table: pd.DataFrame, column: str) -> str:
    """Name a column for the middle of a sentence."""
    words = literal(readable(column, space_letters(table)))
    return words if words.startswith("Euler") else words[0].lower() + words[1:]


def _title(
    table: pd.DataFrame,
    count: int,
    rows: Ints,
    sort_by: str | None,
    *,
    descending: bool,
    spread: bool,
) -> str:
    """Say which grains are shown, such as '24 of 362 whole grains, with the lowest flatness'."""
    grains = counted_grains(count, table, rows)
    if not sort_by or len(rows) == 1:
        return grains
    name = _in_a_sentence(table, sort_by)
    first, last = ("highest", "lowest") if descending else ("lowest", "highest")
    if count < len(rows) and not spread:
        return f"{grains}, with the {first} {name}"
    return f"{grains}, from the {first} {name} to the {last}"
