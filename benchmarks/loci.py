"""Ages from many gene trees: their accuracy, and the time that they take.

`accuracy` dates simulated loci, from which 15% of the species were removed, and as a yardstick the
one tree of those loci's mean lengths, from before any were removed. The root is kept and its age
given. Error is the mean absolute error of the other ages, over the root's age. Under the coalescent
genes part earlier than species, so ages are judged against each in turn.
"""

import re
from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import common, programs
from benchmarks.common import Dataset, figure, newick, print_header, print_row, read_nodes
from fastdate._simulate.loci import simulate_loci
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree, drop_tips, in_tree_order

SITES, ABSENT = 1000, 0.15
SIZES = ((250, 50), (250, 200), (1000, 50), (1000, 200), (4000, 200))  # loci and tips


@dataclass(frozen=True)
class Case:
    sigma: float  # of the lineage effect
    coalescence: float = 0.0  # the root's age is 100
    of_genes: bool = False  # whether the truth is the mean age at which genes part
    exchanged: float = 0.0  # share of inner branches across which two subtrees trade places


CASES = {
    "no lineage effect": Case(0.0),
    "lineage effect": Case(0.3),
    "lineage effect, wrong splits": Case(0.3, exchanged=0.25),
    "coalescent 2, species' ages": Case(0.3, 2.0),
    "coalescent 2, genes' ages": Case(0.3, 2.0, of_genes=True),
    "coalescent 8, species' ages": Case(0.3, 8.0),
    "coalescent 8, genes' ages": Case(0.3, 8.0, of_genes=True),
}


def exchange(tree: Tree, share: float, rng: np.random.Generator) -> Tree:
    """Nearest-neighbour interchanges that keep every length."""
    parent = tree.parent.copy()
    for node in range(tree.num_tips, tree.root):
        if rng.random() < share:
            child = rng.choice(np.flatnonzero(parent == node))
            sibling = rng.choice([v for v in np.flatnonzero(parent == parent[node]) if v != node])
            parent[child], parent[sibling] = parent[node], node
    source, parent = in_tree_order(parent, tree.num_tips)
    return Tree(tree.names, parent, tree.length[source])


def splits(text: str) -> list[tuple[int, float]]:
    """Each branch's division of the tips, and its length."""
    nodes = read_nodes(text)
    sums = nodes.tips() | nodes.clades()
    return [(min(sums[v], sums[0] - sums[v]), nodes.length[v]) for v in range(1, len(sums))]


def mean_lengths(species: Tree, genes: list[Tree]) -> Tree:
    """Over the gene trees that have each branch. A root halves its branch."""
    seen = defaultdict(list)
    for gene in genes:
        for split, length in splits(newick(gene)):
            seen[split].append(length)
    numbered = Tree(species.names, species.parent, np.arange(species.num_nodes))
    length = np.zeros(species.num_nodes)
    for split, node in splits(newick(numbered)):
        length[int(node)] = np.mean(seen[split] or 0.0)
    length[species.parent == species.root] /= 2
    return Tree(species.names, species.parent, length)


def write_case(case: Case, loci: int, tips: int, seed: int, folder: Path) -> dict[int, float]:
    """Gives the true ages, by clade."""
    truth, rng = simulate("yule", tips, seed, sigma=case.sigma), np.random.default_rng([seed, 9])
    genes = simulate_loci(truth, loci, absent=0, coalescence=case.coalescence).trees
    genes = [exchange(gene, case.exchanged, rng) for gene in genes] if case.exchanged else genes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mean.nwk").write_text(newick(mean_lengths(truth.true_tree, genes)))
    (folder / "species.nwk").write_text(re.sub(r":[^,()]+", "", newick(truth.true_tree)))
    with open(folder / "genes.nwk", "w") as file:
        for gene in genes:
            file.write(newick(drop_tips(gene, np.flatnonzero(rng.random(tips) < ABSENT))[0]))
    nodes = read_nodes(newick(truth.true_tree))
    ages = np.array(nodes.ages()) + case.of_genes * case.coalescence
    return {clade: ages[node] for node, clade in nodes.clades().items()}


def date(
    folder: Path, of_loci: bool, loci: int, root_age: float, options: list[str]
) -> tuple[programs.Run, Dataset]:
    if of_loci:
        data = Dataset(folder / "species.nwk", folder / "loci", SITES, root_age=root_age)
        options = ["--loci", str(folder / "genes.nwk"), *options]
    else:
        data = Dataset(folder / "mean.nwk", folder / "mean", SITES * loci, root_age=root_age)
    return programs.run("fastdate", data, ["--root", "keep", *options]), data


def score(data: Dataset, truth: dict[int, float]) -> tuple[float, float, float]:
    """The share covered, the error, and the median of age over truth."""
    found, root = programs.read("fastdate", data).ages, max(truth)
    clades = [clade for clade in truth if clade != root and clade in found]
    age, lower, upper = np.array([found[clade] for clade in clades]).T
    true = np.array([truth[clade] for clade in clades])
    covered = np.mean((lower <= true) & (true <= upper))
    return covered, np.mean(np.abs(age - true)) / truth[root], np.median(age / true)


def accuracy(given: Namespace) -> None:
    print_header(
        "Case", "Discordance", "Warned", "Covered", "Error", "Ages over truth",
        "Mean tree: covered", "error", "Ratio of errors",
    )  # fmt: skip
    for name in given.cases:
        rows = []
        for seed in range(1, given.replicates + 1):
            folder = given.work / f"loci-{list(CASES).index(name)}-{seed}"
            truth = write_case(CASES[name], given.loci, given.tips, seed, folder)
            ours, mean = (
                date(folder, of_loci, given.loci, truth[max(truth)], given.options)[1]
                for of_loci in (True, False)
            )
            table = programs.read_table(ours.work / "fastdate" / "loci.tsv")
            warnings = programs.read_summary(ours.work / "fastdate")["warnings"]
            discordance = np.mean([float(row["discordance"]) for row in table])
            warned = any("Discordance" in text for text in warnings)
            rows.append([discordance, warned, *score(ours, truth), *score(mean, truth)[:2]])
        discordance, warned, covered, error, ratio, mean_covered, mean_error = np.mean(rows, axis=0)
        shares = [f"{x:.0%}" for x in (discordance, warned, covered)]
        rest = figure(error), figure(ratio), f"{mean_covered:.0%}", figure(mean_error)
        print_row([name, *shares, *rest, figure(error / mean_error)])


def speed(given: Namespace) -> None:
    print_header("Loci", "Tips", "Seconds", "CPU seconds", "MB", "Converged")
    for number, (loci, tips) in enumerate([(20, 20), *SIZES]):
        folder = given.work / f"loci-{loci}-by-{tips}"
        truth = write_case(CASES["lineage effect"], loci, tips, 1, folder)
        run, data = date(folder, True, loci, truth[max(truth)], given.options)
        if number:  # the first fills the cache of compiled code
            converged = run.done and programs.read_summary(data.work / "fastdate")["converged"]
            print_row([loci, tips, run.seconds, figure(run.cpu), figure(run.megabytes), converged])


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("what", choices=("accuracy", "speed"))
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES), help="to run")
    parser.add_argument("--replicates", type=int, default=10, help="of each case")
    parser.add_argument("--loci", type=int, default=300, help="in each replicate")
    parser.add_argument("--tips", type=int, default=80, help="of the species tree")
    given = parser.parse_args()
    (accuracy if given.what == "accuracy" else speed)(given)


if __name__ == "__main__":
    main()
