"""Other Python processes that help to compile. Nothing depends on them, and none outlives us."""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fastdate._options import cores


def spare_cores() -> int:
    return 0 if getattr(sys, "frozen", False) or not sys.executable else cores() - 1


@contextmanager
def started(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """Gives a function that calls this one in a new process, and raises if that has died."""
    path = [str(folder) for folder in sys.path]
    code = f"import sys; sys.path[:] = {path!a}; import {__name__} as worker; worker.serve()"
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    ) as worker:

        def ask(*given: Any) -> Any:
            assert worker.stdin and worker.stdout
            pickle.dump(pickle.dumps((function, given)), worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)

        try:
            yield ask
        finally:
            worker.kill()


def serve() -> None:
    """A worker's life, which ends at once with its parent's pipe."""
    gc.disable()  # it is short, and makes millions of objects that stay in use
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            function, given = pickle.loads(requests.get())
            pickle.dump(function(*given), sys.stdout.buffer)
            sys.stdout.buffer.flush()
    finally:
        os._exit(1)
