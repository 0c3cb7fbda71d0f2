"""From a job to its summary: first states, sampling under checkpoints, and the result's files."""

import copy
import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from fastdate._errors import Remarks
from fastdate._jit import on_compile
from fastdate._mcmc.chain import Chain, DatingChain
from fastdate._mcmc.run import LEAST_DRAWS, Elsewhere, Goal, Run
from fastdate._mcmc.start.state import first_state
from fastdate._options import cores, seconds
from fastdate._output.checks.verdicts import with_checks
from fastdate._output.disk import discard
from fastdate._output.files import write_result
from fastdate._output.layout import CHECKPOINT, REQUEST
from fastdate._output.summary.names import carry_names
from fastdate._output.summary.summarise import summarise
from fastdate._progress import Progress, RunObserver, unwatched
from fastdate._records import Summary
from fastdate._run.checkpoint.archive import Checkpointer
from fastdate._run.job import CHAINS, Job, stream

_SWEEPS_WITHOUT_SIGNAL = 50_000  # the ages may wander for ever, and the user has been told why
_LEAST_GAP, _LEAST_QUICK_GAP = 2.0, 60.0  # seconds between checkpoints


def start(job: Job) -> Run:
    problem, choices = job.problem, job.choices
    goal = Goal(
        choices.ess, choices.quick, _SWEEPS_WITHOUT_SIGNAL if choices.lacks_signal else math.inf
    )
    rngs = [stream(choices.seed, CHAINS + index) for index in range(choices.chains)]
    chains: list[Chain]
    match choices.kind:
        case "ages":
            chains = [DatingChain(first_state(problem, i, rng)) for i, rng in enumerate(rngs)]
        case "distances":
            from fastdate._mcmc.distances.choose import latent_chain

            gibbs = choices.moves == "gibbs"
            chains = [
                latent_chain(problem, job.sequences, gibbs, i, rng) for i, rng in enumerate(rngs)
            ]
        case "partitions":
            from fastdate._run.partitions import first_chains

            chains = first_chains(job, rngs)
        case "scheme":
            from fastdate._mcmc.published.run import start_scheme

            return start_scheme(problem, job.sequences, choices, rngs, goal)
    return Run(problem, chains, goal)


def complete(
    job: Job,
    run: Run,
    folder: Path | None,
    scheduler: str | None,
    observer: RunObserver,
    spent: float = 0.0,
) -> Summary:
    """`finish` a user's run: on their cluster, and into their folder, if they named one.

    `spent` is the seconds that it took to make the job from its request.
    """
    observer.tell(job.remarks)
    with _chains_on(scheduler, seconds(job.choices.max_time), observer) as elsewhere:
        if folder is None:
            return finish(job, run, observer, elsewhere=elsewhere)
        # A quick run is cheap to repeat from its request and can't be extended, so it saves little.
        quick = job.choices.quick
        gap = _LEAST_QUICK_GAP if quick else _LEAST_GAP
        checkpointer = Checkpointer((job, run), folder, observer.warn, gap, spent)
        observer.defer_interrupt(True)
        checkpointer.stepped()
        summary = finish(job, run, observer, checkpointer, elsewhere)
    observer.defer_interrupt(True)
    observer.watch(Progress("writing"))
    over = quick and run.finished
    if not over:
        checkpointer.save()
    write_result(summary, folder)
    if over:
        discard(folder / REQUEST)
        discard(folder / CHECKPOINT)
    return summary


def finish(
    job: Job,
    run: Run,
    observer: RunObserver = unwatched,
    checkpointer: Checkpointer | None = None,
    elsewhere: Elsewhere | None = None,
) -> Summary:
    """Sample until convergence, the time limit, or a stop that the observer asks for."""
    limit, remarks = seconds(job.choices.max_time), copy.deepcopy(job.remarks)
    under_way, wanted = False, True

    def compiling() -> None:
        observer.watch(Progress("compiling"))
        # Before the first step there is nothing to write, and nobody should wait for the compiler.
        observer.defer_interrupt(under_way)

    threads = job.choices.threads or cores()
    with ThreadPoolExecutor(threads) as pool, on_compile(compiling) as compiled:
        started, late = time.monotonic(), False
        while not run.finished and (wanted or run.draws.count < 2 * LEAST_DRAWS):
            observer.watch(run.progress())
            run.step(pool, elsewhere if wanted else None, least=not wanted)
            under_way = True
            observer.defer_interrupt(True)
            if checkpointer is not None:
                # At once for a stop, as whoever asked for it may not wait for the results.
                checkpointer.stepped(urgent=observer.stop_wanted())
            late = time.monotonic() - started - compiled() >= limit
            wanted = not (late or observer.stop_wanted())
        if not run.finished:
            why = f"at its time limit of {job.choices.max_time}" if late else "when asked to"
            remarks.warn(f"The run stopped {why}, before it had converged.")
        observer.watch(Progress("summarising"))
        return _summarise(job, run, remarks, pool)


def _summarise(job: Job, run: Run, remarks: Remarks, pool: Executor) -> Summary:
    if job.choices.kind == "scheme":
        from fastdate._output.summary.schemes import summarise_scheme

        summary = summarise_scheme(run, job.settings, remarks, pool)
    else:
        summary = summarise(run, job.settings, remarks, pool)
    if job.loci is not None:
        from fastdate._output.summary.loci import with_loci

        summary = with_loci(summary, job.loci)
    if job.partitions is not None:
        from fastdate._output.summary.partitions import with_partitions

        summary = with_partitions(summary, job.partitions)
    summary = with_checks(summary, run, job.choices.kind)
    if job.given is not None:
        summary = carry_names(summary, job.given)
    converged = summary.converged and run.finished  # a glance between reviews is no verdict
    return dataclasses.replace(
        summary, converged=converged, outliers=job.outliers, signal=job.signal
    )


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
