"""Effective root ages per CPU second on exact distances, with the root sampled.

The CPU time is the whole process's, start-up and warm-up included, and the ESS is the run's own.
Target: at least 300 on primates.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import figure, print_header, print_row

MODELS = {
    "default": [],
    # On primates, the exact root age under this model has mean 0.4842 and sd 0.0322.
    "fixed": ["--rate", "1", "--sigma", "0.4", "--tree-prior", "yule", "--birth-rate", "20"],
}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--data", nargs="+", default=["primates"], help="folders under data/")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), help="to run")
    parser.add_argument("--ess", default="5000", help="enough that start-up is a small share")
    args = parser.parse_args()
    programs.compile_fastdate(args.work, ["fastdate"], args.options)
    print_header("Data", "Model", "Root age mean, sd", "ESS", "CPU seconds", "ESS per CPU second")
    for name in args.data:
        data = common.shipped(name, args.work)
        for model in args.models:
            options = ["--likelihood", "distances", "--ess", args.ess, "--max-time", "5m"]
            run = programs.run("fastdate", data, [*options, *MODELS[model], *args.options])
            if not run.done:
                print_row([name, model, "", "", run.seconds, ""])
                continue
            root = programs.read_summary(data.work / "fastdate")["parameters"]["root_age"]
            speed = map(figure, (root["ess"], run.cpu, root["ess"] / run.cpu))
            print_row([name, model, f"{root['mean']:.4f}, {root['sd']:.4f}", *speed])


if __name__ == "__main__":
    main()
