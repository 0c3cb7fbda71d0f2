"""Default settings against known answers, other people's first.

- serial: the HIV-like trees of To et al. (2016), with the rates and PhyML trees of Mai and Mirarab
  (2021), given the root. The peers' errors come from the authors' own trees, over 30 replicates.
- autocorrelated: Mai and Mirarab's species trees with inherited rates, and exact calibrations.
- outbreaks: the simulations and BEAST 2 datings of Varilly et al., on the clades that we share.
- species: the shapes of `fastdate simulate` that have fossils, with 250 tips.
- shapes: its other shapes, with 300 tips and the root unknown, scored as in accuracy.py.

Error is the RMSE of all inner nodes' ages over the root's age. A true node is matched with its
tips' common ancestor in the summary tree. The first three groups are read from the folder
`benchmarks` beside FASTDATE_DATA.
"""

import contextlib
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import fastdate
from benchmarks import accuracy, common, programs
from benchmarks.common import Dataset, Nodes, figure, print_header, print_row, read_nodes
from benchmarks.programs import Dating, Interval

DAYS = 365.25
SERIAL_RATE = 0.006
# Errors under lognormal, gamma and exponential rates: of the best of BEAST, LSD and wLogDate, and
# of release 10eea84.
SERIAL = {
    "D750_11_10": {"lognorm": (0.038, 0.035), "gamma": (0.038, 0.034), "exp": (0.111, 0.070)},
    "D750_3_25": {"lognorm": (0.076, 0.063), "gamma": (0.069, 0.059), "exp": (0.253, 0.131)},
    "D995_11_10": {"lognorm": (0.017, 0.021), "gamma": (0.017, 0.023), "exp": (0.031, 0.032)},
    "D995_3_25": {"lognorm": (0.038, 0.056), "gamma": (0.044, 0.058), "exp": (0.094, 0.105)},
}
# Sites, and the release's error in days.
OUTBREAKS = {
    "const_1000": (30_000, 9.5),
    "exp_1000": (30_000, 3.6),
    "sars2_757": (29_903, 4.0),
    "ebola_81": (18_959, 6.2),
}
DATED_BY_BEAST = ("sars2_757", "ebola_81")
SPECIES = ("species", "sparse", "inherited", "fast-clades")


class Score(NamedTuple):
    error: float
    covered: float
    ages: float = math.nan  # the sum of ours over the sum of the true ones
    rate: float = math.nan  # over the true one
    converged: float = math.nan
    cpu: float = math.nan


Judge = Callable[[Dating], Score]


@dataclass(frozen=True)
class Row:
    group: str
    name: str
    replicates: int
    case: Callable[[int, Path], tuple[Dataset, Judge]]  # from a replicate's number and a folder
    reference: float = math.nan  # the error that the target is set by
    release: float = math.nan


def score_ages(true: Sequence[float], found: Sequence[Interval], unit: float) -> Score:
    """A node whose age was given counts in the error, but not in the coverage."""
    age, lower, upper = np.transpose(found)
    covered = ((lower <= true) & (true <= upper))[lower < upper]
    error = np.sqrt(np.mean((age - true) ** 2)) / unit
    return Score(error, covered.mean(), age.sum() / np.sum(true))


def by_ancestors(truth: Nodes, rate: float, dating: Dating) -> Score:
    ages, clades = truth.ages(), dating.tree.clades()
    met = common.common_ancestors(truth, dating.tree)
    true = [ages[node] for node in met]
    found = score_ages(true, [dating.ages[clades[node]] for node in met.values()], max(true))
    return found._replace(rate=dating.rate.value / rate)


def by_asking(truth: Nodes, _: float, dating: Dating) -> Score:
    """As `by_ancestors`, but a split inside a polytomy has its own age, not the polytomy's."""
    below: list[list[str]] = [[] for _ in truth.parent]
    for tip in truth.tips():
        below[tip].append(truth.name[tip])
    for node in range(len(below) - 1, 0, -1):
        below[truth.parent[node]] += below[node]
    ages, inner = truth.ages(), sorted(set(truth.parent[1:]))
    asked = [dating.result.ancestor(below[node]).age for node in inner]
    found = [Interval(age.mean, age.lower, age.upper) for age in asked]
    return score_ages([ages[node] for node in inner], found, ages[0])


def by_shared_clades(answer: dict[int, float], dating: Dating) -> Score:
    shared = [clade for clade in answer if clade in dating.ages]
    return score_ages([answer[c] for c in shared], [dating.ages[c] for c in shared], 1 / DAYS)


def serial(home: Path, rates: str, number: int, work: Path) -> tuple[Dataset, Judge]:
    tree, truth = ((home / f"{x}.trees").read_text().splitlines() for x in (rates, "truth"))
    (work / "tree.nwk").write_text(tree[number])
    data = Dataset(work / "tree.nwk", work, 1000, home / "dates.txt", options=("--root", "keep"))
    return data, partial(by_ancestors, read_nodes(truth[number]), SERIAL_RATE)


def autocorrelated(home: Path, judge: Any, number: int, work: Path) -> tuple[Dataset, Judge]:
    folder = home / str(number % 5 + 1)
    text = (folder / f"calibrations{number // 5 + 1}.txt").read_text()
    given = re.findall(r"TaxonA=(\S+) TaxonB=(\S+) time=(\S+)", text)
    (work / "ages.txt").write_text("".join("{},{}={}\n".format(*row) for row in given))
    data = Dataset(folder / "tree.nwk", work, 1000, calibrations=work / "ages.txt")
    return data, partial(judge, read_nodes((folder / "truth.nwk").read_text()), math.nan)


def outbreak(home: Path, options: tuple[str, ...], _: int, work: Path) -> tuple[Dataset, Judge]:
    sites = OUTBREAKS[home.name][0]
    data = Dataset(home / "tree.nwk", work, sites, home / "dates.csv", options=options)
    if home.name in DATED_BY_BEAST:
        return data, partial(by_shared_clades, beast_ages((home / "beast.mcc").read_text()))
    truth = read_nodes((home / "truth.nwk").read_text())
    ages = truth.ages()
    return data, partial(by_shared_clades, {c: ages[node] for node, c in truth.clades().items()})


def beast_ages(text: str) -> dict[int, float]:
    """The mean ages of the clades with a support over 0.9."""
    table = text[text.index("Translate") :].partition(";")[0]
    names, nodes = dict(re.findall(r"(\d+) ([^\s,]+)", table)), read_nodes(text)
    nodes = replace(nodes, name=[names.get(number, "") for number in nodes.name])
    ages = {}
    for node, clade in nodes.clades().items():
        notes = dict(re.findall(r"[&,](\w+)=([^,\]]+)", nodes.comment[node]))
        if float(notes["posterior"]) > 0.9:
            ages[clade] = float(notes["height"])
    return ages


def species(shape: str, number: int, work: Path) -> tuple[Dataset, Judge]:
    data, simulation = common.simulated(shape, 250, 1 + number, work)
    return data, partial(by_ancestors, read_nodes(common.newick(simulation.true_tree)), math.nan)


def unrooted(shape: str, number: int, work: Path) -> tuple[Dataset, Judge]:
    data, simulation = common.simulated(shape, 300, 1 + number, work)
    truth, given = read_nodes(common.newick(simulation.true_tree)), data.tree.read_text()

    def judge(dating: Dating) -> Score:
        found = accuracy.score(dating, truth, read_nodes(given), simulation.parameters.rate, False)
        return Score(found.error, found.nodes_covered, rate=1 + found.rate_bias)

    return data, judge


def all_rows(home: Path) -> list[Row]:
    rows = []
    for trees, errors in SERIAL.items():
        for rates, known in errors.items():
            case = partial(serial, home / "serial" / trees, rates)
            rows.append(Row("serial", f"{trees} {rates}", 30, case, *known))
    for name, judge in ("50 tips", by_ancestors), ("by result.ancestor", by_asking):
        case = partial(autocorrelated, home / "autocorrelated", judge)
        rows.append(Row("autocorrelated", name, 30, case, 0.055, 0.070))
    for name, (_, error) in OUTBREAKS.items():
        case = partial(outbreak, home / "outbreaks" / name)
        rows.append(Row("outbreaks", name, 1, partial(case, ()), error, error))
        if name in DATED_BY_BEAST:
            rows.append(Row("outbreaks", f"{name} strict", 1, partial(case, ("--clock", "strict"))))
    if not home.is_dir():
        print("Only simulations are run: there is no folder `benchmarks` beside FASTDATE_DATA.\n")
        rows = []
    rows += [Row("species", shape, 8, partial(species, shape)) for shape in SPECIES]
    return rows + [Row("shapes", shape, 12, partial(unrooted, shape)) for shape in accuracy.SHAPES]


def keywords(words: Iterable[object]) -> dict[str, Any]:
    """Options of `fastdate date`, as `fastdate.date` takes them."""
    found: dict[str, Any] = {}
    for word in map(str, words):
        if word.startswith("--"):
            name = word[2:].replace("-", "_")
            found[name] = True
            continue
        found[name] = word
        for kind in float, int:
            with contextlib.suppress(ValueError):
                found[name] = kind(word)
    return found


def run_here(row: Row, work: Path, options: list[str], number: int) -> Score:
    data, judge = prepare(row, work, number)
    began = time.process_time()
    result = fastdate.date(data.tree, threads=1, **keywords(programs.options_for(data) + options))
    cpu = time.process_time() - began
    found = judge(replace(programs.read_result(result, data), result=result))
    return found._replace(converged=result.converged, cpu=cpu)


def run_beside(row: Row, work: Path, checkout: Path, number: int) -> Score:
    data, judge = prepare(row, work, number)
    run = programs.run("release", data, ["--threads", "1"], reuse=True, checkout=checkout)
    return judge(programs.read("release", data)) if run.done else Score(math.nan, math.nan)


def prepare(row: Row, work: Path, number: int) -> tuple[Dataset, Judge]:
    folder = work / row.group / f"{row.name} {number + 1}".replace(" ", "-")
    folder.mkdir(parents=True, exist_ok=True)
    return row.case(number, folder)


def misses(row: Row, found: Score, ratio: float) -> list[str]:
    """The targets that a row fails. One that lacks its reference is not judged."""
    least, most, highest = {
        "serial": (0.85, 1, 1.1),
        "autocorrelated": (0.9, 1, 1),
        "outbreaks": (0.85 * row.name.endswith("strict"), 1, 1),
        "species": (0.9, 1, math.inf),
        "shapes": (0.93, 0.97, 1.05),
    }[row.group]
    failed = {
        "coverage": not least <= found.covered <= most,
        "error": ratio > highest,
        "ages": row.group == "species" and abs(found.ages - 1) > 0.05,
    }
    return [target for target, missed in failed.items() if missed]


def report(row: Row, scores: list[Score]) -> float:
    """Print a row, and return its error over the reference."""
    found, errors = Score(*np.mean(scores, axis=0)), [score.error for score in scores]
    error = figure(found.error) + " days" * (row.group == "outbreaks")
    if row.group == "autocorrelated":
        found = found._replace(error=np.median(errors))
        error = f"median {figure(found.error)}"
    elif len(errors) > 1:
        error += f" ± {np.std(errors, ddof=1) / math.sqrt(len(errors)):.2g}"
    ratio = found.error / row.reference
    print_row(
        [row.group, row.name, len(scores), error, *map(figure, (row.release, row.reference, ratio))]
        + [f"{found.covered:.1%}", figure(found.ages), figure(found.rate), f"{found.converged:.0%}"]
        + [figure(found.cpu), ", ".join(misses(row, found, ratio))]
    )
    return ratio


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--rows", nargs="+", default=[""], help="those that hold any such text")
    parser.add_argument("--replicates", type=int, help="of a row; by default 30, 12 or 8")
    parser.add_argument("--jobs", type=int, default=1, help="trees at once, on a thread each")
    parser.add_argument("--beside", type=Path, help="a checkout of the release, for the shapes")
    args = parser.parse_args()
    home = Path(os.environ.get("FASTDATE_DATA", "data")).resolve().with_name("benchmarks")
    rows = [r for r in all_rows(home) if any(x in f"{r.group} {r.name}" for x in args.rows)]
    if args.jobs > 1:
        programs.compile_fastdate(args.work, ["fastdate"], args.options)
    if args.beside:
        programs.compile_fastdate(args.work, ["release"], [], args.beside)
    print_header(
        *("Data", "Row", "Trees", "Error", "Release's", "Reference", "Over it", "Covered"),
        *("Ages over the truth", "Rate over the truth", "Converged", "CPU seconds", "Misses"),
    )
    with ProcessPoolExecutor(args.jobs) as pool:
        waiting, ratios = [], []
        for row in rows:
            count = args.replicates or row.replicates
            numbers = range(
                count if row.group in ("species", "shapes") else min(count, row.replicates)
            )
            here, beside = pool.map(partial(run_here, row, args.work, args.options), numbers), None
            if args.beside and row.group == "shapes":
                beside = pool.map(partial(run_beside, row, args.work, args.beside), numbers)
            waiting.append((row, here, beside))
        for row, here, beside in waiting:
            if beside:
                error = float(np.mean([score.error for score in beside]))
                row = replace(row, reference=error, release=error)
            ratio = report(row, list(here))
            ratios += [ratio] * (row.group == "serial")
    if ratios:
        mean = np.exp(np.mean(np.log(ratios)))
        print(f"\nserial, over the best peer: {mean:.2f} in the geometric mean. The target is 0.8.")


if __name__ == "__main__":
    main()
