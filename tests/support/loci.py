"""Gene trees for tests: as text, and simulated on a species tree with known distances."""

from dataclasses import dataclass

import numpy as np

from fastdate._errors import Remarks
from fastdate._likelihood.edges import unrooted_binary
from fastdate._likelihood.loci.fit import fit_loci
from fastdate._likelihood.loci.paths import find_paths
from fastdate._output.formats.trees import bare_newick
from fastdate._read.loci import GeneTree, read_loci
from fastdate._read.text import FileContents
from fastdate._read.trees.read import read_trees
from fastdate._simulate.loci import loci_files, simulate_loci
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree


def text_file(text, name="genes.nwk"):
    return FileContents(name, text.encode())


def tree_of(text):
    return read_trees(text_file(text), Remarks(), need_lengths=False)[0]


def genes_of(text, species):
    return read_loci(text_file(text), species.names, Remarks())


@dataclass
class Simulated:
    truth: object
    loci: object
    trees: list  # which a test may change

    @property
    def species(self):
        """Unrooted, with the true distances."""
        timed = self.truth.true_tree
        return unrooted_binary(Tree(timed.names, timed.parent, timed.length * self.truth.rates))

    @property
    def distances(self):
        return self.species.length[:-1]

    def genes(self):
        number = {name: tip for tip, name in enumerate(self.truth.true_tree.names)}
        tips = [np.array([number[name] for name in tree.names]) for tree in self.trees]
        return [GeneTree(str(i), tree, tips[i], False) for i, tree in enumerate(self.trees)]

    def sites(self):
        return np.full(len(self.trees), float(self.loci.parameters.locus_sites))

    def fit(self):
        return fit_loci(find_paths(self.species, self.genes(), self.sites()))

    def write(self, folder):
        """Gives the species tree's file, and the options that date it."""
        (folder / "species.nwk").write_text(
            "".join(loci_files(self.truth, self.loci)["species.nwk"])
        )
        (folder / "genes.nwk").write_text("".join(p for t in self.trees for p in bare_newick(t)))
        options = {"loci": folder / "genes.nwk", "sites": self.loci.parameters.locus_sites}
        return folder / "species.nwk", options | {"calibrate": "root=100", "root": "keep"}


def simulated(loci, tips, seed=1, sigma=0.3, shape="yule", **changes):
    truth = simulate(shape, tips, seed, sigma=sigma)
    made = simulate_loci(truth, loci, **changes)
    return Simulated(truth, made, list(made.trees))
