"""`fastdate date`: its options."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Text = str | None
Number = int | None


def date(
    context: typer.Context,
    trees: Annotated[
        list[str],
        typer.Argument(
            metavar="TREE...",
            help="Newick or NEXUS trees in substitutions per site, - for standard input, or an "
            "alignment to build a tree from.",
        ),
    ],
    dates: Annotated[Text, _option("FILE", "Tip dates: exact, partial, ranged or missing.")] = None,
    dates_from_names: Annotated[
        bool, _switch("--dates-from-names", "Take the dates from the tips' names.")
    ] = False,
    name_column: Annotated[Text, _option("NAME", "The column of tip names in --dates.")] = None,
    date_column: Annotated[Text, _option("NAME", "The column of dates in --dates.")] = None,
    date_order: Annotated[Text, _option("dmy|mdy", "How to read 03/04/2020.")] = None,
    outliers: Annotated[
        str, _option("redate|keep|drop", "Tips whose dates defy the clock. Default: redate.")
    ] = "redate",
    calibrate: Annotated[
        list[str] | None,
        _option("TIPS=PRIOR", "A prior on the ancestor of these tips, or on root. Repeatable."),
    ] = None,
    calibrations: Annotated[
        Text, _option("FILE", "One TIPS=PRIOR a line, or another program's calibration file.")
    ] = None,
    rate: Annotated[Text, _option("PRIOR", "Mean substitutions per site per time unit.")] = None,
    sites: Annotated[Number, _option("N", "Sites behind the branch lengths.")] = None,
    likelihood: Annotated[
        Text, _option("NAME", "distances, counts, normal or full. Default: what suits the input.")
    ] = None,
    clock: Annotated[
        Text,
        _option(
            "NAME",
            "lognormal, gamma, strict, additive, brownian or guindon. "
            "Default: lognormal, or gamma with counts.",
        ),
    ] = None,
    sigma: Annotated[Text, _option("PRIOR", "Spread of the branches' rates.")] = None,
    tree_prior: Annotated[
        Text,
        _option(
            "NAME",
            "yule, birth-death, coalescent, skyline or uniform. "
            "Default: skyline with tip dates, else birth-death.",
        ),
    ] = None,
    birth_rate: Annotated[Text, _option("PRIOR", "For yule and birth-death.")] = None,
    pop_size: Annotated[Text, _option("PRIOR", "For coalescent, in time units.")] = None,
    root: Annotated[Text, _option("sample|keep|midpoint", "Default: sample.")] = None,
    outgroup: Annotated[Text, _option("TIPS", "Root on the branch to these tips.")] = None,
    alignment: Annotated[Text, _option("FILE", "FASTA, PHYLIP or NEXUS.")] = None,
    model: Annotated[Text, _option("MODEL", "As in IQ-TREE: HKY+G4, GTR+I+G4, LG+G4.")] = None,
    partitions: Annotated[Text, _option("FILE", "RAxML partitions or NEXUS charsets.")] = None,
    hessian: Annotated[Text, _option("FILE", "From fastdate fit, MCMCTree or IQ-TREE.")] = None,
    moves: Annotated[
        str, _option("NAME", "tuned (default), or a published scheme: cons, nocons, adapt, gibbs.")
    ] = "tuned",
    rates: Annotated[
        str, _option("NAME", "real (default), quantile or category, for the published schemes.")
    ] = "real",
    kernel: Annotated[
        str, _option("NAME", "bactrian (default), uniform or beta, for the published schemes.")
    ] = "bactrian",
    topology: Annotated[
        str, _option("fixed|sample", "sample needs the full likelihood. Default: fixed.")
    ] = "fixed",
    ess: Annotated[int, _option("N", "Effective sample size to reach. Default: 200.")] = 200,
    max_time: Annotated[str, _option("TIME", "Stop after 90s, 10m, ... Default: 1h.")] = "1h",
    chains: Annotated[Number, _option("N", "Default: 4, or 2 from 2,000 tips.")] = None,
    threads: Annotated[Number, _option("N", "Default: all cores.")] = None,
    seed: Annotated[Number, _option("N", "The same seed gives the same result.")] = None,
    quick: Annotated[bool, _switch("--quick", "Approximate intervals in the least time.")] = False,
    prior_only: Annotated[bool, _switch("--prior-only", "Sample the prior in force.")] = False,
    out: Annotated[Path | None, _option("FOLDER", "Default: named after the tree.")] = None,
    force: Annotated[bool, _switch("--force", "Replace an earlier result.")] = False,
    quiet: Annotated[bool, _switch("--quiet", "No progress or notes; warnings stay.")] = False,
) -> None:
    """Root and date a tree.

    A PRIOR is a number, or one of uniform(low,high), min(x), max(x), normal(mean,sd),
    lognormal(meanlog,sdlog), gamma(shape,scale) and exponential(mean), the last three with an
    optional offset=; or one of MCMCTree's B, L, U, G, SN, ST and S2N.
    """
    from fastdate._cli.running import date_trees
    from fastdate._options import Options

    own = {"trees", "out", "force", "quiet"}
    given = {name: value for name, value in context.params.items() if name not in own}
    given["calibrate"] = calibrate or None
    date_trees(trees, Options(**given), out, force, quiet)
