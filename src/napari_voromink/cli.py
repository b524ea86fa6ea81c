"""The entry point of the command ``voromink``.

It parses the arguments, handles signals, and turns errors into exit codes. The work is done in
`command`. Nothing heavy is imported until the arguments are understood, so that ``--help`` and a
mistyped flag are answered at once.
"""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .command import INTERRUPTED, NOT_STARTED

# Seconds to wait for the scheduler of a cluster to answer.
_CONNECT_SECONDS = 15
# The file descriptor of the standard error.
_STDERR = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code. docs/command.md lists the codes."""
    with _escaping_unencodable_output():
        # With argv, another program calls us, and the signals and the garbage collector are its.
        arguments = _start_process() if argv is None else _parse(argv)
        return _run(arguments)


@contextmanager
def _escaping_unencodable_output() -> Iterator[None]:
    """Print a character that the output's encoding lacks as its escape, instead of failing.

    On Windows, a pipe or a file gets the encoding of the code page, which has few characters.
    """
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_set_error_handler, stream, stream.errors)
                _set_error_handler(stream, "backslashreplace")
        yield


def _set_error_handler(stream: io.TextIOWrapper, errors: str | None) -> None:
    # This flushes the stream, which may be a closed pipe or on a full disk.
    with suppress(OSError, ValueError):
        stream.reconfigure(errors=errors)


def _run(arguments: argparse.Namespace) -> int:
    """Run the parsed command, and turn its errors into exit codes."""
    from .command.output import say

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            if arguments.command == "measure":
                return _measure(arguments)
            return _view(arguments.file)
    except (ValueError, OSError, ImportError) as error:
        say(f"voromink: {error}")
        return NOT_STARTED
    except KeyboardInterrupt:
        say("voromink: interrupted")
        return INTERRUPTED


def has_display() -> bool:
    """Tell whether a window can be opened."""
    if not sys.platform.startswith("linux"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    from .command.parser import make_parser

    return make_parser().parse_args(argv)


def _start_process() -> argparse.Namespace:
    """Parse the arguments of this process, and import the modules that they need.

    Within an import, a KeyboardInterrupt may be printed and ignored, or become another error.
    Nothing can be lost yet, so Ctrl-C ends the process at once, unless it was told to ignore it.
    """
    with ExitStack() as stack:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.enter_context(_signal_handler(signal.SIGINT, _exit_at_once))
        arguments = _parse(None)
        if arguments.command == "measure":
            _import_engine()
        from .command import output  # noqa: F401
    return arguments


def _import_engine() -> None:
    """Import the code that measures, and keep the garbage collector away from its objects.

    Imports make many objects and no garbage. Searching them costs a fifth of a short run.
    """
    gc.disable()
    try:
        from .command import batch  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


@contextmanager
def _signal_handler(
    number: signal.Signals, handler: Callable[[int, Any], object]
) -> Iterator[None]:
    """Install a signal handler for a while. Only the main thread can, so others do without."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def _exit_at_once(*_: object) -> None:
    with suppress(OSError):
        os.write(_STDERR, b"voromink: interrupted\n")
    os._exit(INTERRUPTED)


def _measure(arguments: argparse.Namespace) -> int:
    """Run ``voromink measure``, and return the exit code."""
    import logging

    from .command.batch import Batch
    from .io.dataset import optional

    batch = Batch.checked(vars(arguments))
    # Our readers count the planes themselves, and say what is wrong.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        # A queue's time limit ends a run as Ctrl-C does, so that finished tables are kept.
        stack.enter_context(_signal_handler(signal.SIGTERM, signal.default_int_handler))
        if arguments.scheduler:
            distributed = optional("distributed", "cluster", "--scheduler")
            stack.enter_context(distributed.Client(arguments.scheduler, timeout=_CONNECT_SECONDS))
        return batch.run()


def _view(file: Path | None) -> int:
    """Run ``voromink view``, and return the exit code."""
    if has_display():
        from .plugin.app import run_viewer

        run_viewer(file)
        return 0
    if file is not None:
        raise OSError(f"There is no display. Use: voromink measure {file} -o table.csv")
    from .command.sample import measure_sample

    folder = measure_sample()
    print(
        "There is no display, so the sample was measured instead. "
        f"Its table and histograms are in {folder}"
    )
    return 0
