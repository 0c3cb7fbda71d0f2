"""Real trees on default settings: fastdate beside LSD2 and TreeTime, whole processes in one run.

Targets: all converge; ebola and h1n1 at least 20 times sooner than TreeTime; sars2 within 10 times
LSD2's time; fish in about 5 minutes.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import Dataset, figure, print_header, print_row
from benchmarks.programs import Interval

SITES = {
    "ratites": None,
    "primates": None,
    "rsv2": 629,
    "ebola": 19_006,
    "h1n1": 1_674,
    "sars2": 29_903,
    "fish": 24_143,
}


def main() -> None:
    parser = common.parser(__doc__, programs.PEERS)
    parser.add_argument("--data", nargs="+", choices=SITES, default=list(SITES), help="to date")
    args = parser.parse_args()
    peers = programs.installed(args.peers)
    datasets = {
        name: Dataset(
            folder / "tree.nwk",
            args.work / name,
            SITES[name],
            dates=next(folder.glob("dates.tsv"), None),
            calibrations=next(folder.glob("fossil_data.csv"), None),
        )
        for name in args.data
        if (folder := common.real_folder(name))
    }
    programs.compile_fastdate(args.work, ["fastdate"], args.options)
    timing = ("Seconds", "Times fastdate's", "CPU seconds", "Peak MB")
    print_header("Data", "Program", *timing, "Converged", "Rate", "Root (date or age)")
    fish = []
    for name, data in datasets.items():
        own = programs.run("fastdate", data, args.options)
        print_row([name, *describe("fastdate", data, own, own)])
        for peer in peers if data.dates else []:
            found = programs.run(peer, data, limit=args.peer_limit)
            print_row([name, *describe(peer, data, found, own)])
        if name == "fish":
            rooted = dataclasses.replace(data, work=args.work / "fish with its root kept")
            kept = programs.run("fastdate", rooted, [*args.options, "--root", "keep"])
            print_row([rooted.work.name, *describe("fastdate", rooted, kept, kept)])
            fish = [data] * own.done + [rooted] * kept.done
    for data in fish:
        compare_with_chronogram(data, data.tree.with_name("actinopt_12k_treePL.tre"))


def describe(program: str, data: Dataset, run: programs.Run, own: programs.Run) -> list[str]:
    cells = [program, run.seconds, run.over(own), figure(run.cpu), figure(run.megabytes)]
    if not run.done:
        return [*cells, "", "", ""]
    dating, converged = programs.read(program, data), ""
    if program == "fastdate":
        converged = "yes" if programs.read_summary(data.work / program)["converged"] else "no"
    root = spelled(dating.root_date, ".2f") if data.dates else spelled(dating.root_age, ".4g")
    return [*cells, converged, spelled(dating.rate, ".3g"), root]


def spelled(interval: Interval, form: str) -> str:
    if np.isnan(interval.value):
        return ""
    return f"{interval.value:{form}} ({interval.lower:{form}} to {interval.upper:{form}})"


def compare_with_chronogram(data: Dataset, chronogram: Path) -> None:
    ours, nodes = programs.read("fastdate", data).ages, common.read_nodes(chronogram.read_text())
    ages, clades = nodes.ages(), nodes.clades()
    shared = [(ages[node], *ours[clade]) for node, clade in clades.items() if clade in ours]
    published, age, lower, upper = np.transpose(shared)
    print(f"\n{data.work.name}: {len(shared):,} of {len(clades):,} published clades are shared.")
    print(
        f"Its root is at {ages[0]:.1f}; ages correlate at {np.corrcoef(published, age)[0, 1]:.3f}."
    )
    print_header("Published age", "Clades", "Ours over published: median (quartiles)", "In our 95%")
    for low, high in (0, 10), (10, 50), (50, 100), (100, np.inf), (0, np.inf):
        chosen = (low < published) & (published <= high)
        if chosen.any():
            ratio = Interval(*np.percentile(age[chosen] / published[chosen], [50, 25, 75]))
            inside = ((lower <= published) & (published <= upper))[chosen].mean()
            band = f"{low} to {high}" if high < np.inf else f"over {low}"
            print_row([band, f"{chosen.sum():,}", spelled(ratio, ".2f"), f"{inside:.0%}"])


if __name__ == "__main__":
    main()
