"""One tree, sampled under checkpoints and written into a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastdate._jit import on_compile
from fastdate._mcmc.run import Elsewhere, Run
from fastdate._options import seconds
from fastdate._output.disk import discard
from fastdate._output.files import write_result
from fastdate._output.layout import CHECKPOINT, REQUEST
from fastdate._progress import Progress
from fastdate._records import Summary
from fastdate._run.checkpoint.archive import Checkpointer
from fastdate._run.execute import finish
from fastdate._run.job import Job
from fastdate._run.observer import RunObserver

_LEAST_GAP, _LEAST_QUICK_GAP = 2.0, 60.0  # seconds between checkpoints


def date_one(
    job: Job, run: Run, folder: Path | None, scheduler: str | None, observer: RunObserver
) -> Summary:
    observer.tell(job.remarks)
    with _chains_on(scheduler, seconds(job.settings["max_time"]), observer) as elsewhere:
        if folder is None:
            return finish(job, run, observer.watch, elsewhere=elsewhere)
        return _date_into(folder, job, run, elsewhere, observer)


def _date_into(
    folder: Path, job: Job, run: Run, elsewhere: Elsewhere | None, observer: RunObserver
) -> Summary:
    # A quick run is cheap to repeat from its request and can't be extended, so it saves little.
    quick = run.goal.quick
    gap = _LEAST_QUICK_GAP if quick else _LEAST_GAP
    keeper = Checkpointer((job, run), folder, observer.warn, gap)
    under_way = False

    def keep_going() -> bool:
        nonlocal under_way
        under_way = True
        observer.defer_interrupt(True)
        keeper.stepped()
        if observer.stop_wanted():  # at once, as whoever asked may not wait for the results
            keeper.save()
        return not observer.stop_wanted()

    observer.defer_interrupt(True)
    if not quick:
        keeper.save()
    # Before the first step there is nothing to write, and nobody should wait for the compiler.
    with on_compile(lambda: observer.defer_interrupt(under_way)):
        summary = finish(job, run, observer.watch, keep_going, elsewhere)
    observer.defer_interrupt(True)
    observer.watch(Progress("writing"))
    over = quick and run.finished
    if not over:
        keeper.save()
    write_result(summary, folder)
    if over:
        discard(folder / REQUEST)
        discard(folder / CHECKPOINT)
    return summary


@contextmanager
def _chains_on(
    scheduler: str | None, limit: float, observer: RunObserver
) -> Iterator[Elsewhere | None]:
    if scheduler is None:
        yield None
        return
    from fastdate._run.batch.chains import RemoteChains
    from fastdate._run.batch.cluster import connect

    with connect(scheduler, limit, observer) as cluster:
        yield RemoteChains(cluster, limit, observer)
