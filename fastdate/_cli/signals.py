"""Ctrl-C and SIGTERM.

No KeyboardInterrupt is raised, since one inside the compiler is swallowed or leaves a traceback.
A signal either asks the run to stop or ends the process, which the files are written to survive.
"""

import os
import signal
import time
from contextlib import suppress

_RESTORE_TERMINAL = b"\r\x1b[2K\x1b[?25h"  # erase the progress line, and show the cursor
_ECHO = 0.1  # seconds within which `timeout` and other wrappers repeat a signal


class Stop:
    def __init__(self) -> None:
        self.status = 0  # to exit with
        self._patient = False
        self._first = 0.0

    def listen(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._receive)

    def set_patient(self, patient: bool) -> None:
        self._patient = patient
        if self.status and not patient:
            self._leave()

    def _receive(self, number: int, _: object) -> None:
        self._first = self._first or time.monotonic()
        insists = number == signal.SIGINT and time.monotonic() - self._first > _ECHO
        self.status = 128 + number
        if insists or not self._patient:
            self._leave()

    def _leave(self) -> None:
        with suppress(OSError):
            if os.isatty(2):
                os.write(2, _RESTORE_TERMINAL)
        os._exit(self.status)


stop = Stop()
