"""The `fastdate simulate` command."""

import secrets
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from fastdate._errors import InputError

DEFAULT_MODEL = "HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}"


def _parameter(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Parameters (each shape has its own defaults)")


def _of_loci(text: str) -> Any:
    return typer.Option(
        help=text, rich_help_panel="Gene trees (--sigma is then shared by all loci)"
    )


def simulate(
    shape: Annotated[
        str,
        typer.Option(
            help="yule, turnover, flu, outbreak, bacteria or ladder; or, rooted and with fossils: "
            "species, sparse, inherited or fast-clades."
        ),
    ] = "flu",
    tips: Annotated[int, typer.Option(help="Number of tips.")] = 300,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same files.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder to write. Default: SHAPE-TIPS-SEED.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace earlier files.")] = False,
    alignment: Annotated[bool, typer.Option("--alignment", help="Also evolve sequences.")] = False,
    model: Annotated[
        str | None, typer.Option(help=f"Of the alignment. Default: {DEFAULT_MODEL}.")
    ] = None,
    rate: Annotated[float | None, _parameter("Mean substitutions per site per time unit.")] = None,
    sigma: Annotated[float | None, _parameter("Log-sd of branch rates.")] = None,
    sites: Annotated[int | None, _parameter("Sequence length; 0 for exact branch lengths.")] = None,
    root_age: Annotated[float | None, _parameter("Of the shapes without tip dates.")] = None,
    turnover: Annotated[float | None, _parameter("Death rate over birth rate.")] = None,
    pop_size: Annotated[float | None, _parameter("At the end of sampling, in years.")] = None,
    growth: Annotated[float | None, _parameter("Of the population, per year.")] = None,
    span: Annotated[float | None, _parameter("Years over which tips are sampled.")] = None,
    sampled_fraction: Annotated[float | None, _parameter("Of the living species.")] = None,
    tau: Annotated[float | None, _parameter("Sd of inherited log rates, root to tip.")] = None,
    fast_clades: Annotated[int | None, _parameter("Clades that are three times as fast.")] = None,
    fossils: Annotated[int | None, _parameter("Old splits bounded, besides the root.")] = None,
    loci: Annotated[
        int | None, _of_loci("Also make so many gene trees, of --sites (1000) each.")
    ] = None,
    locus_rate_sigma: Annotated[float | None, _of_loci("Log-sd of the loci's rates: 0.5.")] = None,
    locus_sigma: Annotated[float | None, _of_loci("Log-sd of a locus's own noise: 0.3.")] = None,
    absent: Annotated[float | None, _of_loci("Chance that a locus lacks a species: 0.15.")] = None,
    coalescence: Annotated[
        float | None, _of_loci("Mean time for two genes to meet in an ancestor: 0.")
    ] = None,
) -> None:
    """Simulate a tree, dates and alignment with a known answer."""
    from fastdate._cli.console import print_lines
    from fastdate._simulate import simulation
    from fastdate._simulate.files import write_simulation
    from fastdate._simulate.loci import simulate_loci

    if model is not None and not alignment:
        raise InputError("--model is the model of an alignment: add --alignment.")
    model = (model or DEFAULT_MODEL) if alignment else None
    seed = secrets.randbelow(2**31) if seed is None else seed
    truth = simulation.simulate(
        shape,
        tips,
        seed,
        rate=rate,
        sigma=sigma,
        sites=sites,
        root_age=root_age,
        turnover=turnover,
        pop_size=pop_size,
        growth=growth,
        span=span,
        sampled_fraction=sampled_fraction,
        tau=tau,
        fast_clades=fast_clades,
        fossils=fossils,
    )
    of_loci = {
        "locus_rate_sigma": locus_rate_sigma,
        "locus_sigma": locus_sigma,
        "absent": absent,
        "coalescence": coalescence,
    }
    if loci is None and (stray := [name for name, x in of_loci.items() if x is not None]):
        raise InputError(f"--{stray[0].replace('_', '-')} describes gene trees: add --loci.")
    if loci is not None and (alignment or sites == 0):
        raise InputError("--loci makes gene trees from counts: drop --alignment and --sites 0.")
    genes = None if loci is None else simulate_loci(truth, loci, locus_sites=sites, **of_loci)
    folder = out or Path(f"{shape}-{tips}-{seed}")
    written = write_simulation(truth, folder, model, force, genes)

    command = ["fastdate", "date", str(folder / ("species.nwk" if genes else "tree.nwk"))]
    if truth.fossils:
        root = f"root age {truth.root_age:g}"
        command += ["--calibrations", str(folder / "calibrations.txt")]
    elif truth.dates is None:
        root = f"root age {truth.root_age:g}"
        command += ["--calibrate", f"root={truth.root_age:.12g}"]
    else:
        root = f"root date {truth.root_date:.3f}"
        command += ["--dates", str(folder / "dates.tsv")]
    if genes is not None:
        command += ["--loci", str(folder / "genes.nwk"), "--root", "keep"]
        command += ["--sites", str(genes.parameters.locus_sites)]
    elif model is not None:
        command += ["--alignment", str(folder / "alignment.fasta"), "--model", _unstated(model)]
    elif truth.sites is not None:
        command += ["--sites", str(truth.sites)]
    print_lines(
        [
            f"Simulated {shape} with {tips:,} tips and seed {seed}.",
            f"Truth: {root}, rate {truth.parameters.rate:g}, sigma {truth.parameters.sigma:g}.",
            f"Wrote {', '.join(written)} in {folder}. To date it:",
            f"  {shlex.join(command)}",
        ]
    )


def _unstated(model: str) -> str:
    """The model without its values, so that a run estimates them."""
    return "".join(piece.rpartition("}")[2] for piece in model.split("{"))
