"""Start-up: --help, a whole run on seven tips, and the one-time compilation."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import figure, print_header, print_row

TARGETS = {"help": 0.5, "ratites": 3, "compilation": 30}  # seconds


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS), help="to time")
    parser.add_argument("--repeats", type=int, default=5, help="the median is shown")
    args = parser.parse_args()
    data = common.shipped("ratites", args.work)
    date = [*programs.FASTDATE, "date", data.tree, "--out", data.work / "startup", "--force"]
    date += ["--seed", "1", *args.options]
    print_header("Job", "Seconds", "Target", "CPU seconds", "Peak MB")
    for job in args.only:
        log = data.work / f"{job}.log"
        if job == "compilation":  # a whole first run, with nothing in the cache
            with tempfile.TemporaryDirectory() as empty:
                run = programs.measure(date, log, FASTDATE_CACHE=empty)
        else:
            command = [*programs.FASTDATE, "--help"] if job == "help" else date
            programs.measure(command, log)  # fills the caches
            runs = [programs.measure(command, log) for _ in range(args.repeats)]
            run = sorted(runs, key=lambda found: found.wall)[len(runs) // 2]
        print_row([job, run.seconds, TARGETS[job], figure(run.cpu), figure(run.megabytes)])


if __name__ == "__main__":
    main()
