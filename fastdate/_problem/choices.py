"""Which likelihood, clock and tree prior a run uses, and which combinations are refused."""

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._options import Options, flag
from fastdate._read.trees.sites import assumed_sites, empty_branches, has_zero_branches
from fastdate._tree import Tree, unroot

_LEAST_COUNT = 0.5  # a shorter branch carries no substitution


def choose_likelihood(
    tree: Tree, options: Options, sites: int | None, remarks: Remarks
) -> tuple[str, int | None]:
    """For a tree with no alignment. The sites are None unless lengths are read as counts."""
    if options.likelihood == "distances":
        _check_exact_distances(tree, options, remarks)
        return "distances", None
    if sites is not None:
        if sites > 1:
            remarks.note(
                f"Branch lengths are taken as substitutions per site, over {sites:,} sites."
            )
        return "counts", sites
    if has_zero_branches(tree):
        why = "The tree has zero-length branches or polytomies"
    elif options.clock == "strict":
        why = "No strict clock fits exact distances"
    elif options.likelihood == "counts":
        why = "As asked"
    else:
        remarks.note(
            "Branch lengths are taken as exact distances, as from very many sites. Give --sites to "
            "allow for their sampling error."
        )
        return "distances", None
    sites, is_shown = assumed_sites(tree)
    how = "from the shortest branches" if is_shown else "roughly, and so that no branch is lost"
    remarks.note(
        f"{why}, so lengths are read as counts of substitutions over {sites:,} sites, estimated "
        f"{how}. Give --sites if you know the number."
    )
    return "counts", sites


def _check_exact_distances(tree: Tree, options: Options, remarks: Remarks) -> None:
    remedy = "Use --likelihood counts, with --sites if you know them."
    if options.clock == "strict":
        raise InputError(f"No strict clock fits exact distances. {remedy}")
    unrooted = unroot(tree)[0]
    if unrooted.num_nodes < 2 * tree.num_tips - 2 or np.any(unrooted.length[:-1] == 0):
        raise InputError(
            "The tree has a polytomy or a branch of length 0, and no positive rate gives an exact "
            f"distance of 0. {remedy}"
        )
    if has_zero_branches(tree):
        remarks.warn(
            f"Some lengths stand for zero. As exact distances they distort the clock. {remedy}"
        )
    if options.sites is not None:
        remarks.note("--sites is not used with --likelihood distances.")


def zero_short_branches(tree: Tree, sites: int, remarks: Remarks) -> Tree:
    """Set to 0 each length under half a substitution; the two below a root count together."""
    length = tree.length.copy()
    top = np.flatnonzero(tree.parent == tree.root)
    if len(top) == 2:
        length[top] = length[top].sum()
    short = length * sites < _LEAST_COUNT
    if short.all():
        raise InputError(
            f"No branch carries even half a substitution over {sites:,} sites, so there is "
            "nothing to date. Check --sites and the unit of the tree's lengths."
        )
    if lost := np.count_nonzero(tree.length[short]):
        remarks.note(f"{lost:,} branches under half a substitution are taken to carry none.")
    real = tree.length >= empty_branches(tree)[1] if lost else short  # the rest stand for zero
    if (share := tree.length[short & real].sum() / tree.length.sum()) > 0.02:
        remarks.warn(
            f"Branches under half a substitution make up {share:.0%} of the tree's length, which "
            f"is lost. Is {sites:,} too few sites?"
        )
    return Tree(tree.names, tree.parent, np.where(short, 0.0, tree.length))


def has_latent_distances(likelihood: str, clock: str | None) -> bool:
    """Counts need them only if rates are correlated, and so can't be integrated out."""
    correlated = clock in ("brownian", "guindon")
    return likelihood in ("normal", "full") or (likelihood == "counts" and correlated)


def check_sequence_options(options: Options) -> None:
    """Refuse the options that need an alignment or a fit, where there is none for them."""
    likelihood = options.likelihood
    if options.alignment is None:
        for name in ("model", "partitions"):
            if getattr(options, name) is not None:
                raise InputError(f"{flag(name)} describes an alignment. Give --alignment too.")
        if likelihood == "full":
            raise InputError("--likelihood full is computed from sequences. Give --alignment.")
        if likelihood == "normal" and options.hessian is None:
            raise InputError("--likelihood normal needs a fit. Give --alignment or --hessian.")
    if options.hessian is not None and likelihood in ("distances", "counts"):
        raise InputError(f"--likelihood {likelihood} has no use for --hessian. Drop one of them.")
    fit_alone = likelihood is None and options.alignment is None and options.hessian is not None
    normal = likelihood == "normal" or fit_alone
    if options.moves == "gibbs" and not (normal and options.clock == "guindon"):
        raise InputError(
            "--moves gibbs draws from normal laws, which arise only when both the rates' prior and "
            "the likelihood are normal. Give --clock guindon and --likelihood normal."
        )


def choose_clock(options: Options, likelihood: str) -> str:
    """`--sigma` alone describes an independent clock, and the published schemes have no other."""
    independent = options.sigma is not None or options.uses_schemes or options.defaults_version == 1
    usual = ("gamma" if likelihood == "counts" else "lognormal") if independent else "mixed"
    clock = options.clock or usual
    if clock == "strict" and options.sigma is not None:
        raise InputError("A strict clock has no spread of rates: drop --sigma or --clock strict.")
    return clock


def choose_tree_prior(options: Options, serial: bool) -> str:
    takers = {
        "sampled_fraction": ("birth-death",),
        "birth_rate": ("yule", "birth-death"),
        "pop_size": ("coalescent",),
    }
    chosen = options.tree_prior
    for name, priors in takers.items():
        if getattr(options, name) is not None:
            chosen = chosen or priors[0]
            if chosen not in priors:
                raise InputError(
                    f"{flag(name)} belongs to --tree-prior {' or '.join(priors)}, not to {chosen}."
                )
    if chosen is None and options.clock == "guindon":
        return "uniform"
    dated = "skygrid" if options.defaults_version > 1 else "skyline"
    return chosen or (dated if serial else "birth-death")


def choose_root(
    tree: Tree, calibrations: list[Calibration], options: Options, remarks: Remarks
) -> str:
    """Whoever calibrates the clades of a rooted tree means those clades, so its root stays."""
    stated = options.root is not None or options.outgroup is not None
    if stated or options.defaults_version == 1:
        return options.root or "sample"
    rooted = np.count_nonzero(tree.parent == tree.root) == 2
    if not (rooted and any(calibration.tips for calibration in calibrations)):
        return "sample"
    remarks.note(
        "The tree is rooted and calibrations name its clades, so its root is kept. Give --root "
        "sample to estimate the root instead."
    )
    return "keep"


def is_conditioned(
    options: Options,
    tree_prior: str,
    serial: bool,
    calibrations: list[Calibration],
    remarks: Remarks,
) -> bool:
    """Conditioning needs a tree prior under which the ages are independent, given the root's."""
    if options.calibration_prior != "condition":
        return False
    if not any(calibration.tips for calibration in calibrations):
        remarks.note(
            "--calibration-prior condition changes nothing: no node below the root is calibrated."
        )
        return False
    if serial or tree_prior not in ("yule", "birth-death", "uniform"):
        raise InputError(
            "--calibration-prior condition needs tips of one age, and --tree-prior birth-death, "
            "yule or uniform: no other prior has a known density given the calibrated ages. Use "
            "multiply."
        )
    return True


def positive_prior(options: Options, name: str) -> Prior | None:
    """The prior that an option states for a positive number."""
    if (spec := getattr(options, name)) is None:
        return None
    prior = parse_prior(spec, flag(name))
    if prior.high <= 0:
        raise InputError(f"{flag(name)} {prior} allows no value above 0.")
    if prior.family == "min" and (options.prior_only or name != "rate"):
        raise InputError(f"{flag(name)} {prior} has no upper end. Use uniform(low,high).")
    return prior
