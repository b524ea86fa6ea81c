"""Run work on napari's thread pool, so that an old result never replaces a newer one.

Compile the kernels while the user is still choosing what to measure.
"""

import atexit
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from threading import Event, Thread
from typing import Any
from weakref import WeakSet

from napari.qt.threading import create_worker
from qtpy.QtCore import QObject, QThreadPool

from ..core.cancelling import CancelledError
from ..jobs.warming_up import warm_up
from .notices import relay_doubt

# Qt repaints with the GIL held, so a moving slider would starve a short refit.
_PATIENCE_SECONDS = 0.1


@dataclass
class Handle:
    """What a running function shares with the window, which polls it."""

    cancel: Event = field(default_factory=Event)
    done: Event = field(default_factory=Event)
    progress: float = 0.0

    def report(self, fraction: float) -> None:
        """The progress callback."""
        self.progress = fraction

    def checkpoint(self) -> None:
        """Raise if the work is no longer wanted."""
        if self.cancel.is_set():
            raise CancelledError


Work = Callable[[Handle], Any]
Deliver = Callable[[Any], None]
Outcome = tuple[Any, Exception | None]


def _outcome(work: list[Work], handle: Handle, outcomes: list[Outcome]) -> None:
    """Errors travel as results: napari's worker swallows a RuntimeError."""
    try:
        outcomes.append((work.pop()(handle), None))
    except Exception as error:
        outcomes.append((None, error))
    finally:
        handle.done.set()


class Lane:
    """One kind of work, with at most one result awaited at a time."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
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
        self.handle, self._deliver, self._queued = None, None, []

    def start(self, work: Work, deliver: Deliver, patience: float = 0.0) -> None:
        """Replace whatever is running. The window waits up to ``patience`` seconds for it."""
        self.cancel()
        handle = self.handle = Handle()
        # napari keeps finished workers, so they must not hold on to the data.
        self._deliver, outcomes = deliver, list[Outcome]()

        def finish(_: object = None) -> None:
            if outcomes:
                self._finish(handle, *outcomes.pop())

        def wait() -> None:
            # At once, or the window would be painted one more time with the old result.
            if patience and handle.done.wait(patience):
                finish()

        worker = create_worker(_outcome, [work], handle, outcomes, _start_thread=False)
        worker.started.connect(wait)
        worker.returned.connect(finish)
        worker.warned.connect(relay_doubt)
        worker.start()

    def follow(self, work: Work, deliver: Deliver) -> None:
        """Let running work finish, then do only the latest that was asked for.

        While a slider is dragged, this gives results as fast as they can be made.
        """
        self._queued = []
        self.queue(work, deliver)

    def queue(self, work: Work, deliver: Deliver) -> None:
        """Do this after all that was asked for before."""
        if self.busy:
            self._queued.append((work, deliver))
        else:
            self.start(work, deliver, _PATIENCE_SECONDS)

    def _finish(self, handle: Handle, result: Any, error: Exception | None) -> None:
        queued, deliver = self._queued, self._deliver
        if handle is not self.handle or deliver is None:
            return
        self.handle, self._deliver, self._queued = None, None, []
        for waiting in queued:
            self.queue(*waiting)
        if error is None:
            deliver(result)
        else:
            self._on_error(error)


_LANES: WeakSet[Lane] = WeakSet()
# The garbage collector may clear a slot before it destroys the sender, and Qt then crashes on it.
_SLOTS: set[Callable[..., None]] = set()


def cancel_when_destroyed(owner: QObject, lanes: list[Lane]) -> None:
    """No result is delivered to widgets that are gone."""
    weakly = WeakSet(lanes)

    def cancel(*_: object) -> None:
        _SLOTS.discard(cancel)
        for lane in weakly:
            lane.cancel()

    _SLOTS.add(cancel)
    owner.destroyed.connect(cancel)


@atexit.register
def _end_all_work() -> None:
    """A worker that outlives Qt's objects aborts the process."""
    for lane in _LANES:
        lane.cancel()
    if (pool := QThreadPool.globalInstance()) is not None:
        pool.waitForDone(5000)


@cache
def start_warming() -> Thread:
    """Once for each process. Qt would wait for its own threads at the end, so this is a daemon."""
    cancel = Event()
    atexit.register(cancel.set)
    thread = Thread(target=warm_up, args=(cancel,), name="voromink warm-up", daemon=True)
    thread.start()
    return thread
