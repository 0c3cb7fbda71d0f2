"""Published MCMCTree analyses, run from their control files and compared with their results.

The studies are in `benchmarks/mcmctree`, beside the folder that FASTDATE_DATA names. A mean age is
*close* if it lies within a tenth of the published interval's width of the published mean.
"""

import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import CHECKOUT, figure, parser, print_header, print_row, read_nodes

import fastdate

# By the end of a published tree's name: the options and the lines of the control file that differ.
VARIANTS = {
    "": ([], ""),
    "_prior": (["--prior-only"], ""),
    "_gbm": (["--clock", "brownian"], ""),
    "_braced": ([], "duplication = 1\ntreefile = {braced}"),
}


def published(path):
    """For each clade: its tips' names, the mean age, and the ends of its interval."""
    nodes = read_nodes(path.read_text())
    size = len(nodes.parent)
    names, age = [[] for _ in range(size)], np.zeros(size)
    for node in range(size - 1, 0, -1):
        above = nodes.parent[node]
        names[above] += names[node] or [nodes.name[node]]
        age[above] = age[node] + nodes.length[node]
    return [
        (names[node], age[node], *map(float, ends.groups()))
        for node in range(size)
        if (ends := re.search(r"\{(.*),(.*)\}", nodes.comment[node]))
    ]


def run(study, variant, work, options):
    """The result, and the seconds that it took by the clock and on the processor."""
    (control,) = study.glob("*.ctl")
    flags, lines = VARIANTS[variant]
    out = work / f"mcmctree-{study.name}{variant}"
    work.mkdir(parents=True, exist_ok=True)
    if lines:
        lines = lines.format(braced=next(study.glob("*_allcb_*")).name)
        edited = out.with_suffix(".ctl")
        edited.write_text(f"{control.read_text()}\n{lines}\n")
        control = edited
    command = [sys.executable, "-m", "fastdate", "date", control, "--out", out, "--force"]
    started, used = time.perf_counter(), _processor_time()
    with out.with_suffix(".log").open("w") as log:
        subprocess.run(
            [*command, "--seed", "1", "--max-time", "10m", *flags, *options],
            cwd=study,
            env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
            stdout=log,
            stderr=log,
            check=False,
        )
    return fastdate.load(out), time.perf_counter() - started, _processor_time() - used


def _processor_time():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare(result, path):
    """Each mean's error, and each interval's width, over the published width."""
    equal_tails = "HPD" not in path.read_text()
    errors, widths = [], []
    for names, mean, lower, upper in published(path):
        ancestor = result.ancestor(names)
        ends = ancestor.age.lower, ancestor.age.upper
        low, high = np.quantile(ancestor.draws, [0.025, 0.975]) if equal_tails else ends
        errors.append(abs(ancestor.age.mean - mean) / (upper - lower))
        widths.append((high - low) / (upper - lower))
    return np.array(errors), np.array(widths)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("only", nargs="*", help="such as luca or luca_prior; default: all")
    given = arguments.parse_args()
    folder = Path(os.environ.get("FASTDATE_DATA", "data")).resolve().parent / "benchmarks/mcmctree"
    trees = sorted(folder.glob("*/published*.tre"))
    if not trees:
        sys.exit(f"{folder} holds no studies. Set FASTDATE_DATA.")
    titles = ["Close", "Worst error", "Median width", "Converged", "Seconds", "CPU seconds"]
    print_header("Study", "Nodes", *titles)
    for path in trees:
        variant = path.stem.removeprefix("published")
        if given.only and path.parent.name + variant not in given.only:
            continue
        result, *seconds = run(path.parent, variant, given.work, given.options)
        errors, widths = compare(result, path)
        print_row(
            [
                path.parent.name + variant,
                len(errors),
                f"{np.mean(errors <= 0.1):.1%}",
                f"{errors.max():.3f}",
                f"{np.median(widths):.3f}",
                "yes" if result.converged else "no",
                *map(figure, seconds),
            ]
        )


if __name__ == "__main__":
    main()
