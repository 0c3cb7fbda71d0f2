"""A paragraph for a paper's methods, built from what the run did."""

import re

from fastdate._output.report import wording
from fastdate._records import Summary
from fastdate._version import __version__

_REFERENCES = {
    "dos Reis and Yang 2011": "dos Reis M, Yang Z (2011). Approximate likelihood calculation on a "
    "phylogeny for Bayesian estimation of divergence times. Molecular Biology and Evolution "
    "28:2161–2172.",
    "dos Reis et al. 2014": "dos Reis M, Zhu T, Yang Z (2014). The impact of the rate prior on "
    "Bayesian estimation of divergence times with multiple loci. Systematic Biology 63:555–565.",
    "Douglas et al. 2021": "Douglas J, Zhang R, Bouckaert R (2021). Adaptive dating and fast "
    "proposals: revisiting the phylogenetic relaxed clock model. PLoS Computational Biology "
    "17:e1008322.",
    "Drummond et al. 2006": "Drummond AJ, Ho SYW, Phillips MJ, Rambaut A (2006). Relaxed "
    "phylogenetics and dating with confidence. PLoS Biology 4:e88.",
    "Felsenstein 1981": "Felsenstein J (1981). Evolutionary trees from DNA sequences: a maximum "
    "likelihood approach. Journal of Molecular Evolution 17:368–376.",
    "Gill et al. 2013": "Gill MS, Lemey P, Faria NR, Rambaut A, Shapiro B, Suchard MA (2013). "
    "Improving Bayesian population dynamics inference: a coalescent-based model for multiple loci. "
    "Molecular Biology and Evolution 30:713–724.",
    "Guindon 2010": "Guindon S (2010). Bayesian estimation of divergence times from large sequence "
    "alignments. Molecular Biology and Evolution 27:1768–1781.",
    "Kingman 1982": "Kingman JFC (1982). The coalescent. Stochastic Processes and their "
    "Applications 13:235–248.",
    "Lartillot et al. 2016": "Lartillot N, Phillips MJ, Ronquist F (2016). A mixed relaxed clock "
    "model. Philosophical Transactions of the Royal Society B 371:20150132.",
    "Rannala and Yang 2007": "Rannala B, Yang Z (2007). Inferring speciation times under an "
    "episodic molecular clock. Systematic Biology 56:453–466.",
    "Thorne et al. 1998": "Thorne JL, Kishino H, Painter IS (1998). Estimating the rate of "
    "evolution of the rate of molecular evolution. Molecular Biology and Evolution 15:1647–1657.",
    "Yang and Rannala 2006": "Yang Z, Rannala B (2006). Bayesian estimation of species divergence "
    "times under a molecular clock using multiple fossil calibrations with soft bounds. Molecular "
    "Biology and Evolution 23:212–226.",
    "Zhang and Drummond 2020": "Zhang R, Drummond A (2020). Improving the performance of Bayesian "
    "phylogenetic inference under relaxed clock models. BMC Evolutionary Biology 20:54.",
}
_CLOCKS = {
    "mixed": "a mixed relaxed clock (after Lartillot et al. 2016), in which a branch's rate is the "
    "product of an inherited part, whose logarithm takes a heavy-tailed random walk down the tree, "
    "and an independent part of its own",
    "lognormal": "an uncorrelated lognormal relaxed clock (Drummond et al. 2006)",
    "gamma": "an uncorrelated relaxed clock with gamma-distributed rates",
    "strict": "a strict clock",
    "additive": "an additive relaxed clock, whose variance grows in step with a branch's duration",
    "brownian": "an autocorrelated clock in which log rates diffuse (Thorne et al. 1998)",
    "guindon": "an autocorrelated relaxed clock (Guindon 2010)",
}
_TREE_PRIORS = {
    "yule": "a Yule prior",
    "birth-death": "a birth-death prior",
    "coalescent": "a constant-size coalescent prior (Kingman 1982)",
    "skygrid": "a coalescent prior whose population size changes through time (a skygrid; Gill et "
    "al. 2013), conditional on the sampling times",
    "skyline": "a skyline prior (piecewise constant rates of branching and sampling)",
    "uniform": "a uniform prior",
}
_PARAMETERS = {
    "rate": "mean rate",
    "sigma": "spread of branch rates (sigma)",
    "sigma2": "variance of log rates (sigma2)",
    "tau": "spread of inherited rates (tau)",
    "sampled_fraction": "share of living species that were sampled",
}
_ROOTS = {
    "sample": "The position of the root was estimated together with the ages.",
    "keep": "The root was kept on the branch given in the input tree.",
    "midpoint": "The root was fixed on the branch that holds the tree's midpoint.",
}
_MOVES = {
    "nocons": "the standard operators compared by Douglas et al. 2021",
    "cons": "constant-distance operators (Zhang and Drummond 2020; Douglas et al. 2021)",
    "adapt": "adaptively weighted operators (Douglas et al. 2021)",
    "gibbs": "Gibbs updates (Guindon 2010)",
}
_TUNED = "constant-distance proposals (Zhang and Drummond 2020; Douglas et al. 2021)"
_OUTLIERS = {"redate": "dated from the tree", "drop": "removed", "keep": "kept as given"}


def methods(summary: Summary) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    sentences = [
        f"We dated a tree of {summary.tree.num_tips:,} tips with fastdate {__version__}.",
        _data(summary),
        *_model(summary),
        *_time_scale(summary),
        _sampling(summary),
        _pooling(summary),
        "We report posterior means and 95% highest posterior density intervals.",
        "For curves through time we report medians and central intervals." if summary.curve else "",
    ]
    paragraph = re.sub(" +", " ", " ".join(sentences)).strip()
    return paragraph, [full for short, full in _REFERENCES.items() if short in paragraph]


def _data(summary: Summary) -> str:
    settings = summary.settings
    if settings.get("prior_only"):
        return "The branch lengths and any sequences were ignored, so as to sample the prior."
    if settings.get("loci"):
        return (
            f"The data were the branch lengths of {wording.counted(len(summary.loci), 'gene tree')}"
            ". Each informed the path in the species tree that it stands for, as a negative "
            "binomial count whose rate is the product of the locus's, the lineage's (shared by "
            "all loci, under the clock) and its own noise. The loci's rates were integrated out by "
            "Laplace's method. Ages are those of gene divergences: incomplete lineage sorting was "
            "not modelled."
        )
    sites = settings.get("sites")
    over = f" over {sites:,.0f} sites" if isinstance(sites, int | float) else ""
    under = f" under the {settings['model']} model" if settings.get("model") else ""
    return {
        "distances": "Its branch lengths were taken as exact genetic distances.",
        "counts": f"Its branch lengths were taken as Poisson counts of substitutions{over}.",
        "normal": f"The likelihood of the alignment{under} was approximated by a multivariate "
        "normal density of the branch lengths (Thorne et al. 1998; Guindon 2010).",
        "full": f"The likelihood of the alignment was computed{under} (Felsenstein 1981).",
    }.get(settings.get("likelihood", ""), "")


def _model(summary: Summary) -> list[str]:
    settings = summary.settings
    clock = _CLOCKS.get(settings.get("clock", ""))
    prior = _TREE_PRIORS.get(settings.get("tree_prior", ""))
    sentences = [f"We used {clock}."] if clock else []
    if (clocks := settings.get("num_clocks") or 1) > 1:
        sentences.append(f"Each of the {clocks:,} partitions had its own mean, spread and rates.")
        if settings.get("clock") == "mixed":
            sentences.append(
                "They shared the inherited part, as a normal walk, and a further lineage effect."
            )
    sentences += [f"Node ages had {prior}."] if prior else []
    if sets := settings.get("shared_ages"):
        sentences.append(f"In {wording.counted(sets, 'set')} of nodes, all were held to one age.")
    if settings.get("mcmctree"):
        sentences.append(
            "The model was that of MCMCTree (Yang and Rannala 2006; Rannala and Yang 2007; dos "
            "Reis and Yang 2011; dos Reis et al. 2014), as the control file states it."
        )
    for key, subject in _PARAMETERS.items():
        estimate = summary.parameters.get(key)
        if estimate and wording.is_fixed(estimate):
            sentences.append(f"The {subject} was fixed at {estimate.mean:g}.")
        elif estimate and (stated := settings.get("priors", {}).get(key)):
            rounded = re.sub(r"\d*\.\d{7,}", lambda match: f"{float(match[0]):.4g}", stated)
            sentences.append(f"The prior on the {subject} was {rounded}.")
    if settings.get("outgroup"):
        sentences.append("The tree was rooted with an outgroup.")
    else:
        sentences.append(_ROOTS.get(settings.get("root", ""), ""))
    if settings.get("topology") == "sample":
        sentences.append("The topology was sampled too.")
    return sentences


def _time_scale(summary: Summary) -> list[str]:
    if summary.time_unit == wording.RELATIVE:
        return ["Ages are relative, in expected substitutions per site."]
    sources = []
    if summary.origin is not None or summary.signal:
        sources.append(f"the sampling {'ages' if summary.origin is None else 'dates'} of the tips")
    if summary.calibrations:
        sources.append(wording.counted(len(summary.calibrations), "node calibration"))
    sentences = [f"The time scale came from {' and '.join(sources) or 'the given rate'}."]
    if summary.calibrations and summary.settings.get("calibration_prior") == "condition":
        sentences.append("The tree prior was conditioned on the calibrated ages, as in MCMCTree.")
    for action, done in _OUTLIERS.items():
        if count := sum(outlier.action == action for outlier in summary.outliers):
            tips = "One tip whose date" if count == 1 else f"A total of {count:,} tips whose dates"
            verb = "was" if count == 1 else "were"
            sentences.append(f"{tips} disagreed with the clock {verb} {done}.")
    return sentences


def _pooling(summary: Summary) -> str:
    if not (count := summary.settings.get("pool")):
        return ""
    return (
        f"This was done for each of {count:,} replicate trees, whose draws were pooled with equal "
        "weight and summarised as common-ancestor ages on the maximum clade credibility tree."
    )


def _sampling(summary: Summary) -> str:
    if summary.approximate:
        return f"The posterior was approximated in the program's quick mode (seed {summary.seed})."
    moves = _MOVES.get(summary.settings.get("moves", ""), _TUNED)
    if any("hamiltonian" in move.name.lower() for move in summary.moves):
        moves = f"Hamiltonian moves of all ages at once and {moves}"
    count = summary.settings.get("chains") if summary.settings.get("pool") else None
    chains = wording.counted(count or len(summary.chains), "Markov chain")
    run = f"We ran {chains} (seed {summary.seed}) with {moves}"
    if not summary.converged:
        return f"{run}. The run ended before it had converged."
    target = summary.settings.get("ess")
    reached = f"{target:g}" if target else "its target"
    named = ", ".join(wording.watched(summary)).replace("_", " ")
    judged = " and ".join(filter(None, [named, "99% of node ages"]))
    return (
        f"{run}, until the effective sample size reached {reached} for {judged}, with split "
        "R-hat at most 1.05."
    )
