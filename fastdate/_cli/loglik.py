"""The `fastdate loglik` command."""

from typing import Annotated

import typer

from fastdate._cli.declare import ALIGNMENT, THREADS, Number, Text, option, switch
from fastdate._errors import InputError, Remarks
from fastdate._options import cores


def loglik(
    tree: Annotated[
        str, typer.Argument(metavar="TREE", help="With lengths in substitutions per site.")
    ],
    alignment: Annotated[str, ALIGNMENT],
    model: Annotated[
        Text, option("MODEL", "With every value, as in 'HKY{4}+F{.3,.2,.2,.3}+G4{.5}'.")
    ] = None,
    partitions: Annotated[
        Text,
        option("FILE", "RAxML partitions or NEXUS charsets. Relative rates are 1 unless stated."),
    ] = None,
    threads: Annotated[Number, THREADS] = None,
    quiet: Annotated[bool, switch("--quiet", "Print no notes.")] = False,
) -> None:
    """Print the log-likelihood of a tree under a fully stated model."""
    import numpy as np

    from fastdate._cli.console import print_remarks
    from fastdate._likelihood.edges import unrooted_binary
    from fastdate._likelihood.models.spelling import model_for
    from fastdate._likelihood.pruning.likelihood import Likelihood
    from fastdate._read.alignments.alignment import compress
    from fastdate._read.alignments.read import read_alignment
    from fastdate._read.trees.read import read_one_tree

    remarks = Remarks()
    binary = unrooted_binary(read_one_tree(tree, remarks))
    sequences = read_alignment(alignment, remarks, partitions, binary.names)
    stated = model_for(sequences, model, remarks, estimate=False)
    if any(part.size for part in stated.parts):
        free = [name for name in stated.names if name not in stated.relative_rates.names]
        raise InputError(
            f"loglik estimates nothing, so --model needs values for {', '.join(free[:12])}. Give "
            "them in braces, as in 'HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}', or use `fastdate fit`."
        )
    if len(stated.parts) == 1:
        remarks.note(f"The model is {stated.parts[0].label}.")
    likelihood = Likelihood(compress(sequences), stated, binary, threads or cores())
    log_rates = np.log([part.rate or 1.0 for part in sequences.parts])
    value = likelihood.log_likelihood(binary.length[:-1], log_rates[:-1] - log_rates[-1])
    if value == -float("inf"):
        remarks.warn("The data are impossible: sequences that differ are at distance zero.")
    print_remarks(remarks, quiet)
    typer.echo(f"{value:.6f}")
