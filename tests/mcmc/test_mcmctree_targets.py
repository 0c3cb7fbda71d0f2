"""The chain with several clocks, held to posteriors that are computed without it."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from fastdate._errors import Remarks
from fastdate._mcmc.partitions.density import refresh_rates
from fastdate._model.density import refresh
from fastdate._options import Options
from fastdate._read.calibrations.mcmctree import first_tree
from fastdate._run.prepare import prepare
from tests.support import mcmctree_model as reference
from tests.support.mcmctree_model import job_of, sample, warmed_chain, worst_error, write_control

SIZE, DRAWS = 200_000, 3000
RIGHT, WRONG = 4.5, 6.0  # standard errors
ROOT = "'B(0.6,1.6,1e-300,1e-300)'"
TREE = f"(((a,b)'G(4,10)',c),(d,e)'B(0.2,0.9,1e-300,1e-300)'){ROOT};"
CLOCKS = {1: "strict", 2: "lognormal", 3: "brownian"}


def calibrations(ages):
    return stats.gamma(4, scale=0.1).logpdf(ages[:, 5]) + reference.flat_between(
        ages[:, 7], 0.2, 0.9
    )


def columns(ages, means, variances, log_rates):
    first = np.column_stack([rates[:, 0] for rates in log_rates])
    return np.column_stack([ages[:, 5:], np.log(means), np.sqrt(variances), first])


def mcmctree_rates(rng, ages, clock, loci=2, independent=False):
    means = reference.gamma_dirichlet(rng, len(ages), loci, 12, 30, 6, independent)
    variances = reference.gamma_dirichlet(rng, len(ages), loci, 4, 10, 2, independent)
    log_rates = [
        np.log(means[:, [k]]) + reference.log_factors(rng, clock, ages, variances[:, k])
        for k in range(loci)
    ]
    return columns(ages, means, variances, log_rates), log_rates


def likelihood(ages, log_rates, transform):
    return sum(
        reference.approximate_likelihood(k, reference.edge_lengths(k, ages, rates), transform)
        for k, rates in enumerate(log_rates)
    )


def assert_scores_are_current(chain):
    s, p = chain.ages, chain.rates
    kept = [chain.mean_rates(), p.branches["score"].copy(), p.pull.copy(), p.edges["length"].copy()]
    kept += [p.clocks["log_likelihood"].copy(), s.kernel["score"]]
    refresh(s), refresh_rates(s, p)
    fresh = chain.mean_rates(), p.branches["score"], p.pull, p.edges["length"]
    for old, new in zip(kept, [*fresh, p.clocks["log_likelihood"], s.kernel["score"]], strict=True):
        np.testing.assert_allclose(old, new, rtol=1e-7, atol=1e-7)


def hold_some_lengths(chain):
    """Any plan must give the same posterior. With so few data, warm-up would hold no length."""
    branches = chain.rates.branches
    branches["carry"][(branches["edge"] >= 0) & (branches["edge"] % 2 == 0)] = 0.0


@pytest.mark.parametrize(
    ("clock", "transform", "independent", "birth_death"),
    [
        (1, 0, 0, (2, 1, 0.3, "C")),
        (2, 3, 0, (1, 1, 0.5, "")),
        (2, 2, 1, (1, 3, 0.5, "M")),
        (3, 1, 0, (3, 1, 0.9, "conditional")),
    ],
)
def test_mcmctree_posteriors(tmp_path, clock, transform, independent, birth_death):
    lines = f"""ndata = 2
        usedata = 2 in.BV {transform}
        clock = {clock}
        BDparas = {" ".join(map(str, birth_death))}
        rgene_gamma = 12 30 6 {independent}
        sigma2_gamma = 4 10 2"""
    chain = warmed_chain(job_of(write_control(tmp_path, TREE, lines)))
    if clock > 1:
        hold_some_lengths(chain)
    drawn = sample(chain, DRAWS)
    assert_scores_are_current(chain)

    rng = np.random.default_rng(clock)
    ages, flat = reference.uniform_ages(rng, SIZE)
    values, log_rates = mcmctree_rates(rng, ages, CLOCKS[clock], independent=independent)
    rest = flat + calibrations(ages) + likelihood(ages, log_rates, transform)
    conditioned = birth_death[3] != "M"
    right, wrong = (
        rest + reference.yang_rannala(ages, [5, 7], *birth_death[:3], flag)
        for flag in (conditioned, not conditioned)
    )
    assert worst_error(drawn, values, right) < RIGHT
    assert worst_error(drawn, values, wrong) > WRONG


def test_nodes_that_share_an_age(tmp_path):
    tree = f"(((a,b)[#1 G{{4,10}}],c),(d,e)'G(4,10) #1'){ROOT};"
    lines = "ndata=2\nusedata=2\nclock=2\nduplication=1\nBDparas=9 1 1\n"
    lines += "rgene_gamma = 12 30 6\nsigma2_gamma = 4 10 2"
    drawn = sample(warmed_chain(job_of(write_control(tmp_path, tree, lines))), DRAWS)
    assert np.array_equal(drawn[:, 0], drawn[:, 2])

    rng = np.random.default_rng(1)
    ages, flat = reference.uniform_ages(rng, SIZE, shared=True)
    values, log_rates = mcmctree_rates(rng, ages, "lognormal")
    once = stats.gamma(4, scale=0.1).logpdf(ages[:, 5])
    right = flat + once + likelihood(ages, log_rates, 3)
    assert worst_error(drawn, values, right) < RIGHT
    assert worst_error(drawn, values, right + once) > WRONG


def test_dated_tips_in_the_files_own_unit(tmp_path):
    years = dict(zip("abcde", (2000, 1975, 1990, 1960, 1995), strict=True))
    names = {name: f"{name}_{year}" for name, year in years.items()}
    tree = "((({a},{b}),{c}),({d},{e}));".format(**names)
    lines = f"ndata=2\nusedata=2\nclock=3\nTipDate = 1 100\nRootAge = {ROOT}\n"
    lines += "BDparas = 4 1 0 1.8\nrgene_gamma = 12 30 6\nsigma2_gamma = 4 10 2"
    drawn = sample(warmed_chain(job_of(write_control(tmp_path, tree, lines, names))), DRAWS)
    drawn[:, :4] /= 100
    drawn[:, [4, 5, 8, 9]] += np.log(100)
    drawn[:, 6:8] *= 10

    rng = np.random.default_rng(1)
    tips = [(2000 - year) / 100 for year in years.values()]
    ages, flat = reference.uniform_ages(rng, SIZE, tips=tips)
    values, log_rates = mcmctree_rates(rng, ages, "brownian")
    rest = flat + likelihood(ages, log_rates, 1)
    assert worst_error(drawn, values, rest + reference.stadler_yang(ages, 4, 1, 0, 1.8)) < RIGHT
    assert worst_error(drawn, values, rest + reference.stadler_yang(ages, 1, 1, 0, 0.1)) > WRONG


@pytest.mark.parametrize(
    ("clock", "rate"),
    [
        ("mixed", "gamma(12,0.035)"),
        ("gamma", 0.4),
        ("additive", "gamma(12,0.035)"),
        ("brownian", 0.4),
    ],
)
def test_separate_clocks_under_fastdates_own_priors(tmp_path, clock, rate):
    (tmp_path / "in.BV").write_text(reference.hessian_file())
    options = Options(
        hessian=tmp_path / "in.BV",
        clocks="separate",
        clock=clock,
        rate=rate,
        sigma="uniform(0.2,0.8)",
        birth_rate=2,
        seed=1,
    )
    job = prepare(first_tree(TREE, "tree"), None, options, Remarks())
    chain = warmed_chain(job)
    hold_some_lengths(chain)
    drawn = sample(chain, DRAWS)
    assert_scores_are_current(chain)

    rng = np.random.default_rng(2)
    ages, flat = reference.uniform_ages(rng, SIZE)
    mean = 0.4 if rate == 0.4 else rng.gamma(12, 0.035, (SIZE, 1))
    means = mean * rng.dirichlet([1, 1], SIZE) / job.partitions.weights
    variances = rng.uniform(0.2, 0.8, (SIZE, 2)) ** 2
    typical = chain.rates.clocks["typical_length"]  # constants of the model
    shared = 0.0
    if clock == "mixed":
        inner = dict(zip((5, 6, 7), reference.ancestors(chain.ages.nodes["parent"]), strict=False))
        walked = chain.rates.walked[[inner.get(v, v) for v in range(8)]]
        tau = job.problem.priors["tau"].draw(rng, SIZE)
        shared = reference.walk(rng, np.outer(tau**2, walked), 0.0)
        shared += np.log(np.exp(-shared) @ walked / walked.sum())[:, None]
        shared += reference.log_factors(
            rng, "lognormal", ages, (rng.exponential(0.5, SIZE) + 1e-3) ** 2
        )
    log_rates = []
    for k in range(2):
        relative = means[:, [k]] / typical[k]
        variance = {
            "additive": variances[:, [k]] / (relative * reference.durations(ages)),
            "brownian": variances[:, [k]] * relative,
        }.get(clock, variances[:, k])
        family = "gamma" if clock == "additive" else clock
        own = reference.log_factors(rng, family, ages, variance)
        log_rates.append(np.log(means[:, [k]]) + shared + own)
    values = columns(ages, means, variances, log_rates)
    values[:, 8:], drawn[:, 8:] = np.tanh(values[:, 8:]), np.tanh(drawn[:, 8:])  # long tails

    rest = flat + calibrations(ages)
    for k, partition in enumerate(job.partitions.partitions):
        rest += surrogate_likelihood(partition, k, reference.edge_lengths(k, ages, log_rates[k]))
    right, wrong = (reference.yang_rannala(ages, [], birth, 0, 1, False) for birth in (2, 5))
    assert worst_error(drawn, values, rest + right) < RIGHT
    assert worst_error(drawn, values, rest + wrong) > WRONG


def surrogate_likelihood(partition, locus, lengths):
    """By the formula of `_likelihood/surrogate.py`. The tree's lengths tell its edges apart."""
    found, own = partition.approximation, partition.tree.length[:-1]
    tips = partition.tree.num_tips
    written = [i for i, spanned in enumerate(reference.LOCI[locus][1]) if spanned[0] < 5]
    inner = [int(np.flatnonzero(reference.LENGTHS[locus] == length)[-1]) for length in own[tips:]]
    x = np.maximum(lengths[:, written + inner], 1e-300)
    drop = found.sites * x - found.counts
    drop -= special.xlogy(found.counts, x * found.sites / np.maximum(found.counts, 1e-9))
    z = np.sign(x * found.sites - found.counts) * np.sqrt(2 * np.maximum(drop, 0))
    return z @ found.linear - 0.5 * ((z @ found.values.reshape(len(own), -1)) * z).sum(axis=1)


def k80_likelihood(sequences, distances, kappa):
    """Felsenstein's pruning on the rooted tree, for each draw."""
    beta = distances / (kappa[:, None] + 2)
    slow, fast = np.exp(-4 * beta) / 4, np.exp(-2 * (kappa[:, None] + 1) * beta) / 2
    total = 0.0
    for pattern, same in itertools.groupby(sorted(zip(*sequences, strict=True))):
        below = {
            tip: np.array([[base in (x, "-")] for x in "ACGT"], float)
            for tip, base in enumerate(pattern)
        }
        for node, children in reversed(reference.CHILDREN.items()):
            below[node] = 1.0
            for child in children:
                own, partner = below[child], below[child][[2, 3, 0, 1]]
                everything = own.sum(axis=0)
                below[node] = below[node] * (
                    everything / 4
                    + slow[:, child] * (2 * (own + partner) - everything)
                    + fast[:, child] * (own - partner)
                )
        total += len(list(same)) * np.log(below[8].sum(axis=0))
    return total


def test_the_exact_likelihood_of_two_loci(tmp_path):
    loci = [
        ["AAAAAAAACGTTAA", "AAAAAAAACGTCAA", "AAAAAAAGCGTTAC", "AAAAAAAATATTAA", "AAAAAAAATATTGA"],
        ["CCCCCCAGT", "---------", "CCCCCCAAT", "CCCCCCTGC", "CCCCCTTGC"],
    ]
    with open(tmp_path / "loci.phy", "w") as file:
        for locus in loci:
            rows = [
                f"{name}  {row}\n"
                for name, row in zip("abcde", locus, strict=True)
                if "-" not in row
            ]
            file.write(f"{len(rows)} {len(locus[0])}\n{''.join(rows)}\n")
    lines = "seqfile = loci.phy\nndata=2\nusedata=1\nclock=2\nmodel=1\nkappa_gamma = 6 2\n"
    lines += "BDparas = 1 1 0.5 M\nrgene_gamma = 12 30 6\nsigma2_gamma = 4 10 2"
    chain = warmed_chain(job_of(write_control(tmp_path, TREE, lines)))
    rows = [[*sample(chain, 1, 1)[0], *np.concatenate(chain.thetas)] for _ in range(2500)]

    rng, size = np.random.default_rng(1), 100_000
    ages, flat = reference.uniform_ages(rng, size)
    values, log_rates = mcmctree_rates(rng, ages, "lognormal")
    kappas = rng.gamma(6, 1 / 2, (size, 2))
    prior = flat + calibrations(ages) + reference.yang_rannala(ages, [], 1, 1, 0.5, False)
    first, second = (
        k80_likelihood(locus, np.exp(rates) * reference.durations(ages), kappa)
        for locus, rates, kappa in zip(loci, log_rates, kappas.T, strict=True)
    )
    values = np.column_stack([values, np.log(kappas)])
    assert worst_error(np.array(rows), values, prior + first + second) < RIGHT
    assert worst_error(np.array(rows), values, prior + first) > WRONG
