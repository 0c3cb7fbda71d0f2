"""A Dask cluster. Tasks are bytes in and bytes out, so any of them can be run again anywhere."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fastdate._errors import InputError
from fastdate._progress import Progress, RunObserver
from fastdate._version import __version__

POLL = 0.02  # seconds between looks at the tasks
_CONNECT_TIMEOUT = 10


class WorkerDied(Exception):
    """A task's process ended, each time that it was tried."""


class Cluster:
    most_tasks = 1000  # sent ahead, so that a cluster that adapts sees the demand

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._shared: list[Any] = []
        self._call = _caller()

    def share(self, data: bytes) -> None:
        """Send once what every later task gets as its first argument."""
        self._shared = [self._submit(bytes, data)]

    def submit(self, function: Callable[..., bytes], data: bytes) -> Any:
        where = function.__module__, function.__name__
        return self._submit(self._call, *where, __version__, *self._shared, data)

    def result(self, future: Any) -> bytes:
        from distributed import KilledWorker

        try:
            answer = future.result()
        except KilledWorker as error:
            raise WorkerDied from error
        except BaseException as error:
            if future.status == "error" or isinstance(error, KeyboardInterrupt):
                raise
            raise self._lost() from ConnectionError(error)
        if isinstance(answer, str):
            raise InputError(
                f"A worker of {self._address} has {answer}, and this is fastdate {__version__}. "
                "Install the same version on every machine."
            ) from ConnectionError()
        return answer

    def wait_for_workers(self, limit: float, observer: RunObserver) -> None:
        deadline = time.monotonic() + limit
        while not self._ask(self._client.nthreads):
            if time.monotonic() > deadline:
                raise InputError(
                    f"No worker joined {self._address} within --max-time. Start workers first."
                ) from TimeoutError()
            observer.watch(Progress("waiting", detail=f"{self._address} has no workers yet"))
            time.sleep(0.2)

    def _submit(self, *task: Any) -> Any:
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; data in the graph is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._ask(lambda: self._client.submit(*task, pure=False))

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            return question()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise self._lost() from ConnectionError(error)

    def _lost(self) -> InputError:
        return InputError(f"The connection to the Dask scheduler at {self._address} was lost.")


@contextmanager
def connect(address: str, limit: float, observer: RunObserver) -> Iterator[Cluster]:
    """Waits up to `limit` seconds for the first worker, which may be in a queue."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install fastdate's `cluster` extra, "
            "or run: pip install 'dask[distributed]'"
        ) from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"--scheduler must be an address such as tcp://host:8786, not {address!r}")
    with _without_logs():
        try:
            client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Can't reach a Dask scheduler at {address} ({error}). Check the address, which "
                "looks like tcp://host:8786, and that the scheduler is running."
            ) from None
        try:
            cluster = Cluster(client, address)
            cluster.wait_for_workers(limit, observer)
            yield cluster
        finally:
            client.close()


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs tracebacks for the failures that are reported here in one message."""
    logs = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    before = [log.disabled for log in logs]
    for log in logs:
        log.disabled = True
    try:
        yield
    finally:
        for log, disabled in zip(logs, before, strict=True):
            log.disabled = disabled


def _caller() -> Callable[..., bytes | str]:
    """A local function travels as code, so it can report a worker that has no fastdate."""

    def fastdate(module: str, name: str, version: str, *data: bytes) -> bytes | str:
        import importlib

        try:
            theirs = importlib.import_module("fastdate").__version__
        except (ImportError, AttributeError):
            return "no fastdate"
        if theirs != version:
            return f"fastdate {theirs}"
        return getattr(importlib.import_module(module), name)(*data)

    return fastdate
