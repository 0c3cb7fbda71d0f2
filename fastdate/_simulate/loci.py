"""Gene trees of many loci, on the time tree of a simulation."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError
from fastdate._output.formats.trees import bare_newick
from fastdate._simulate.genealogies import pop_at_random
from fastdate._simulate.simulation import Simulation
from fastdate._simulate.unroot import disguise
from fastdate._tree import Floats, Ints, Tree, drop_tips

_RANGES = {
    "locus_sites": (1, 1e10),
    "locus_rate_sigma": (0, 5),
    "locus_sigma": (0, 5),
    "absent": (0, 0.95),
    "coalescence": (0, 1e10),
}
_MOST_TIPS = 20_000_000  # in all gene trees together


@dataclass(frozen=True)
class LociParameters:
    loci: int
    locus_sites: int = 1000
    locus_rate_sigma: float = 0.5  # log-sd of the loci's rates
    locus_sigma: float = 0.3  # log-sd of a locus's own noise on each branch
    absent: float = 0.15  # chance that a locus lacks a species
    coalescence: float = 0.0  # mean wait of two genes in one species; 0 for no discordance


@dataclass(frozen=True, eq=False)
class Loci:
    parameters: LociParameters
    trees: list[Tree]  # unrooted, lengths in substitutions per site
    rates: Floats  # relative to the simulation's, with a mean of 1


def simulate_loci(truth: Simulation, loci: int, **changes: float | None) -> Loci:
    """A gene's rate on a branch is the branch's own in `truth`, times the locus's, times noise."""
    stated = {name: value for name, value in changes.items() if value is not None}
    for name, value in stated.items():
        low, high = _RANGES[name]
        if not low <= value <= high:
            option = "--" + name.replace("_", "-")
            raise InputError(f"{option} must be from {low:g} to {high:g}, not {value:g}.")
    species = truth.true_tree
    most = _MOST_TIPS // species.num_tips
    if not 1 <= loci <= most:
        raise InputError(f"--loci must be from 1 to {most:,} with so many tips, not {loci:,}.")
    given = LociParameters(loci, **stated)  # type: ignore[arg-type]
    rng = np.random.default_rng([truth.seed, 2])
    rates = rng.lognormal(0, given.locus_rate_sigma, loci)
    rates /= rates.mean()
    trees = []
    for rate in rates:
        noise = rng.lognormal(-(given.locus_sigma**2) / 2, given.locus_sigma, species.num_nodes)
        speeds = rate * truth.rates * noise
        parent, distance = species.parent, speeds * species.length
        if given.coalescence:
            parent, distance = gene_tree(species, truth.ages, speeds, given.coalescence, rng)
        if distance.max() * given.locus_sites > 1e15:
            raise InputError("A branch would carry over 1e15 substitutions. Lower --rate.")
        length = rng.poisson(distance * given.locus_sites) / given.locus_sites
        chance = rng.random(species.num_tips)
        chance[np.argsort(chance)[-3:]] = 1.0  # a tree has three tips at least
        tree, _ = drop_tips(
            Tree(species.names, parent, length), np.flatnonzero(chance < given.absent)
        )
        trees.append(disguise(tree, rng))
    return Loci(given, trees, rates)


def gene_tree(
    species: Tree, ages: Floats, rates: Floats, coalescence: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Parents and distances under the multispecies coalescent (Rannala and Yang 2003).

    On each of the species' branches, and above their root, any two genes merge at the rate
    1 / `coalescence`, and all evolve at that branch's rate.
    """
    parent, distance = [-1] * species.num_nodes, [0.0] * species.num_nodes
    genes: list[list[int]] = [[v] if v < species.num_tips else [] for v in range(len(parent))]
    waits = rng.exponential(coalescence, 2 * len(parent)).tolist()
    picks, fresh = rng.random(len(parent)).tolist(), species.num_tips
    ends = [*ages[species.parent[:-1]].tolist(), math.inf]
    for branch, (now, end, rate) in enumerate(
        zip(ages.tolist(), ends, rates.tolist(), strict=True)
    ):
        present = genes[branch]
        while now < end and (len(present) > 1 or end < math.inf):
            pairs = len(present) * (len(present) - 1) / 2
            then = min(now + waits.pop() / pairs, end) if pairs else end
            for gene in present:
                distance[gene] += rate * (then - now)
            if (now := then) < end:
                for _ in range(2):
                    parent[pop_at_random(present, picks.pop())] = fresh
                present.append(fresh)
                fresh += 1
        if end < math.inf:
            genes[species.parent[branch]] += present
    return np.array(parent, np.int32), np.array(distance)


def loci_files(truth: Simulation, loci: Loci) -> dict[str, Iterator[str]]:
    """The text of each file. The species tree is rooted, and has no lengths."""
    rates = (loci.rates * truth.parameters.rate).tolist()
    rows = (
        f"{number}\t{tree.num_tips}\t{rate:.8g}\n"
        for number, (tree, rate) in enumerate(zip(loci.trees, rates, strict=True), 1)
    )
    return {
        "species.nwk": iter([re.sub(r":[^,()]+", "", "".join(bare_newick(truth.true_tree)))]),
        "genes.nwk": (piece for tree in loci.trees for piece in bare_newick(tree)),
        "true_loci.tsv": iter(["locus\ttips\trate\n", *rows]),
    }
