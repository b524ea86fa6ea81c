"""The command ``voromink``."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .command.batch import Batch, measure_sample
from .command.options import make_parser
from .io.dataset import optional

_USAGE_ERROR, _INTERRUPTED = 2, 130


def _measure(arguments: argparse.Namespace) -> int:
    options = vars(arguments)
    if arguments.spacing:
        options["spacing"] = [size for sizes in arguments.spacing for size in sizes]
    batch = Batch.checked(options)
    with ExitStack() as stack:
        if arguments.scheduler:
            stack.enter_context(
                optional("distributed", "cluster", "--scheduler").Client(
                    arguments.scheduler, timeout=15
                )
            )
        return batch.run()


def has_display() -> bool:
    """Whether a window can be opened."""
    return not sys.platform.startswith("linux") or bool(
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )


def _view(file: Path | None) -> int:
    if has_display():
        from .plugin.app import run_viewer

        run_viewer(file)
        return 0
    if file is not None:
        raise OSError(f"There is no display. Use: voromink measure {file} -o table.csv")
    print(
        "There is no display, so the sample was measured instead. "
        f"Its table and histograms are in {measure_sample()}"
    )
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if some files failed, or with 2 if nothing could be started."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {message}", file=sys.stderr
            )
            return _measure(arguments) if arguments.command == "measure" else _view(arguments.file)
    except (ValueError, OSError, ImportError) as error:
        print(f"voromink: {error}", file=sys.stderr)
        return _USAGE_ERROR
    except KeyboardInterrupt:
        print("voromink: interrupted", file=sys.stderr)
        return _INTERRUPTED
