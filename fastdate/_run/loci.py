"""From a species tree and gene trees to the tree and the likelihood that a run uses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import rooted_like, split_keys, with_lengths
from fastdate._likelihood.loci.fit import LociFit, fit_loci
from fastdate._likelihood.loci.paths import LEAST_COUNT, find_paths, resolve_polytomies
from fastdate._likelihood.loci.surrogate import loci_surrogate
from fastdate._likelihood.sequences import Sequences
from fastdate._options import Options, flag
from fastdate._output.summary.loci import lognormal_estimate
from fastdate._read.loci import GeneTree, describe_loci, hold_loci, read_loci, read_sites
from fastdate._read.names import listing
from fastdate._read.trees.sites import estimate_sites
from fastdate._records import Locus
from fastdate._tree import Floats, Ints, Tree, drop_tips, tips_below, unroot

_HIGH_DISCORDANCE = 0.2  # of the gene trees' inner branches
_HIGH_SCATTER = 0.1  # of the median terminal branch
_SOME_DISCORDANCE = 0.03  # with less, scatter has some other cause than the coalescent
_SITES_FROM = 50  # loci, where the sites have to be estimated


@dataclass(frozen=True, eq=False)
class SpeciesFit:
    tree: Tree  # binary, with the fitted distances, and rooted where the user's tree was
    unrooted: Tree  # whose edges the fit numbers
    genes: list[GeneTree]
    fit: LociFit
    source: str
    stated_sites: int | str | None
    likelihood: str = "normal"

    @property
    def sites(self) -> int:
        return int(self.fit.paths.sites[self.fit.kept].sum())

    def settings(self) -> dict[str, Any]:
        return {"loci": self.source, "sites": self.stated_sites}

    def loci(self) -> list[Locus]:
        """With rates relative to the mean rate, which is yet to be sampled."""
        fit, paths = self.fit, self.fit.paths
        branches = np.maximum(paths.by_locus(paths.seen) + paths.discordant, 1)
        used = fit.kept * paths.by_locus(paths.seen & ~fit.long) / branches
        discordant = paths.discordant / np.maximum(paths.resolved, 1)
        flags = fit.faults | {"long branch": fit.kept & (paths.by_locus(fit.long) > 0)}
        spread_error, rate_error = fit.variance_error / fit.variance / 2, fit.rate_error
        return [
            Locus(
                gene.name,
                {
                    "tips": len(gene.tips),
                    "sites": int(paths.sites[i]),
                    "share_used": float(used[i]),
                    "discordance": float(discordant[i]),
                    "flag": ", ".join(name for name, flagged in flags.items() if flagged[i]),
                },
                {
                    "rate": lognormal_estimate(np.exp(fit.log_rate[i]), rate_error[i]),
                    "sigma": lognormal_estimate(np.sqrt(fit.variance[i]), min(spread_error[i], 1)),
                },
            )
            for i, gene in enumerate(self.genes)
        ]


def check_options(options: Options) -> None:
    for name in ("alignment", "hessian", "model", "partitions"):
        if getattr(options, name) is not None:
            what = "a species tree, not an alignment" if name == "alignment" else f"no {flag(name)}"
            raise InputError(f"With --loci the gene trees are the data, so it takes {what}.")
    if options.likelihood not in (None, "normal"):
        raise InputError(
            f"--likelihood {options.likelihood} is for one tree. --loci has a likelihood of its "
            "own: drop --likelihood."
        )
    if options.uses_schemes:
        raise InputError(
            "--loci keeps the species tree's topology, and has no published scheme. Drop "
            "--topology, --moves, --rates and --kernel."
        )
    if options.clocks == "shared":
        raise InputError("With --loci each locus has its own rate and noise: drop --clocks shared.")


def measure(tree: Tree | None, options: Options, remarks: Remarks) -> SpeciesFit:
    assert tree is not None and options.loci is not None
    files = hold_loci(options.loci)
    source, genes = describe_loci(files), read_loci(files, tree.names, remarks)
    trees = [gene.tree for gene in genes if gene.tree is not None and gene.tree.length.any()]
    if not trees:
        raise InputError(f"{source} has no tree of three tips and some length: nothing to date.")
    stated: int | str | None = options.sites
    if (table := options.sites_by_locus) is not None:
        sites, genes = read_sites(table, genes, remarks)
        stated = "by locus" if hasattr(table, "items") else str(table)
    else:
        sites = np.full(len(genes), float(options.sites or _estimated_sites(trees, remarks)))
    if (longest := np.median([tree.length[:-1].mean() for tree in trees])) >= 1 and sites.max() > 1:
        remarks.warn(
            f"The gene trees' branches average {longest:.3g}, which is too long for substitutions "
            "per site, but were used as they are. If they count mutations, give --sites 1."
        )
    _remark_on_species_tree(tree, options, remarks)
    measured = SpeciesFit(*_fit(tree, genes, sites, source), source, stated)
    _remark_on_loci(measured, remarks)
    _remark_on_edges(measured, remarks)
    if options.clock == "strict":
        remarks.warn(
            "--clock strict denies that lineages differ in rate. If they do, many loci give narrow "
            "intervals about wrong ages. The default clock learns how much they differ."
        )
    return measured


def on_tips_of(tree: Tree, measured: SpeciesFit, options: Options, remarks: Remarks) -> SpeciesFit:
    """Fitted again if the tree has lost some tips."""
    if tree.num_tips == measured.tree.num_tips:
        return measured
    number = {name: tip for tip, name in enumerate(tree.names)}
    renumbered = np.array([number.get(name, -1) for name in measured.tree.names])
    genes = [_without_tips(gene, renumbered[gene.tips]) for gene in measured.genes]
    fitted = _fit(tree, genes, measured.fit.paths.sites, measured.source)
    return SpeciesFit(*fitted, measured.source, measured.stated_sites)


def sequences_on(skeleton: Tree, measured: SpeciesFit) -> Sequences:
    edge_of = {key: edge for edge, key in enumerate(split_keys(measured.unrooted))}
    order = np.array([edge_of[key] for key in split_keys(skeleton)])
    return Sequences(loci_surrogate(measured.fit, order), np.zeros(0))


def _fit(
    species: Tree, genes: list[GeneTree], sites: Floats, source: str
) -> tuple[Tree, Tree, list[GeneTree], LociFit]:
    species = replace(species, length=np.zeros(species.num_nodes))
    unrooted = unroot(species)[0]
    if _has_polytomy(unrooted):
        unrooted = resolve_polytomies(unrooted, genes, sites)
    paths = find_paths(unrooted, genes, sites)
    if not np.any(paths.count >= LEAST_COUNT):
        raise InputError(
            f"No branch in {source} carries even half a substitution, so there is nothing to "
            "date. Check --sites, which is for each locus, and the unit of the lengths."
        )
    fit = fit_loci(paths)
    unrooted = with_lengths(unrooted, fit.distances)
    return rooted_like(unrooted, species), unrooted, genes, fit


def _has_polytomy(unrooted: Tree) -> bool:
    return unrooted.num_nodes < 2 * unrooted.num_tips - 2


def _without_tips(gene: GeneTree, numbers: Ints) -> GeneTree:
    """`numbers` are its tips' in the new species tree, or -1."""
    tips = numbers[numbers >= 0]
    if gene.tree is None or len(tips) < 3:
        return replace(gene, tree=None, tips=tips)
    return replace(gene, tree=drop_tips(gene.tree, np.flatnonzero(numbers < 0))[0], tips=tips)


def _estimated_sites(trees: list[Tree], remarks: Remarks) -> int:
    some = trees[:: len(trees) // _SITES_FROM + 1]
    sites = round(float(np.median([estimate_sites(tree) for tree in some])))
    remarks.note(
        f"Each locus is taken to have {sites:,} sites, estimated from the gene trees' shortest "
        "branches. Give --sites if you know them: one number for all, or a table."
    )
    return sites


def _remark_on_species_tree(tree: Tree, options: Options, remarks: Remarks) -> None:
    given = ~np.isnan(tree.length[:-1])
    if given.any():
        remarks.note("The species tree's own lengths are not used: all come from the gene trees.")
    # ASTRAL gives lengths to inner branches alone, and hangs its tree from any one tip.
    halves = np.flatnonzero(tree.parent == tree.root)
    from_astral = given.any() and not given[: tree.num_tips].any()
    on_a_tip = len(halves) == 2 and halves[0] < tree.num_tips
    if from_astral and on_a_tip and options.root is None and options.outgroup is None:
        remarks.warn(
            f"The species tree looks like ASTRAL's, whose root means nothing. It is on "
            f"{tree.names[halves[0]]!r}. Give --outgroup, or --root keep or sample."
        )
    if _has_polytomy(unroot(tree)[0]):
        remarks.note(
            "The species tree's polytomies were resolved as the gene trees suggest, by neighbour "
            "joining. The order of those splits is not sampled."
        )


def _remark_on_loci(measured: SpeciesFit, remarks: Remarks) -> None:
    fit, paths, genes = measured.fit, measured.fit.paths, measured.genes
    kept, long = fit.kept, paths.by_locus(fit.long) * fit.kept
    branches = (paths.by_locus(paths.seen) + paths.discordant).sum()
    used = (paths.by_locus(paths.seen) - long)[kept].sum() / branches
    present = np.mean([len(gene.tips) for gene in genes]) / measured.tree.num_tips
    remarks.note(
        f"{measured.source}: {len(genes):,} gene tree(s), with {present:.0%} of the species on "
        f"average. {used:.1%} of their branches were used; loci.tsv has each one's share."
    )
    if kept.sum() == 1:
        remarks.warn(
            "One locus can't tell its own noise from the lineages' rates, so its sigma is taken to "
            "be about 0.3. Date its tree without --loci."
        )
    if not kept.all():
        reasons = ", ".join(f"{n:,} {why}" for why, x in fit.faults.items() if (n := x.sum()))
        names = [gene.name for gene, is_kept in zip(genes, kept, strict=True) if not is_kept]
        remarks.warn(
            f"{len(names):,} of the {len(genes):,} loci were left out as misfits ({reasons}): "
            f"{listing(names)}. See loci.tsv, and check their alignments and orthology."
        )
    if long.any():
        names = [gene.name for gene, number in zip(genes, long, strict=True) if number]
        remarks.note(
            f"{long.sum():,.0f} branch(es) far longer than in the other loci were left out, in the "
            f"loci {listing(names)}."
        )
    discordance = paths.discordant[kept].sum() / max(paths.resolved[kept].sum(), 1)
    scatter = fit.scatter / np.median(fit.distances[: measured.tree.num_tips])
    scattered = scatter > _HIGH_SCATTER and discordance > _SOME_DISCORDANCE
    if discordance > _HIGH_DISCORDANCE or scattered:
        size = f" (by about {fit.scatter:.2g} substitutions per site)" if scattered else ""
        remarks.warn(
            f"Discordance is high enough to bias ages: {discordance:.0%} of the gene trees' inner "
            "branches are not in the species tree. Ages are those of gene divergences. If the "
            f"cause is incomplete lineage sorting, the species split later{size}, which matters "
            "most for young nodes. Short loci and a wrong species tree are other causes."
        )


def _remark_on_edges(measured: SpeciesFit, remarks: Remarks) -> None:
    fit, paths, tree = measured.fit, measured.fit.paths, measured.unrooted
    kept = fit.kept[paths.locus]
    holding = kept.astype(float) @ paths.edges
    if absent := [tree.names[tip] for tip in np.flatnonzero(holding[: tree.num_tips] == 0)]:
        remarks.warn(
            f"{len(absent):,} species are in no gene tree that was used: {listing(absent)}. Only "
            "the tree prior and the neighbouring nodes say when they split off."
        )
    # An edge that no locus has by itself is the doing of missing species, not of the gene trees.
    alone = kept & (np.diff(paths.edges.indptr) == 1)
    tested, shown = (x.astype(float) @ paths.edges for x in (alone, alone & ~paths.empty))
    if len(unsupported := np.flatnonzero((tested > 0) & (shown == 0))):
        tips, start, end = tips_below(tree)
        clades = [tips[start[v] : end[v]] for v in unsupported]
        names = [tree.names[tip] for tip in min(clades, key=len)]
        remarks.note(
            f"No gene tree has a substitution on {len(clades):,} of the species tree's inner "
            f"branches, such as the one that sets apart {listing(names, 3)}. Their order is kept."
        )
