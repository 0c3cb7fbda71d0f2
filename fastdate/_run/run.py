"""A call from the command line or from Python, from its arguments to its files.

A folder holds, in turn, the request, a checkpoint of the run, and the results beside it. Each is
complete before the one before it goes, so a run can be continued after a stop at any moment.
"""

import dataclasses
import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._output.disk import discard
from fastdate._output.layout import CHECKPOINT, REQUEST, TABLE
from fastdate._output.store import read_store
from fastdate._progress import Progress, RunObserver
from fastdate._read.text import FileContents
from fastdate._records import Summary
from fastdate._run.checkpoint.archive import load, save
from fastdate._run.folder import claim
from fastdate._run.request import Request, follow_control_file, input_files, make_request, trees_of
from fastdate._version import __version__

if TYPE_CHECKING:
    from fastdate._run.batch.table import Row


@dataclass(frozen=True)
class Outcome:
    summary: Summary | None  # of the one tree, or of the pooled ones
    rows: "Sequence[Row]" = ()  # with many trees


def date_trees(
    trees: Sequence[Any], options: Options, observer: RunObserver, *, one_result: bool = False
) -> Outcome:
    """With `one_result`, many trees are refused unless they are pooled."""
    observer.watch(Progress("reading"))
    named, remarks = trees, Remarks()
    trees, options = follow_control_file(named, options, remarks)
    if options.out is None:
        return _date_request(make_request(trees, options, remarks), None, observer, one_result)
    inputs = input_files([*named, *trees], options)
    with claim(options.out, options.force, inputs=inputs) as folder:
        request = make_request(trees, options, remarks)
        with suppress(OSError):  # the first checkpoint will say what is wrong with the disk
            discard(folder / REQUEST)
            save(request, folder / REQUEST, durable=False)
        with _resumable(folder):
            try:
                return _date_request(request, folder, observer, one_result)
            except InputError as error:
                if not isinstance(error.__cause__, OSError):  # it would only fail again
                    discard(folder / REQUEST)
                raise


def resume(
    folder: Path, changes: dict[str, Any], scheduler: str | None, observer: RunObserver
) -> Outcome:
    """`changes` may hold `ess`, `max_time` and `threads`."""
    Options(**changes)
    observer.watch(Progress("reading"))
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the folder that a run wrote.")
    with claim(folder, resume=True):
        found = [name for name in (REQUEST, CHECKPOINT) if (folder / name).exists()]
        if not found:
            return _without_checkpoint(folder, changes, observer)
        content, version = load(folder / found[0])
        if version != __version__:
            observer.warn(
                f"The run began under fastdate {version}, and this is {__version__}. "
                "The same seed may not give the same digits as an unbroken run."
            )
        if isinstance(content, Request):
            options = dataclasses.replace(content.options, **changes, scheduler=scheduler)
            request = dataclasses.replace(content, options=options)
            begun = changes if found[0] == CHECKPOINT else None
            with _resumable(folder):
                return _date_request(request, folder, observer, changes=begun)
        from fastdate._run.execute import complete

        job, run = content[0].changed(changes), content[1]
        if run.goal.quick and "ess" in changes:
            raise InputError("--ess has no meaning for a --quick run. Date the tree without it.")
        if _longer(changes):
            run.aim_for(job.choices.ess)
        if run.finished:
            more = "a higher --ess" if run.converged else "--max-time"
            observer.tell(Remarks([f"The run had finished. To extend it, give {more}."]))
        with _resumable(folder):
            return Outcome(complete(job, run, folder, scheduler, observer))


def _longer(changes: dict[str, Any]) -> bool:
    return "ess" in changes or "max_time" in changes


def _date_request(
    request: Request,
    folder: Path | None,
    observer: RunObserver,
    one_result: bool = False,
    changes: dict[str, Any] | None = None,
) -> Outcome:
    """With `changes`, the folder holds the results so far of this very request."""
    began = time.monotonic()
    trees, options = trees_of(request), request.options
    if len(trees) > 1:
        if one_result and not options.pool:
            raise InputError(
                f"There are {len(trees):,} trees, and date() gives one result. Call it for each "
                "tree, or pool replicates with pool=True."
            )
        from fastdate._run.batch.batch import Batch

        batch = Batch(request, trees, folder, observer)
        if changes is not None:
            batch.take_up(_longer(changes))
        return Outcome(batch.run(options.scheduler), batch.rows)
    (given,) = trees
    tree = given.tree
    if options.pool:
        raise InputError("--pool needs two or more trees, and there is one. Leave it out.")
    # Only now, so that a file that can't be read is refused without waiting for the sampler.
    from fastdate._jit import on_compile
    from fastdate._mcmc.diagnostics import example_diagnosis
    from fastdate._mcmc.moves.sweep import foresee_sweeps
    from fastdate._run.execute import complete, start
    from fastdate._run.prepare import prepare

    if not options.uses_schemes:
        foresee_sweeps(example_diagnosis())
    # A fit may go on for minutes after its code is compiled.
    fits = options.has_sequences or isinstance(tree, FileContents)
    phase = Progress("fitting" if fits else "reading")
    observer.watch(phase)
    with on_compile(lambda: observer.watch(Progress("compiling")), lambda: observer.watch(phase)):
        job = prepare(tree, given.path, options, given.remarks)
        run = start(job)
    if folder is not None and (folder / TABLE).exists():
        from fastdate._run.batch.store import remove_batch

        remove_batch(folder)
    return Outcome(
        complete(job, run, folder, options.scheduler, observer, time.monotonic() - began)
    )


def _without_checkpoint(folder: Path, changes: dict[str, Any], observer: RunObserver) -> Outcome:
    if not (folder / "summary.json").exists():
        raise InputError(
            f"{folder} holds no run to continue: it has no {CHECKPOINT}. If a run there was "
            "stopped in its first moments, start it again."
        )
    if _longer(changes):
        raise InputError(
            f"The result in {folder} can't be extended: it has no {CHECKPOINT}, as after --quick. "
            "Run the dating again."
        )
    observer.tell(Remarks([f"There is nothing to continue: {folder} has no {CHECKPOINT}."]))
    return Outcome(read_store(folder)[0])


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Say that the work is not lost when the disk or the network fails."""
    try:
        yield
    except InputError as error:
        saved = any((folder / name).exists() for name in (REQUEST, CHECKPOINT))
        if saved and isinstance(error.__cause__, OSError):
            advice = f"The run is saved: `fastdate resume {shlex.quote(str(folder))}` continues it."
            raise InputError(f"{error} {advice}") from error.__cause__
        raise
