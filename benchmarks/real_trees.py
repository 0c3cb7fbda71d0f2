"""Real trees on default settings: whole processes, beside the release and the peers in one run.

Targets: all converge; from 300 tips up, 3 times sooner than the release in the geometric mean and
none slower; from 1,000 tips up, sooner than LSD2; hiv1 in about 10 s and the star in 3 s;
commelinids under `brownian` within 3 times an independent clock's time; up to 150 tips, about 1 s.

The data are in FASTDATE_DATA, and in the folders `benchmarks` and `cases` beside it. Runs of the
release and of the peers are kept in the work folder and reused, so time them on a quiet machine.
FASTDATE_BESIDE_CACHE may name a folder that holds the release's compiled code.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import Dataset, figure, print_header, print_row
from benchmarks.programs import Interval


class Source(NamedTuple):
    folder: str  # from FASTDATE_DATA
    sites: int | None
    root_age: float | None = None
    options: tuple[str, ...] = ()


SOURCES = {
    "ratites": Source("ratites", None),
    "star": Source("../cases/star-tree-chains-stuck", 29_903),
    "primates": Source("primates", None),
    "rsv2": Source("rsv2", 629),
    "ebola": Source("ebola", 19_006),
    "sars2_757": Source("../benchmarks/outbreaks/sars2_757", 29_903),
    "h1n1": Source("h1n1", 1_674),
    "const_1000": Source("../benchmarks/outbreaks/const_1000", 30_000),
    "exp_1000": Source("../benchmarks/outbreaks/exp_1000", 30_000),
    "hiv1": Source("hiv1", 2_673),
    "commelinids": Source("commelinids", 20_000, 100),
    "commelinids-gamma": Source("commelinids", 20_000, 100, ("--clock", "gamma")),
    "commelinids-brownian": Source("commelinids", 20_000, 100, ("--clock", "brownian")),
    "sars2": Source("sars2", 29_903),
    "fish": Source("fish", 24_143),
}


def find(name: str, work: Path) -> Dataset | None:
    source = SOURCES[name]
    if not (folder := common.real_folder(source.folder)):
        return None
    return Dataset(
        folder / "tree.nwk",
        work / name,
        source.sites,
        dates=next(folder.glob("d*.[ct]sv"), None),
        calibrations=next(folder.glob("fossil_data.csv"), None),
        root_age=source.root_age,
        options=source.options,
    )


def main() -> None:
    parser = common.parser(__doc__, programs.PEERS)
    parser.set_defaults(peers=["lsd2"], peer_limit=120)
    parser.add_argument("--data", nargs="+", choices=SOURCES, default=list(SOURCES), help="to date")
    parser.add_argument("--beside", type=Path, help="a checkout of the release")
    parser.add_argument("--beside-limit", type=float, default=120, help="seconds, for the release")
    parser.add_argument("--limit", type=float, default=0, help="seconds, for fastdate; 0 is none")
    args = parser.parse_args()
    peers = programs.installed(args.peers)
    datasets = [data for name in args.data if (data := find(name, args.work))]
    for options in {data.options for data in datasets}:
        programs.compile_fastdate(args.work, ["fastdate"], [*options, *args.options])
        if args.beside:
            programs.compile_fastdate(args.work, ["release"], options, args.beside)
    timing = ("Seconds", "Times fastdate's", "CPU seconds", "Peak MB")
    print_header("Data", "Tips", "Program", *timing, "Converged", "Rate", "Root (date or age)")
    pairs, fish = [], None
    for data in datasets:
        tips = len(common.read_nodes(data.tree.read_text()).tips())
        first = [data.work.name, f"{tips:,}"]
        own = programs.run("fastdate", data, args.options, args.limit)
        print_row([*first, *describe("fastdate", data, own, own)])
        if args.beside and data.options != ("--clock", "gamma"):  # which is its default
            found = programs.run("release", data, (), args.beside_limit, True, args.beside)
            print_row([*first, *describe("release", data, found, own)])
            pairs += [(found, own)] * (tips >= 300 and not data.options)
        for peer in [] if data.options else peers:
            if data.dates or (peer == "lsd2" and (data.root_age or data.calibrations)):
                found = programs.run(peer, data, limit=args.peer_limit, reuse=True)
                print_row([*first, *describe(peer, data, found, own)])
        fish = data if data.work.name == "fish" and own.done else fish
    if pairs:
        print("\n" + against_release(pairs))
    if fish:
        compare_with_chronogram(fish, fish.tree.with_name("actinopt_12k_treePL.tre"))


def against_release(pairs: list[tuple[programs.Run, programs.Run]]) -> str:
    """A release that was stopped counts with its time limit, which makes the mean a bound."""
    if not all(own.done and release.outcome != "failed" for release, own in pairs):
        return "There is no mean over the trees of 300 tips or more: a run did not finish."
    ratios = [release.wall / own.wall for release, own in pairs]
    bound = "" if all(release.done for release, _ in pairs) else "more than "
    return (
        f"On {len(pairs)} trees of 300 tips or more, the release takes {bound}"
        f"{np.exp(np.mean(np.log(ratios))):.2f} times as long in the geometric mean, "
        f"and {min(ratios):.2f} times at the least."
    )


def describe(program: str, data: Dataset, run: programs.Run, own: programs.Run) -> list[str]:
    cells = [program, run.seconds, run.over(own), figure(run.cpu), figure(run.megabytes)]
    if not run.done or (program in programs.PEERS and not data.dates):
        return [*cells, "", "", ""]
    dating, converged = programs.read(program, data), ""
    if program not in programs.PEERS:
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
