"""Progress on standard error: one live line in a terminal, a few plain lines elsewhere."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeGuard

from fastdate._output.report.wording import shortened
from fastdate._progress import Progress

if TYPE_CHECKING:
    from rich.console import Console, ConsoleOptions, RenderResult
    from rich.live import Live

_COMPILING = "happens once and takes about half a minute"
_FIRST_GAP, _LONGEST_GAP = 5.0, 300.0  # seconds between plain lines; the gap doubles
_showing: "list[Live]" = []


@contextmanager
def progress_display(quiet: bool) -> Iterator[Callable[[Progress], None]]:
    """A watcher that any thread may call. In a terminal its line is erased at the end."""
    if quiet:
        yield lambda _: None
        return
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        if console.is_interactive:
            line = _LiveLine()
            with Live(
                line, console=console, refresh_per_second=8, transient=True, redirect_stdout=False
            ) as live:
                _showing.append(live)
                try:
                    yield line.update
                finally:
                    _showing.remove(live)
            return
    yield _PlainLines().update


@contextmanager
def paused() -> Iterator[None]:
    """Take the live line away while other lines are printed."""
    for live in _showing:
        live.stop()
    with suppress(OSError):
        yield
    for live in _showing:
        live.start(refresh=True)


class _PlainLines:
    """A line when a phase first begins, and ever rarer ones while it has news."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._start = self._printed = time.monotonic()
        self._gap = _FIRST_GAP
        self._shown: dict[str, str] = {}  # each phase's latest details
        self._phase = ""  # of the last line

    def update(self, progress: Progress) -> None:
        with self._lock:
            now, details = time.monotonic(), ", ".join(_details(progress))
            if progress.phase in self._shown:
                resumed = self._phase == "compiling" != progress.phase
                stale = details == self._shown[progress.phase] and not resumed
                if now - self._printed < self._gap or stale:
                    return
                self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._shown[progress.phase] = details
            self._printed, self._phase = now, progress.phase
            line = f"[{_clock(now - self._start)}] {progress.phase}{details and ': '}{details}"
            with suppress(OSError):  # a closed pipe is no reason to lose the run
                print(line, file=sys.stderr, flush=True)


class _LiveLine:
    """Rich's own thread draws it, so an update costs the sampler nothing."""

    def __init__(self) -> None:
        from rich.spinner import Spinner

        self._progress = Progress("starting")
        self._start = time.monotonic()
        self._spinner = Spinner("dots" if "utf" in sys.stderr.encoding.lower() else "line")

    def update(self, progress: Progress) -> None:
        self._progress = progress

    def __rich_console__(self, console: "Console", options: "ConsoleOptions") -> "RenderResult":
        from rich.text import Text

        progress, elapsed = self._progress, time.monotonic() - self._start
        frames = self._spinner.frames
        line = Text(no_wrap=True, overflow="crop")
        line.append(frames[int(8 * elapsed) % len(frames)], "cyan")
        line.append(f" {_clock(elapsed)} ", "dim")
        line.append(progress.phase.capitalize() + "  ", "bold")
        details = ", ".join(_details(progress))
        room = min(options.max_width - len(line) - len(details) - 2, 20)
        if _known(progress.ess) and progress.target and room >= 4:
            done = int(room * min(progress.ess / progress.target, 1))
            line.append(("=" if options.ascii_only else "━") * done, "cyan")
            line.append(("-" if options.ascii_only else "─") * (room - done) + "  ", "dim")
        yield line.append(details)


def _details(progress: Progress) -> list[str]:
    details = [_COMPILING] if progress.phase == "compiling" else []
    if progress.detail:
        details.append(progress.detail)
    if _known(progress.ess):
        target = f"/{progress.target:,.0f}" if progress.target else ""
        slowest = f" ({shortened(progress.slowest, 24)})" if progress.slowest else ""
        details.append(f"ESS {progress.ess:,.0f}{target}{slowest}")
    if _known(progress.rhat):
        details.append(f"R-hat {progress.rhat:.2f}")
    if _known(progress.seconds_left):
        details.append(f"{_clock(math.ceil(max(progress.seconds_left, 0)))} left")
    return details


def _known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02d}:{second:02d}" if hours else f"{minute}:{second:02d}"
