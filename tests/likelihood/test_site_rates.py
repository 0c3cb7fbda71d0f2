"""+R and +ASC: their likelihoods, derivatives, simulations and posteriors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fastdate
from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import unrooted_binary
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._likelihood.fit_files.saved import write_fit
from fastdate._likelihood.fitting import curvature
from fastdate._likelihood.fitting.build import build_tree
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.fitting.scores import gradient
from fastdate._likelihood.models.parameters import FreeRates
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.surrogate import fitted_surrogate
from fastdate._read.alignments.alignment import DNA, Partition, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_one_tree
from fastdate._simulate.sequences import simulate_alignment, write_fasta
from fastdate._tree import Tree
from tests.support.pruning import gtr, plain_log_likelihood, random_tree

NONE = np.empty(0)
FREE = "R3{.5,.1,.3,1,.2,3.25}"  # the mean rate is 1
PLAIN = {"exchange": gtr(1, 3, 1, 1, 3), "frequencies": [0.4, 0.1, 0.2, 0.3]}
PLAIN |= {"rates": [0.1] * 5 + [1] * 3 + [3.25] * 2}
STATED = "HKY{3}+F{.4,.1,.2,.3}+" + FREE


def likelihood_of(alignment, text, tree):
    return Likelihood(compress(alignment), model_for(alignment, text, Remarks()), tree)


def fitted(alignment, text, tree, remarks=None):
    remarks = remarks or Remarks()
    return fit(compress(alignment), model_for(alignment, text, remarks), tree, remarks)


def plain_conditional(tree, codes):
    constant = [np.eye(4)[[state] * tree.num_tips][:, None] for state in range(4)]
    share = sum(np.exp(plain_log_likelihood(tree, column, **PLAIN)) for column in constant)
    whole = plain_log_likelihood(tree, DNA.allowed[codes], **PLAIN)
    return whole - codes.shape[1] * np.log1p(-share)


@pytest.mark.parametrize(("tips", "sites"), [(3, 30), (12, 900), (100, 8)])
def test_they_match_the_plain_reference(tips, sites):
    rng = np.random.default_rng(tips)
    tree = random_tree(tips, rng, 0.3)
    alignment = simulate_alignment(tree, STATED + "+ASC", sites, rng)
    lengths, allowed = tree.length[:-1], DNA.allowed[alignment.codes]
    found = likelihood_of(alignment, STATED + "+I{.2}", tree).log_likelihood(lengths, NONE)
    assert found == pytest.approx(plain_log_likelihood(tree, allowed, **PLAIN, invariant=0.2))
    likelihood = likelihood_of(alignment, STATED + "+ASC", tree)
    expected = pytest.approx(plain_conditional(tree, alignment.codes), abs=1e-7)
    assert likelihood.log_likelihood(lengths, NONE) == expected
    assert likelihood.by_pattern(lengths, NONE) @ likelihood.patterns.weights == expected
    value, _ = likelihood.update_branches(lengths, NONE, np.tile([0, 5, 0], (len(lengths), 1)), rng)
    assert value == pytest.approx(plain_conditional(tree, alignment.codes), abs=1e-7)


def test_sites_that_turn_constant_when_a_tip_is_dropped_do_not_count():
    rng = np.random.default_rng(1)
    alignment = simulate_alignment(random_tree(5, rng), STATED + "+ASC", 200, rng)
    model, tree = model_for(alignment, STATED + "+ASC", Remarks()), random_tree(4, rng)
    fewer = replace(alignment, names=tree.names, codes=alignment.codes[:4])
    variable = fewer.codes[:, np.ptp(fewer.codes, axis=0) > 0]
    found = Likelihood(compress(fewer), model, tree).log_likelihood(tree.length[:-1], NONE)
    assert variable.shape[1] < 200 and found == pytest.approx(plain_conditional(tree, variable))


@pytest.mark.parametrize(
    ("truth", "texts"),
    [("K80{3}", ["TIM2e+I+R3", "TPM3u+F+ASC+R2", "JC+ASC+G"]), ("WAG", ["mtMAM+ASC+R2"] * 2)],
)
def test_the_gradient_and_hessian_match_differences(truth, texts):
    rng = np.random.default_rng(2)
    tree = random_tree(5, rng, 0.2)
    parts = [Partition(str(p), np.arange(p, 150, len(texts)), x) for p, x in enumerate(texts)]
    alignment = replace(simulate_alignment(tree, truth + "+ASC", 150, rng), partitions=parts)
    likelihood = likelihood_of(alignment, None, tree)
    x = np.append(tree.length[:-1], likelihood.model.start() + 0.2)
    here = gradient(likelihood, x[:7], x[7:])
    second = curvature.hessian(likelihood, x[:7], x[7:], here)

    def at(y):
        return likelihood.log_likelihood(y[:7], y[7:])

    steps = np.append(x[:7], np.ones(len(x) - 7)) * 1e-3
    shifts = np.diag(steps)
    first = [(at(x + a) - at(x - a)) / 2 for a in shifts] / steps
    twice = [
        [at(x + a + b) - at(x + a - b) - at(x - a + b) + at(x - a - b) for a in shifts]
        for b in shifts
    ] / (4 * np.outer(steps, steps))
    assert here.gradient == pytest.approx(first, rel=1e-4, abs=2e-3)
    assert second[:7, :7] == pytest.approx(twice[:7, :7], rel=1e-4, abs=0.01)
    assert second == pytest.approx(twice, rel=3e-3, abs=0.03)
    by_edge = sum(s @ likelihood.patterns.weights[i] for i, s in likelihood.scores(x[:7], x[7:]))
    assert by_edge == pytest.approx(here.gradient[:7])


@pytest.mark.parametrize("terms", ["", "+ASC"])
def test_simulated_patterns_have_their_likelihoods(terms):
    rng = np.random.default_rng(3)
    tree = random_tree(3, rng, 0.4)
    codes = simulate_alignment(tree, STATED + terms, 60_000, rng).codes
    counts = np.bincount(np.array([16, 4, 1]) @ codes, minlength=64)
    kept = np.arange(64) % 21 > 0 if terms else np.ones(64, bool)
    assert counts[kept].sum() == 60_000

    def p_value(rates):
        columns = [np.eye(4)[list(states)][:, None] for states in np.ndindex(4, 4, 4)]
        plain = PLAIN | {"rates": rates}
        shares = np.exp([plain_log_likelihood(tree, column, **plain) for column in columns])[kept]
        return stats.chisquare(counts[kept], shares / shares.sum() * 60_000).pvalue

    assert p_value(PLAIN["rates"]) > 1e-3 > 1e-6 > p_value([0.1, 1, 1, 1.9])


def test_a_tree_too_short_for_variable_sites_is_refused():
    rng = np.random.default_rng(4)
    with pytest.raises(InputError, match="too few to draw"):
        simulate_alignment(random_tree(3, rng, 1e-7), "JC+ASC", 10, rng)


def test_the_prior_on_free_rates_is_the_one_described():
    """For two categories, (u[1] - u[0]) / sum(u) has the density 3 x^2."""
    rng = np.random.default_rng(5)
    two, four = (
        np.array([group.values(group.draw(rng)) for _ in range(2000)])
        for group in map(FreeRates.of, (2, 4))
    )
    gap = (two[:, 3] - two[:, 2]) / two[:, 2:].sum(axis=1)
    assert stats.kstest(gap, stats.beta(3, 1).cdf).pvalue > 1e-3
    assert stats.kstest(gap, stats.beta(2, 1).cdf).pvalue < 1e-6
    assert all(stats.kstest(w, stats.beta(1, 3).cdf).pvalue > 1e-3 for w in four.T[:4])
    assert (np.diff(four[:, 4:]) > 0).all()
    assert (four[:, :4] * four[:, 4:]).sum(axis=1) == pytest.approx(1)


def test_free_rates_are_recovered():
    rng = np.random.default_rng(6)
    tree = random_tree(16, rng, 0.15)
    found = fitted(simulate_alignment(tree, "JC+R2{.7,.25,.3,2.75}", 3000, rng), "JC+R2", tree)
    assert found.model.values(found.theta) == pytest.approx([0.7, 0.3, 0.25, 2.75], rel=0.1)


def around_the_centre(alignment, text, tree, noises):
    """The exact log posterior over the surrogate's, both taken as 0 at the fit."""
    found, likelihood = fitted(alignment, text, tree), likelihood_of(alignment, text, tree)
    surrogate, model = fitted_surrogate(found), found.model
    centre = surrogate.theta + surrogate.follows @ surrogate.curves.deviates(found.lengths)
    exact = [
        likelihood.log_likelihood(found.lengths, theta) + model.log_prior(theta)
        for theta in [found.theta, *(centre + noises @ surrogate.spread.T)]
    ]
    return exact[1:] - np.array(exact[0]) + (noises**2).sum(axis=1) / 2


@pytest.mark.parametrize("truth", ["JC+R2{.7,.25,.3,2.75}", "JC+G16{.5}"])
def test_spare_categories_leave_the_surrogate_on_the_ridge(truth):
    rng = np.random.default_rng(6)
    tree = random_tree(16, rng, 0.15)
    alignment = simulate_alignment(tree, truth, 3000, rng)
    assert around_the_centre(alignment, "JC+R5", tree, np.zeros((1, 8)))[0] > -1


def test_the_anoles_posterior_is_close_to_normal_under_five_free_rates(real_data):
    tree = unrooted_binary(read_one_tree(real_data / "anolis/tree.nwk", Remarks()))
    alignment = read_alignment(real_data / "anolis/alignment.fasta", Remarks(), tips=tree.names)
    noises = np.random.default_rng(1).normal(size=(100, 13))
    assert around_the_centre(alignment, "GTR+F+R5", tree, noises).std() < 2


def test_variable_sites_give_the_whole_alignments_lengths(tmp_path):
    rng, remarks = np.random.default_rng(7), Remarks()
    tree = random_tree(10, rng, 0.04)
    whole = simulate_alignment(tree, "K80{3}", 8000, rng)
    variable = replace(whole, codes=whole.codes[:, np.ptp(whole.codes, axis=0) > 0])
    write_fit(fitted(variable, "K80+ASC", tree, remarks), tmp_path / "saved")
    found = read_fit(tmp_path / "saved", Remarks(), tree)
    error = np.sqrt(np.linalg.inv(-found.hessian)[:17, :17].sum())
    total = tree.length.sum()
    assert abs(found.lengths.sum() - total) < 4 * error < 0.2 * total
    assert found.sites == pytest.approx(8000, rel=4 * error / total) and not remarks.warnings
    assert fitted(variable, "K80", tree).lengths.sum() > 1.5 * total
    built = build_tree(compress(variable), found.model, tree.names, Remarks())
    assert fitted(variable, "K80+ASC", built).log_likelihood > found.log_likelihood - 0.01


def test_sites_that_changed_once_leave_the_scale_unknown():
    rng, remarks = np.random.default_rng(8), Remarks()
    tree = random_tree(8, rng)
    below = np.eye(tree.num_nodes, 8, dtype=np.uint8)
    for node in range(tree.root):
        below[tree.parent[node]] += below[node]
    counts = rng.integers(5, 30, 13)
    codes = np.repeat(below[:-1], counts, axis=0).T
    alignment = replace(simulate_alignment(tree, "JC", 1, rng), codes=codes)
    found = fitted(alignment, "JC+ASC", tree, remarks)
    assert ["close to arbitrary" in warning for warning in remarks.warnings] == [True]
    assert found.lengths / found.lengths.sum() == pytest.approx(counts / counts.sum(), rel=0.03)
    assert np.linalg.eigvalsh(fitted_surrogate(found).links()).min() > 0


@pytest.mark.parametrize(
    ("text", "moves"), [("JC+R2", None), ("K80+ASC+" + FREE, None), ("K80+ASC+" + FREE, "cons")]
)
def test_dating_samples_their_posterior(tmp_path, text, moves):
    """With the ages and the branches' rates fixed, only the model's parameters are left."""
    rng = np.random.default_rng(9)
    (tmp_path / "tree.nwk").write_text("((a:.3,b:.3):.2,(c:.3,d:.3):.2);")
    tree = Tree(list("abcd"), np.array([4, 4, 5, 5, 5, -1]), np.array([0.3] * 4 + [0.4, 0]))
    truth = "JC+R2{.7,.25,.3,2.75}" if text == "JC+R2" else text.replace("K80", "K80{4}")
    alignment = simulate_alignment(tree, truth, 2000, rng)
    write_fasta(alignment, tmp_path / "sites.fasta")
    clock = {"clock": "lognormal", "sigma": 0.005} if moves else {"clock": "strict"}
    result = fastdate.date(
        tmp_path / "tree.nwk", alignment=tmp_path / "sites.fasta", model=text, moves=moves,
        calibrate={("a", "b"): 3, ("c", "d"): 3, ("a", "c"): 5}, rate=0.1, root="keep",
        tree_prior="yule", likelihood="full", seed=1, threads=1, **clock,
    )  # fmt: skip
    assert result.converged

    def errors(text, stretch):
        likelihood, lengths = likelihood_of(alignment, text, tree), tree.length[:-1] * stretch
        model, axis = likelihood.model, np.arange(-2, 3, 0.04 * likelihood.model.size)
        grid = np.stack(np.meshgrid(*[axis] * model.size), axis=-1).reshape(-1, model.size)
        logs = [likelihood.log_likelihood(lengths, x) + model.log_prior(x) for x in grid]
        means = np.average([*map(model.values, grid)], 0, np.exp(logs - np.max(logs)))
        found = [result.parameters[name] for name in model.names]
        return max(abs(x.mean - m) / x.sd * x.ess**0.5 for x, m in zip(found, means, strict=True))

    wrong = errors(text.replace("+ASC", ""), 1) if "+ASC" in text else errors(text, 1.3)
    assert errors(text, 1) < 4 < 8 < wrong
