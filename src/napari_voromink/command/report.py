"""The flag ``--report``, which writes a paragraph for the methods section of a paper."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..io.tables import atomically, check_target
from ..tables.reporting.paragraph import methods_paragraph

# No table and no image that is written ends like this.
_SUFFIXES = (".txt", ".md")


def check_report(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse a path that cannot be written, that is not that of a text, or that is an input."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--report needs a name that ends in .txt or .md, not {path.name!r}.")
    if path.exists() and any(map(path.samefile, inputs)):
        raise ValueError(f"{path} is an input. Choose another name for the report.")
    check_target(path, overwrite)


def write_report(
    tables: Sequence[pd.DataFrame], summary: pd.DataFrame | None, path: Path, overwrite: bool
) -> None:
    """Write the paragraph on a batch's tables, and on their summary if there is one."""
    with atomically(path, overwrite) as unfinished:
        unfinished.write_text(methods_paragraph(tables, summary) + "\n", "utf-8")
