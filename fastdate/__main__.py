"""The `fastdate` process: what is set before anything slow is imported."""

import gc
import os
import sys

from fastdate._cli import signals


def main() -> None:
    signals.stop.listen()
    # Imports make many objects and no garbage; searching them slows a short run.
    gc.set_threshold(200_000)
    from fastdate._cli import main as command

    try:
        command.main()
    finally:
        gc.freeze()  # nor need they be searched on the way out
        _flush()


def _flush() -> None:
    """Python would change the exit status over text that nobody is left to read."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


if __name__ == "__main__":
    main()
