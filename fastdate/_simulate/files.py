"""A simulation as the files that a user would bring, with the answer beside them."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._output.formats.trees import bare_newick
from fastdate._simulate.loci import Loci, loci_files
from fastdate._simulate.shapes import SPECIES_PARAMETERS
from fastdate._simulate.simulation import Simulation
from fastdate._tree import Tree
from fastdate._version import __version__

FORMAT_VERSION = 1
FILES = (
    "tree.nwk",
    "dates.tsv",
    "calibrations.txt",
    "alignment.fasta",
    "true_tree.nwk",
    "truth.json",
)
LOCI_FILES = ("species.nwk", "genes.nwk", "true_loci.tsv")
_MOST_RESIDUES = 2_000_000_000


def write_simulation(
    truth: Simulation, folder: Path, model: str | None, force: bool, loci: Loci | None = None
) -> list[str]:
    """Write the files and return their names. With a `model`, an alignment is among them."""
    try:
        earlier = [name for name in FILES + LOCI_FILES if (folder / name).exists()]
        if earlier and not force:
            raise InputError(
                f"{folder} already holds {', '.join(earlier)}. "
                "Choose another folder with --out, or replace the files with --force."
            )
        contents = {"tree.nwk": bare_newick(truth.tree)}
        if truth.dates is not None:
            contents["dates.tsv"] = _dates(truth.tree.names, truth.dates.latest.tolist())
        if truth.fossils:
            contents["calibrations.txt"] = calibration_lines(truth)
        if model is not None:
            contents["alignment.fasta"] = _fasta(truth, model)
        if loci is not None:
            contents |= loci_files(truth, loci)
        contents["true_tree.nwk"] = bare_newick(truth.true_tree)
        contents["truth.json"] = iter([_truth(truth, model, loci)])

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


def calibration_lines(truth: Simulation) -> Iterator[str]:
    for node, tips, youngest, oldest in truth.fossils:
        clade = "root" if node == truth.true_tree.root else ",".join(tips)
        yield f"{clade}=uniform({youngest:.10g},{oldest:.10g})\n"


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


def _truth(truth: Simulation, model: str | None, loci: Loci | None) -> str:
    parameters = {
        name: value
        for name, value in asdict(truth.parameters).items()
        if value is not None or name not in SPECIES_PARAMETERS
    }
    facts = {
        "format_version": FORMAT_VERSION,
        "fastdate_version": __version__,
        "shape": truth.shape,
        "tips": truth.tree.num_tips,
        "seed": truth.seed,
        **parameters,
        "root_age": truth.root_age,
        "root_date": truth.root_date,
        "model": model,
        **(asdict(loci.parameters) if loci else {}),
    }
    return json.dumps(facts, indent=2) + "\n"
