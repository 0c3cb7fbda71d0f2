"""`fastdate refine`: the options of `augur refine`.

They are read by argparse, as augur's are, because some take any number of values.
"""

import argparse
from typing import NoReturn

import typer

from fastdate._cli import signals
from fastdate._errors import InputError, Remarks

_POLYTOMIES = "polytomies stay, and their dates are averaged over the orders of their splits"
_COVARIANCE = "the tips' shared ancestry is always accounted for"
_OF_TREETIME = "it steers TreeTime's own algorithm"
_NO_SEQUENCES = "the alignment gives only the number of sites"
# The options that have no meaning here: whether each takes a value, and why it has none.
_IDLE = {
    "--date-inference": (True, "every date is its posterior mean"),
    "--keep-polytomies": (False, _POLYTOMIES),
    "--stochastic-resolve": (False, _POLYTOMIES),
    "--greedy-resolve": (False, _POLYTOMIES),
    "--covariance": (False, _COVARIANCE),
    "--no-covariance": (False, _COVARIANCE),
    "--branch-length-inference": (True, "the tree's own branch lengths are the data"),
    "--seq-type": (True, _NO_SEQUENCES),
    "--vcf-reference": (True, _NO_SEQUENCES),
    "--max-iter": (True, _OF_TREETIME),
    "--precision": (True, _OF_TREETIME),
    "--use-fft": (False, _OF_TREETIME),
    "--verbosity": (True, _OF_TREETIME),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `fastdate refine --help`.")


def _positive(text: str) -> float:
    if not (value := _not_negative(text)) > 0:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
    return value


def _not_negative(text: str) -> float:
    try:
        if 0 <= (value := float(text)) < float("inf"):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number from 0 up, not {text!r}")


def _parser() -> _Parser:
    parser = _Parser("fastdate refine", description=refine.__doc__)
    add = parser.add_argument

    def file(*flags: str, help: str, required: bool = False) -> None:
        add(*flags, metavar="FILE", help=help, required=required)

    def several(flag: str, metavar: str, help: str, kind: type = str) -> None:
        add(flag, metavar=metavar, help=help, type=kind, nargs="+", action="extend")

    def switch(flag: str, help: str) -> None:
        add(flag, help=help, action="store_true")

    file("--tree", "-t", help="In substitutions per site.", required=True)
    file("--alignment", "-a", help="FASTA. It gives the number of sites.")
    file("--metadata", help="A table with the tips' names and a `date` column.")
    several("--metadata-id-columns", "NAME", "The first one present. Default: id strain name.")
    several("--metadata-delimiters", "MARK", "Default: tab and comma.")
    add("--date-format", metavar="FORMAT", help="As for strptime. Default: %%Y-%%m-%%d.")
    several("--year-bounds", "YEAR", "The first year, and the last, for years such as 20XX.", int)
    file("--output-tree", help="Default: named after the alignment, with _tt.nwk.")
    file("--output-node-data", help="Default: named after the alignment, with .node_data.json.")
    switch("--timetree", "Date the tree. Without it, the tree is only rooted and its nodes named.")
    several("--root", "NAME", "best (default: sampled), mid_point, or the outgroup's tips.")
    switch("--keep-root", "Keep the input's root.")
    switch("--remove-outgroup", "Remove the one tip that --root names.")
    add("--coalescent", metavar="opt|skyline|N", help="A constant size, or one that changes.")
    add("--gen-per-year", metavar="N", type=_positive, help="For the skyline. Default: 50.")
    add("--clock-rate", metavar="RATE", type=_positive, help="Substitutions per site per year.")
    add("--clock-std-dev", metavar="SD", type=_not_negative, help="Of a normal prior on the rate.")
    add(
        "--clock-filter-iqd",
        metavar="N",
        type=_not_negative,
        help="Remove tips that lie over N interquartile ranges from the root-to-tip line.",
    )
    file("--keep-ids", help="Tips that the clock filter leaves in, one a line.")
    switch("--date-confidence", "Write each date's 95%% interval.")
    add("--divergence-units", choices=("mutations", "mutations-per-site"), help="In the node data.")
    add("--seed", metavar="N", type=int, help="The same seed gives the same result.")
    add("--outliers", metavar="redate|keep|drop", help="For other tips that defy the clock.")
    add("--threads", metavar="N", type=int, help="Cores to use. Default: all.")
    add("--max-time", metavar="TIME", help="Stop after 90s, 10m, ... Default: 1h.")
    add("--out", metavar="FOLDER", help="Also write a result folder, with the report.")
    switch("--force", "Replace an earlier result in that folder.")
    idle = parser.add_argument_group("accepted with a note, as they have no meaning here")
    for flag, (takes_value, _) in _IDLE.items():
        if takes_value:
            idle.add_argument(flag, dest=flag, metavar="VALUE")
        else:
            idle.add_argument(flag, dest=flag, action="store_const", const=True)
    return parser


def refine(context: typer.Context) -> None:
    """Stand in for `augur refine` in a Nextstrain workflow."""
    given = vars(_parser().parse_args(context.args))
    given = {name: value for name, value in given.items() if value is not None}
    remarks = Remarks()
    for flag, (_, reason) in _IDLE.items():
        if given.pop(flag, None) is not None:
            remarks.note(f"{flag} has no effect: {reason}.")

    from fastdate._cli.console_summary import print_summary
    from fastdate._cli.terminal import Terminal
    from fastdate._run.refine import Refinement, refine_tree

    with Terminal(quiet=False) as terminal:
        summary, written = refine_tree(Refinement(**given), remarks, terminal)
    terminal.tell_of(summary)
    print_summary(summary, given.get("out"), written)
    if signals.stop.status:
        raise typer.Exit(signals.stop.status)
