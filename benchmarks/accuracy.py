"""Accuracy on simulated trees, on default settings and with the root unknown.

Error is the RMSE of node ages over the true root age, averaged over trees. It and the coverage of
nodes count the true clades that have a substitution on their stem and that the program's tree has
too. Where tips have no dates the root's age is given; TreeTime gets the true rate instead, and its
ages are scaled to that root. TreeTime's intervals for ages hold 90%, all others 95%.

Targets: error at most 0.85 of LSD2's and below TreeTime's, 92 to 97% of nodes covered, and --quick
no less accurate than LSD2. The peers' results are kept in the work folder and reused.
"""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import Nodes, figure, print_header, print_row
from benchmarks.programs import Dating, Interval

SHAPES = ["yule", "turnover", "flu", "outbreak", "bacteria"]
OWN = ["fastdate", "quick"]


class Score(NamedTuple):
    """Of one tree. NaN for what was given, or what a program does not estimate."""

    error: float
    nodes_covered: float
    clades_found: float
    root_bias: float
    root_covered: float
    rate_bias: float
    rate_covered: float
    converged: float = math.nan
    cpu: float = math.nan


def score(dating: Dating, truth: Nodes, given: Nodes, rate: float, root_given: bool) -> Score:
    """`truth` is the true time tree, and `given` the substitution tree that was dated."""
    ages, clades = truth.ages(), truth.clades()
    seen = {clade for node, clade in given.clades().items() if given.length[node] > 0}
    seen |= {clades[0] - clade for clade in seen}
    # A clade of all tips but one hangs on that tip's branch, in a tree without a root.
    seen |= {clades[0] - tip for node, tip in given.tips().items() if given.length[node] > 0}
    wanted = {clade: ages[node] for node, clade in clades.items() if node and clade in seen}
    found = [(age, *dating.ages[clade]) for clade, age in wanted.items() if clade in dating.ages]
    true, age, lower, upper = np.transpose(found)
    return Score(
        np.sqrt(np.mean((age - true) ** 2)) / ages[0],
        np.mean((lower <= true) & (true <= upper)),
        len(found) / len(wanted),
        *_against(Interval() if root_given else dating.root_age, ages[0]),
        *_against(dating.rate, rate),
    )


def _against(estimate: Interval, true: float) -> tuple[float, float]:
    if math.isnan(estimate.value):
        return math.nan, math.nan
    return estimate.value / true - 1, float(estimate.lower <= true <= estimate.upper)


def replicate(
    shape: str, tips: int, seed: int, names: list[str], work: Path, options: list[str], limit: float
) -> dict[str, Score]:
    """The scores of the programs that finished."""
    data, simulation = common.simulated(shape, tips, seed, work)
    truth = common.read_nodes(common.newick(simulation.true_tree))
    given, rate = common.read_nodes(data.tree.read_text()), simulation.parameters.rate
    scores = {}
    for name in names:
        run = programs.run(name, data, options, 0 if name in OWN else limit, reuse=True)
        if run.done:
            found = score(programs.read(name, data), truth, given, rate, data.dates is None)
            if name == "fastdate":
                found = found._replace(
                    converged=programs.read_summary(data.work / name)["converged"]
                )
            scores[name] = found._replace(cpu=run.cpu)
    return scores


def describe(name: str, replicates: list[dict[str, Score]]) -> list[str]:
    scores = [found[name] for found in replicates if name in found]
    finished = f"{len(scores)} of {len(replicates)}"
    if not scores:
        return [finished] + [""] * 11
    mean = Score(*np.mean(scores, axis=0))
    ratios = []
    for peer in programs.PEERS:  # on the trees that both finished
        pairs = [
            (both[name].error, both[peer].error) for both in replicates if {name, peer} <= {*both}
        ]
        ratios.append(_ratio(*np.transpose(pairs)) if pairs and name in OWN else "")
    forms = [".1%", ".1%", "+.1%", ".0%", "+.1%", ".0%", ".0%"]
    shares = [
        "" if math.isnan(x) else f"{x:{form}}" for x, form in zip(mean[1:-1], forms, strict=True)
    ]
    return [finished, figure(mean.error), *ratios, *shares, figure(mean.cpu)]


def _ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of the mean errors, with its standard error over trees."""
    ratio = ours.sum() / theirs.sum()
    if len(ours) == 1:
        return f"{ratio:.2f}"
    error = np.std(ours - ratio * theirs, ddof=1) / math.sqrt(len(ours)) / theirs.mean()
    return f"{ratio:.2f} ± {error:.2f}"


def main() -> None:
    parser = common.parser(__doc__, programs.PEERS)
    parser.add_argument("--shapes", nargs="+", default=SHAPES, help="to simulate")
    parser.add_argument("--tips", nargs="+", type=int, default=[300], help="also meant for 3000")
    parser.add_argument("--trees", type=int, default=12, help="of each shape and size")
    parser.add_argument("--seed", type=int, default=1, help="of the first tree")
    parser.add_argument("--modes", nargs="*", choices=OWN, default=OWN, help="of fastdate")
    parser.add_argument("--jobs", type=int, default=1, help="trees at once, on a thread each")
    args = parser.parse_args()
    names = args.modes + programs.installed(args.peers)
    options = ["--threads", "1"] * (args.jobs > 1) + args.options
    programs.compile_fastdate(args.work, args.modes, options)
    print_header(
        *("Shape", "Tips", "Program", "Trees", "Error", "Over LSD2's", "Over TreeTime's"),
        *("Nodes covered", "Clades found", "Root age bias", "Root age covered"),
        *("Rate bias", "Rate covered", "Converged", "CPU seconds"),
    )
    job = partial(replicate, names=names, work=args.work, options=options, limit=args.peer_limit)
    seeds = range(args.seed, args.seed + args.trees)
    with ThreadPoolExecutor(args.jobs) as pool:
        for tips in args.tips:
            for shape in args.shapes:
                replicates = list(pool.map(partial(job, shape, tips), seeds))
                for name in names:
                    print_row([shape, f"{tips:,}", name, *describe(name, replicates)])


if __name__ == "__main__":
    main()
