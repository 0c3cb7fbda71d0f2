"""`fastdate date`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from fastdate._cli.declare import QUIET, SCHEDULER, Number, Text, option, switch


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
    dates: Annotated[Text, option("FILE", "Tip dates: exact, partial, ranged or missing.")] = None,
    dates_from_names: Annotated[
        bool, switch("--dates-from-names", "Take the dates from the tips' names.")
    ] = False,
    name_column: Annotated[Text, option("NAME", "The column of tip names in --dates.")] = None,
    date_column: Annotated[Text, option("NAME", "The column of dates in --dates.")] = None,
    date_order: Annotated[Text, option("dmy|mdy", "How to read 03/04/2020.")] = None,
    outliers: Annotated[
        str, option("redate|keep|drop", "Tips whose dates defy the clock. Default: redate.")
    ] = "redate",
    calibrate: Annotated[
        list[str] | None,
        option(
            "TIPS=PRIOR",
            "A prior on the ancestor of these tips, or on root. Repeatable. Among dated tips it is "
            "on a date; age:PRIOR makes it an age.",
        ),
    ] = None,
    calibrations: Annotated[
        Text, option("FILE", "One TIPS=PRIOR a line, or another program's calibration file.")
    ] = None,
    calibration_prior: Annotated[
        Text,
        option("multiply|condition", "How calibrations join the tree prior. Default: multiply."),
    ] = None,
    time_unit: Annotated[Text, option("NAME", "What the times are in: Ma, years, days.")] = None,
    rate: Annotated[Text, option("PRIOR", "Mean substitutions per site per time unit.")] = None,
    sites: Annotated[Number, option("N", "Sites behind the branch lengths.")] = None,
    likelihood: Annotated[
        Text, option("NAME", "distances, counts, normal or full. Default: what suits the input.")
    ] = None,
    clock: Annotated[
        Text,
        option(
            "NAME",
            "mixed (default), lognormal, gamma, strict, additive, brownian or guindon.",
        ),
    ] = None,
    sigma: Annotated[Text, option("PRIOR", "Spread of the branches' rates.")] = None,
    tree_prior: Annotated[
        Text,
        option(
            "NAME",
            "yule, birth-death, coalescent, skygrid, skyline or uniform. "
            "Default: skygrid with tip dates, else birth-death.",
        ),
    ] = None,
    birth_rate: Annotated[Text, option("PRIOR", "For yule and birth-death.")] = None,
    sampled_fraction: Annotated[
        Text, option("PRIOR", "For birth-death: the share of living species that is in the tree.")
    ] = None,
    pop_size: Annotated[Text, option("PRIOR", "For coalescent, in time units.")] = None,
    root: Annotated[Text, option("sample|keep|midpoint", "Default: sample.")] = None,
    outgroup: Annotated[Text, option("TIPS", "Root on the branch to these tips.")] = None,
    alignment: Annotated[Text, option("FILE", "FASTA, PHYLIP or NEXUS.")] = None,
    model: Annotated[Text, option("MODEL", "As in IQ-TREE: HKY+G4, GTR+I+G4, LG+G4.")] = None,
    partitions: Annotated[Text, option("FILE", "RAxML partitions or NEXUS charsets.")] = None,
    hessian: Annotated[Text, option("FILE", "From fastdate fit, MCMCTree or IQ-TREE.")] = None,
    loci: Annotated[Text, option("FILE", "Gene trees with lengths, or a folder of them.")] = None,
    clocks: Annotated[
        Text, option("shared|separate", "Whether partitions have branch rates of their own.")
    ] = None,
    moves: Annotated[
        str, option("NAME", "tuned (default), or a published scheme: cons, nocons, adapt, gibbs.")
    ] = "tuned",
    rates: Annotated[
        str, option("NAME", "real (default), quantile or category, for the published schemes.")
    ] = "real",
    kernel: Annotated[
        str, option("NAME", "bactrian (default), uniform or beta, for the published schemes.")
    ] = "bactrian",
    topology: Annotated[
        str, option("fixed|sample", "sample needs the full likelihood. Default: fixed.")
    ] = "fixed",
    ess: Annotated[int, option("N", "Effective sample size to reach. Default: 200.")] = 200,
    max_time: Annotated[str, option("TIME", "Stop after 90s, 10m, ... Default: 1h.")] = "1h",
    chains: Annotated[Number, option("N", "Default: 4; 2 from 2,000 tips or --quick.")] = None,
    threads: Annotated[Number, option("N", "Default: all cores.")] = None,
    seed: Annotated[Number, option("N", "The same seed gives the same result.")] = None,
    quick: Annotated[bool, switch("--quick", "Approximate intervals in the least time.")] = False,
    prior_only: Annotated[bool, switch("--prior-only", "Sample the prior in force.")] = False,
    pool: Annotated[
        bool, switch("--pool", "Join replicate trees over the same tips into one result.")
    ] = False,
    scheduler: Annotated[Text, SCHEDULER] = None,
    out: Annotated[Path | None, option("FOLDER", "Default: named after the tree.")] = None,
    force: Annotated[bool, switch("--force", "Replace an earlier result.")] = False,
    quiet: Annotated[bool, QUIET] = False,
) -> None:
    """Root and date a tree, or many into one table.

    A PRIOR is a number, or one of uniform(low,high), min(x), max(x), normal(mean,sd),
    lognormal(meanlog,sdlog), gamma(shape,scale) and exponential(mean), the last three with an
    optional offset=; or one of MCMCTree's B, L, U, G, SN, ST and S2N.
    """
    from fastdate._cli.running import date_trees
    from fastdate._run.calls import Keywords

    given = {name: value for name, value in context.params.items() if name != "trees"}
    given["calibrate"] = calibrate or None
    date_trees(trees, Keywords(**given))
