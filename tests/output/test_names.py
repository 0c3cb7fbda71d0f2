"""The input's names for inner nodes."""

import dataclasses

import dendropy
import pytest

from fastdate._errors import Remarks
from fastdate._output.summary.names import carried_names
from fastdate._read.text import FileContents
from fastdate._read.trees.read import read_one_tree
from fastdate._result import Result
from fastdate._tree import tips_below
from tests.support.summaries import made_up_summary


def read(text):
    return read_one_tree(FileContents("tree", text.encode()), Remarks(), need_lengths=False)


def carried(given, result):
    """Each name, by the tips below it."""
    tree = read(result)
    tips, start, end = tips_below(tree)
    return {
        "".join(sorted(tree.names[tip] for tip in tips[start[node] : end[node]])): name
        for node, name in carried_names(tree, read(given)).items()
    }


def test_a_name_stays_with_its_tips_or_is_lost():
    given = "(((a,b)AB,c)ABC,(d,e)DE)all;"
    assert carried(given, "(a,(b,(c,(e,d))));") == {"de": "DE", "abcde": "all"}
    assert carried(given, "((b,a),(e,d));") == {"ab": "AB", "de": "DE", "abde": "all"}


def test_a_lost_name_of_augurs_goes_to_no_other_node():
    given = "(((a,b)NODE_0000002,c)NODE_0000001,(d,e)NODE_0000003)NODE_0000000;"
    assert carried(given, "(a,(b,(c,(d,e))));") == {
        "abcde": "NODE_0000000",
        "de": "NODE_0000003",
        "bcde": "NODE_0000004",
        "cde": "NODE_0000005",
    }


@pytest.mark.parametrize(
    "label", ["95", "0.99", "80.1/100", "1e-3", "'B(0.1,0.2)'", "'>.06<.08'", "'#1'", "a", "DE"]
)
def test_supports_calibrations_and_names_in_use_are_no_names(label):
    assert "ab" not in carried(f"(((a,b){label},c),(d,e)DE);", "(((a,b),c),(d,e));")


@pytest.mark.parametrize("name", ["E", "Node12", "B.1.1.7", "=Great (apes), s.s."])
def test_names_reach_the_files_as_text(tmp_path, name):
    assert carried(f"(((a,b)'{name}',c),(d,e));", "(((a,b),c),(d,e));") == {"ab": name}
    summary = made_up_summary()
    result = Result(dataclasses.replace(summary, node_names={summary.tree.root: name}))
    result.write(tmp_path)
    for file in ("tree.nwk", "divergence.nwk"):
        assert dendropy.Tree.get(path=tmp_path / file, schema="newick").seed_node.label == name
    assert result.nodes[0].node == result.nodes[1].parent == name
    first_cell = (tmp_path / "nodes.tsv").read_text().splitlines()[1].split("\t")[0]
    assert first_cell == ("'" if name[0] == "=" else "") + name
