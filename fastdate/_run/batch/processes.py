"""Worker processes on this machine, with the interface of `Cluster`.

A small tree spends much of its time in Python, which threads can't share. Unlike those of
`multiprocessing`, these workers never import the caller's script, fail one at a time, don't hear
the terminal's Ctrl-C, and end with their parent however it dies.
"""

import importlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Self

POLL = 0.02  # seconds between looks at the tasks
_TRIES = 2
# The caller's own path, set before anything is imported from the current folder.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; import fastdate._run.batch.processes as p; p.serve()"
)


class WorkerDied(Exception):
    """A task's process ended, each time that it was tried."""


class Processes:
    def __init__(self, count: int) -> None:
        self.most_tasks = 2 * count
        self._threads = ThreadPoolExecutor(count)  # each waits on a process
        self._own = threading.local()
        self._started: list[subprocess.Popen[bytes]] = []
        self._starting = threading.Lock()
        self._closed = False
        self._shared = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._closed = True
        for process in self._started:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._started:
            with suppress(OSError), process:  # closes its pipes and waits
                pass

    def share(self, data: bytes) -> None:
        self._shared = data

    def submit(self, function: Callable[..., bytes], data: bytes) -> Future[bytes]:
        return self._threads.submit(self._call, f"{function.__module__}:{function.__name__}", data)

    def attend(self) -> None:
        """The threads hand out the tasks and take the answers."""

    def _call(self, name: str, data: bytes) -> bytes:
        for _ in range(_TRIES):
            try:
                if getattr(self._own, "process", None) is None:
                    self._own.process = self._start()
                    _send(self._own.process.stdin, self._shared)
                _send(self._own.process.stdin, name.encode(), data)
                return _receive(self._own.process.stdout)
            except (OSError, EOFError):
                self._own.process = None
        raise WorkerDied

    def _start(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._closed:
                raise WorkerDied
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                start_new_session=True,
            )
            self._started.append(process)
        return process


def serve() -> None:
    """A worker's life: what is shared comes first, then a function's name and its data in turn."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError), open(0, "rb") as stream:
            while True:
                inbox.put(_receive(stream))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    shared = inbox.get()
    while True:
        module, name = inbox.get().decode().split(":")
        answer = getattr(importlib.import_module(module), name)(shared, inbox.get())
        with suppress(BrokenPipeError):
            _send(answers, answer)


def _send(stream: IO[bytes], *messages: bytes) -> None:
    for message in messages:
        stream.write(len(message).to_bytes(8, "little"))
        stream.write(message)
    stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    header = stream.read(8)
    size = int.from_bytes(header, "little")
    if len(header) < 8 or len(message := stream.read(size)) < size:
        raise EOFError
    return message
