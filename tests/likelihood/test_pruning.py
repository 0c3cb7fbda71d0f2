import csv
from dataclasses import replace

import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._likelihood.edges import unrooted_binary, with_lengths
from fastdate._likelihood.models.amino_acids import published_matrix
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._read.alignments.alignment import DNA, PROTEIN, Alignment, Partition, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.trees.read import read_trees
from fastdate._simulate.sequences import simulate_alignment
from fastdate._tree import Tree
from tests.support.pruning import gamma_rates, gtr, plain_log_likelihood, random_tree

F = "+F{0.4,0.1,0.2,0.3}"
PI = [0.4, 0.1, 0.2, 0.3]
NONE = np.empty(0)
IUPAC = "A C G T AG CT CG AT GT AC CGT AGT ACT ACG ACGT".split()  # noqa: SIM905
ALLOWED = np.array([[base in meant for base in "ACGT"] for meant in IUPAC], float)


def messy(tree, sites, rng):
    alignment = simulate_alignment(tree, "K80{3}+I{0.3}", sites, rng)
    blurred = rng.random(alignment.codes.shape) < 0.1
    alignment.codes[blurred] = rng.integers(15, size=blurred.sum())
    return alignment


def likelihood_of(alignment, text, tree, **options):
    return Likelihood(compress(alignment), model_for(alignment, text, Remarks()), tree, **options)


def test_the_ambiguity_codes_are_iupacs():
    codes = DNA.code_of_byte[list(b"ACGURYSWKMBDHVN")]
    assert (DNA.allowed[codes] == ALLOWED).all()


@pytest.mark.parametrize("tips", [3, 4, 11])
@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("JC", (gtr(1, 1, 1, 1, 1), [0.25] * 4)),
        ("k2p{3}+G3{2}", (gtr(1, 3, 1, 1, 3), [0.25] * 4, gamma_rates(2, 3))),
        (f"HKY{{5}}{F}+I{{0.3}}", (gtr(1, 5, 1, 1, 5), PI, [1], 0.3)),
        (f"TN{{2,7}}{F}+G{{0.05}}", (gtr(1, 2, 1, 1, 7), PI, gamma_rates(0.05, 4))),
        (
            f"GTR{{2,3,4,5,6}}{F}+G8{{.7}}+I{{.1}}",
            (gtr(2, 3, 4, 5, 6), PI, gamma_rates(0.7, 8), 0.1),
        ),
    ],
)
def test_dna_matches_the_plain_reference(tips, text, plain):
    rng = np.random.default_rng(tips)
    tree = random_tree(tips, rng)
    alignment = messy(tree, 150, rng)
    found = likelihood_of(alignment, text, tree).log_likelihood(tree.length[:-1], NONE)
    expected = plain_log_likelihood(tree, ALLOWED[alignment.codes], *plain)
    assert found == pytest.approx(expected, abs=1e-7)


def test_protein_matches_the_plain_reference():
    rng = np.random.default_rng(1)
    tree = random_tree(6, rng)
    alignment = simulate_alignment(tree, "WAG", 40, rng)
    alignment.codes[0, :8] = alignment.codes[1, 4:12] = PROTEIN.code_of_byte[list(b"BZJXBZJ-")]
    figures, exchange = published_matrix("WAG"), np.zeros((20, 20))
    exchange[np.tril_indices(20, -1)] = figures[:190]
    plain = exchange + exchange.T, figures[190:] / figures[190:].sum(), gamma_rates(1, 4), 0.2
    likelihood = likelihood_of(alignment, "WAG+I{0.2}+G4{1}", tree)
    expected = plain_log_likelihood(tree, PROTEIN.allowed[alignment.codes], *plain)
    assert likelihood.log_likelihood(tree.length[:-1], NONE) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("ladder", [False, True])
def test_thousands_of_tips_do_not_underflow(ladder):
    rng = np.random.default_rng(2)
    tree = random_tree(2000, rng, 0.6, ladder)
    alignment = simulate_alignment(tree, "JC+I{0.3}", 10, rng)
    likelihood = likelihood_of(alignment, "JC+I{0.2}", tree)
    plain = gtr(1, 1, 1, 1, 1), [0.25] * 4, [1], 0.2
    expected = plain_log_likelihood(tree, ALLOWED[alignment.codes], *plain)
    assert expected < -5000
    assert likelihood.log_likelihood(tree.length[:-1], NONE) == pytest.approx(expected, abs=1e-6)
    at_each_edge = likelihood.derivatives_by_partition(tree.length[:-1], NONE)[0, :, 0]
    assert at_each_edge == pytest.approx(expected, abs=1e-6)


def test_roots_and_polytomies_leave_the_likelihood_unchanged():
    rng = np.random.default_rng(3)
    for parent in ([7, 7, 7, 7, 7, 8, 8, 9, 9, -1], [8, 7, 7, 7, 7, 7, 7, 8, -1], [7] * 7 + [-1]):
        length = np.append(rng.random(len(parent) - 1), 0)
        tree = Tree(list("abcdefg"), np.array(parent, np.int32), length)
        alignment, binary = messy(tree, 50, rng), unrooted_binary(tree)
        assert (unrooted_binary(binary).parent == binary.parent).all()
        expected = plain_log_likelihood(
            tree, ALLOWED[alignment.codes], gtr(1, 1, 1, 1, 1), [0.25] * 4
        )
        found = likelihood_of(alignment, "JC", binary).log_likelihood(binary.length[:-1], NONE)
        assert found == pytest.approx(expected, abs=1e-8)


def test_impossible_data_have_no_likelihood():
    tree = random_tree(6, np.random.default_rng(0))
    alignment = Alignment(tree.names, np.arange(18, dtype=np.uint8).reshape(6, 3) % 4, DNA)
    assert likelihood_of(alignment, "JC", tree).log_likelihood(np.zeros(9), NONE) == -np.inf


def test_partitions_have_their_own_models_and_rates():
    rng = np.random.default_rng(4)
    tree = random_tree(8, rng)
    parts = [
        Partition("a", np.arange(0, 90, 3), "JC"),
        Partition("b", np.arange(90)[np.arange(90) % 3 > 0]),
    ]
    alignment = replace(messy(tree, 90, rng), partitions=parts)
    likelihood = likelihood_of(alignment, f"HKY{F}+G4", tree)
    theta = likelihood.model.draw(rng)
    kappa, shape, *rates = likelihood.model.values(theta)
    assert (rates[0] + 2 * rates[1]) / 3 == pytest.approx(1)
    plain = (
        (gtr(1, 1, 1, 1, 1), [0.25] * 4),
        (gtr(1, kappa, 1, 1, kappa), PI, gamma_rates(shape, 4)),
    )
    expected = [
        plain_log_likelihood(
            with_lengths(tree, tree.length[:-1] * rate),
            ALLOWED[alignment.codes[:, part.sites]],
            *own,
        )
        for part, rate, own in zip(parts, rates, plain, strict=True)
    ]
    assert likelihood.by_partition(tree.length[:-1], theta) == pytest.approx(expected, abs=1e-7)


def test_threads_change_no_bit():
    rng = np.random.default_rng(5)
    tree = random_tree(70, rng)
    alignment = messy(tree, 4000, rng)
    results = set()
    for threads in (1, 2, 3):
        likelihood = likelihood_of(alignment, "HKY+G4", tree, threads=threads)
        state = tree.length[:-1], likelihood.model.start()
        results.add(
            (likelihood.log_likelihood(*state), likelihood.derivatives(*state)[1].tobytes())
        )
    assert len(results) == 1


def test_branch_updates_sample_the_exact_posterior():
    rng = np.random.default_rng(7)
    tree = random_tree(6, rng)
    parts = [Partition("a", np.arange(10)), Partition("b", np.arange(10, 25))]
    likelihood = likelihood_of(replace(messy(tree, 25, rng), partitions=parts), "HKY+G4", tree)
    theta, lengths = likelihood.model.start() + 0.3, tree.length[:-1].copy()
    free = [int(np.flatnonzero(tree.parent == 6)[0]), 6]  # neighbours, so they are correlated
    skip, priors = ~np.isin(np.arange(9), free), np.zeros((9, 3))
    priors[free] = (0.5, 8, 0), (-3.5, 0, 0.5)
    draws = []
    for _ in range(6000):
        value, _ = likelihood.update_branches(lengths, theta, priors, rng, skip)
        draws.append(np.log(lengths[free]))
    assert value == pytest.approx(likelihood.log_likelihood(lengths, theta), abs=1e-9)
    assert (lengths[skip] == tree.length[:-1][skip]).all()

    axis = np.linspace(-11, 2, 66)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    logs = np.empty(len(grid))
    for index, x in enumerate(grid):
        lengths[free] = np.exp(x)
        logs[index] = likelihood.log_likelihood(lengths, theta)
    a, b, c = priors[free].T
    logs += grid @ a - np.exp(grid) @ b - grid**2 @ c

    def errors(target):
        def moments(x):
            return np.column_stack([x, x**2, x.prod(axis=1)])

        batches = moments(np.array(draws)).reshape(30, -1, 5).mean(axis=1)
        exact = np.average(moments(grid), 0, np.exp(target - target.max()))
        return np.abs(batches.mean(axis=0) - exact) / batches.std(axis=0, ddof=1) * 30**0.5

    assert errors(logs + grid.sum(axis=1)).max() < 4
    assert errors(logs).max() > 10  # without the Jacobian


def test_a_pass_over_every_edge_keeps_its_messages_right():
    rng = np.random.default_rng(8)
    tree = random_tree(40, rng)
    likelihood = likelihood_of(messy(tree, 700, rng), "GTR+I+G4", tree)
    lengths, theta = tree.length[:-1] * 20, likelihood.model.start()
    for _ in range(25):
        value, accepted = likelihood.update_branches(
            lengths, theta, np.tile([0, 10, 0], (77, 1)), rng
        )
        assert value == pytest.approx(likelihood.log_likelihood(lengths, theta), abs=1e-7)
    assert accepted > 0.7
    assert lengths.sum() < 3 * tree.length.sum()


def test_the_reference_log_likelihoods(real_data):
    with open(real_data / "loglik.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) == 24
    for row in rows:
        folder = real_data / row["dataset"]
        tree = unrooted_binary(read_trees(folder / "tree.nwk", Remarks())[0])
        alignment = read_alignment(folder / "alignment.fasta", Remarks(), tips=tree.names)
        found = likelihood_of(alignment, row["model"], tree).log_likelihood(tree.length[:-1], NONE)
        assert found == pytest.approx(float(row["logL"]), abs=1e-3), row
