"""The benchmarks' own arithmetic and their reading of other programs' output."""

import shutil
import sys
from dataclasses import replace

import dendropy
import numpy as np
import pytest
from scipy import stats

from benchmarks import accuracy, common, defaults, programs, well_calibrated
from benchmarks.programs import Dating, Interval
from fastdate._simulate.simulation import simulate
from tests.support.grid import solve
from tests.support.grid_models import Lognormal, yule


def test_trees_are_written_and_read_as_dendropy_reads_them():
    truth = simulate("flu", 40, 1)
    text = common.newick(truth.true_tree)
    theirs = dendropy.Tree.get(data=text, schema="newick")
    theirs.calc_node_root_distances()
    expected = [node.root_distance for node in theirs.preorder_node_iter()]
    ages = common.read_nodes(text).ages()
    assert truth.root_age - np.array(ages) == pytest.approx(expected, abs=1e-9)
    assert sorted(ages) == pytest.approx(np.sort(truth.ages), abs=1e-9)


def test_clades_match_whatever_the_order_labels_and_comments():
    plain = common.read_nodes("((a:1,b:1):1,(c:1,d:1):1);")
    dressed = common.read_nodes("tree t = [&R] ((d[&x={1,2}]:1,'c':1)n:1[&y=1], (b:1,a:1):1);")
    other = common.read_nodes("((a:1,c:1):1,(b:1,d:1):1);")
    assert set(plain.clades().values()) == set(dressed.clades().values())
    assert set(plain.clades().values()) & set(other.clades().values()) == {plain.clades()[0]}


def test_a_ladder_needs_no_recursion():
    nodes = common.read_nodes(common.newick(simulate("ladder", 5000, 1).true_tree))
    assert len(set(nodes.clades().values())) == 4999


def test_scores_count_only_clades_with_a_substitution_on_the_stem():
    truth = common.read_nodes("((((a:1,b:1):1,c:2):2,d:4):6,e:10);")
    given = common.read_nodes("(a:1,b:1,(c:1,(d:1,e:1):1):0);")
    estimates = [(11, 9, 12), (5, 4.5, 6), (2, 1, 3), (99, 99, 99)]
    clades = sorted(truth.clades().values(), reverse=True)
    ages = {clade: Interval(*age) for clade, age in zip(clades, estimates, strict=True)}
    found = accuracy.score(Dating(ages, Interval(3, 2.5, 4), Interval()), truth, given, 2, False)
    assert found[:7] == pytest.approx((np.sqrt(0.5) / 10, 0.5, 1, 0.1, 1, 0.5, 0))


def test_a_true_node_is_matched_with_its_tips_common_ancestor():
    truth = common.read_nodes("(out:20,(((a:1,b:1):1,c:2):8,(d:4,e:4):6):10);")
    ours = common.read_nodes("((a:3,b:3,c:3):9,(e:4,d:4):8);")
    clades = ours.clades()
    estimates = {0: (12, 11, 13), 1: (3, 1.5, 4), 5: (4, 4, 4)}
    ages = {clades[node]: Interval(*estimate) for node, estimate in estimates.items()}
    found = defaults.by_ancestors(truth, 2, Dating(ages, Interval(3), Interval(), ours))
    # The outgroup's split is left out, and the fixed age of d and e counts in no coverage.
    assert found[:4] == pytest.approx((np.sqrt((4 + 1 + 4 + 0) / 4) / 10, 1 / 3, 22 / 17, 1.5))


def test_beasts_ages_are_those_of_well_supported_clades():
    text = """Translate 1 a|x, 2 b, 3 c; tree T = ((1[&height=0]:1,2:1)[&CAheight_mean=9,
    height=1.5,height_range={1,2},posterior=0.5]:1,3:2)[&height=2.5,posterior=1.0];"""
    root = common.read_nodes("((a|x,b),c);").clades()[0]
    assert defaults.beast_ages(text.replace("\n    ", "")) == {root: 2.5}


def test_processes_are_measured_stopped_and_seen_to_fail(tmp_path):
    def run(code, limit=0):
        return programs.measure([sys.executable, "-IS", "-c", code], tmp_path / "log", limit)

    small, large = run("print('[0:01] warming up: ESS 3')"), run("block = b'x' * 100_000_000")
    assert small.done and list(small.phases) == ["starting", "warming up"]
    assert large.megabytes - small.megabytes == pytest.approx(100, abs=10)
    assert run("raise SystemExit(2)", limit=600).outcome == "failed"
    stopped = run("import time; time.sleep(600)", limit=0.05)
    assert stopped.seconds.startswith("more than") and stopped.over(small).startswith("more than")


@pytest.mark.parametrize("peer", programs.PEERS)
def test_a_peer_is_read_back_right_on_a_tight_clock(peer, tmp_path):
    if not shutil.which(peer):
        pytest.skip(f"{peer} is not on the PATH")
    data, _ = common.simulated("flu", 10, 1, tmp_path)
    # On a perfect clock, TreeTime takes rounding errors for outlying dates.
    clocklike = simulate("flu", 10, 1, sigma=0.002, sites=0)
    data.tree.write_text(common.newick(clocklike.tree))
    data = replace(data, sites=20_000)
    first = programs.run(peer, data)
    assert first.done and programs.run(peer, data, reuse=True) == first
    dating, truth = programs.read(peer, data), common.read_nodes(common.newick(clocklike.true_tree))
    for node, clade in truth.clades().items():
        age = dating.ages[clade]
        assert age.value == pytest.approx(truth.ages()[node], rel=0.02)
        assert age.lower < age.value < age.upper
    assert dating.rate.value == pytest.approx(clocklike.parameters.rate, rel=0.02)
    assert dating.root_date.lower < clocklike.root_date < dating.root_date.upper


def test_the_study_draws_from_the_model_that_it_fits():
    """Ranks under the exact posterior are uniform, and not when all roots are equally likely."""
    rng, ranks, wrong, scores = np.random.default_rng(1), [], [], []
    for _ in range(50):
        replicate = well_calibrated.draw_replicate(3, rng)
        root_age, sigma, birth_rate = (replicate.truth[name] for name in well_calibrated.SCALARS)
        law, oldest = Lognormal(1, sigma), root_age * (2 + 40 * sigma**2)
        exact = solve(replicate.tree, law, yule(birth_rate), oldest, cells=60)
        ranks.append(well_calibrated.root_rank(replicate, exact.roots, rng.random()))
        even = dict.fromkeys(sorted(exact.roots, key=exact.roots.get), 1 / len(exact.roots))
        wrong.append(well_calibrated.root_rank(replicate, even, rng.random()))
        scores.append((root_age - exact.root_age.mean) / exact.root_age.sd)
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3 > stats.kstest(wrong, "uniform").pvalue
    assert abs(np.mean(scores)) < 4 / np.sqrt(len(scores))


def test_the_study_draws_yule_root_ages():
    rng = np.random.default_rng(2)
    truths = [well_calibrated.draw_replicate(6, rng).truth for _ in range(1000)]
    scaled = [truth["root_age"] * truth["birth_rate"] for truth in truths]
    waits = 1 / np.arange(2, 7)
    error = np.hypot.reduce(waits) / np.sqrt(len(scaled))
    assert np.mean(scaled) == pytest.approx(waits.sum(), abs=4 * error)
    assert abs(np.mean(scaled) - waits[:-1].sum()) > 4 * error  # stopped at its last split
