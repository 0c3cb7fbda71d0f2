"""The `fastdate` command as a real process, and small inputs for it."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
RATITES = ROOT / "data" / "ratites" / "tree.nwk"
PATIENCE = 600  # seconds; only a hang takes so long, even if the kernels must be compiled

# Twelve tips sampled over a decade, with polytomies.
OUTBREAK = (
    "((((a:0.004,b:0.011):0.006,(c:0.016,d:0):0.003):0,(e:0.021,f:0.009):0.012):0.004,"
    "((g:0.002,h:0.019,i:0.008):0.010,j:0.005):0.007,(k:0.030,l:0.003):0.002);\n"
)
DATES = dict(
    zip(
        "abcdefghijkl",
        [
            2004.2,
            2006.9,
            2007.1,
            2002.4,
            2011.8,
            2008.3,
            2005.9,
            2011.5,
            2007.7,
            2003.6,
            2010.4,
            "",
        ],
        strict=True,
    )
)


def write_outbreak(folder):
    """Gives the command's arguments for it."""
    (folder / "outbreak.nwk").write_text(OUTBREAK)
    rows = "".join(f"{name}\t{date}\n" for name, date in DATES.items())
    (folder / "dates.tsv").write_text("name\tdate\n" + rows)
    return [folder / "outbreak.nwk", "--dates", folder / "dates.tsv", "--sites", 2000]


def environment():
    return os.environ | {"PYTHONPATH": str(ROOT)}


def command(*arguments):
    return [sys.executable, "-m", "fastdate", *map(str, arguments)]


def run(*arguments, status=0, **options):
    done = subprocess.run(
        command(*arguments),
        **{"capture_output": True, "text": True, "env": environment(), **options},
        timeout=PATIENCE,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def started(*arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command(*arguments), **{**streams, "env": environment(), **options}
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, text):
    """Standard error, up to the first line with the text."""
    seen = ""
    for line in process.stderr:
        seen += line
        if text in line:
            return seen
    raise AssertionError(f"the run ended without saying {text!r}:\n{seen}")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def signalled(process, number):
    """The exit status after a signal, and the rest of standard error."""
    process.send_signal(number)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert "Traceback" not in errors
    return process.returncode, errors


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def nodes(folder):
    return (folder / "nodes.tsv").read_bytes()


def table(folder):
    with open(folder / "trees.tsv", newline="") as file:
        return {row["tree"]: row for row in csv.DictReader(file, delimiter="\t")}
