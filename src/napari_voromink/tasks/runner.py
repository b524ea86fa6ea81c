"""Run tasks on threads or on a dask cluster, with progress and cancelling.

A task is a function of a checkpoint, which it calls now and then, and which raises if the run was
cancelled. Results come in the order of the tasks, so they do not depend on what ran them.
"""

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from copy import copy
from functools import partial
from threading import Event
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from ..core.cancelling import CancelledError, Checkpoint, Progress, carry_on
from ..core.types import Ints
from ..estimators.checks import worker_count
from .cluster_data import Lend, Lender, Loan, UnseenDataError

# How many tasks are submitted ahead for each worker. They are few, since finished results wait in
# memory until it is their turn.
_AHEAD_PER_WORKER = 4
# Seconds between two looks at the cancel event while a result is awaited.
_POLL_SECONDS = 0.1


class Portable(Protocol):
    """An image that can be cut down for another process."""

    def portable(self, low: Ints, high: Ints, lend: Lend) -> Self:
        """Return the same image for a process that will read only this box."""
        ...


_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Image = TypeVar("_Image", bound=Portable)
# Starts a task, and returns its future.
_Submit = Callable[[Callable[[Checkpoint], Any]], Any]


class _Pending(NamedTuple):
    """A submitted task, and what is needed to submit it again."""

    future: Future[Any]
    task: Callable[[Checkpoint], Any]
    loans: list[Loan]


def active_client() -> Any:
    """Return the client of ``dask.distributed`` that the user has started, or None."""
    # There can be no client unless the package was imported, so it is not imported here.
    default_client = getattr(sys.modules.get("distributed"), "default_client", None)
    if default_client is None:
        return None
    try:
        return default_client()
    except ValueError:
        return None


class Runner:
    """Runs the tasks of one measurement, on the active cluster or else on ``jobs`` threads.

    ``progress`` is called with the finished share of the work, and setting ``cancel`` stops it.
    """

    def __init__(
        self, jobs: int = -1, progress: Progress | None = None, cancel: Event | None = None
    ) -> None:
        self.workers = worker_count(jobs)
        self._progress = progress
        self._cancel = cancel
        self._client = active_client()
        self._lender = Lender()
        # The current stage's start and size, as shares of the whole work.
        self._stage_span = (0.0, 1.0)

    @property
    def is_parallel_here(self) -> bool:
        """Whether tasks run on several cores of this machine."""
        return self._client is None and self.workers > 1

    def checkpoint(self) -> None:
        """Raise CancelledError if the run was cancelled."""
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError("The measurement was cancelled.")

    def report(self, fraction: float) -> None:
        """Report that this fraction of the current stage is done."""
        if self._progress is not None:
            start, size = self._stage_span
            self._progress(min(start + fraction * size, 1.0))

    @contextmanager
    def stage(self, start: float, stop: float) -> Iterator[None]:
        """Let the work inside count for the part of the current stage from start to stop."""
        outer_start, outer_size = self._stage_span
        self._stage_span = (outer_start + start * outer_size, (stop - start) * outer_size)
        try:
            yield
            self.report(1.0)
        finally:
            self._stage_span = (outer_start, outer_size)

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Let the tasks inside report no progress."""
        progress = self._progress
        self._progress = None
        try:
            yield
        finally:
            self._progress = progress

    @contextmanager
    def here(self) -> Iterator[None]:
        """Let the tasks inside run in this process, whose memory they need."""
        client = self._client
        self._client = None
        try:
            yield
        finally:
            self._client = client

    def aside(self) -> "Runner":
        """Make a runner on this process's threads that reports nothing, and is cancelled alike."""
        runner = copy(self)
        runner._client = None
        runner._progress = None
        return runner

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """Yield ``work(item)`` for each item in turn, from tasks that run `aside`."""

        def task(item: _Item, checkpoint: Checkpoint) -> _Result:
            checkpoint()
            return work(item)

        tasks = [partial(task, item) for item in items]
        return self.aside().run(tasks, len(tasks))

    def share(self, image: _Image, low: Ints, high: Ints) -> _Image:
        """Prepare an image for a task that reads only this box of it."""
        if self._client is None:
            return image
        return image.portable(low, high, self._lender.lend)

    def run(
        self, tasks: Iterable[Callable[[Checkpoint], _Result]], count: int
    ) -> Generator[_Result, None, None]:
        """Yield the results of ``count`` tasks in their order.

        ``tasks`` may be a generator, which is then advanced only a few tasks ahead of the results.
        """
        if self._client is None and min(self.workers, count) == 1:
            yield from self._run_in_this_thread(tasks, count)
        else:
            yield from self._run_on_workers(tasks, count)

    def _run_in_this_thread(
        self, tasks: Iterable[Callable[[Checkpoint], _Result]], count: int
    ) -> Generator[_Result, None, None]:
        for done, task in enumerate(tasks, 1):
            self.checkpoint()
            yield task(self.checkpoint)
            self.report(done / count)

    def _run_on_workers(
        self, tasks: Iterable[Callable[[Checkpoint], _Result]], count: int
    ) -> Generator[_Result, None, None]:
        pending: deque[_Pending] = deque()
        with self._workers() as (submit, worker_total):
            waiting = iter(tasks)
            try:
                for done in range(1, count + 1):
                    while len(pending) < _AHEAD_PER_WORKER * worker_total:
                        task = next(waiting, None)
                        if task is None:
                            break
                        # The loans since the last task were made for this one.
                        pending.append(_Pending(submit(task), task, self._lender.collect()))
                    yield self._pop_result(pending, submit)
                    self.report(done / count)
            finally:
                for entry in pending:
                    entry.future.cancel()

    def _pop_result(self, pending: deque[_Pending], submit: _Submit) -> Any:
        """Wait for the oldest task, remove it from ``pending``, and return its result.

        If the worker could not see the task's files, the task is submitted again with the data.
        """
        oldest = pending[0]
        try:
            result = self._wait(oldest.future)
        except UnseenDataError as error:
            self._lender.send_instead(oldest.loans, error)
            pending[0] = oldest._replace(future=submit(oldest.task))
            result = self._wait(pending[0].future)
        pending.popleft()
        return result

    def _wait(self, future: Future[_Result]) -> _Result:
        """Wait for a future's result, unless the run is cancelled meanwhile."""
        if self._client is not None:
            # A timeout can fail within distributed, so a thread fetches the result without one.
            fetcher = ThreadPoolExecutor(1, thread_name_prefix="voromink")
            future = fetcher.submit(future.result)
            fetcher.shutdown(wait=False)
        self.checkpoint()
        while not wait([future], _POLL_SECONDS).done:
            self.checkpoint()
        return future.result()

    @contextmanager
    def _workers(self) -> Iterator[tuple[_Submit, int]]:
        """Yield the function that submits a task, and how many tasks can run at once."""
        if self._client is not None:
            cluster_threads = sum(self._client.nthreads().values())
            yield self._submit_to_cluster, max(cluster_threads, 1)
            return
        abandoned = Event()

        def checkpoint() -> None:
            self.checkpoint()
            if abandoned.is_set():
                raise CancelledError("Another task failed.")

        with ThreadPoolExecutor(self.workers, thread_name_prefix="voromink") as pool:
            try:
                yield (lambda task: pool.submit(task, checkpoint)), self.workers
            finally:
                # Closing the pool waits for the running tasks, so they are told to stop.
                abandoned.set()

    def _submit_to_cluster(self, task: Callable[[Checkpoint], Any]) -> Any:
        # The cancel event cannot leave this process, so the task gets a checkpoint that passes.
        return self._client.submit(partial(task), carry_on, pure=False)
