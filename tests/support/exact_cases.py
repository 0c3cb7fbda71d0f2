"""Targets with known answers, as data, for any sampler to be held to."""

from dataclasses import dataclass
from io import StringIO

import numpy as np
from Bio import Phylo

from fastdate._tree import Tree


def tree_from_newick(text):
    top = Phylo.read(StringIO(text), "newick").root
    tips = top.get_terminals()
    order = tips + top.get_nonterminals(order="postorder")
    index = {id(clade): node for node, clade in enumerate(order)}
    parent = np.full(len(order), -1, np.int32)
    for node, clade in enumerate(order):
        parent[[index[id(child)] for child in clade]] = node
    length = np.array([clade.branch_length for clade in order[:-1]] + [0.0])
    return Tree([tip.name for tip in tips], parent, length)


@dataclass(frozen=True)
class RootedCase:
    """A shipped tree under exact distances, lognormal rates of mean 1, Yule and a sampled root."""

    data: str  # the folder under data/
    sigma: float
    birth_rate: float
    root_age: tuple[float, float]  # mean and sd, to four decimals
    # To three decimals. The key names one side's tips or, for primates, counts the smaller side's.
    roots: dict


_RATITE_SIDES = [
    ("RHEA",),
    ("OST",),
    ("ANDI", "DIGI"),
    ("ANDI", "DIGI", "RHEA"),
    ("KIWI",),
    ("CASS", "EMU", "KIWI"),
    ("CASS", "EMU"),
]
RATITES = [
    RootedCase("ratites", sigma, 5, root_age, dict(zip(_RATITE_SIDES, roots, strict=True)))
    for sigma, root_age, roots in [
        (0.1, (0.2454, 0.0128), [0.830, 0.002, 0.088, 0.080, 0.000, 0.000, 0.000]),
        (0.3, (0.2562, 0.0324), [0.384, 0.204, 0.196, 0.143, 0.028, 0.027, 0.018]),
        (0.6, (0.2911, 0.0622), [0.246, 0.235, 0.191, 0.106, 0.098, 0.036, 0.086]),
    ]
]
PRIMATES = RootedCase(
    "primates", 0.4, 20, (0.4842, 0.0322), {31: 0.883, 6: 0.059, 25: 0.034, 4: 0.011}
)


@dataclass(frozen=True)
class ThreeTaxonCase:
    """The tree ((A, B)D, C)E of Zhang and Drummond's checks, with tips at age 0.

    Log rates are normal with mean -3. What is not `free` stays at its value here; "split" is the
    distance above C, at a constant sum with that above D. The paper's own figures leave out the
    factors 1 / duration, as `without_jacobian` does.
    """

    name: str
    distances: tuple[float, float, float, float]  # above A, B, C and D
    node_age: float
    root_age: float
    free: tuple[str, ...]  # of node_age, root_age and split
    measured: str
    correct: tuple[float, float]  # mean and sd
    without_jacobian: tuple[float, float]
    decimals: int  # to which those figures are known
    sigma: float = 0.25
    pop_size: float | None = None  # of a coalescent; None for a flat tree prior

    @property
    def rate(self):
        return float(np.exp(-3 + self.sigma**2 / 2))

    @property
    def newick(self):
        return "((A:{},B:{}):{d},C:{});".format(*self.distances[:3], d=self.distances[3])


_FIRST = (0.1, 0.2, 0.4, 0.27)
# fmt: off
THREE_TAXA = [
    ThreeTaxonCase("internal node 1", _FIRST, 1, 10, ("node_age",), "node_age",
                   (3.1253, 0.5423), (3.2669, 0.5553), 4),
    ThreeTaxonCase("internal node 2", (0.4, 0.8, 2.4, 1.6), 0.4, 0.8, ("node_age",), "node_age",
                   (0.4658, 0.0264), (0.4667, 0.0262), 4),
    ThreeTaxonCase("simple distance", _FIRST, 1, 10, ("root_age",), "root_age",
                   (7.376, 1.220), (7.819, 1.300), 3),
    ThreeTaxonCase("small pulley", _FIRST, 1, 10, ("split",), "split",
                   (0.3476, 0.0494), (0.3476, 0.0494), 4),
    # The three arms are equal, so each root has probability 1/3 and gives the same ages.
    ThreeTaxonCase("big pulley", (0.5, 0.5, 0.3, 0.2), 5, 10, ("node_age", "root_age", "split"),
                   "root_age", (2.727, 0.626), (3.308, 0.692), 3, sigma=0.5, pop_size=0.3),
]
# fmt: on
