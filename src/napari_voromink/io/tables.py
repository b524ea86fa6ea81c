"""Write tables as CSV, Parquet or XLSX: whole or not at all, and with their parameters.

The parameters in a table's ``attrs`` become columns, so that every format keeps them. Text may
come from the files that were read, so it is cleaned of what a terminal or a spreadsheet would
obey. `atomically` and `check_target` serve every other file that is written, too.
"""

import json
import os
import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..interface.kinds import SUMMARY, kind_in
from ..interface.messages import documented
from ..tables.registry import describe
from .dataset import optional

SUFFIXES = (".csv", ".parquet", ".xlsx")
# The optional library that pandas needs for a format.
_LIBRARIES = {".parquet": "pyarrow", ".xlsx": "openpyxl"}
# A spreadsheet takes a cell that begins like this for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
# Control characters, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# The most rows below the header, and the most columns, that a sheet of XLSX can have.
_XLSX_SHAPE = (1_048_575, 16_384)
# Spreadsheets keep 15 digits, so ids from here on are written as text.
_XLSX_LARGEST_ID = 10**15
_ID_COLUMNS = ("label", "label_a", "label_b")


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot be written, before any work is spent."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or use `overwrite=True`.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable.")


def check_table_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot be written, or whose format is not known or not installed."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(
            f"The name of a table must end in {', '.join(SUFFIXES)}, not {path.name!r}."
        )
    if suffix in _LIBRARIES:
        optional(_LIBRARIES[suffix], "tables", f"Writing {suffix}")
    check_target(path, overwrite)


@contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a name to write to; the file takes its real name only when it is complete."""
    check_target(path, overwrite)
    unfinished = path.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        yield unfinished
        check_target(path, overwrite)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _as_cell(value: Any) -> Any:
    """Turn a collection into JSON, so that it fits in one cell."""
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def with_parameters(table: pd.DataFrame) -> pd.DataFrame:
    """Repeat the attrs in columns at the end, so that a plain CSV reader keeps them.

    A compact table has them all in the first cell of one column.
    """
    parameters = {
        name: value for name, value in table.attrs.items() if name != "units" and value is not None
    }
    # The column r_max holds the radius that each row got, so the setting needs another name.
    if "r_max" in table.attrs:
        parameters["r_max_setting"] = str(parameters.pop("r_max", "automatic"))
    if parameters.pop("compact", False):
        first_cell = json.dumps(parameters, ensure_ascii=False, default=str)
        cells = [first_cell] + [""] * len(table)
        return table.assign(parameters=cells[: len(table)])
    constants = {name: _as_cell(value) for name, value in parameters.items() if name not in table}
    return pd.concat([table, pd.DataFrame(constants, index=table.index)], axis=1)


def _type_with_gaps(columns: list["pd.Series[int]"]) -> str:
    """Choose a type that holds these whole numbers exactly, and allows missing values."""
    if not any((column >= 2**63).any() for column in columns):
        return "Int64"
    # No integer type has both -1 and 2**63.
    if any((column < 0).any() for column in columns):
        return "string"
    return "UInt64"


def _with_common_integer_types(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Prepare tables for joining, where gaps would turn whole numbers into rounded floats."""
    integer_parts = [frame.select_dtypes("integer") for frame in frames]
    columns_by_name = defaultdict(list)
    for part in integer_parts:
        for name in part:
            columns_by_name[name].append(part[name])
    types = {name: _type_with_gaps(columns) for name, columns in columns_by_name.items()}
    return [
        frame.astype({name: types[name] for name in part})
        for frame, part in zip(frames, integer_parts, strict=True)
    ]


def _combined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put tables below each other, each with its parameters as columns."""
    frames = [with_parameters(table) for table in tables]
    layouts = {tuple(frame.dtypes.items()) for frame in frames}
    if len(layouts) > 1:
        frames = _with_common_integer_types(frames)
    combined = pd.concat(frames, ignore_index=True)
    if len(tables) == 1:
        combined.attrs = tables[0].attrs
    else:
        combined.attrs = {"tables": [table.attrs for table in tables]}
    return combined


def printable(text: str) -> str:
    """Replace by "?" each character that a terminal would obey or a spreadsheet refuse."""
    return _UNPRINTABLE.sub("?", text)


def _map_texts(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """Apply a function to every text in a table, also to the names of its columns."""

    def change_if_text(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    changed_columns = {
        name: frame[name].map(change_if_text)
        for name in frame.columns
        if not pd.api.types.is_numeric_dtype(frame[name])
    }
    return frame.assign(**changed_columns).rename(columns=change_if_text)


def _escape_formula(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would take for a formula."""
    is_whole_number = text.removeprefix("-").isdigit()
    if text.lstrip().startswith(_FORMULA_STARTS) and not is_whole_number:
        return f"'{text}"
    return text


def _is_for_people(table: pd.DataFrame) -> bool:
    """Tell whether a table is more likely to be opened in a spreadsheet than by a program."""
    return bool(table.attrs.get("compact")) or kind_in(table.attrs) is SUMMARY


def _write_csv(frame: pd.DataFrame, path: Path, byte_order_mark: bool) -> None:
    """Write a table as UTF-8 text, in which no cell is a formula."""
    encoding = "utf-8-sig" if byte_order_mark else "utf-8"
    _map_texts(frame, _escape_formula).to_csv(path, index=False, encoding=encoding)


def _meaning(column: str) -> str:
    """Describe a column, or return "" for the summary of one that the user added."""
    try:
        return describe(column)
    except KeyError:
        return ""


def _legend(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """List the unit and the meaning of each column, once for each unit that it has."""
    names_and_units: dict[tuple[str, str], None] = {}
    for table in tables:
        names_and_units |= dict.fromkeys(table.attrs.get("units", {}).items())
    rows = [(name, unit, _meaning(name)) for name, unit in names_and_units]
    return pd.DataFrame(rows, columns=["column", "unit", "meaning"])


def _keep_texts_as_text(sheet: Any) -> None:
    """Undo that openpyxl takes "=..." for a formula, and "#N/A" for an error."""
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type in ("f", "e"):
                cell.data_type = "s"


def _write_xlsx(frame: pd.DataFrame, path: Path, tables: Sequence[pd.DataFrame]) -> None:
    """Write a sheet with the results, and one that explains the columns of ``tables``."""
    if np.greater(frame.shape, _XLSX_SHAPE).any():
        raise ValueError(
            f"A table of shape {frame.shape} does not fit in XLSX. Write .csv or .parquet."
        )
    id_columns = [name for name in _ID_COLUMNS if name in frame]
    magnitudes = (frame[name].dropna().astype(float).abs() for name in id_columns)
    if any((magnitude >= _XLSX_LARGEST_ID).any() for magnitude in magnitudes):
        frame = frame.astype(dict.fromkeys(id_columns, "string"))
    legend = _map_texts(_legend(tables), printable)
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, sheet_name="results", index=False)
        legend.to_excel(writer, sheet_name="columns", index=False)
        for sheet in writer.sheets.values():
            _keep_texts_as_text(sheet)


@documented
def write_table(
    table: pd.DataFrame | Sequence[pd.DataFrame],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    byte_order_mark: bool | None = None,
) -> None:
    """Write one table, or several below each other, with their parameters.

    Parameters
    ----------
    table : DataFrame, or a list of them
        As measured, compact, or a summary.
    path : path
        Its suffix sets the format: .csv, .parquet or .xlsx.
    byte_order_mark : bool, optional
        Whether a CSV begins with the mark by which Excel knows UTF-8. Other programs take it for
        a part of the first column's name, so by default only compact tables and summaries do.

    Returns
    -------
    None

    Examples
    --------
    >>> table = vm.measure_labels(np.pad(np.ones((20, 20), int), 2), 0.5, unit="mm")
    >>> vm.io.write_table(table, "square.csv")
    >>> pd.read_csv("square.csv")[["area", "unit"]].values.tolist()
    [[100.0, 'mm']]
    """
    path = Path(path)
    tables = [table] if isinstance(table, pd.DataFrame) else table
    check_table_target(path, overwrite)
    frame = _map_texts(_combined(tables), printable)
    with atomically(path, overwrite) as unfinished:
        if unfinished.suffix == ".csv":
            if byte_order_mark is None:
                byte_order_mark = all(map(_is_for_people, tables))
            _write_csv(frame, unfinished, byte_order_mark)
        elif unfinished.suffix == ".parquet":
            frame.to_parquet(unfinished, index=False)
        else:
            _write_xlsx(frame, unfinished, tables)
