"""The same data under several models: the first as `date` would choose it, then one change each."""

import copy
import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._options import Options, cores
from fastdate._output.comparison.figure import comparison_figure
from fastdate._output.comparison.score import branch_scores
from fastdate._output.comparison.table import (
    FIGURE,
    TABLE,
    Fitted,
    Row,
    compared,
    comparison_table,
    folder_name,
)
from fastdate._output.disk import discard, one_message, replacing
from fastdate._problem.problem import Problem
from fastdate._progress import Progress, RunObserver
from fastdate._run.execute import complete, start
from fastdate._run.folder import claim
from fastdate._run.job import Job
from fastdate._run.prepare import prepare
from fastdate._run.request import follow_control_file, input_files, make_request, trees_of

_CLOCKS = ("mixed", "lognormal", "gamma", "additive", "strict")
_PRIORS_WITH_DATES = ("skygrid", "coalescent", "skyline", "birth-death")
_PRIORS_WITHOUT = ("birth-death", "yule", "skyline", "uniform")


def compare_models(tree: Any, options: Options, observer: RunObserver) -> list[Row]:
    """Each model's result goes into a folder of its own within `options.out`.

    After a stop, the table and the figure are of the models that were begun.
    """
    assert options.out is not None
    observer.watch(Progress("reading"))
    remarks = Remarks()
    trees, options = follow_control_file([tree], options, remarks)
    inputs = list(input_files([tree, *trees], options))
    with claim(Path(options.out or ""), options.force, inputs=inputs) as folder:
        _clear(folder, options.force, inputs)
        request = make_request(trees, options, remarks)
        given, *others = trees_of(request)
        if others:
            raise InputError(f"There are {len(others) + 1:,} trees, and compare takes one.")

        def prepared(**model: Any) -> Job:
            changed = dataclasses.replace(request.options, **model)
            return prepare(given.tree, given.path, changed, copy.deepcopy(given.remarks))

        def fitted(job: Job) -> Fitted:
            name = folder_name(job.problem.clock, job.problem.tree_prior)
            if name in (model.name for model in models):  # a control file may make two the same
                raise InputError(f"With these inputs it is the same model as {name}.")
            with claim(folder / name, options.force, inputs=inputs) as own:
                return _fit(job, first.problem, own, options.scheduler, observer)

        first, models = prepared(), list[Fitted]()
        models.append(fitted(first))
        for model in _alternatives(first.problem, models[0], options, observer):
            if observer.stop_wanted():
                break
            try:
                models.append(fitted(prepared(**model)))
            except InputError as error:
                if isinstance(error.__cause__, OSError):
                    raise
                _left_out(model, str(error), observer)
        rows = compared(models)
        with one_message(folder):
            for name, text in (FIGURE, comparison_figure(rows)), (TABLE, comparison_table(rows)):
                with replacing(folder / name) as file:
                    file.write("".join(text).encode())
    return rows


def _clear(folder: Path, force: bool, inputs: list[Any]) -> None:
    """So that an earlier comparison's table never stands beside this one's runs."""
    for path in (folder / TABLE, folder / FIGURE):
        if path.resolve() in (Path(each).resolve() for each in inputs):
            raise InputError(f"The comparison would replace the input {path}. Give another --out.")
        if path.exists() and not force:
            raise InputError(
                f"{folder} already holds a comparison. Choose another folder with --out, or "
                "replace it with --force."
            )
        with one_message(folder):
            discard(path)


def _alternatives(
    problem: Problem, first: Fitted, options: Options, observer: RunObserver
) -> Iterator[dict[str, str]]:
    """Options for each other model. What the user chose stays as it is."""
    inherited = any(c.name == "inheritance" and c.status == "failed" for c in first.summary.checks)
    clocks = () if options.clock else _CLOCKS + ("brownian",) * inherited
    priors = _PRIORS_WITH_DATES if problem.timeline.serial else _PRIORS_WITHOUT
    if options.clock and options.tree_prior:
        note = "The clock and the tree prior are both given. Leave one out to have it compared."
        observer.tell(Remarks([note]))
    for clock in clocks:
        if clock == "strict" and problem.likelihood == "distances":
            _left_out(
                {"clock": clock}, "No strict clock fits exact distances. Give --sites.", observer
            )
        elif clock != problem.clock:
            yield {"clock": clock}
    for prior in () if options.tree_prior else priors:
        if prior != problem.tree_prior:
            yield {"tree_prior": prior}


def _left_out(model: dict[str, str], reason: str, observer: RunObserver) -> None:
    ((part, name),) = model.items()
    observer.tell(Remarks([f"The {name} {part.replace('_', ' ')} is left out. {reason}"]))


def _fit(
    job: Job, first: Problem, folder: Path, scheduler: str | None, observer: RunObserver
) -> Fitted:
    problem, labelled = job.problem, _Labelled(observer, folder.name)
    run = start(job)
    summary = complete(job, run, folder, scheduler, labelled)
    scores = None
    if obstacle := _obstacle_to_score(job, first):
        observer.tell(Remarks([f"There is no predictive score {obstacle}"]))
    elif not observer.stop_wanted():
        labelled.watch(Progress("scoring"))
        with ThreadPoolExecutor(job.choices.threads or cores()) as pool:
            scores = branch_scores(run, pool, observer.stop_wanted)
    observer.defer_interrupt(False)
    verdicts = {check.verdict for check in summary.checks}  # the table has those
    for warning in summary.warnings:
        if warning not in verdicts and warning not in job.remarks.warnings:
            observer.warn(warning if summary.approximate else f"{folder.name}: {warning}")
    summary = dataclasses.replace(summary, chains=[], node_draws=None)
    scores = None if observer.stop_wanted() else scores
    return Fitted(problem.clock, problem.tree_prior, summary, scores)


def _obstacle_to_score(job: Job, first: Problem) -> str:
    problem = job.problem
    if problem.prior_only:
        return "under --prior-only."
    if problem.clock in ("brownian", "guindon"):
        return f"for the {problem.clock} clock, whose branches can't be left out one by one."
    if job.choices.kind != "ages":
        return (
            "where branch lengths are sampled, or moved by a published scheme. A tree alone, with "
            "--sites, has one."
        )
    if problem.conditioned or problem.tree_prior == "kernel":
        return "for a tree prior that is conditioned on the calibrations."
    same = np.array_equal(problem.skeleton.length, first.skeleton.length)
    return "" if same and problem.sites == first.sites else "for a model that reads other lengths."


class _Labelled(RunObserver):
    """Says which model the progress is of."""

    def __init__(self, observer: RunObserver, name: str) -> None:
        self._observer, self._name = observer, name

    def stop_wanted(self) -> bool:
        return self._observer.stop_wanted()

    def watch(self, progress: Progress) -> None:
        self._observer.watch(dataclasses.replace(progress, detail=progress.detail or self._name))

    def tell(self, remarks: Remarks) -> None:
        self._observer.tell(remarks)

    def defer_interrupt(self, patient: bool) -> None:
        self._observer.defer_interrupt(patient)
