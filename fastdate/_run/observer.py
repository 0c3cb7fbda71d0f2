"""Whoever started a run, as the run sees them."""

from fastdate._errors import Remarks
from fastdate._progress import Progress


class RunObserver:
    """The library's own: it shows nothing, and never asks for a stop."""

    def stop_wanted(self) -> bool:
        return False

    def watch(self, progress: Progress) -> None:
        pass

    def tell(self, remarks: Remarks) -> None:
        """Remarks that should not wait for the end. Some may have been told before."""

    def warn(self, text: str) -> None:
        self.tell(Remarks(warnings=[text]))

    def defer_interrupt(self, patient: bool) -> None:
        """Whether the run will soon answer `stop_wanted`, and has results to write if it does."""
