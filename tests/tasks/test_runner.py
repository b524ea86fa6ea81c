import time
from threading import Event, Timer

import pytest
from distributed import Client, Future

from napari_voromink.core.cancelling import CancelledError
from napari_voromink.tasks.runner import Runner


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(processes=False, protocol="inproc://", **options) as client:
        yield client


def test_a_slow_task_on_a_cluster_is_awaited_without_a_timeout(client, monkeypatch):
    timeouts, result = [], Future.result
    monkeypatch.setattr(
        Future,
        "result",
        lambda future, timeout=None: timeouts.append(timeout) or result(future, timeout),
    )
    assert list(Runner().run([lambda _: time.sleep(0.3) or 7], 1)) == [7]
    assert timeouts == [None]


def test_a_task_that_times_out_itself_passes_that_on(client):
    def fail(_):
        raise TimeoutError("the file server is away")

    with pytest.raises(TimeoutError, match="file server"):
        list(Runner().run([fail], 1))


def test_a_task_that_no_worker_takes_can_be_cancelled(client, monkeypatch):
    submit, cancel = client.submit, Event()
    monkeypatch.setattr(
        client,
        "submit",
        lambda *arguments, **options: submit(*arguments, resources={"absent": 1}, **options),
    )
    Timer(0.3, cancel.set).start()
    with pytest.raises(CancelledError):
        list(Runner(cancel=cancel).run([lambda _: 7], 1))
