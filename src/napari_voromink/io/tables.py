"""Write tables as CSV, Parquet or XLSX: whole or not at all, and with their parameters."""

import json
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..tables.registry import describe
from .dataset import optional

SUFFIXES = (".csv", ".parquet", ".xlsx")
_LIBRARIES = {".parquet": "pyarrow", ".xlsx": "openpyxl"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_XLSX_SHAPE = (1_048_575, 16_384)
# Spreadsheets keep 15 digits.
_XLSX_LARGEST_ID = 10**15


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot be written, before any work is spent."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass --overwrite.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable.")


def check_table_target(path: Path, overwrite: bool) -> None:
    """As `check_target`, and the format must be known and installed."""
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


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def with_parameters(table: pd.DataFrame) -> pd.DataFrame:
    """Repeat the attrs in columns at the end, so that a plain CSV reader keeps them."""
    constants = {
        name: _cell(value)
        for name, value in table.attrs.items()
        if name != "units" and value is not None
    }
    constants["r_max_setting"] = str(constants.pop("r_max", "automatic"))
    return pd.concat([table, pd.DataFrame(constants, index=table.index)], axis=1)


def _combined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frames = [with_parameters(table) for table in tables]
    ids = [frame["label"] for frame in frames if "label" in frame]
    if len({tuple(frame.dtypes.items()) for frame in frames}) > 1:
        # Gaps would turn whole numbers into floats, and round large ids.
        id_type = "UInt64" if any((own >= 2**63).any() for own in ids) else "Int64"
        frames = [
            frame.astype(
                {
                    name: id_type if name == "label" else "Int64"
                    for name in frame.select_dtypes("integer")
                }
            )
            for frame in frames
        ]
    combined = pd.concat(frames, ignore_index=True)
    combined.attrs = (
        tables[0].attrs if len(tables) == 1 else {"tables": [table.attrs for table in tables]}
    )
    return combined


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if not pd.api.types.is_numeric_dtype(frame[name])]


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    def as_text(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    frame.assign(**{name: frame[name].map(as_text) for name in _text_columns(frame)}).to_csv(
        path, index=False
    )


def _write_xlsx(frame: pd.DataFrame, path: Path, tables: Sequence[pd.DataFrame]) -> None:
    if np.greater(frame.shape, _XLSX_SHAPE).any():
        raise ValueError(
            f"A table of shape {frame.shape} does not fit in XLSX. Write .csv or .parquet."
        )
    if "label" in frame and (frame["label"].astype(float).abs() >= _XLSX_LARGEST_ID).any():
        frame = frame.assign(label=frame["label"].astype("string"))
    units = dict.fromkeys(pair for table in tables for pair in table.attrs.get("units", {}).items())
    legend = pd.DataFrame(
        [(name, unit, describe(name)) for name, unit in units],
        columns=["column", "unit", "meaning"],
    )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.replace(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "?", regex=True).to_excel(
            writer, sheet_name="results", index=False
        )
        legend.to_excel(writer, sheet_name="columns", index=False)
        for name in _text_columns(frame):
            column = list(frame.columns).index(name) + 1
            for (cell,) in writer.sheets["results"].iter_rows(min_col=column, max_col=column):
                if isinstance(cell.value, str):
                    cell.data_type = "s"


def write_table(
    table: pd.DataFrame | Sequence[pd.DataFrame],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write one table, or several below each other. The suffix of ``path`` sets the format."""
    path, tables = Path(path), [table] if isinstance(table, pd.DataFrame) else table
    check_table_target(path, overwrite)
    frame = _combined(tables)
    with atomically(path, overwrite) as unfinished:
        if unfinished.suffix == ".csv":
            _write_csv(frame, unfinished)
        elif unfinished.suffix == ".parquet":
            frame.to_parquet(unfinished, index=False)
        else:
            _write_xlsx(frame, unfinished, tables)
