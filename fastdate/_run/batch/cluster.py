"""A Dask cluster. Tasks are bytes in and bytes out, so any of them can be run again anywhere.

Each task is tied to one worker, and not placed by Dask. Dask would give it to a worker that can't
run it, and would count a worker's death against every task that was there, until all had failed.
"""

import asyncio
import logging
import time
import uuid
import warnings
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fastdate._errors import InputError
from fastdate._progress import Progress, RunObserver
from fastdate._run.batch.processes import POLL, WorkerDied
from fastdate._run.batch.versions import dask_mismatch, worker_mismatch

_CONNECT_TIMEOUT = 10
_ROLL_CALL_GAP = 0.25  # seconds between looks at which workers there are
_GRACE = 15.0  # seconds for a first usable worker to join others that are all unusable
_CHECK_TIME = 30.0  # seconds past the limit for a worker that has joined to say what it runs
_TRIES = 3  # of a task whose worker dies; all but the first have a worker to themselves
_SAME_VERSIONS = "Install the same version of Python, Dask and fastdate on every machine."


@dataclass(eq=False)
class _Task:
    arguments: tuple[str, str, bytes]  # a function's module and name, and its data
    answer: Future[bytes] = field(default_factory=Future)
    deaths: int = 0
    remote: Any = None  # Dask's future: of the task, or of its place in the queue
    fetch: Future[bytes] | None = None


@dataclass(eq=False)
class _Worker:
    address: str
    threads: int
    check: Future[str | None] | None  # while it is under way
    mismatch: str | None = None
    shared: list[Any] | None = None
    tasks: list[_Task] = field(default_factory=list)

    @property
    def usable(self) -> bool:
        return self.check is None and self.mismatch is None

    @property
    def free_threads(self) -> int:
        return 0 if any(task.deaths for task in self.tasks) else self.threads - len(self.tasks)


class Cluster:
    """Answers arrive only while `attend` is being called."""

    most_tasks = 1000  # taken ahead, so that a cluster that adapts sees the demand

    def __init__(self, client: Any, address: str, limit: float, observer: RunObserver) -> None:
        self._client, self._address = client, address
        self._limit, self._observer = limit, observer
        self._call = _caller()
        self._shared: list[bytes] = []
        self._workers: dict[str, _Worker] = {}
        self._waiting: deque[_Task] = deque()
        self._suspects: deque[_Task] = deque()  # their worker died
        self._left_out: dict[str, str] = {}  # for each mismatch, what was said of it
        self._next_roll_call = 0.0
        self._last_usable: float | None = None  # when there last was such a worker

    def share(self, data: bytes) -> None:
        """Send each worker once what every later task gets as its first argument."""
        self._shared = [data]

    def submit(self, function: Callable[..., bytes], data: bytes) -> Future[bytes]:
        self._waiting.append(_Task((function.__module__, function.__name__, data)))
        return self._waiting[-1].answer

    def wait_for_workers(self) -> None:
        """The first may be in a queue."""
        began = last_open = time.monotonic()
        while not self._roll_call():
            now, workers = time.monotonic(), self._workers.values()
            if not workers or not all(worker.mismatch for worker in workers):
                last_open = now
            checking = any(worker.check is not None for worker in workers)
            if now - last_open > _GRACE or now - began > self._limit + checking * _CHECK_TIME:
                if self._left_out:
                    raise self._give_up(f"No worker of {self._address} can be used.")
                raise self._give_up(
                    f"No worker joined {self._address} within --max-time. Start workers first."
                )
            if not workers or last_open < now:
                detail = f"{self._address} has no {'usable ' if workers else ''}workers yet"
                self._observer.watch(Progress("waiting", detail=detail))
            time.sleep(_ROLL_CALL_GAP if now - began > 1 else POLL)

    def attend(self) -> None:
        """Take the answers that have come, note who has joined or left, and hand out tasks."""
        for worker in list(self._workers.values()):
            for task in list(worker.tasks):
                self._collect(worker, task)
        if time.monotonic() >= self._next_roll_call and not self._roll_call():
            self._observer.warn(
                f"{self._address} has lost its last worker. Waiting up to --max-time for another."
            )
            if time.monotonic() - (self._last_usable or 0.0) > self._limit:
                raise self._give_up(
                    f"{self._address} lost its last worker, and none that can be used joined "
                    "within --max-time."
                )
        self._hand_out()

    def _roll_call(self) -> bool:
        """Whether any worker can be used."""
        checked = [w for w in self._workers.values() if w.check is not None and w.check.done()]
        threads = self._ask(self._client.nthreads)
        for address in self._workers.keys() - threads.keys():
            self._bury(self._workers[address])
        for address in threads.keys() - self._workers.keys():
            check = self._in_background(worker_mismatch, self._client, address)
            self._workers[address] = _Worker(address, threads[address], check)
        for worker in checked:
            assert worker.check is not None
            worker.mismatch, worker.check = worker.check.result(), None
            if worker.address in threads and (why := worker.mismatch) and why not in self._left_out:
                self._left_out[why] = f"The worker at {worker.address} {why}."
                advice = f"It is left out, with any others like it. {_SAME_VERSIONS}"
                self._observer.warn(f"{self._left_out[why]} {advice}")
        self._next_roll_call = time.monotonic() + _ROLL_CALL_GAP
        if usable := any(worker.usable for worker in self._workers.values()):
            self._last_usable = time.monotonic()
        return usable

    def _collect(self, worker: _Worker, task: _Task) -> None:
        from distributed import KilledWorker

        if task.fetch is None or not task.fetch.done():
            return
        try:
            task.answer.set_result(task.fetch.result())
        except KilledWorker:  # it may be back already, at the same address
            self._bury(worker)
            return
        except (Exception, CancelledError) as error:
            if task.remote.status == "error":
                raise
            raise self._lost() from ConnectionError(error)
        worker.tasks.remove(task)

    def _bury(self, worker: _Worker) -> None:
        del self._workers[worker.address]
        for task in worker.tasks:
            self._ask(task.remote.cancel)
            task.remote = task.fetch = None
            task.deaths += 1
            if task.deaths < _TRIES:
                self._suspects.append(task)
            else:
                task.answer.set_exception(WorkerDied())

    def _hand_out(self) -> None:
        """Suspects go last, so that one that kills every worker costs no other task its turn."""
        workers = [worker for worker in self._workers.values() if worker.usable]
        while self._waiting and workers:
            worker = max(workers, key=lambda worker: worker.free_threads)
            if not worker.free_threads:
                break
            self._send(self._waiting.popleft(), worker)
        for worker in workers:
            if self._suspects and not worker.tasks:
                self._send(self._suspects.popleft(), worker)
        for task in (*self._waiting, *self._suspects):
            if task.remote is None:  # no worker has this resource, so it only shows the demand
                task.remote = self._submit("fastdate", int, resources={"fastdate-queue": 1})

    def _send(self, task: _Task, worker: _Worker) -> None:
        there = [worker.address]
        if worker.shared is None:
            worker.shared = [self._submit("inputs", bytes, d, workers=there) for d in self._shared]
        *function, data = task.arguments
        arguments = [*function, *worker.shared, data]
        task.remote = self._submit("fastdate", self._call, *arguments, workers=there)
        task.fetch = self._in_background(task.remote.result)
        worker.tasks.append(task)

    def _submit(self, name: str, *task: Any, **where: Any) -> Any:
        """Dask learns how long tasks take by their `name`."""
        key = f"{name}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._ask(lambda: self._client.submit(*task, key=key, **where))

    def _in_background(self, call: Callable[..., Awaitable[Any]], *arguments: Any) -> Future[Any]:
        """On the client's own thread, as whatever involves a worker may never be answered."""

        async def answer() -> Any:
            return await call(*arguments)

        return asyncio.run_coroutine_threadsafe(answer(), self._client.loop.asyncio_loop)

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            return question()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise self._lost() from ConnectionError(error)

    def _lost(self) -> InputError:
        return InputError(f"The connection to the Dask scheduler at {self._address} was lost.")

    def _give_up(self, why: str) -> InputError:
        left_out = [*self._left_out.values(), _SAME_VERSIONS] if self._left_out else []
        error = InputError(" ".join([why, *left_out]))
        error.__cause__ = TimeoutError()  # the fault is not the input's, so the run can be resumed
        return error


@contextmanager
def connect(address: str, limit: float, observer: RunObserver) -> Iterator[Cluster]:
    """The cluster waits up to `limit` seconds whenever it has no worker."""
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
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Mismatched versions")  # each is told below
                client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
                versions = client.sync(client.scheduler.versions)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Can't reach a Dask scheduler at {address} ({error}). Check the address, which "
                "looks like tcp://host:8786, and that the scheduler is running."
            ) from None
        try:
            if why := dask_mismatch(versions):
                observer.warn(f"The scheduler at {address} {why}, so it may fail. {_SAME_VERSIONS}")
            cluster = Cluster(client, address, limit, observer)
            cluster.wait_for_workers()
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


def _caller() -> Callable[..., bytes]:
    """A local function travels as code, so the scheduler needs no fastdate."""

    def call(module: str, name: str, *data: bytes) -> bytes:
        import importlib

        return getattr(importlib.import_module(module), name)(*data)

    return call
