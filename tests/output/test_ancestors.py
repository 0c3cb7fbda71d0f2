"""`Result.ancestor` and `fastdate age`, against the sampled trees read by brute force."""

import dataclasses
import io
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo

import fastdate
from fastdate import InputError
from fastdate._cli.app import app
from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._read.trees.read import read_one_tree
from fastdate._result import Result
from fastdate._run.execute import finish, start
from fastdate._run.prepare import prepare
from tests.support.commands import RATITES, write_outbreak
from tests.support.summaries import made_up_summary

VERSION_1 = Path(__file__).parent / "version1"


def with_every_tree(path, **options):
    """A result that holds the tree of each of its draws."""
    job = prepare(read_one_tree(path, Remarks()), None, Options(seed=1, **options), Remarks())
    run = start(job)
    run.draws.most_trees = 10**6
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastdate._output.summary.nodes._DRAWS_KEPT", 10**6)
        summary = finish(job, run)
    assert all(len(chain.trees) == len(chain.states) for chain in summary.chains)
    return summary


@pytest.fixture(scope="module")
def wandering():
    """Its root is on any of seven branches."""
    return with_every_tree(RATITES, clock="lognormal", sigma=0.6, ess=50)


@pytest.fixture(
    scope="module",
    params=[{"clock": "gamma"}, {"clock": "lognormal"}, {"clock": "gamma", "root": "keep"}],
    ids=["polytomies", "sampled distances", "root in a polytomy"],
)
def outbreak(request, tmp_path_factory):
    tree, _, dates, *_ = write_outbreak(tmp_path_factory.mktemp("outbreak"))
    options = {"sites": 2000, "ess": 30, "chains": 2, "top_is_root": True, **request.param}
    return with_every_tree(tree, dates=dates, **options)


def brute_force(summary):
    """A function from tips to their ancestor's age in each tree, and their share as a clade."""
    trees = [tree for chain in summary.chains for tree in chain.trees]
    below = np.zeros((len(trees), len(trees[0].parent)), int)  # a bit for each tip
    for row, tree in zip(below, trees, strict=True):
        for tip in range(summary.tree.num_tips):
            node = tip
            while node >= 0:
                row[node] |= 1 << tip
                node = tree.parent[node]
    ages = np.array([tree.age for tree in trees])

    def meet(tips):
        bits = sum(1 << tip for tip in tips)
        youngest = np.where(below & bits == bits, ages, np.inf).min(axis=1)
        return youngest, (below == bits).any(axis=1).mean()

    return meet


def check_every_set(summary, sets):
    result, meet = Result(summary), brute_force(summary)
    released = Result(dataclasses.replace(summary, node_draws=None))
    for tips in sets:
        ages, share = meet(tips)
        names = [summary.tree.names[tip] for tip in tips]
        for found in (result.ancestor(names), released.ancestor(names)):
            # A polytomy's own age may stand in for up to 0.5% of the draws.
            assert np.isclose(found.draws, ages, 1e-4, 1e-3 * ages.std()).mean() > 0.995
            assert found.age.mean == pytest.approx(ages.mean(), abs=0.05 * ages.std() + 1e-6)
            assert found.support == pytest.approx(share, abs=0.005)
            assert found.num_draws == len(ages)


def test_every_set_of_tips_follows_a_moving_root(wandering):
    assert len(wandering.roots) > 4
    tips = range(wandering.tree.num_tips)
    sets = [each for size in tips for each in itertools.combinations(tips, size + 1)]
    check_every_set(wandering, sets)


def test_without_polytomies_no_sampled_tree_is_needed(wandering):
    chains = [dataclasses.replace(chain, trees=[]) for chain in wandering.chains]
    result, meet = Result(dataclasses.replace(wandering, chains=chains)), brute_force(wandering)
    for pair in itertools.combinations(range(wandering.tree.num_tips), 2):
        found = result.ancestor([wandering.tree.names[tip] for tip in pair])
        assert found.draws == pytest.approx(meet(pair)[0], rel=1e-4)


def test_tips_may_meet_inside_a_polytomy(outbreak):
    rng = np.random.default_rng(0)
    sets = [rng.choice(12, size, replace=False).tolist() for size in rng.integers(1, 12, 20)]
    check_every_set(outbreak, [*sets, (6, 7), (6, 8), (7, 8), (6, 7, 8), (11,), (0, 2), (0, 4)])


def test_a_whole_clade_is_its_row_in_the_table(outbreak):
    result = Result(outbreak)
    for row, clade in zip(result.nodes, result.tree.find_clades(), strict=True):
        found = result.ancestor([tip.name for tip in clade.get_terminals()])
        assert (found.node, found.support, found.notes) == (row.node, row.support, [])
        assert [found.date.mean, found.date.lower, found.age.lower] == pytest.approx(
            [row.date, row.date_lower, row.age_lower], abs=1e-5
        )
        assert result.ancestor(row.node).age == found.age


def test_thinned_draws_leave_the_estimate_on_them_all(monkeypatch):
    monkeypatch.setattr("fastdate._output.summary.nodes._DRAWS_KEPT", 1)
    result = fastdate.date(RATITES, outgroup="OST", seed=1)
    found = result.ancestor("CASS,EMU")
    assert len(found.draws) == 120 < found.num_draws == result.draws["root_age"].size
    assert found.draws.mean() == pytest.approx(found.age.mean, abs=4 * found.age.sd / 60**0.5)
    assert found.date is None


def test_few_trees_or_none_are_owned_up_to():
    summary = made_up_summary(30, polytomies=True, trees=3)
    tree = Result(summary).tree
    polytomy = next(clade for clade in tree.get_nonterminals()[::-1] if len(clade) == 3)
    pair = [child.get_terminals()[0].name for child in polytomy.clades[:2]]
    found = Result(summary).ancestor(pair)
    assert (found.num_draws, found.node) == (6, polytomy.name) and "holds 6" in found.notes[0]
    found = Result(dataclasses.replace(summary, chains=[])).ancestor(pair)
    assert found.num_draws == 0 and "may meet later" in found.notes[0]


def test_sampled_topologies_go_by_their_trees():
    texts = ["((a:1,b:1):1,(c:1.5,d:1.5):0.5);"] * 3 + ["((a:1,c:1):1,(b:1.5,d:1.5):0.5);"]
    trees = [Phylo.read(io.StringIO(text), "newick") for text in texts]
    result = fastdate.date(trees, pool=True, root="keep", clock="gamma", ess=20, seed=1, threads=1)
    supports = [result.ancestor(tips).support for tips in ("a,b", "a,c", "a,d")]
    assert supports == pytest.approx([0.75, 0.25, 0])


def age(capsys, *arguments):
    app(["age", *map(str, arguments)], standalone_mode=False)
    return capsys.readouterr().out


def test_the_command_reads_a_released_folder(capsys):
    result = fastdate.load(VERSION_1)
    clade = result.tree.get_nonterminals()[-1]
    row = next(row for row in result.nodes if row.node == clade.name)
    tips, everyone = (",".join(t.name for t in c.get_terminals()) for c in (clade, result.tree))
    first, second = age(capsys, VERSION_1, tips, everyone).split("\n\n")
    assert f"{row.calendar_date} (95%: {row.calendar_lower} to {row.calendar_upper})" in first
    assert re.search(rf"Draws +{result.draws['root_age'].size}\b", first)
    assert "NODE_0000000" in second
    header, line = (each.split("\t") for each in age(capsys, VERSION_1, tips, "--tsv").splitlines())
    cells = dict(zip(header, line, strict=True))
    assert (cells["tips"], cells["calendar_upper"]) == (tips, row.calendar_upper)
    assert float(cells["age_lower"]) == pytest.approx(row.age_lower)


def test_a_misspelt_tip_gets_its_near_matches():
    summary = made_up_summary(names=["human", "chimp", "bonobo", "gorilla"])
    summary.outliers.append(dataclasses.replace(summary.outliers[0], name="yeti", action="drop"))
    for tips, message in [
        (["human", "chimpp"], "no tip 'chimpp'.*nearest: 'chimp'"),
        ("human,yeti", "'yeti' was dropped"),
        ([], "names no tips"),
    ]:
        with pytest.raises(InputError, match=message):
            Result(summary).ancestor(tips)
