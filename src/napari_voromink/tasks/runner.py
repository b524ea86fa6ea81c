"""Run tasks on threads or on a dask cluster, with progress and cancelling."""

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

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Finished results wait in memory until it is their turn, so few are run ahead.
_AHEAD_PER_WORKER = 4
_POLL_SECONDS = 0.1


class Portable(Protocol):
    """An image that can be cut down for another process."""

    def portable(self, low: Ints, high: Ints, lend: Lend) -> Self:
        """The same image for a process that will read only this box."""
        ...


_Image = TypeVar("_Image", bound=Portable)


class _Pending(NamedTuple):
    """A submitted task, and what it needs to be submitted again."""

    future: Future[Any]
    task: Callable[[Checkpoint], Any]
    loans: list[Loan]


def active_client() -> Any:
    """The client of ``dask.distributed`` that the user has started, or None."""
    find = getattr(sys.modules.get("distributed"), "default_client", None)
    try:
        return find() if find else None
    except ValueError:
        return None


class Runner:
    """Tasks are functions of a checkpoint. Results come in order, whatever runs them."""

    def __init__(
        self, jobs: int = -1, progress: Progress | None = None, cancel: Event | None = None
    ) -> None:
        self.workers = worker_count(jobs)
        self._progress, self._cancel = progress, cancel
        self._client = active_client()
        self._lender = Lender()
        self._span = (0.0, 1.0)

    @property
    def is_parallel_here(self) -> bool:
        """Whether tasks run on several cores of this machine."""
        return self._client is None and self.workers > 1

    def checkpoint(self) -> None:
        """Raise if the run was cancelled."""
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError("The measurement was cancelled.")

    def report(self, fraction: float) -> None:
        """Pass on how much of the current stage is done."""
        if self._progress is not None:
            self._progress(min(self._span[0] + fraction * self._span[1], 1.0))

    @contextmanager
    def stage(self, start: float, stop: float) -> Iterator[None]:
        """Let progress inside count for this part of the current stage."""
        outer = first, size = self._span
        self._span = first + start * size, (stop - start) * size
        try:
            yield
            self.report(1.0)
        finally:
            self._span = outer

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Let the tasks inside report no progress."""
        progress, self._progress = self._progress, None
        try:
            yield
        finally:
            self._progress = progress

    @contextmanager
    def here(self) -> Iterator[None]:
        """Let the tasks inside run in this process, whose memory they need."""
        client, self._client = self._client, None
        try:
            yield
        finally:
            self._client = client

    def aside(self) -> "Runner":
        """One for this process's threads, which is cancelled with this one but reports nothing."""
        other = copy(self)
        other._client = other._progress = None
        return other

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """The result for each item in turn, from tasks that run `aside`."""

        def task(item: _Item, checkpoint: Checkpoint) -> _Result:
            checkpoint()
            return work(item)

        tasks = [partial(task, item) for item in items]
        return self.aside().run(tasks, len(tasks))

    def share(self, image: _Image, low: Ints, high: Ints) -> _Image:
        """The image as a task needs it, if it reads only this box."""
        return image if self._client is None else image.portable(low, high, self._lender.lend)

    def run(
        self, tasks: Iterable[Callable[[Checkpoint], _Result]], count: int
    ) -> Generator[_Result, None, None]:
        """Yield the results of ``count`` tasks. Without a second thread, this one runs them."""
        if self._client is None and min(self.workers, count) == 1:
            for done, alone in enumerate(tasks):
                self.checkpoint()
                yield alone(self.checkpoint)
                self.report((done + 1) / count)
            return
        pending: deque[_Pending] = deque()
        with self._submitter() as (submit, workers):
            queue = iter(tasks)
            try:
                for done in range(count):
                    while len(pending) < _AHEAD_PER_WORKER * workers and (
                        task := next(queue, None)
                    ):
                        pending.append(_Pending(submit(task), task, self._lender.collect()))
                    yield self._result(pending, submit)
                    self.report((done + 1) / count)
            finally:
                for entry in pending:
                    entry.future.cancel()

    def _result(self, pending: deque[_Pending], submit: Callable[..., Any]) -> Any:
        """The result of the oldest task. A worker that cannot see its data gets them sent."""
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
    def _submitter(self) -> Iterator[tuple[Callable[..., Any], int]]:
        if self._client is not None:
            threads = max(sum(self._client.nthreads().values()), 1)
            yield (lambda task: self._client.submit(partial(task), carry_on, pure=False)), threads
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
                abandoned.set()
