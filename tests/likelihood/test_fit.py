from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import split_keys, with_lengths
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._likelihood.fit_files.saved import write_fit
from fastdate._likelihood.fitting import curvature
from fastdate._likelihood.fitting.build import build_tree, neighbour_joining
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.fitting.scores import gradient
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning import memory
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.surrogate import fitted_surrogate, joint_precision
from fastdate._read.alignments.alignment import Partition, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_trees
from fastdate._simulate.sequences import simulate_alignment
from tests.support.pruning import random_tree

TRUTH = "HKY{4}+F{.4,.1,.2,.3}+G4{.5}"


def problem(tree, sites, text, rng, parts=()):
    alignment = replace(simulate_alignment(tree, TRUTH, sites, rng), partitions=list(parts))
    return Likelihood(compress(alignment), model_for(alignment, text, Remarks()), tree)


def fitted(likelihood, tree, threads=1):
    return fit(likelihood.patterns, likelihood.model, tree, Remarks(), threads)


def approximate(surrogate, lengths):
    z = surrogate.curves.deviates(lengths)
    return z, z @ surrogate.linear - z @ (surrogate.links() @ z) / 2


def errors(likelihood, result, rng, count=60):
    """The exact log posterior less the approximation, on draws from near the approximation."""
    surrogate, found = fitted_surrogate(result), []
    covariance, shape = np.linalg.inv(surrogate.links()), surrogate.plain.counts + 1 / 3
    for x in rng.multivariate_normal(covariance @ surrogate.linear, covariance, count):
        lengths = stats.gamma(shape).ppf(stats.norm.cdf(x)) / surrogate.plain.sites
        (z, value), noise = approximate(surrogate, lengths), rng.normal(size=len(result.theta))
        theta = surrogate.theta + surrogate.follows @ z + surrogate.spread @ noise
        exact = likelihood.log_likelihood(lengths, theta) + result.model.log_prior(theta)
        found.append(exact - value + noise @ noise / 2)
    return np.array(found)


@pytest.mark.parametrize("tips", [3, 7])
def test_the_gradient_and_hessian_match_differences(tips):
    rng = np.random.default_rng(1)
    tree = random_tree(tips, rng)
    parts = Partition("a", np.arange(100), "K80+I"), Partition("b", np.arange(100, 400))
    likelihood, edges = problem(tree, 400, "HKY+F+I+G4", rng, parts), 2 * tips - 3
    x = np.append(tree.length[:-1], likelihood.model.start() + 0.2)
    here = gradient(likelihood, x[:edges], x[edges:])
    second = curvature.hessian(likelihood, x[:edges], x[edges:], here)

    def at(y):
        return likelihood.log_likelihood(y[:edges], y[edges:])

    steps = np.append(x[:edges], np.ones(len(x) - edges)) * 1e-3
    nudges = np.diag(steps)
    first = [(at(x + a) - at(x - a)) / 2 for a in nudges] / steps
    bends = [
        [at(x + a + b) - at(x + a - b) - at(x - a + b) + at(x - a - b) for a in nudges]
        for b in nudges
    ]
    bends = bends / np.outer(steps, steps) / 4
    assert here.gradient == pytest.approx(first, rel=1e-4, abs=2e-3)
    assert second[:edges, :edges] == pytest.approx(bends[:edges, :edges], rel=1e-4, abs=0.01)
    assert second == pytest.approx(bends, rel=3e-3, abs=0.03)


@pytest.mark.parametrize("start", [np.nan, 0.0, 1.0, 300.0])
def test_the_maximum_is_found_from_any_start(start):
    rng = np.random.default_rng(2)
    tree = random_tree(8, rng)
    tree.length[[2, 9]] = 0
    likelihood = problem(tree, 1500, "HKY+G4", rng)
    result = fitted(likelihood, with_lengths(tree, np.full(13, start)))
    other = optimize.minimize(
        lambda x: -likelihood.log_likelihood(x[:13] / 10, x[13:]),
        np.append(result.lengths * 10, result.theta) + 0.01,
        bounds=[(1e-9, 9)] * 13 + [(-9, 9)] * 5,
    )
    assert result.log_likelihood > -other.fun - 0.005
    assert result.model.values(result.theta) == pytest.approx(
        [4, 0.4, 0.1, 0.2, 0.3, 0.5], rel=0.25
    )


def test_the_approximation_is_close_and_zero_lengths_decay_exponentially():
    rng = np.random.default_rng(3)
    tree = random_tree(8, rng, 0.03)
    tree.length[:2], tree.length[tree.parent == 8] = 0.03, 0
    likelihood = problem(tree, 20_000, "HKY+G4", rng)
    result = fitted(likelihood, tree)
    assert errors(likelihood, result, rng).std() < 0.5
    edge = np.flatnonzero(tree.parent == 8)[0]
    surrogate, lengths = fitted_surrogate(replace(result, drift=None)), result.lengths.copy()
    peak = approximate(surrogate, lengths)[1]
    for lengths[edge] in (1e-5, 1e-4, 3e-4):
        exact = likelihood.log_likelihood(lengths, result.theta) - result.log_likelihood
        assert approximate(surrogate, lengths)[1] - peak == pytest.approx(exact, rel=0.02)
        assert exact == pytest.approx(-20_000 * lengths[edge], rel=0.15)


def test_the_surrogate_integrates_theta_out():
    rng = np.random.default_rng(4)
    tree = random_tree(6, rng)
    tree.length[:-1] += 0.1
    result = fitted(problem(tree, 20_000, "HKY+G4", rng), tree)
    surrogate = fitted_surrogate(result)
    unit = result.lengths / np.sqrt(surrogate.plain.counts)  # of length, for each unit of a deviate
    joint = np.linalg.inv(-result.hessian)[:9, :9] / np.outer(unit, unit)
    assert np.linalg.inv(surrogate.links()) == pytest.approx(joint, abs=0.02 * joint.max())


def test_a_background_gives_short_saturated_edges_their_shape():
    rng = np.random.default_rng(8)
    tree = random_tree(12, rng, 0.2)
    tree.length[12:-1] = 0.02
    likelihood = problem(tree, 1000, "HKY+G4", rng)
    result = fitted(likelihood, tree)
    surrogate, gaps = fitted_surrogate(result), []
    for edge in np.flatnonzero((surrogate.plain.counts > 0.3) & (surrogate.plain.counts < 8)):
        lengths = result.lengths.copy()
        for factor in 0.5, 2, 3:
            lengths[edge] = factor * result.lengths[edge]
            exact = likelihood.log_likelihood(lengths, result.theta) - result.log_likelihood
            z = np.array([c.deviates(lengths)[edge] for c in (surrogate.curves, surrogate.plain)])
            gaps.append(np.abs(z**2 / 2 + exact))
    with_background, without = np.max(gaps, axis=0)
    assert with_background < 0.1 and without > 1


def test_the_drift_brings_a_saturated_fit_closer():
    rng = np.random.default_rng(8)
    tree = random_tree(25, rng, 0.15)
    likelihood = problem(tree, 600, "HKY+G4", rng)
    result = fitted(likelihood, tree)
    plain = errors(likelihood, replace(result, drift=None), rng, 200).std()
    assert errors(likelihood, result, rng, 200).std() < 0.8 * plain


@pytest.mark.parametrize("limit", ["_EXACT_WORK", "DENSE_EDGES"])
def test_the_cheaper_hessians_are_close_to_the_exact_one(limit, monkeypatch, tmp_path):
    rng = np.random.default_rng(5)
    tree = random_tree(20, rng, 0.03)
    likelihood = problem(tree, 8000, "HKY+G4", rng)
    exact = joint_precision(fitted(likelihood, tree))
    monkeypatch.setattr(curvature, limit, 0)
    write_fit(fitted(likelihood, tree), tmp_path / "fit")
    result = read_fit(tmp_path / "fit", Remarks(), tree)
    cheap = sparse.csr_array(joint_precision(result)).toarray()
    assert (cheap == 0).any() == (limit == "DENSE_EDGES")
    ratios = np.linalg.eigvals(np.linalg.solve(exact, cheap)).real
    assert ratios.min() > 0.5 and np.median(np.abs(np.log(ratios))) < 0.1
    assert np.linalg.eigvalsh(sparse.csr_array(fitted_surrogate(result).links()).toarray())[0] > 0


def test_a_fit_is_the_same_on_any_number_of_threads():
    rng = np.random.default_rng(6)
    tree = random_tree(30, rng)
    likelihood = problem(tree, 3000, "K80+G4", rng)
    assert (fitted(likelihood, tree).hessian == fitted(likelihood, tree, 3).hessian).all()


@pytest.mark.parametrize("case", ["identical", "blank", "random"])
def test_uninformative_data_still_give_a_proper_approximation(case):
    rng = np.random.default_rng(7)
    tree = random_tree(6, rng)
    alignment = simulate_alignment(tree, "JC", 60, rng)
    if case == "identical":
        alignment.codes[:] = alignment.codes[0]
    else:
        alignment.codes[:2] = 14 if case == "blank" else rng.integers(4, size=(2, 60))
    result = fit(compress(alignment), model_for(alignment, "GTR+I+G", Remarks()), tree, Remarks())
    surrogate = fitted_surrogate(result)
    assert np.linalg.eigvalsh(surrogate.links()).min() > 0
    assert np.isfinite(np.append(surrogate.linear, surrogate.theta)).all()


def test_lengths_known_only_by_their_sum_keep_a_sensible_spread():
    rng = np.random.default_rng(11)
    tree = random_tree(6, rng)
    alignment = simulate_alignment(tree, "JC", 2000, rng)
    alignment.codes[0] = 14  # so the two edges beside this tip's act as one
    result = fit(compress(alignment), model_for(alignment, "JC", Remarks()), tree, Remarks())
    spread = np.linalg.inv(joint_precision(result)).diagonal() ** 0.5
    assert (spread[1:] < np.sqrt(result.lengths[1:]) + 0.03).all()


def test_neighbour_joining_recovers_a_tree_from_its_distances():
    tree = random_tree(25, np.random.default_rng(8))
    under = np.eye(tree.num_nodes, 25)
    for node in range(tree.root):
        under[tree.parent[node]] += under[node]
    apart = (under.T * tree.length) @ (1 - under)
    joined = neighbour_joining(tree.names, apart + apart.T)
    found, true = (dict(zip(split_keys(t), t.length, strict=False)) for t in (joined, tree))
    assert found == pytest.approx(true)


def test_a_built_tree_is_as_likely_as_the_true_one():
    rng = np.random.default_rng(9)
    tree = random_tree(30, rng, 0.25)
    likelihood = problem(tree, 500, "HKY+G4", rng)
    built = build_tree(likelihood.patterns, likelihood.model, tree.names, Remarks())
    assert fitted(likelihood, built).log_likelihood > fitted(likelihood, tree).log_likelihood - 0.01


def test_a_job_too_large_is_refused_with_its_estimate(monkeypatch):
    rng = np.random.default_rng(10)
    likelihood = problem(random_tree(50, rng), 2000, "HKY+G4", rng)
    monkeypatch.setattr(memory, "memory_present", lambda: 10**9)
    memory.check_memory(likelihood.patterns, likelihood.model, "full", 4)
    with pytest.raises(InputError, match=r"needs about \d+\.\d GB.*--likelihood normal"):
        memory.check_memory(likelihood.patterns, likelihood.model, "full", 400)


def test_the_ratites_agree_with_iqtree(real_data):
    (tree,) = read_trees(real_data / "ratites/tree.nwk", Remarks())
    alignment = read_alignment(real_data / "ratites/alignment.fasta", Remarks(), tips=tree.names)
    likelihood = Likelihood(compress(alignment), model_for(alignment, "HKY+F+G4", Remarks()), tree)
    result = fitted(likelihood, with_lengths(tree, np.full(11, np.nan)))
    assert result.lengths == pytest.approx(tree.length[:-1], rel=0.01)
    assert errors(likelihood, result, np.random.default_rng(1)).std() < 1
