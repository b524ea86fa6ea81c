"""What the command prints, and where it keeps tables that cannot go where they were asked for."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pandas as pd

from ..core.cancelling import Progress
from ..interface.messages import with_flags
from ..io.tables import printable, with_parameters, write_table

# tqdm's layout of a progress bar: its name, the percentage, the bar, and the times.
_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
# The least number of seconds between two drawings of a bar.
_REDRAW_SECONDS = 0.5


def say(text: str) -> None:
    """Print a message on the standard error, with its options worded as flags."""
    # A log on a full disk, or a closed pipe, must not end the run.
    with suppress(OSError):
        print(printable(with_flags(text)), file=sys.stderr)


@contextmanager
def progress_bar(name: str, quiet: bool) -> Iterator[Progress | None]:
    """Show a progress bar, and yield the function that moves it. A quiet run gets None."""
    if quiet:
        yield None
        return
    from tqdm import tqdm

    with tqdm(
        total=1.0, desc=printable(name), bar_format=_BAR_FORMAT, mininterval=_REDRAW_SECONDS
    ) as bar:
        yield lambda done: bar.update(done - bar.n)


def unused_path(folder: Path, stem: str, suffix: str = "") -> Path:
    """Return the first of ``stem``, ``stem-2``, ``stem-3``, ... that the folder does not hold."""
    path = folder / f"{stem}{suffix}"
    numbers = count(2)
    while path.exists():
        path = folder / f"{stem}-{next(numbers)}{suffix}"
    return path


def keep_elsewhere(tables: Sequence[pd.DataFrame], output: Path, tag: str) -> str:
    """Write the tables under an unused name, as near to ``output`` as is possible.

    The name is that of ``output`` with ``tag`` added. The result tells the place, in words that
    complete the sentence "The table is ...".
    """
    for folder in _fallback_folders(output):
        for suffix in dict.fromkeys((output.suffix, ".csv")):
            # Whatever fails here, the next format or folder may work.
            with suppress(Exception):
                path = unused_path(folder, f"{output.stem}-{tag}", suffix)
                write_table(tables, path)
                return f"in {path.resolve()}"
    pd.concat(map(with_parameters, tables)).to_csv(sys.stdout, index=False)
    return "on the standard output, since no file could be written"


def _fallback_folders(output: Path) -> Iterator[Path]:
    """Yield the output's folder, then the current, the home and the temporary one."""
    yield output.parent
    for find_folder in (Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            yield Path(find_folder())
