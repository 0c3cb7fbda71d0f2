"""From a job to its summary."""

import dataclasses
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fastdate._errors import Remarks
from fastdate._jit import on_compile
from fastdate._mcmc.chain import Chain, DatingChain
from fastdate._mcmc.run import LEAST_DRAWS, Elsewhere, Goal, Run
from fastdate._mcmc.start.state import first_state
from fastdate._options import cores, seconds, uses_schemes
from fastdate._output.summary.summarise import summarise
from fastdate._progress import Progress, Watcher
from fastdate._records import Summary
from fastdate._run.job import CHAINS, Job, stream

_SWEEPS_WITHOUT_SIGNAL = 50_000  # the ages may wander for ever, and the user has been told why


def start(job: Job) -> Run:
    settings = job.settings
    most = _SWEEPS_WITHOUT_SIGNAL if job.lacks_signal else math.inf
    goal = Goal(settings["ess"], settings["quick"], most)
    if uses_schemes(settings):
        from fastdate._mcmc.published.run import start_scheme

        rngs = [stream(settings["seed"], CHAINS + i) for i in range(settings["chains"])]
        return start_scheme(job.problem, job.sequences, settings, rngs, goal)
    return Run(job.problem, [_first_chain(job, i) for i in range(settings["chains"])], goal)


def _first_chain(job: Job, index: int) -> Chain:
    problem, rng = job.problem, stream(job.settings["seed"], CHAINS + index)
    if problem.measured is None or problem.prior_only:
        return DatingChain(first_state(problem, index, rng))
    from fastdate._mcmc.distances.choose import latent_chain

    return latent_chain(problem, job.sequences, job.settings["moves"] == "gibbs", index, rng)


def finish(
    job: Job,
    run: Run,
    watcher: Watcher,
    keep_going: Callable[[], bool] = lambda: True,
    elsewhere: Elsewhere | None = None,
) -> Summary:
    """Sample until convergence, the time limit, or `keep_going`, asked after each step, says no."""
    limit = seconds(job.settings["max_time"])
    remarks = Remarks(list(job.remarks.notes), list(job.remarks.warnings))
    compiling = on_compile(lambda: watcher(Progress("compiling")))
    with ThreadPoolExecutor(job.settings["threads"] or cores()) as pool, compiling as compiled:
        started = time.monotonic()
        wanted = True
        while not run.finished and (wanted or run.draws.count < 2 * LEAST_DRAWS):
            watcher(run.progress())
            run.step(pool, elsewhere if wanted else None, least=not wanted)
            wanted = keep_going() and time.monotonic() - started - compiled() < limit
        if not run.finished:
            late = time.monotonic() - started - compiled() >= limit
            why = f"at its time limit of {job.settings['max_time']}" if late else "when asked to"
            remarks.warn(f"The run stopped {why}, before it had converged.")
        watcher(Progress("summarising"))
        if uses_schemes(job.settings):
            from fastdate._output.summary.schemes import summarise_scheme

            summary = summarise_scheme(run, job.settings, remarks, pool)
        else:
            summary = summarise(run, job.settings, remarks, pool)
    converged = summary.converged and run.finished  # a glance between reviews is no verdict
    return dataclasses.replace(
        summary, converged=converged, outliers=job.outliers, signal=job.signal
    )
