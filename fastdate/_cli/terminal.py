"""The user at a terminal: progress and remarks go out, and signals come in."""

from contextlib import ExitStack
from typing import Self

from fastdate._cli import signals
from fastdate._cli.console import print_remarks
from fastdate._cli.display import paused, progress_display
from fastdate._errors import Remarks
from fastdate._progress import Progress, RunObserver
from fastdate._records import Summary


class Terminal(RunObserver):
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._told: set[str] = set()
        self._display = ExitStack()

    def __enter__(self) -> Self:
        self._watcher = self._display.enter_context(progress_display(self._quiet))
        return self

    def __exit__(self, *_: object) -> None:
        self._display.close()

    def stop_wanted(self) -> bool:
        return signals.stop.status != 0

    def defer_interrupt(self, patient: bool) -> None:
        signals.stop.set_patient(patient)

    def watch(self, progress: Progress) -> None:
        if self.stop_wanted():
            progress = Progress("stopping", detail="saving what is known; Ctrl-C again quits now")
        self._watcher(progress)

    def tell(self, remarks: Remarks) -> None:
        notes = [note for note in remarks.notes if note not in self._told and not self._quiet]
        warnings = [warning for warning in remarks.warnings if warning not in self._told]
        self._told.update(notes, warnings)
        if notes or warnings:
            with paused():
                print_remarks(Remarks(notes, warnings))

    def tell_of(self, summary: Summary | None) -> None:
        if summary is not None:
            self.tell(Remarks(summary.notes, summary.warnings))
