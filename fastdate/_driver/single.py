"""One tree, sampled under checkpoints and written into a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastdate._checkpoint.keeper import Keeper
from fastdate._folder.disk import discard
from fastdate._folder.layout import CHECKPOINT, REQUEST
from fastdate._folder.writing import write_result
from fastdate._jit import on_compile
from fastdate._options import seconds
from fastdate._pipeline.attendant import Attendant
from fastdate._pipeline.execute import finish
from fastdate._pipeline.job import Job
from fastdate._progress import Progress
from fastdate._records import Summary
from fastdate._sampler.run import Elsewhere, Run

_LEAST_GAP, _LEAST_QUICK_GAP = 2.0, 60.0  # seconds between checkpoints


def date_one(
    job: Job, run: Run, folder: Path | None, scheduler: str | None, attendant: Attendant
) -> Summary:
    attendant.tell(job.remarks)
    with _chains_on(scheduler, seconds(job.settings["max_time"]), attendant) as elsewhere:
        if folder is None:
            return finish(job, run, attendant.watch, elsewhere=elsewhere)
        return _date_into(folder, job, run, elsewhere, attendant)


def _date_into(
    folder: Path, job: Job, run: Run, elsewhere: Elsewhere | None, attendant: Attendant
) -> Summary:
    # A quick run is cheap to repeat from its request and can't be extended, so it saves little.
    quick = run.goal.quick
    gap = _LEAST_QUICK_GAP if quick else _LEAST_GAP
    keeper = Keeper((job, run), folder, attendant.warn, gap)
    under_way = False

    def keep_going() -> bool:
        nonlocal under_way
        under_way = True
        attendant.expect_patience(True)
        keeper.stepped()
        if attendant.stop_wanted():  # at once, as whoever asked may not wait for the results
            keeper.save()
        return not attendant.stop_wanted()

    attendant.expect_patience(True)
    if not quick:
        keeper.save()
    # Before the first step there is nothing to write, and nobody should wait for the compiler.
    with on_compile(lambda: attendant.expect_patience(under_way)):
        summary = finish(job, run, attendant.watch, keep_going, elsewhere)
    attendant.expect_patience(True)
    attendant.watch(Progress("writing"))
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
    scheduler: str | None, limit: float, attendant: Attendant
) -> Iterator[Elsewhere | None]:
    if scheduler is None:
        yield None
        return
    from fastdate._batch.chains import RemoteChains
    from fastdate._batch.cluster import connect

    with connect(scheduler, limit, attendant) as cluster:
        yield RemoteChains(cluster, limit, attendant)
