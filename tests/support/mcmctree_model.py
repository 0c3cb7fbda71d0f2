"""A five-tip analysis for the chain with several clocks, and its posterior by importance sampling.

Nothing here calls the package's densities. Rates are simulated from their priors, ages are drawn
uniformly and weighted by the published formulas, and the likelihood's derivatives are numerical.
"""

import itertools
import math

import numpy as np
from scipy import special, stats

from fastdate._errors import Remarks
from fastdate._mcmc.diagnostics import mean_ess
from fastdate._options import Options
from fastdate._run.mcmctree import follow
from fastdate._run.partitions import first_chains
from fastdate._run.prepare import prepare

# (((a,b),c),(d,e)): tips 0 to 4, then ab, abc, de and the root.
PARENT = [5, 5, 6, 7, 7, 6, 8, 8]
CHILDREN = {8: (6, 7), 7: (3, 4), 6: (5, 2), 5: (0, 1)}
CLADES = {5: (0, 1), 6: (0, 2), 7: (3, 4), 8: (0, 4)}
# Each locus's tree, and the branches that its edges span, in the order in which they are written.
LOCI = [
    ("(({a}:%f,{b}:%f):%f,{c}:%f,({d}:%f,{e}:%f):%f);", [[0], [1], [5], [2], [3], [4], [6, 7]]),
    ("({a}:%f,{c}:%f,({d}:%f,{e}:%f):%f);", [[0, 5], [2], [3], [4], [6, 7]]),
]
PREORDER = [[2, 0, 1, 3, 6, 4, 5], [0, 1, 4, 2, 3]]
LENGTHS = [np.array([0.1, 0.2, 0.0, 0.15, 0.2, 0.1, 0.4]), np.array([0.3, 0.4, 0.1, 0.25, 0.5])]
SITES = 5
PLAIN = {name: name for name in "abcde"}


def expansion(locus):
    """A gradient and a Hessian like those of a short alignment, with a slope at the empty edge."""
    lengths = LENGTHS[locus]
    scale = np.sqrt(SITES / np.maximum(lengths, 0.1))
    apart = np.abs(np.subtract.outer(*[np.arange(len(lengths))] * 2))
    return np.where(lengths > 0, 0.5, -SITES), -np.outer(scale, scale) * 0.35**apart


def hessian_file(names=PLAIN):
    text = ""
    for locus, ((newick, edges), order) in enumerate(zip(LOCI, PREORDER, strict=True)):
        gradient, hessian = expansion(locus)
        rows = [LENGTHS[locus][order], gradient[order], *hessian[order][:, order]]
        lines = [" ".join(f"{x:.8f}" for x in row) for row in rows]
        tree = newick.format(**names) % tuple(LENGTHS[locus])
        text += f"\n{(len(edges) + 3) // 2}\n\n{tree}\n\n{lines[0]}\n\n{lines[1]}\n\nHessian\n\n"
        text += "\n".join(lines[2:]) + "\n"
    return text


def write_control(folder, tree, lines, names=PLAIN):
    (folder / "in.BV").write_text(hessian_file(names))
    (folder / "species.tree").write_text(f"5 1\n{tree}\n")
    (folder / "mcmctree.ctl").write_text(f"treefile = species.tree\n{lines}\n")
    return folder / "mcmctree.ctl"


def job_of(control, **options):
    (tree,), options = follow(control, Options(seed=1, **options), remarks := Remarks())
    return prepare(tree, None, options, remarks)


def warmed_chain(job, seed=1):
    (chain,) = first_chains(job, [np.random.default_rng(seed)])
    for step in range(30):
        chain.advance(10, 0.6 / math.sqrt(1 + step))
    return chain


def ancestors(parent):
    """The chain's index of each of `CLADES`."""

    def lineage(node):
        return list(itertools.takewhile(lambda v: v >= 0, _climb(parent, node)))

    return [next(v for v in lineage(a) if v in lineage(b)) for a, b in CLADES.values()]


def _climb(parent, node):
    while True:
        yield node
        node = parent[node]


def sample(chain, draws, thinning=3):
    """Columns: the four ages, each locus's mean rate and sigma, and its rate on the first tip."""
    inner, count = ancestors(chain.ages.nodes["parent"]), chain.rates.model["num_partitions"]
    rows = []
    for _ in range(draws):
        chain.advance(thinning, 0.0)
        clocks, first = chain.rates.clocks[:count], chain.rates.branches["log_rate"][::9][:count]
        rows.append(
            [*chain.ages.nodes["age"][inner], *np.log(chain.mean_rates()), *clocks["sigma"], *first]
        )
    return np.array(rows)


def worst_error(drawn, values, log_weights):
    """Of the columns' means and spreads, in standard errors of both estimates together."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 1000, "too few effective draws to judge by"
    worst = 0.0
    for own, theirs in zip(drawn.T, values.T, strict=True):
        if np.ptp(own) < 1e-9:
            continue
        centre = weights @ theirs
        for x, y in ((own, theirs), (np.abs(own - centre), np.abs(theirs - centre))):
            mean = weights @ y
            variance = weights**2 @ (y - mean) ** 2 + x.var() / mean_ess(x[None])
            worst = max(worst, abs(x.mean() - mean) / math.sqrt(variance))
    return worst


def uniform_ages(rng, size, root=(0.6, 1.6), tips=(0, 0, 0, 0, 0), shared=False):
    """Rows of all nine ages, and log weights that make them flat over the ages in order."""
    ages = np.zeros((size, 9))
    ages[:, :5], ages[:, 8] = tips, rng.uniform(*root, size)
    oldest = {5: max(tips[:2]), 6: max(tips[:3]), 7: max(tips[3:])}
    log_weights = np.zeros(size)
    for node in (6, 5) if shared else (6, 5, 7):
        room = ages[:, PARENT[node]] - oldest[node]
        ages[:, node] = oldest[node] + room * rng.random(size)
        log_weights += np.log(room)
    if shared:
        ages[:, 7] = ages[:, 5]
    return ages, log_weights


def yang_rannala(ages, calibrated, birth, death, sampled, conditioned):
    """log K: the birth-death kernel's density of the three inner ages, given the root's."""

    def cumulative(t):
        if np.all(birth == death):
            return t / (1 + sampled * birth * t)
        e = np.exp((death - birth) * t)
        return (1 - e) / (sampled * birth + (birth * (1 - sampled) - death) * e)

    whole = cumulative(ages[:, 8])
    free = [node for node in (5, 6, 7) if not (conditioned and node in calibrated)]
    slopes = (cumulative(ages[:, free].T + 1e-6) - cumulative(ages[:, free].T - 1e-6)) / 2e-6
    total = np.log(slopes / whole).sum(axis=0)
    ends = np.sort(ages[:, [0, *calibrated, 8]], axis=1)
    for low, high in zip(ends.T, ends.T[1:], strict=False) if conditioned else ():
        k = ((ages[:, free] > low[:, None]) & (ages[:, free] < high[:, None])).sum(axis=1)
        total += special.gammaln(k + 1) - k * np.log((cumulative(high) - cumulative(low)) / whole)
    return total


def stadler_yang(ages, birth, death, sampled, sampling):
    """Their first approach: each split's kernel is cut at the older of its neighbouring tips."""
    c1 = math.sqrt((birth - death - sampling) ** 2 + 4 * birth * sampling)
    c2 = -(birth - death - 2 * birth * sampled - sampling) / c1

    def g(t):
        return np.exp(-c1 * t) * (1 - c2) + 1 + c2

    total = 0.0
    for node, neighbours in {5: [0, 1], 6: [1, 2], 7: [3, 4]}.items():
        t, cut = ages[:, node], ages[:, neighbours].max(axis=1)
        total += -c1 * t - 2 * np.log(g(t)) - np.log(np.abs(1 / g(ages[:, 8]) - 1 / g(cut)))
    return total


def gamma_dirichlet(rng, size, loci, shape, rate, concentration, independent=False):
    mean = rng.gamma(shape, 1 / rate, (size, 1))
    if independent:
        return mean * rng.gamma(concentration, 1 / concentration, (size, loci))
    return mean * loci * rng.dirichlet([concentration] * loci, size)


def durations(ages):
    return ages[:, PARENT] - ages[:, :8]


def walk(rng, variances, drift):
    """At the middle of each branch, from 0 at the root; a whole branch adds its `variances`."""
    at = {8: 0.0}
    middles = np.empty_like(variances)
    for node, children in CHILDREN.items():
        for child in children:
            half = variances[:, child] / 2
            first, second = rng.normal(-drift * half, np.sqrt(half), (2, len(half)))
            middles[:, child], at[child] = at[node] + first, at[node] + first + second
    return middles


def log_factors(rng, clock, ages, variance):
    """Of each branch's rate over the mean. `variance` is by draw, or by draw and branch."""
    variance = np.broadcast_to(variance.reshape(len(ages), -1), (len(ages), 8))
    if clock == "strict":
        return np.zeros_like(variance)
    if clock == "brownian":
        return walk(rng, variance * durations(ages), 0.5)
    if clock == "gamma":
        shape = 1 / variance  # a gamma of small shape is a larger one times a power of a uniform
        return np.log(rng.gamma(shape + 1) / shape) + np.log(rng.random(shape.shape)) / shape
    return rng.normal(-variance / 2, np.sqrt(variance))


def edge_lengths(locus, ages, log_rates):
    distances = np.exp(log_rates) * durations(ages)
    return np.column_stack([distances[:, spanned].sum(axis=1) for spanned in LOCI[locus][1]])


def approximate_likelihood(locus, lengths, transform):
    peak, (gradient, hessian) = LENGTHS[locus], expansion(locus)
    offset = np.where(peak < 1e-5, 0.1, 0.0)
    u, b = {
        0: (lambda b: b, lambda u: u),
        1: (np.sqrt, np.square),
        2: (lambda b: np.log(b + offset), lambda u: np.exp(u) - offset),
        3: (
            lambda b: 2 * np.arcsin(np.sqrt(0.75 * (1 - np.exp(-b / 0.75)))),
            lambda u: -0.75 * np.log(1 - np.sin(u / 2) ** 2 / 0.75),
        ),
    }[transform]
    below, here, above = (b(u(peak) + step) for step in (-1e-4, 0.0, 1e-4))
    first, second = (above - below) / 2e-4, (above - 2 * here + below) / 1e-8
    curvature = hessian * np.outer(first, first) + np.diag(gradient * second)
    z = u(lengths) - u(peak)
    return z @ (gradient * first) + 0.5 * ((z @ curvature) * z).sum(axis=1)


def flat_between(x, low, high):
    return stats.uniform(low, high - low).logpdf(x)
