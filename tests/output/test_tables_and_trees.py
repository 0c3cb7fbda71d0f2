import csv
import dataclasses
import json

import dendropy
import numpy as np
import pytest

from fastdate._calendar import calendar_date
from fastdate._output.formats.nodes import internal_names, table_cell
from fastdate._records import Estimate
from fastdate._result import Result
from fastdate._tree import walk
from tests.support.summaries import AWKWARD_NAMES, made_up_summary, random_time_tree


def read_table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def clades(names, parent):
    below = [set() for _ in parent]
    for tip, name in enumerate(names):
        node = tip
        while node >= 0:
            below[node].add(name)
            node = parent[node]
    return [frozenset(clade) for clade in below]


def clade_of(node):
    return frozenset(leaf.taxon.label for leaf in node.leaf_iter())


@pytest.mark.parametrize("seed", range(20))
def test_walk_agrees_with_recursion(seed):
    rng = np.random.default_rng(seed)
    parent, _ = random_time_tree(int(rng.integers(2, 70)), rng, polytomies=True, ladder=seed < 4)
    rank = rng.integers(0, 3, len(parent))
    preorder, postorder, depth, size = [], [], {}, {}

    def visit(node, level):
        first = len(preorder)
        preorder.append(node)
        for child in sorted(np.flatnonzero(parent == node), key=lambda child: rank[child]):
            visit(child, level + 1)
        postorder.append(node)
        depth[node], size[node] = level, len(preorder) - first

    visit(len(parent) - 1, 0)
    route = walk(parent, rank)
    assert route.preorder.tolist() == preorder
    assert route.postorder.tolist() == postorder
    assert dict(enumerate(route.depth)) == depth
    assert dict(enumerate(route.size)) == size


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", ["tree.nwk", "tree.nexus"])
def test_dendropy_reads_back_the_summary_tree(tmp_path, name, seed):
    scale = 10.0 ** (3 * seed - 9)
    summary = made_up_summary(
        names=AWKWARD_NAMES, seed=seed, polytomies=True, dated=seed == 3, scale=scale
    )
    Result(summary).write(tmp_path)
    nexus = name.endswith("nexus")
    tree = dendropy.Tree.get(
        path=tmp_path / name, schema="nexus" if nexus else "newick", preserve_underscores=True
    )
    index = {clade: node for node, clade in enumerate(clades(AWKWARD_NAMES, summary.tree.parent))}
    assert {clade_of(node) for node in tree} == set(index)
    for node in tree:
        ours, table = index[clade_of(node)], summary.nodes
        assert (node.edge.length or 0) == pytest.approx(summary.tree.length[ours], 1e-9, 0)
        if not nexus:
            assert node.is_leaf() or node.label.startswith("NODE__")
            continue
        notes = node.annotations.values_as_dict()
        assert float(notes["height"]) == pytest.approx(table.age[ours], 1e-9, 0)
        interval = [table.age_lower[ours], table.age_upper[ours]]
        assert [*map(float, notes["height_95%_HPD"])] == pytest.approx(interval, 1e-9, 0)
        assert ("posterior" in notes) == node.is_internal()
        assert float(notes.get("rate", "nan")) == pytest.approx(table.rate[ours], 1e-5, nan_ok=True)
        if summary.origin:
            assert float(notes["date"]) == pytest.approx(2020.25 - table.age[ours], abs=1e-7)


def test_dendropy_reads_back_the_sampled_trees(tmp_path):
    summary = made_up_summary(names=AWKWARD_NAMES, trees=5)
    names = [name.replace(",", "_") for name in AWKWARD_NAMES]
    summary.chains[1].trees[2].rate[3] = np.inf
    Result(summary).write(tmp_path)
    trees = dendropy.TreeList.get(
        path=tmp_path / "chain2.trees", schema="nexus", preserve_underscores=True
    )
    for tree, ours in zip(trees, summary.chains[1].trees, strict=True):
        assert tree.label == f"STATE_{ours.state}"
        index = {clade: node for node, clade in enumerate(clades(names, ours.parent))}
        assert {clade_of(node) for node in tree} == set(index)
        for node in list(tree)[1:]:
            at = index[clade_of(node)]
            assert node.edge.length == pytest.approx(ours.age[ours.parent[at]] - ours.age[at])
            rate = float(node.annotations.get_value("rate", "inf"))
            assert rate == pytest.approx(ours.rate[at], 1e-4)


def test_nodes_table_describes_the_newick_tree(tmp_path):
    summary = made_up_summary(60, polytomies=True)
    Result(summary).write(tmp_path)
    rows = {row["node"]: row for row in read_table(tmp_path / "nodes.tsv")}
    tree = dendropy.Tree.get(path=tmp_path / "tree.nwk", schema="newick", preserve_underscores=True)
    assert list(rows) == [node.label or node.taxon.label for node in tree]
    for node, row in zip(tree, rows.values(), strict=True):
        assert row["parent"] == (node.parent_node.label if node.parent_node else "")
        if row["parent"]:
            length = float(rows[row["parent"]]["age"]) - float(row["age"])
            assert node.edge.length == pytest.approx(length, abs=1e-8)
        assert float(row["date_lower"]) == pytest.approx(2020.25 - float(row["age_upper"]), 1e-11)
        assert row["calendar_upper"] == calendar_date(float(row["date_upper"]))
    assert rows["NODE_0000000"]["rate"] == rows["sample_0"]["ess"] == ""


def test_labels_of_internal_nodes_are_kept(tmp_path):
    summary = made_up_summary(dated=False)
    summary.tree.labels[summary.tree.root] = "=Apes"
    Result(summary).write(tmp_path)
    root = read_table(tmp_path / "nodes.tsv")[0]
    assert " ".join(root) == "node parent age age_lower age_upper ess support rate label"
    assert root["label"] == "'=Apes"


def test_only_names_that_could_be_formulas_change(tmp_path):
    names = [*AWKWARD_NAMES, "tab\t=1", "line\n=2", " =3", '"=4"']
    Result(made_up_summary(names=names)).write(tmp_path)
    written = {row["node"] for row in read_table(tmp_path / "nodes.tsv")}
    risky = {"=1+1", "@SUM(A1)", "-2+3", "'+4", " =3"}
    assert set(names) - written == risky
    assert {"'" + name for name in risky} <= written
    assert table_cell("a=b") == "a=b"


def test_internal_names_avoid_tips_as_nexus_compares_them():
    assert internal_names(2, ["NODE_7", "x"]) == ["NODE_0000000", "NODE_0000001"]
    assert internal_names(1, ["node 0000000", "NODE__0000000"]) == ["NODE___0000000"]


@pytest.mark.parametrize("origin", [2020.25, None])
def test_outliers_are_dates_or_ages(tmp_path, origin):
    summary = dataclasses.replace(made_up_summary(names=["a", "=b", "c"]), origin=origin)
    Result(summary).write(tmp_path)
    (row,) = read_table(tmp_path / "outliers.tsv")
    given = float(row["given_date"]) if origin else -float(row["given_age"])
    assert (row["tip"], row["action"]) == ("'=b", "redate")
    assert given == pytest.approx(summary.outliers[0].given)


def test_tracer_log_has_numbers_that_java_reads(tmp_path):
    summary = made_up_summary(draws=4)
    summary.chains[0].columns["posterior"][:3] = np.nan, -np.inf, -1.5
    Result(summary).write(tmp_path)
    rows = read_table(tmp_path / "chain1.log")
    assert [row["state"] for row in rows] == ["0", "10", "20", "30"]
    assert [row["posterior"] for row in rows[:3]] == ["NaN", "-Infinity", "-1.5"]
    assert [float(row["rate"]) for row in rows] == pytest.approx(summary.chains[0].columns["rate"])


def test_summary_json_is_strict(tmp_path):
    summary = made_up_summary(dated=False)
    summary.parameters["sigma"] = Estimate(np.float32(0.5), 0.0, 0.5, 0.5, np.inf, np.nan, None)
    Result(summary).write(tmp_path)
    content = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert content["parameters"]["sigma"] == {
        "mean": 0.5,
        "sd": 0,
        "median": 0.5,
        "lower": 0.5,
        "upper": None,
        "ess": None,
        "rhat": None,
    }
    assert (content["format_version"], content["seed"], content["converged"]) == (1, 1, True)
    assert content["roots"][0]["tips"] == list(summary.roots[0].tips)
    fit, draws = content["calibrations"][0], summary.calibrations[0].draws
    assert fit["node"] == "NODE_0000000"
    assert np.sum((draws >= fit["lower"]) & (draws <= fit["upper"])) == 382  # 381 of the 401 gaps
