"""The `fastdate` process: what is set before anything slow is imported."""

import gc

from fastdate._cli import signals


def main() -> None:
    signals.stop.listen()
    # Imports make a million objects and no garbage; searching them took a tenth of a short run.
    gc.set_threshold(200_000)
    from fastdate._cli import app

    try:
        app.main()
    finally:
        gc.freeze()  # nor need they be searched on the way out


if __name__ == "__main__":
    main()
