"""Sequences evolved along a tree."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._likelihood.models.model import Model, Process
from fastdate._likelihood.models.spelling import stated_model
from fastdate._read.alignments.alignment import Alignment, Codes
from fastdate._tree import Floats, Tree

_BATCH = 2**14  # the fewest sites drawn at once, in search of variable ones
_LEAST_VARIABLE = 1e-3  # share of sites


def simulate_alignment(
    tree: Tree,
    model: Model | str,
    sites: int,
    rng: np.random.Generator,
    theta: Floats | None = None,
) -> Alignment:
    """Evolve sites along any tree whose lengths are distances, under an unpartitioned model.

    A model with free parameters needs their values in `theta`. With +ASC, constant sites are
    drawn again.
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
    evolve = _variable_sites if site_model.variable_only else _evolve
    return Alignment(list(tree.names), evolve(tree, process, sites, rng), model.alphabet)


def _variable_sites(tree: Tree, process: Process, sites: int, rng: np.random.Generator) -> Codes:
    batches, found, size = [], 0, max(sites, _BATCH)
    while found < sites:
        codes = _evolve(tree, process, size, rng)
        batches.append(codes[:, (codes != codes[0]).any(axis=0)])
        found += batches[-1].shape[1]
        if found < _LEAST_VARIABLE * size * len(batches):
            raise InputError(
                f"On this tree under {_LEAST_VARIABLE:.1%} of sites vary, too few to draw "
                f"{sites:,} of them for +ASC. Raise --rate, or leave +ASC out."
            )
    return np.hstack(batches)[:, :sites]


def _evolve(tree: Tree, process: Process, sites: int, rng: np.random.Generator) -> Codes:
    states = len(process.frequencies)
    rates, weights = np.append(process.rates, 0.0), process.weights
    category = rng.choice(
        len(weights), sites, p=weights / weights.sum() if np.ptp(weights) else None
    )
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
    return codes


def fasta_records(alignment: Alignment) -> Iterator[str]:
    return (f">{name}\n{alignment.sequence(row)}\n" for row, name in enumerate(alignment.names))


def write_fasta(alignment: Alignment, path: Path) -> None:
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.writelines(fasta_records(alignment))
