"""Many trees, dated side by side. Each result is written as it comes, and is its own checkpoint."""

import dataclasses
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from fastdate._errors import InputError, Remarks
from fastdate._options import cores, seconds
from fastdate._output.disk import discard, one_message
from fastdate._output.files import remove_result, write_result
from fastdate._output.layout import CHECKPOINT, REQUEST
from fastdate._progress import Progress, RunObserver
from fastdate._records import Summary
from fastdate._run.batch import store
from fastdate._run.batch.cluster import Cluster, connect
from fastdate._run.batch.pool import draws_from_each, pool, with_common_tips
from fastdate._run.batch.processes import POLL, Processes, WorkerDied
from fastdate._run.batch.table import FAILED, PENDING, UNCONVERGED, Row, table_text
from fastdate._run.batch.task import Dated, Shared, date_tree, seed_of
from fastdate._run.checkpoint.archive import from_bytes, save, to_bytes
from fastdate._run.request import InputTree, Request
from fastdate._tree import Tree

_MOST_TOLD = 20  # warnings and failures; the table has them all
_TABLE_GAP = 10.0  # seconds between updates of the table


class Batch:
    def __init__(
        self, request: Request, entries: list[InputTree], folder: Path | None, observer: RunObserver
    ) -> None:
        self._request, self._folder, self._observer = request, folder, observer
        self._entries = (
            with_common_tips(entries, request.options) if request.options.pool else entries
        )
        self.rows = [
            Row(name, entry.path or "", seed_of(request.options.seed or 0, index))
            for index, (name, entry) in enumerate(
                zip(store.tree_names(entries), entries, strict=True)
            )
        ]
        self._waiting = deque(range(len(entries)))
        self._replicates: dict[int, Summary] = {}
        self._told: set[str] = set()
        self._noted = self._has_folder = False
        self._threads_each = 1

    def take_up(self, longer: bool) -> None:
        """Keep the results in the folder that are good enough. The other trees start again."""
        assert self._folder is not None
        self._save_request(self._folder)
        self._waiting.clear()
        for index, row in enumerate(self.rows):
            summary = store.read_tree(self._folder, row.name)
            if summary is None or self._falls_short(summary, longer):
                self._waiting.append(index)
            else:
                self._accept(index, summary)
        if any(row.status == UNCONVERGED for row in self.rows):
            advice = "Unconverged trees are kept. To date them again, give a longer --max-time."
            self._observer.tell(Remarks([advice]))

    def run(self, scheduler: str | None) -> Summary | None:
        """Gives the pooled result, if there is to be one."""
        for index in self._waiting:
            if isinstance(why := self._entries[index].content, str):
                self._fail(index, why)
        self._waiting = deque(i for i in self._waiting if self.rows[i].status != FAILED)
        self._check_something_is_left()
        if self._waiting:
            with self._workers(scheduler) as workers:
                self._observer.defer_interrupt(True)
                try:
                    self._collect(workers)
                except BaseException:
                    with suppress(InputError):
                        self._write_table()
                    raise
        self._check_something_is_left()
        self._take_folder()
        self._write_table()
        if not self._replicates:
            return None
        self._observer.watch(Progress("pooling"))
        replicates = [self._replicates[index] for index in sorted(self._replicates)]
        summary = pool(replicates, len(self.rows), self._request.options)
        if any(row.status == PENDING for row in self.rows):
            summary = dataclasses.replace(summary, converged=False)
        if self._folder is not None:
            write_result(summary, self._folder)
        return summary

    def _falls_short(self, summary: Summary, longer: bool) -> bool:
        if summary.approximate:
            return False
        lower = summary.settings["ess"] < self._request.options.ess
        return lower or (longer and not summary.converged)

    def _take_folder(self) -> None:
        """Not before the first result, so that a mistaken option costs no earlier run its files."""
        if self._folder is not None and not self._has_folder:
            store.remove_batch(self._folder)
            self._save_request(self._folder)
            self._write_table()

    def _save_request(self, folder: Path) -> None:
        with one_message(folder):
            save(self._request, folder / CHECKPOINT)
            remove_result(folder)
            discard(folder / REQUEST)
        self._has_folder = True

    def _workers(self, scheduler: str | None) -> AbstractContextManager[Cluster | Processes]:
        options = self._request.options
        if scheduler is not None:
            self._threads_each = options.threads or 1
            return connect(scheduler, seconds(options.max_time), self._observer)
        threads = options.threads or cores()
        self._threads_each = max(1, threads // len(self._waiting))
        return Processes(min(threads, len(self._waiting)))

    def _collect(self, workers: Cluster | Processes) -> None:
        workers.share(to_bytes(self._shared()))
        total, written = len(self._waiting), time.monotonic()
        started, done, tabled = written, 0, 0
        for answer in self._answers(workers):
            now = time.monotonic()
            if answer is not None:
                self._receive(*answer)
                done += 1
            if done > tabled and now - written > _TABLE_GAP:
                self._write_table()
                written, tabled = now, done
            left = (now - started) * (total - done) / done if done > 2 else None
            detail = f"{len(self.rows) - total + done:,} of {len(self.rows):,} trees"
            self._observer.watch(Progress("dating", seconds_left=left, detail=detail))

    def _shared(self) -> Shared:
        named = [entry.content.names for entry in self._entries if isinstance(entry.content, Tree)]
        tips = list(dict.fromkeys(name for names in named for name in names))
        options = dataclasses.replace(self._request.options, threads=self._threads_each)
        draws = draws_from_each(len(named), len(tips)) if self._request.options.pool else 0
        return Shared(options, tips, draws, with_files=self._folder is not None)

    def _answers(self, workers: Cluster | Processes) -> Iterator[tuple[int, Dated | str] | None]:
        """Each tree's answer as it comes, and None while there is none."""
        running: dict[int, Future[bytes]] = {}
        while (self._waiting or running) and not self._observer.stop_wanted():
            while self._waiting and len(running) < workers.most_tasks:
                index = self._waiting.popleft()
                task = to_bytes((self._entries[index], self.rows[index].seed))
                running[index] = workers.submit(date_tree, task)
            ready = [index for index, future in running.items() if future.done()]
            for index in ready:
                try:
                    answer = from_bytes(running.pop(index).result())
                except WorkerDied:
                    answer = "Its worker died each time that it was tried, perhaps out of memory."
                yield index, answer
            if running:
                workers.attend()
            if not ready:
                yield None
                time.sleep(POLL)

    def _receive(self, index: int, answer: Dated | str) -> None:
        if isinstance(answer, str):
            self._fail(index, answer)
            return
        name, summary = self.rows[index].name, answer.summary
        self._take_folder()
        if self._folder is not None:
            store.write_tree(self._folder, name, answer.files)
        self._accept(index, summary)
        if not self._request.options.pool:  # which has its own account of them
            if not self._noted:
                self._observer.tell(Remarks([f"{name}: {note}" for note in summary.notes]))
                self._noted = True
            for text in summary.warnings:
                self._warn(name, text)

    def _accept(self, index: int, summary: Summary) -> None:
        self.rows[index] = self.rows[index].dated(summary)
        if self._request.options.pool:
            self._replicates[index] = dataclasses.replace(summary, signal=None)

    def _fail(self, index: int, why: str) -> None:
        self.rows[index] = self.rows[index].failed(why)
        self._warn(f"{self.rows[index].name} failed", why)

    def _warn(self, subject: str, text: str) -> None:
        if len(self._told) >= _MOST_TOLD:
            self._observer.warn("Further warnings are only in the table of trees.")
        elif text not in self._told:
            self._told.add(text)
            self._observer.warn(f"{subject}: {text}")

    def _check_something_is_left(self) -> None:
        if all(row.status == FAILED for row in self.rows):
            ((why, _),) = Counter(row.message for row in self.rows).most_common(1)
            raise InputError(f"None of the {len(self.rows):,} trees could be dated. {why}")

    def _write_table(self) -> None:
        if self._folder is not None and self._has_folder:
            store.write_table(self._folder, table_text(self.rows))
