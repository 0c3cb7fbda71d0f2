import numpy as np
import pytest

from fastdate._read.calibrations.read import read_calibrations
from fastdate._read.dates.read import dates_from_names, read_dates
from fastdate._read.names import find_tips
from fastdate._read.trees.read import read_trees


@pytest.mark.parametrize("name", ["apes", "primates", "rsv2"])
def test_trees_agree_with_dendropy(shipped_data, remarks, name):
    dendropy = pytest.importorskip("dendropy")
    path = shipped_data / name / "tree.nwk"
    (tree,) = read_trees(path, remarks)
    other = dendropy.Tree.get(path=path, schema="newick", preserve_underscores=True)
    nodes = [*other.leaf_node_iter(), *other.postorder_internal_node_iter()]
    assert tree.names == [node.taxon.label for node in other.leaf_node_iter()]
    assert tree.parent[:-1].tolist() == [nodes.index(node.parent_node) for node in nodes[:-1]]
    assert tree.length[:-1].tolist() == [node.edge_length for node in nodes[:-1]]


@pytest.mark.parametrize(
    ("name", "original"), [("ebola", "ebola.metadata.csv"), ("h1n1", "rooted_tree/h1n1.date")]
)
def test_original_dates_equal_the_clean_ones(real_data, remarks, name, original):
    (tree,) = read_trees(real_data / name / "tree.nwk", remarks)
    clean, _ = read_dates(real_data / name / "dates.tsv", tree, remarks)
    found, _ = read_dates(real_data / name / original, tree, remarks)
    assert np.array_equal([found.earliest, found.latest], [clean.earliest, clean.latest])
    assert found.bounded.all() and not remarks.warnings


def test_lsd2_examples(real_data, remarks):
    folder = real_data / "h1n1"
    (tree,) = read_trees(folder / "unrooted_tree_with_outgroups/h1n1_phyml.tree", remarks)
    outgroup = folder / "unrooted_tree_with_outgroups/h1n1_outgroup.txt"
    (tip,) = find_tips(outgroup, tree, "--outgroup", remarks)
    assert dates_from_names(tree, remarks).earliest[tip] == 2006.581
    dates, (ancestor,) = read_dates(folder / "rooted_tree/h1n1_flexible.date", tree, remarks)
    assert dates.latest[tree.names.index("A/Pennsylvania/02/2011|2011.145")] == 2011
    assert (len(ancestor.tips), str(ancestor.prior)) == (3, "uniform(2009,2012)")


@pytest.mark.parametrize(
    ("name", "original", "count", "first"),
    [
        ("apes", "mtCDNApri.trees", 2, "B(0.06,0.08)"),
        ("lemurs_aa", "MouseLemurs.trees", 7, "0.1"),
        ("fish", "fossil_data.csv", 139, "min(7)"),
    ],
)
def test_original_calibrations(real_data, remarks, name, original, count, first):
    (tree,) = read_trees(real_data / name / "tree.nwk", remarks)
    found = read_calibrations((), real_data / name / original, tree, None, remarks)
    assert (len(found), str(found[0].prior)) == (count, first)
