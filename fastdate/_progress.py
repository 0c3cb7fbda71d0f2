"""What a run tells whoever is watching it."""

from dataclasses import dataclass

from fastdate._errors import Remarks


@dataclass(frozen=True)
class Progress:
    phase: str  # as shown: "reading", "warming up", "sampling" and so on
    slowest: str = ""  # the quantity furthest from the ESS target
    ess: float | None = None
    target: float | None = None
    rhat: float | None = None
    seconds_left: float | None = None
    detail: str = ""


class RunObserver:
    """Whoever started a run, as the run sees them. This one shows nothing and stops nothing."""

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


unwatched = RunObserver()
