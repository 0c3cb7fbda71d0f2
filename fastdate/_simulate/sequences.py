"""Sequences evolved along a tree."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.models.spelling import stated_model
from fastdate._read.alignments.alignment import Alignment, Codes
from fastdate._tree import Floats, Tree


def simulate_alignment(
    tree: Tree,
    model: Model | str,
    sites: int,
    rng: np.random.Generator,
    theta: Floats | None = None,
) -> Alignment:
    """Evolve sites along any tree whose lengths are distances, under an unpartitioned model.

    A model with free parameters needs their values in `theta`.
    """
    if isinstance(model, str):
        model = stated_model(model)
    if theta is None and model.size:
        raise InputError(
            f"To simulate, the model needs values for {', '.join(model.names)}. "
            "Give them in braces, as in HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}."
        )
    (site_model,) = model.parts
    process = site_model.process(np.empty(0) if theta is None else theta)
    states = len(process.frequencies)
    rates = np.append(process.rates, 0.0)
    category = rng.integers(len(process.rates), size=sites)
    category[rng.random(sites) < process.invariant] = len(process.rates)

    codes = np.empty((tree.num_tips, sites), np.uint8)
    waiting = np.bincount(tree.parent[:-1], minlength=tree.num_nodes)  # children yet to evolve
    ancestors: dict[int, Codes] = {
        tree.root: rng.choice(states, sites, p=process.frequencies).astype(np.uint8)
    }
    for node in range(tree.root - 1, -1, -1):
        parent = int(tree.parent[node])
        waiting[parent] -= 1
        above = ancestors[parent] if waiting[parent] else ancestors.pop(parent)
        steps = np.array([process.transition(rate * tree.length[node]) for rate in rates])
        bounds = steps.cumsum(axis=2)[category, above, :-1]
        below = (rng.random((sites, 1)) >= bounds).sum(axis=1, dtype=np.uint8)
        if node < tree.num_tips:
            codes[node] = below
        else:
            ancestors[node] = below
    return Alignment(list(tree.names), codes, model.alphabet)


def fasta_records(alignment: Alignment) -> Iterator[str]:
    return (f">{name}\n{alignment.sequence(row)}\n" for row, name in enumerate(alignment.names))


def write_fasta(alignment: Alignment, path: Path) -> None:
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.writelines(fasta_records(alignment))
