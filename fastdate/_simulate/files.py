"""A simulation as the files that a user would bring, with the answer beside them."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._output.formats.trees import bare_newick
from fastdate._simulate.simulation import Simulation
from fastdate._tree import Tree
from fastdate._version import __version__

FORMAT_VERSION = 1
FILES = ("tree.nwk", "dates.tsv", "alignment.fasta", "true_tree.nwk", "truth.json")
_MOST_RESIDUES = 2_000_000_000


def write_simulation(truth: Simulation, folder: Path, model: str | None, force: bool) -> list[str]:
    """Write the files and return their names. With a `model`, an alignment is among them."""
    try:
        earlier = [name for name in FILES if (folder / name).exists()]
        if earlier and not force:
            raise InputError(
                f"{folder} already holds {', '.join(earlier)}. "
                "Choose another folder with --out, or replace the files with --force."
            )
        contents = {"tree.nwk": bare_newick(truth.tree)}
        if truth.dates is not None:
            contents["dates.tsv"] = _dates(truth.tree.names, truth.dates.latest.tolist())
        if model is not None:
            contents["alignment.fasta"] = _fasta(truth, model)
        contents["true_tree.nwk"] = bare_newick(truth.true_tree)
        contents["truth.json"] = iter([_truth(truth, model)])

        folder.mkdir(parents=True, exist_ok=True)
        for name in earlier:  # even those not written again: they belong to another tree
            (folder / name).unlink()
        for name, pieces in contents.items():
            with open(folder / name, "w", encoding="utf-8", newline="\n") as file:
                file.writelines(pieces)
    except OSError as error:
        raise InputError(
            f"Can't write into {folder}: {error.strerror or error}. "
            "Choose another folder with --out."
        ) from error
    return list(contents)


def _dates(names: list[str], dates: list[float]) -> Iterator[str]:
    yield "name\tdate\n"
    for name, date in zip(names, dates, strict=True):
        yield f"{name}\t{date:.10f}\n"  # never a bare year, which would be read as a range


def _fasta(truth: Simulation, model: str) -> Iterator[str]:
    from fastdate._simulate.sequences import fasta_records, simulate_alignment

    names, timed = truth.tree.names, truth.true_tree
    if truth.sites is None:
        raise InputError("An alignment needs a number of sites: give --sites.")
    if truth.sites * len(names) > _MOST_RESIDUES:
        raise InputError(
            f"An alignment of {len(names):,} tips by {truth.sites:,} sites is over the limit of "
            f"{_MOST_RESIDUES:,} residues. Lower --tips or --sites."
        )
    # Expected distances: those of tree.nwk already carry counting noise.
    expected = Tree(names, timed.parent, timed.length * truth.rates)
    rng = np.random.default_rng([truth.seed, 1])
    return fasta_records(simulate_alignment(expected, model, truth.sites, rng))


def _truth(truth: Simulation, model: str | None) -> str:
    facts = {
        "format_version": FORMAT_VERSION,
        "fastdate_version": __version__,
        "shape": truth.shape,
        "tips": truth.tree.num_tips,
        "seed": truth.seed,
        **asdict(truth.parameters),
        "root_age": truth.root_age,
        "root_date": truth.root_date,
        "model": model,
    }
    return json.dumps(facts, indent=2) + "\n"
