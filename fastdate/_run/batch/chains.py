"""The chains of one run on a cluster: each goes out for a step, and comes back with its draws."""

import copy
import time
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._mcmc.run import Run
from fastdate._progress import RunObserver
from fastdate._run.batch.cluster import Cluster
from fastdate._run.batch.processes import POLL, WorkerDied
from fastdate._run.checkpoint.archive import from_bytes, to_bytes


class RemoteChains:
    def __init__(self, cluster: Cluster, limit: float, observer: RunObserver) -> None:
        self._cluster, self._observer = cluster, observer
        self._deadline = time.monotonic() + limit

    def __call__(self, run: Run, rows: int) -> bool:
        """False, with the run untouched, if it has to stop before the cluster answers."""
        if time.monotonic() > self._deadline:
            return False
        futures = [
            self._cluster.submit(advance, to_bytes((_one_chain(run, index), rows)))
            for index in range(len(run.chains))
        ]
        while not all(future.done() for future in futures):
            if self._observer.stop_wanted() or time.monotonic() > self._deadline:
                run.seconds_a_sweep = 0.0
                return False
            self._cluster.attend()
            time.sleep(POLL)
        try:
            answers = [from_bytes(future.result()) for future in futures]
        except WorkerDied as error:
            raise InputError(
                "Every worker that took a chain died. Give the workers more memory or more time."
            ) from ChildProcessError(error)
        draws = run.draws
        for index, (chain, values) in enumerate(answers):
            run.chains[index] = chain
            for name in draws.BY_CHAIN:
                getattr(draws, name)[index] = values[name][0]
            for name in draws.BY_DRAW:
                getattr(draws, name)[index, draws.count : draws.count + rows] = values[name]
        return True


def advance(data: bytes) -> bytes:
    """On a worker."""
    run, rows = from_bytes(data)
    draws = run.draws
    for name in draws.BY_DRAW:  # the earlier rows are never touched, and so take no memory
        empty = getattr(draws, name)
        setattr(draws, name, np.zeros((1, draws.count + rows, *empty.shape[2:]), empty.dtype))
    run.advance(0, rows)
    values = {name: getattr(draws, name) for name in draws.BY_CHAIN}
    values |= {name: getattr(draws, name)[0, draws.count :].copy() for name in draws.BY_DRAW}
    return to_bytes((run.chains[0], values))


def _one_chain(run: Run, index: int) -> Run:
    """The run as this chain needs it: without the others, the problem or the draws so far."""
    part: Any = copy.copy(run)
    part.problem = part.verdict = None
    part.chains, part.draws = [run.chains[index]], copy.copy(run.draws)
    for name in run.draws.BY_CHAIN:
        setattr(part.draws, name, getattr(run.draws, name)[index : index + 1].copy())
    for name in run.draws.BY_DRAW:
        setattr(part.draws, name, getattr(run.draws, name)[:1, :0].copy())
    return part
