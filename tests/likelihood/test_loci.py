"""Gene trees on a species tree: their paths, the fit, and the surrogate against exact integrals."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

from fastdate._likelihood.edges import split_keys
from fastdate._likelihood.loci import surrogate as surrogates
from fastdate._likelihood.loci.fit import Counts, fit_loci
from fastdate._likelihood.loci.paths import find_paths, resolve_polytomies
from fastdate._likelihood.loci.surrogate import loci_surrogate
from fastdate._tree import Tree, contract, drop_tips, in_tree_order, tips_below
from tests.support.loci import genes_of, simulated, tree_of


def clades(tree):
    tips, start, end = tips_below(tree)
    return [frozenset(tree.names[t] for t in tips[start[v] : end[v]]) for v in range(tree.root)]


def slow_paths(species, gene):
    """By sets of names: each path's edges, and the gene tree's length for it or None."""
    present = frozenset(gene.names)

    def split(clade):
        return frozenset({clade & present, present - clade})

    paths, lengths = {}, {}
    for edge, clade in enumerate(clades(species)):
        if all(split(clade)):
            paths.setdefault(split(clade), []).append(edge)
    for clade, length in zip(clades(gene), gene.length, strict=False):
        lengths[split(clade)] = lengths.get(split(clade), 0) + length
    discordant = sum(length > 0 for key, length in lengths.items() if key not in paths)
    return {tuple(edges): lengths.get(key) for key, edges in paths.items()}, discordant


def exchanged(tree, share, rng):
    parent = tree.parent.copy()
    for node in np.flatnonzero(rng.random(tree.root - tree.num_tips) < share) + tree.num_tips:
        child = rng.choice(np.flatnonzero(parent == node))
        sibling = rng.choice([v for v in np.flatnonzero(parent == parent[node]) if v != node])
        parent[child], parent[sibling] = parent[node], node
    source, parent = in_tree_order(parent, tree.num_tips)
    return Tree(tree.names, parent, tree.length[source])


def collapsed(tree, chosen):
    inner = (np.arange(tree.num_nodes) >= tree.num_tips) & (tree.parent >= 0)
    return contract(tree, chosen & inner)[0]


def log_density(surrogate, distances):
    z = surrogate.curves.deviates(distances)
    return z @ surrogate.linear - np.sum(z * (surrogate.links().astype(float) @ z.T).T, axis=-1) / 2


def misfit(data, fit=None, distances=None):
    """The truth's deviance from the fit, in standard deviations of its chi-squared law."""
    fit, edges = fit or data.fit(), len(data.distances)
    surrogate = loci_surrogate(fit, np.arange(edges))
    truth = data.distances if distances is None else distances
    truth = truth * np.mean(data.loci.rates[fit.kept])
    deviance = 2 * (log_density(surrogate, fit.distances) - log_density(surrogate, truth))
    return (deviance - edges) / np.sqrt(2 * edges)


@pytest.mark.parametrize("seed", range(4))
def test_paths_are_those_that_sets_of_names_give(seed):
    data = simulated(12, 20, seed, absent=0.2 * seed, coalescence=30, locus_sites=100)
    data.trees[::2] = [collapsed(tree, tree.length < 0.015) for tree in data.trees[::2]]
    data.trees[1] = drop_tips(data.truth.true_tree, [0, 5])[0]  # rooted
    paths = find_paths(data.species, data.genes(), data.sites())
    for locus, gene in enumerate(data.trees):
        expected, discordant = slow_paths(data.species, gene)
        found = {
            tuple(paths.edges[[row]].indices): paths.count[row] / 100 if paths.seen[row] else None
            for row in np.flatnonzero(paths.locus == locus)
        }
        assert found == pytest.approx(expected) and paths.discordant[locus] == discordant
        assert np.sum(~paths.inner[paths.locus == locus]) == gene.num_tips
    assert paths.discordant.sum() > 0


def test_the_deviance_and_the_chance_of_zero_are_the_negative_binomials():
    fit = simulated(8, 10, coalescence=10, locus_sites=100).fit()
    counts, y = Counts(fit), np.round(fit.paths.count)

    def law(mean):
        return stats.nbinom(1 / counts.noise, 1 / (1 + counts.noise * mean))

    assert counts.chance_of_zero(counts.mean) == pytest.approx(law(counts.mean).pmf(0))
    assert counts.mean / counts.worth == pytest.approx(law(counts.mean).var())
    expected = 2 * (law(np.maximum(y, 1e-12)).logpmf(y) - law(counts.mean).logpmf(y))
    assert counts.deviance(y) == pytest.approx(expected, abs=1e-6)


def moments(log_target, start, rng):
    """Means and standard deviations, by a population of chains that step by their differences."""
    x = start + 0.05 * rng.normal(size=(500, len(start)))
    value, kept = log_target(x), []
    for step in range(400):
        first, second = rng.integers(len(x), size=(2, len(x)))
        new = x + (x[first] - x[second]) * 1.7 / np.sqrt(len(start)) * rng.random((len(x), 1))
        accepted = np.log(rng.random(len(x))) < (proposed := log_target(new)) - value
        x, value = np.where(accepted[:, None], new, x), np.where(accepted, proposed, value)
        kept += [x] * (step >= 200)
    return np.mean(kept, axis=(0, 1)), np.std(kept, axis=(0, 1))


@pytest.mark.parametrize(
    ("loci", "changes"),
    [(1, {"absent": 0}), (2, {"absent": 0}), (3, {"absent": 0.3}), (6, {"locus_sites": 100})],
)
def test_with_few_loci_the_surrogate_gives_the_exact_posterior(loci, changes):
    """The exact one samples the loci's rates, and takes its paths from sets of names."""
    data = simulated(loci, 4 + loci // 3, **changes)
    fit, edges, sites = data.fit(), len(data.distances), data.sites()[0]
    rows = [
        (locus, np.isin(np.arange(edges), path), round((length or 0) * sites))
        for locus, gene in enumerate(data.trees)
        for path, length in slow_paths(data.species, gene)[0].items()
    ]
    locus, on_path, count = map(np.array, zip(*rows, strict=True))
    parts = on_path * fit.distances
    shape = parts.sum(axis=1) ** 2 / (fit.variance[locus] * np.sum(parts**2, axis=1))

    def prior(logs):
        return -np.sum((logs - np.log(data.distances)) ** 2, axis=1) / 2

    def exact(x, shape=shape):
        logs, rates = x[:, :edges], np.exp(x[:, edges:])
        mean = sites * (rates / rates.mean(axis=1)[:, None])[:, locus] * (np.exp(logs) @ on_path.T)
        likelihood = np.sum(count * np.log(mean) - (count + shape) * np.log(shape + mean), axis=1)
        return likelihood + prior(logs) - np.sum(x[:, edges:] ** 2, axis=1) / 2 / fit.rate_variance

    surrogate, rng = loci_surrogate(fit, np.arange(edges)), np.random.default_rng(0)
    start = np.append(np.log(fit.distances), fit.log_rate)
    mean, sd = moments(lambda x: log_density(surrogate, np.exp(x)) + prior(x), start[:edges], rng)

    def agrees(target):
        """Monte Carlo errors are about 0.03 and 2%; the rest is allowed to the approximation."""
        true_mean, true_sd = (x[:edges] for x in moments(target, start, rng))
        shift, ratio = np.abs(mean - true_mean) / true_sd, np.abs(np.log(sd / true_sd))
        return shift.max() < 0.25 and ratio.max() < 0.15

    assert agrees(exact)
    assert not agrees(lambda x: exact(x, shape * 1e6))  # Poisson counts, with no noise


@pytest.mark.parametrize(
    "changes",
    [{}, {"locus_sites": 60}, {"locus_sites": 10**7}, {"locus_sigma": 0.7}, {"absent": 0.6}],
)
def test_the_truth_lies_as_far_from_the_fit_as_the_surrogate_says(changes):
    runs = [simulated(100, 30, seed, **changes) for seed in range(4)]
    fits = [data.fit() for data in runs]
    assert abs(np.mean(list(map(misfit, runs, fits)))) < 4 / np.sqrt(len(runs))
    assert misfit(runs[0], fits[0], runs[0].distances * np.resize([0.8, 1.2], 57)) > 4
    spread = np.sqrt(np.expm1(runs[0].loci.parameters.locus_sigma ** 2))
    assert np.mean([fit.typical_variance for fit in fits]) ** 0.5 == pytest.approx(spread, rel=0.1)
    z = [
        (f.log_rate - np.log(d.loci.rates)) / f.rate_error for d, f in zip(runs, fits, strict=True)
    ]
    assert np.mean(np.square(z)) == pytest.approx(1, abs=4 * np.sqrt(2 / 400))
    assert all(fit.kept.all() for fit in fits)


def test_each_locus_has_its_own_spread():
    data, noisier = (simulated(60, 60, locus_sigma=sigma) for sigma in (0.2, 0.4))
    data.trees[::2] = noisier.trees[::2]
    spread = np.sqrt(data.fit().variance)
    assert [spread[1::2].mean(), spread[::2].mean()] == pytest.approx([0.2, 0.41], abs=0.04)


def test_loci_that_seldom_join_two_clades_leave_their_relative_rate_in_doubt(monkeypatch):
    data = simulated(100, 30, absent=0)
    side = max(clades(data.species), key=lambda clade: min(len(clade), 30 - len(clade)))
    for i, tree in enumerate(data.trees[1:], 1):
        outside = [(name in side) == i % 2 for name in tree.names]
        data.trees[i] = drop_tips(tree, np.flatnonzero(outside))[0]
    fit, inside = data.fit(), np.array([clade < side for clade in clades(data.species)])
    tilted = fit.distances * np.where(inside, 1.04, 0.96)

    def drop():
        surrogate = loci_surrogate(fit, np.arange(57))
        return log_density(surrogate, fit.distances) - log_density(surrogate, tilted)

    assert drop() < 1 and abs(misfit(data, fit)) < 4
    monkeypatch.setattr(surrogates, "DENSE_EDGES", 0)  # as if the rates were known
    assert drop() > 5


def test_sparse_links_and_another_order_of_edges_give_the_same_density(monkeypatch):
    data = simulated(100, 30)
    fit, order = data.fit(), np.random.default_rng(0).permutation(57)
    points = np.array([data.distances, fit.distances])
    dense = np.diff(log_density(loci_surrogate(fit, np.arange(57)), points))
    assert np.diff(log_density(loci_surrogate(fit, order), points[:, order])) == pytest.approx(
        dense
    )
    monkeypatch.setattr(surrogates, "DENSE_EDGES", 0)
    sparse = loci_surrogate(fit, order)
    assert len(sparse.columns) < 57**2 / 2
    assert np.diff(log_density(sparse, points[:, order])) == pytest.approx(dense, rel=0.05)


def test_a_species_in_no_locus_leaves_only_a_sum_known():
    data = simulated(300, 12, absent=0)
    species, name = data.species, data.species.names[0]
    data.trees = [drop_tips(tree, [tree.names.index(name)])[0] for tree in data.trees]
    hub = species.parent[0]
    pair = [v for v in [*np.flatnonzero(species.parent == hub), hub] if 0 < v < species.root]
    fit = data.fit()
    surrogate, total = loci_surrogate(fit, np.arange(21)), fit.distances[pair].sum()

    def drop(share, factor=1.0):
        b = fit.distances.copy()
        b[pair], b[0] = total * factor * np.array([share, 1 - share]), b[0] * 10 * share
        return log_density(surrogate, fit.distances) - log_density(surrogate, b)

    for share in 0.001, 0.3, 0.999:
        assert abs(drop(share)) < 0.1 and min(drop(share, 0.92), drop(share, 1.08)) > 4


@pytest.mark.parametrize("harm", ["exchanges", "zeros as polytomies", "polytomies at random"])
def test_unseen_paths_bias_no_distance(harm):
    data, rng = simulated(600, 20, locus_sites=60), np.random.default_rng(0)
    change = {
        "exchanges": lambda tree: exchanged(tree, 0.3, rng),
        "zeros as polytomies": lambda tree: collapsed(tree, tree.length == 0),
        "polytomies at random": lambda tree: collapsed(tree, rng.random(tree.num_nodes) < 0.3),
    }[harm]
    data.trees = list(map(change, data.trees))
    fit = data.fit()
    assert misfit(data, fit) < 4
    assert fit.lost == pytest.approx(0 if harm.startswith("zeros") else 0.3, abs=0.03)
    if harm.startswith("zeros"):  # leaving them out is wrong
        left_out = dataclasses.replace(fit, weight=fit.paths.seen.astype(float))
        seen = (left_out.weight * fit.paths.count / Counts(fit).mean) @ fit.paths.edges
        assert np.max(seen / (left_out.weight @ fit.paths.edges)) > 1.5
    else:  # and so is taking them all for zeros
        zeros = dataclasses.replace(fit.paths, inner=np.zeros_like(fit.paths.inner))
        assert misfit(data, fit_loci(dataclasses.replace(zeros, seen=~zeros.inner))) > 10


def test_under_the_coalescent_distances_are_those_between_genes():
    """Two genes part one mean wait before their species: tips gain that, inner edges nothing."""
    data = simulated(500, 30, sigma=0, coalescence=6)
    fit, wait = data.fit(), 6 * data.truth.parameters.rate
    gain = (fit.distances - data.distances) / wait
    short = (np.arange(57) >= 30) & (data.distances < wait)
    assert gain[:30].mean() == pytest.approx(1, abs=0.25) and abs(gain[30:].mean()) < 0.25
    assert fit.scatter == pytest.approx(wait, rel=0.35)
    # Concordant branches alone would add most of a wait at each short edge.
    paths = fit.paths
    alone = paths.seen & (np.diff(paths.edges.indptr) == 1)
    concordant = (alone * paths.count / Counts(fit).exposure) @ paths.edges / (alone @ paths.edges)
    assert np.mean((concordant - data.distances)[short]) / wait > 0.5 > 2 * gain[short].mean()


def test_wild_loci_are_flagged_and_do_no_harm():
    data, rng = simulated(100, 40), np.random.default_rng(0)
    trees = data.trees
    trees[0] = dataclasses.replace(
        trees[0], length=np.append(rng.permutation(trees[0].length[:-1]), 0)
    )
    trees[1] = dataclasses.replace(trees[1], names=list(rng.permutation(trees[1].names)))
    trees[2] = dataclasses.replace(trees[2], length=trees[2].length * 1000)
    trees[3] = dataclasses.replace(trees[3], length=trees[3].length * 0)
    for locus, length in (4, 3.0), (5, 1e6):
        trees[locus].length[locus] = length
    fit = data.fit()
    assert np.flatnonzero(~fit.kept).tolist() == [0, 1, 2, 3]
    assert all(fit.faults[why][i] for i, why in enumerate(["noisy", "discordant", "fast", "slow"]))
    assert fit.paths.locus[fit.long & fit.kept[fit.paths.locus]].tolist() == [4, 5]
    assert misfit(data, fit) < 4


@pytest.mark.parametrize("seed", range(4))
def test_polytomies_are_resolved_as_the_genes_have_them(seed):
    data = simulated(40, 16, seed, locus_sites=10**6, absent=0.2)
    data.trees[0] = data.truth.true_tree
    chosen = np.random.default_rng(seed).random(30) < 0.4 + 0.2 * seed
    resolved = resolve_polytomies(collapsed(data.species, chosen), data.genes(), data.sites())
    assert sorted(split_keys(resolved)) == sorted(split_keys(data.species))
    assert np.all(resolved.parent[:-1] > np.arange(29))


def test_resolving_keeps_every_given_split_whatever_the_genes_say():
    species = tree_of("((a,b,c,d),e,f,(g,h));")
    genes = genes_of("((a:1,e:1):1,(b:1,g:1):1,(c:1,f:1):1);(a:1,h:1);", species)
    resolved = resolve_polytomies(species, genes, np.ones(2))
    assert set(split_keys(species)) < set(split_keys(resolved)) and resolved.num_nodes == 14


def test_any_small_data_give_a_proper_surrogate():
    grid = itertools.product((1, 6), (3, 7), (3, 10**9), (0, 0.7), (0, 50))
    for seed, (loci, tips, sites, absent, wait) in enumerate(grid):
        data = simulated(loci, tips, seed, locus_sites=sites, absent=absent, coalescence=wait)
        if not any(tree.length.any() for tree in data.trees):
            continue
        fit = data.fit()
        surrogate = loci_surrogate(fit, np.arange(2 * tips - 3))
        assert np.all(fit.distances > 0) and np.all(np.isfinite(fit.variance_error))
        assert np.linalg.eigvalsh(surrogate.links()).min() > 0
        for curves in surrogate.curves, surrogate.plain:
            assert np.all(curves.sites > 0) and np.all(curves.counts >= 0)
        assert log_density(surrogate, fit.distances) > log_density(surrogate, fit.distances * 1e3)


@pytest.mark.parametrize("sites", [100, 10**6])
def test_an_edge_that_no_gene_has_is_short_and_not_unknown(sites):
    data = simulated(100, 20, absent=0, locus_sites=sites)
    edge = 20 + int(np.argmax(data.distances[20:]))
    clade = clades(data.species)[edge]
    sides = clade, frozenset(data.species.names) - clade
    data.trees = [
        collapsed(tree, np.append([c in sides for c in clades(tree)], False)) for tree in data.trees
    ]
    fit = data.fit()
    surrogate, longer = loci_surrogate(fit, np.arange(37)), fit.distances.copy()
    longer[edge] = 1 / sites
    assert fit.distances[edge] * sites < 0.01 and fit.lost < 0.01
    assert log_density(surrogate, fit.distances) - log_density(surrogate, longer) > 50


def test_among_loci_without_change_the_others_are_not_wild():
    data = simulated(100, 20, locus_sites=50)
    data.trees[:70] = [dataclasses.replace(t, length=t.length * 0) for t in data.trees[:70]]
    assert data.fit().kept.all()
