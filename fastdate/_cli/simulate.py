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


def simulate(
    shape: Annotated[
        str, typer.Option(help="yule, turnover, flu, outbreak, bacteria or ladder.")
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
    root_age: Annotated[float | None, _parameter("Of yule, turnover and ladder.")] = None,
    turnover: Annotated[float | None, _parameter("Death rate over birth rate.")] = None,
    pop_size: Annotated[float | None, _parameter("At the end of sampling, in years.")] = None,
    growth: Annotated[float | None, _parameter("Of the population, per year.")] = None,
    span: Annotated[float | None, _parameter("Years over which tips are sampled.")] = None,
) -> None:
    """Simulate a tree, dates and alignment with a known answer."""
    from fastdate._cli.console import print_lines
    from fastdate._simulate import simulation
    from fastdate._simulate.files import write_simulation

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
    )
    folder = out or Path(f"{shape}-{tips}-{seed}")
    written = write_simulation(truth, folder, model, force)

    command = ["fastdate", "date", str(folder / "tree.nwk")]
    if truth.dates is None:
        root = f"root age {truth.root_age:g}"
        command += ["--calibrate", f"root={truth.root_age:.12g}"]
    else:
        root = f"root date {truth.root_date:.3f}"
        command += ["--dates", str(folder / "dates.tsv")]
    if model is not None:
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
