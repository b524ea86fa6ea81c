"""Run work in the background, so that an old result never replaces a newer one.

Each kind of work has a `Lane`, which runs one function at a time on napari's thread pool and
delivers its result on the window's thread. Work that was replaced is told to stop through its
`Handle`, and its result is dropped. `start_warming` compiles the kernels while the user is still
choosing what to measure.
"""

import atexit
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from threading import Event, Thread
from typing import Any, NamedTuple
from weakref import WeakSet

from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, QThreadPool

from ..core.cancelling import CancelledError
from ..jobs.warming_up import warm_up
from .notices import relay_doubt

# In seconds: how long the window waits for queued work. Qt repaints with the GIL held, so a
# moving slider would otherwise starve a short refit.
_PATIENCE_SECONDS = 0.1
# In milliseconds: how long the process waits at its end for cancelled work to stop.
_EXIT_WAIT_MS = 5000

# All lanes, so that their work can be cancelled when the process ends.
_LANES: "WeakSet[Lane]" = WeakSet()
# Slots of `destroyed` are kept alive here. The garbage collector may clear a slot before it
# destroys the sender, and Qt then crashes on it.
_SLOTS: set[Callable[..., None]] = set()


@dataclass
class Handle:
    """What a running function shares with the window, which polls it.

    Attributes
    ----------
    cancel
        Set by the window when the work is no longer wanted.
    done
        Set by the worker when the function has returned or raised.
    progress
        How much is done, from 0 to 1.
    """

    cancel: Event = field(default_factory=Event)
    done: Event = field(default_factory=Event)
    progress: float = 0.0

    def report(self, fraction: float) -> None:
        """Note how much is done. This is the library's ``progress`` callback."""
        self.progress = fraction

    def checkpoint(self) -> None:
        """Raise CancelledError if the work is no longer wanted."""
        if self.cancel.is_set():
            raise CancelledError


Work = Callable[[Handle], Any]
Deliver = Callable[[Any], None]


class _Outcome(NamedTuple):
    """What a function returned, or the error that it raised."""

    result: Any = None
    error: Exception | None = None


def _run(inbox: list[Work], handle: Handle, outbox: list[_Outcome]) -> None:
    """Take the work from the inbox, run it, and put its outcome into the outbox.

    napari keeps finished workers with their arguments and results, so the data travel in lists
    that are emptied. An error travels as an outcome, since napari swallows a RuntimeError.
    """
    try:
        # The work gets no name here, so that its data are released before it counts as done.
        outbox.append(_Outcome(result=inbox.pop()(handle)))
    except Exception as error:
        outbox.append(_Outcome(error=error))
    finally:
        handle.done.set()


class Lane:
    """One kind of work, with at most one result awaited at a time.

    Its warnings of doubtful results are shown to the user, unless it is ``quiet``.

    Attributes
    ----------
    handle
        The handle of the work whose result is awaited, if there is any.
    """

    def __init__(self, on_error: Callable[[Exception], None], *, quiet: bool = False) -> None:
        self._on_error = on_error
        self.quiet = quiet
        self._queued: list[tuple[Work, Deliver]] = []
        self._deliver: Deliver | None = None
        self.handle: Handle | None = None
        _LANES.add(self)

    @property
    def busy(self) -> bool:
        """Whether a result is awaited."""
        return self.handle is not None

    def cancel(self) -> None:
        """Forget the work at once. Its thread ends at its next checkpoint."""
        if self.handle is not None:
            self.handle.cancel.set()
        self._clear()

    def start(self, work: Work, deliver: Deliver, patience: float = 0.0) -> None:
        """Replace whatever is running. The window waits up to ``patience`` seconds for it."""
        self.cancel()
        handle = Handle()
        self.handle = handle
        self._deliver = deliver
        outbox: list[_Outcome] = []

        def finish(_: object = None) -> None:
            if outbox:
                self._finish(handle, outbox.pop())

        def wait() -> None:
            # Finish at once, or the window would be painted one more time with the old result.
            if patience and handle.done.wait(patience):
                finish()

        worker = create_worker(_run, [work], handle, outbox, _start_thread=False)
        worker.started.connect(wait)
        worker.returned.connect(finish)
        if not self.quiet:
            worker.warned.connect(relay_doubt)
        worker.start()

    def follow(self, work: Work, deliver: Deliver) -> None:
        """Let running work finish, then do only the latest that was asked for.

        While a slider is dragged, this gives results as fast as they can be made.
        """
        self._queued = []
        self.queue(work, deliver)

    def queue(self, work: Work, deliver: Deliver) -> None:
        """Run work after all that was asked for before."""
        if self.busy:
            self._queued.append((work, deliver))
        else:
            self.start(work, deliver, _PATIENCE_SECONDS)

    def _clear(self) -> None:
        self.handle = None
        self._deliver = None
        self._queued = []

    def _finish(self, handle: Handle, outcome: _Outcome) -> None:
        """Start the queued work, and deliver an outcome unless its work was replaced."""
        deliver = self._deliver
        if handle is not self.handle or deliver is None:
            return
        queued = self._queued
        self._clear()
        for next_work, next_deliver in queued:
            self.queue(next_work, next_deliver)
        if outcome.error is None:
            deliver(outcome.result)
        else:
            self._on_error(outcome.error)


def cancel_when_destroyed(owner: QObject, lanes: list[Lane]) -> None:
    """Cancel the lanes when their owner is destroyed, so that no result reaches a dead widget."""
    living_lanes = WeakSet(lanes)

    def cancel(*_: object) -> None:
        _SLOTS.discard(cancel)
        for lane in living_lanes:
            lane.cancel()

    _SLOTS.add(cancel)
    owner.destroyed.connect(cancel)


@atexit.register
def _end_all_work() -> None:
    """Cancel all work and wait for it, since a worker that outlives Qt aborts the process."""
    for lane in _LANES:
        lane.cancel()
    pool = QThreadPool.globalInstance()
    if pool is not None:
        pool.waitForDone(_EXIT_WAIT_MS)


@cache
def start_warming() -> Thread:
    """Start to compile the kernels, once for each process, and return the thread that does it.

    The thread is a daemon and not one of Qt's, since Qt would wait for it when the process ends.
    """
    cancel = Event()
    atexit.register(cancel.set)
    thread = Thread(target=warm_up, args=(cancel,), name="voromink warm-up", daemon=True)
    thread.start()
    return thread
