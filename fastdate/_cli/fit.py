"""The `fastdate fit` command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from fastdate._cli.declare import ALIGNMENT, THREADS, Number, Text, option, switch
from fastdate._errors import InputError, Remarks
from fastdate._options import cores


def fit(
    alignment: Annotated[str, ALIGNMENT],
    tree: Annotated[Text, option("FILE", "The topology. Default: build one.")] = None,
    model: Annotated[
        Text, option("MODEL", "As in IQ-TREE, or FILE+G4 for a matrix. Default: HKY+G4, or LG+G4.")
    ] = None,
    partitions: Annotated[
        Text, option("FILE", "RAxML partitions or NEXUS charsets, as in a best_scheme.nex.")
    ] = None,
    out: Annotated[
        Path | None, option("FILE", "For --hessian; the tree goes in FILE.nwk. Default: NAME.fit.")
    ] = None,
    force: Annotated[bool, switch("--force", "Replace an earlier fit.")] = False,
    threads: Annotated[Number, THREADS] = None,
    quiet: Annotated[bool, switch("--quiet", "Print only warnings.")] = False,
) -> None:
    """Find ML branch lengths, model parameters and the Hessian, and save them for --hessian."""
    out = out or Path(f"{Path(alignment).name.partition('.')[0].lstrip('-') or 'alignment'}.fit")
    tree_out = Path(f"{out}.nwk")
    for path in (out, tree_out):
        _check_target(path, [alignment, tree, partitions], force)

    from fastdate._cli.console import print_lines, print_remarks
    from fastdate._likelihood.fit_files.saved import write_fit
    from fastdate._likelihood.fitting import fit as fitting
    from fastdate._likelihood.fitting.build import build_tree
    from fastdate._likelihood.models.spelling import model_for
    from fastdate._output.formats.trees import bare_newick
    from fastdate._read.alignments.alignment import compress
    from fastdate._read.alignments.read import read_alignment
    from fastdate._read.trees.read import read_one_tree

    remarks = Remarks()
    threads = threads or cores()
    topology = None if tree is None else read_one_tree(tree, remarks, need_lengths=False)
    sequences = read_alignment(alignment, remarks, partitions, topology.names if topology else None)
    chosen, patterns = model_for(sequences, model, remarks), compress(sequences)
    if not quiet:
        size = f"{len(sequences.names):,} sequences of {sequences.num_sites:,} sites"
        typer.echo(f"Fitting {size}. The first run also compiles, for some seconds.", err=True)
    topology = topology or build_tree(patterns, chosen, sequences.names, remarks, threads)
    result = fitting.fit(patterns, chosen, topology, remarks, threads)
    try:
        write_fit(result, out)
        tree_out.write_text("".join(bare_newick(result.tree)), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Can't write {out}: {error.strerror}. Choose another --out.") from None
    print_remarks(remarks, quiet)
    if not quiet:
        rows = {"log-likelihood": f"{result.log_likelihood:.4f}"}
        rows["tree length"] = f"{result.lengths.sum():.6g} substitutions per site"
        values = zip(chosen.names, chosen.values(result.theta), strict=True)
        rows |= {name: f"{value:.5g}" for name, value in values}
        rows |= {"fit, for --hessian": str(out), "tree": str(tree_out)}
        print_lines(f"{name:<{max(map(len, rows))}}  {text}" for name, text in rows.items())


def _check_target(path: Path, inputs: list[str | None], force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(
            f"{path.parent} is not a folder that can be written. Choose another --out."
        )
    if path.exists():
        if any(given and os.path.exists(given) and path.samefile(given) for given in inputs):
            raise InputError(f"{path} is one of the inputs. Choose another --out.")
        if not force:
            raise InputError(f"{path} exists. Add --force to replace it, or choose another --out.")
