"""When to write a checkpoint."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastdate._checkpoint.archive import save
from fastdate._folder.disk import discard
from fastdate._folder.layout import CHECKPOINT, REQUEST

_COST_SHARE = 0.02  # of the run's time, at most
_LOSS_SHARE = 0.05  # of a long run may be lost, which spares the disk


class Keeper:
    """Saves a run that changes in place. A failure is told once, and the run goes on."""

    def __init__(
        self, content: Any, folder: Path, warn: Callable[[str], None], least_gap: float
    ) -> None:
        self._content, self._warn, self._least_gap = content, warn, least_gap
        self._path = folder / CHECKPOINT
        self._began = time.monotonic()
        self._next = self._began + least_gap
        self._changed = True

    def stepped(self) -> None:
        self._changed = True
        if time.monotonic() >= self._next:
            self.save()

    def save(self) -> None:
        if not self._changed:
            return
        started = time.monotonic()
        try:
            save(self._content, self._path)
            discard(self._path.with_name(REQUEST))
            self._changed = False
        except OSError as error:
            self._warn(
                f"Can't write {self._path}: {error.strerror or error}. If the run stops, it "
                "resumes from an earlier point, if one was saved."
            )
        now = time.monotonic()
        gaps = self._least_gap, (now - started) / _COST_SHARE, (now - self._began) * _LOSS_SHARE
        self._next = now + max(gaps)
