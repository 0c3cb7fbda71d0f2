"""Running fastdate and its peers as whole processes, and reading what they wrote."""

import csv
import hashlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.common import CHECKOUT, Dataset, Nodes, figure, read_nodes, simulated

FASTDATE = [sys.executable, "-m", "fastdate"]
PEERS = ("lsd2", "treetime")
EXACT_SITES = 100_000  # for the peers, which need sites even when the lengths are exact
_BESIDE_CACHE = Path(tempfile.gettempdir(), "fastdate-beside-cache")
# Python's own bytecode is kept, as in an installed package.
_BYTECODE = {
    "PYTHONDONTWRITEBYTECODE": "",
    "PYTHONPYCACHEPREFIX": str(Path(tempfile.gettempdir(), "fastdate-bytecode")),
}
_PHASE = re.compile(r"\[[^\]]*\] ([a-z ]*[a-z])(?::|$)")  # as in "[0:02] sampling: ESS 80"
# A child's peak memory starts from its parent's, so a small process does the starting.
_LAUNCHER = """
import os, signal, sys, time
start = time.perf_counter()
child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ,
                        file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
_, status, used = os.wait4(child, 0)
signal.setitimer(signal.ITIMER_REAL, 0)
peak = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, peak, status)
"""


@dataclass(frozen=True)
class Run:
    wall: float
    cpu: float
    megabytes: float
    outcome: str  # done, stopped (at the time limit) or failed
    phases: dict[str, float]  # seconds, by fastdate's progress lines

    @property
    def done(self) -> bool:
        return self.outcome == "done"

    @property
    def seconds(self) -> str:
        words = {"done": "", "stopped": "more than ", "failed": "failed after "}
        return words[self.outcome] + figure(self.wall)

    def over(self, other: "Run") -> str:
        """How many times as long as `other` this run took."""
        if self.outcome == "failed" or not other.done:
            return ""
        return ("" if self.done else "more than ") + figure(self.wall / other.wall)


class Interval(NamedTuple):
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


@dataclass(frozen=True)
class Dating:
    """What a program concluded. Intervals hold 95%, but those of TreeTime's ages 90%."""

    ages: dict[int, Interval]  # by clade hash; the largest hash is the root's
    rate: Interval
    root_date: Interval
    tree: Nodes | None = None  # fastdate's summary tree
    result: Any = None  # of `fastdate.date`

    @property
    def root_age(self) -> Interval:
        return self.ages[max(self.ages)]


def measure(command: Sequence[object], log: Path, limit: float = 0, **environment: str) -> Run:
    """Run a command, with all that it prints going to `log`. A `limit` of 0 is none."""
    log.parent.mkdir(parents=True, exist_ok=True)
    launch = [sys.executable, "-IS", "-c", _LAUNCHER, str(limit), *map(str, command)]
    paths = os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")]))
    phases, phase, since = {"starting": 0.0}, "starting", time.perf_counter()
    with (
        log.open("w") as kept,
        subprocess.Popen(
            launch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=log.parent,
            env={**os.environ, **_BYTECODE, "PYTHONPATH": paths, **environment},
            errors="replace",
        ) as process,
    ):
        assert process.stdout and process.stderr
        for line in process.stderr:
            kept.write(line)
            if begun := _PHASE.match(line):
                now = time.perf_counter()
                phases[phase] = phases.get(phase, 0) + now - since
                phase, since = begun[1], now
        wall, cpu, megabytes, status = map(float, process.stdout.read().split())
    phases[phase] = phases.get(phase, 0) + time.perf_counter() - since
    outcome = "done" if status == 0 else "stopped" if 0 < limit <= wall else "failed"
    if outcome == "failed":
        print(f"A run failed: see {log}", file=sys.stderr)
    return Run(wall, cpu, megabytes, outcome, phases)


def installed(peers: Iterable[str]) -> list[str]:
    """Those on the PATH. Says which are not."""
    found = []
    for peer in peers:
        if shutil.which(peer):
            found.append(peer)
        else:
            print(f"{peer} is left out: it is not on the PATH.\n")
    return found


def run(
    program: str,
    data: Dataset,
    options: Sequence[str] = (),
    limit: float = 0,
    reuse: bool = False,
    checkout: Path | None = None,
) -> Run:
    """Run a program into the folder `data.work / program`.

    It is fastdate, quick (fastdate --quick), release (the fastdate in `checkout`) or a peer.
    `options` are for fastdate. With `reuse`, an earlier run of a peer or of the release on the same
    input stands.
    """
    out = data.work / program
    log, record = out.with_suffix(".log"), out.with_suffix(".json")
    data.work.mkdir(parents=True, exist_ok=True)
    command, environment = [*FASTDATE, "date", data.tree, "--out", out, *options_for(data)], {}
    command += ["--quick"] * (program == "quick") + list(options)
    if program in PEERS:
        command = (_lsd2_command if program == "lsd2" else _treetime_command)(data, out)
    elif checkout:
        environment["PYTHONPATH"] = str(checkout.resolve())
    else:
        shutil.rmtree(out, ignore_errors=True)
        return measure(command, log, limit)
    inputs = [path.read_bytes() for path in (data.tree, data.dates, data.calibrations) if path]
    key = hashlib.sha256(repr((command, environment, inputs)).encode()).hexdigest()
    if reuse and record.exists() and (earlier := json.loads(record.read_text())).pop("key") == key:
        found = Run(**earlier)
        if found.done or (found.outcome == "stopped" and 0 < limit <= found.wall):
            return found
    record.unlink(missing_ok=True)
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    if checkout:  # a cache of its own, which no other version prunes
        environment["FASTDATE_CACHE"] = os.environ.get("FASTDATE_BESIDE_CACHE", str(_BESIDE_CACHE))
    found = measure(command, log, limit, **environment)
    record.write_text(json.dumps({"key": key, **asdict(found)}))
    return found


def compile_fastdate(
    work: Path, programs: Iterable[str], options: Sequence[str], checkout: Path | None = None
) -> None:
    """Fill the cache of compiled code, which is timed on its own."""
    for shape in "yule", "flu":
        data, _ = simulated(shape, 20, 0, work)
        for program in programs:
            run(program, data, [*options, "--max-time", "1m"], checkout=checkout)


def read(program: str, data: Dataset) -> Dating:
    """The result of a run that is `done`."""
    reader = {"lsd2": _read_lsd2, "treetime": _read_treetime}.get(program, _read_fastdate)
    return reader(data.work / program, data)


def read_summary(out: Path) -> dict[str, Any]:
    return json.loads((out / "summary.json").read_text())


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as lines:
        return list(csv.DictReader((row for row in lines if row[0] != "#"), delimiter="\t"))


def options_for(data: Dataset) -> list[object]:
    """Of `fastdate date`."""
    words: list[object] = ["--seed", 1, *data.options]
    for option, value in [
        ("--dates", data.dates),
        ("--sites", data.sites),
        ("--calibrations", data.calibrations),
        ("--calibrate", data.root_age and f"root={data.root_age:.12g}"),
    ]:
        words += [option, value] if value else []
    return words


def read_result(result: Any, data: Dataset) -> Dating:
    """Of `fastdate.date`, with no files between."""
    rows = list(result.nodes)
    number = {row["node"]: index for index, row in enumerate(rows)}
    parent = [number.get(row["parent"], -1) for row in rows]
    nodes = Nodes(parent, list(number), [math.nan] * len(rows), [""] * len(rows))
    return _dating(nodes, rows, {name: asdict(x) for name, x in result.parameters.items()}, data)


def _read_fastdate(out: Path, data: Dataset) -> Dating:
    nodes = read_nodes((out / "tree.nwk").read_text())
    return _dating(nodes, read_table(out / "nodes.tsv"), read_summary(out)["parameters"], data)


def _dating(nodes: Nodes, table: list[Any], parameters: dict[str, Any], data: Dataset) -> Dating:
    rows, ages = {row["node"]: row for row in table}, {}
    for node, clade in nodes.clades().items():
        row = rows[nodes.name[node]]
        if data.latest is None:
            ages[clade] = Interval(*(float(row[key]) for key in ("age", "age_lower", "age_upper")))
        else:  # age 0 would move if the youngest tip were dated anew
            dates = (float(row[key]) for key in ("date", "date_upper", "date_lower"))
            ages[clade] = Interval(*(data.latest - date for date in dates))
    estimates = {
        name: Interval(found["median"], found["lower"], found["upper"])
        for name, found in parameters.items()
    }
    rate, root_date = (estimates.get(name, Interval()) for name in ("rate", "root_date"))
    return Dating(ages, rate, root_date, nodes)


def _lsd2_command(data: Dataset, out: Path) -> list[object]:
    command = ["lsd2", "-i", data.tree, "-o", out / "result", "-s", data.sites or EXACT_SITES]
    command += ["-r", "a", "-f", 100, "-D", 1]
    if data.dates:
        pairs = [re.split(r"[\s,]+", row) for row in data.dates.read_text().splitlines()]
        rows = [f"{name} {date}" for name, date in pairs if date != "date"]
    elif data.calibrations:
        command += ["-z", 0]
        with data.calibrations.open(newline="", encoding="utf-8") as lines:
            rows = [_lsd2_bounds(fossil) for fossil in csv.DictReader(lines)]
    else:
        return [*command, "-a", 0, "-z", f"{data.root_age:.12g}"]
    dates = data.work / "lsd2_dates.txt"
    dates.write_text("\n".join([str(len(rows)), *rows, ""]))
    return [*command, "-d", dates]


def _lsd2_bounds(fossil: dict[str, str]) -> str:
    bounds = "b(-{max},-{min})" if fossil["max"][:1].isdigit() else "u(-{min})"
    return ("mrca({left},{right}) " + bounds).format(**fossil)


def _read_lsd2(out: Path, data: Dataset) -> Dating:
    # Its dates have only six digits, so ages are taken from the branches.
    nodes = read_nodes((out / "result.date.nexus").read_text())
    age, ages = nodes.ages(), {}
    for node, clade in nodes.clades().items():
        ages[clade] = Interval(
            age[node], *_numbers(r"CI_height={(.*?),(.*?)}", nodes.comment[node])
        )
    report = (out / "result").read_text()
    rate, root = (
        Interval(*_numbers(rf"{name} (\S+) \[(\S+); (\S+)\]", report)) for name in ("rate", "tMRCA")
    )
    return Dating(ages, rate, root if data.dates else Interval())


def _treetime_command(data: Dataset, out: Path) -> list[object]:
    command = ["treetime", "--tree", data.tree, "--outdir", out, "--rng-seed", 1, "--confidence"]
    command += ["--sequence-length", data.sites or EXACT_SITES]
    if data.dates:
        return [*command, "--covariation", "--dates", data.dates]
    assert data.rate
    dates = data.work / "treetime_dates.tsv"
    tips = filter(None, read_nodes(data.tree.read_text()).name)
    dates.write_text("name\tdate\n" + "".join(f"{tip}\t2000.5\n" for tip in tips))
    # It gives intervals only for an uncertain rate.
    command += ["--clock-rate", data.rate, "--clock-std-dev", data.rate / 1000]
    return [*command, "--reroot", "min_dev", "--dates", dates]


def _read_treetime(out: Path, data: Dataset) -> Dating:
    nodes = read_nodes((out / "timetree.nexus").read_text())
    dates = {}
    for line in (out / "dates.tsv").read_text().splitlines():
        name, *cells = line.split("\t")
        if name[0] != "#":
            dates[name] = Interval(*(float(cell.replace("--", "nan")) for cell in cells[1:]))
    root = dates[nodes.name[0]]
    latest = data.latest or max(date.value for date in dates.values() if date.value == date.value)
    scale = data.root_age / (latest - root.value) if data.root_age else 1
    ages = {}
    for node, clade in nodes.clades().items():
        age, upper, lower = (scale * (latest - date) for date in dates[nodes.name[node]])
        if not math.isnan(age):  # it gives no date to a clade of outliers
            ages[clade] = Interval(age, lower, upper)
    if not data.dates:
        return Dating(ages, Interval(), Interval())
    rate, sd = _numbers(r"--rate:\s*(\S+) \+/- (\S+)", (out / "molecular_clock.txt").read_text())
    return Dating(ages, Interval(rate, rate - 1.96 * sd, rate + 1.96 * sd), root)


def _numbers(pattern: str, text: str) -> list[float]:
    found = re.search(pattern, text)
    if found is None:
        raise ValueError(f"nothing like {pattern!r} in {text[-300:]!r}")
    return [float(number) for number in found.groups()]
