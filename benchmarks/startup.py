"""Start-up: --help, whole runs on small trees, and the first run with its compiling."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import figure, print_header, print_row

SMALL_TREES = ("ratites", "apes", "primates", "anolis", "rsv2")
TARGETS = {
    "help": "0.5 s",
    **dict.fromkeys(SMALL_TREES, "1 s"),
    "first-run": "2/3 of the first release's",
    "compile": "",
}


def command(job: str, work: Path, options: list[str]) -> list[object]:
    if job in ("help", "compile"):
        return [*programs.FASTDATE, "--help" if job == "help" else job]
    data = common.shipped("rsv2" if job == "first-run" else job, work)
    dates = data.tree.with_name("dates.tsv")
    words = [*programs.FASTDATE, "date", data.tree, "--out", data.work / "startup", "--force"]
    return [*words, *(["--dates", dates] if dates.exists() else []), *options]


def measure(job: str, checkout: Path, work: Path, options: list[str], repeats: int) -> programs.Run:
    """The median over seeds."""

    def run(job: str, seed: int, cache: object) -> programs.Run:
        return programs.measure(
            command(job, work, ["--seed", str(seed), *options]),
            work / f"{job}.log",
            PYTHONPATH=str(checkout),
            FASTDATE_CACHE=str(cache),
        )

    if job in ("first-run", "compile"):
        with tempfile.TemporaryDirectory() as empty:
            run("rsv2", 0, work / "cache")  # for the bytecode
            return run(job, 1, empty)
    run(job, 0, work / "cache")
    runs = [run(job, 1 + seed, work / "cache") for seed in range(repeats)]
    return sorted(runs, key=lambda found: found.wall)[len(runs) // 2]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS), help="to time")
    parser.add_argument("--repeats", type=int, default=5, help="the median is shown")
    parser.add_argument("--beside", type=Path, help="a checkout of another version, to compare")
    args = parser.parse_args()
    print_header("Job", "Seconds", "Beside", "Target", "CPU seconds", "Peak MB")
    for job in args.only:
        given = args.options, args.repeats
        run = measure(job, common.CHECKOUT, args.work / "startup", *given)
        other = ""
        if args.beside and job != "compile":
            other = measure(job, args.beside.resolve(), args.work / "beside", *given).seconds
        print_row([job, run.seconds, other, TARGETS[job], figure(run.cpu), figure(run.megabytes)])


if __name__ == "__main__":
    main()
