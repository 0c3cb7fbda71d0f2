"""Files laid out as IQ-TREE 3 writes them under `--dating mcmctree`.

Its tree has the tips sorted and ten digits; its vectors follow the rooted input tree and have six.
Empty branches all have the length 1e-6, so lengths alone can't tell which entry is whose.
"""

import numpy as np
import pytest

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.fit_files.mcmctree import read_blocks
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._read.trees.read import find_trees, parse_tree

# An edge goes by the tips on its side away from a and b.
LENGTHS = {"a": 1e-6, "b": 0.123456789, "c": 1e-6, "d": 1e-6, "e": 0.3, "f": 1e-6}
LENGTHS |= {"ef": 0.05, "def": 1e-6, "cdef": 0.2}
SIX = "({a},{b},({c},({d},({e},{f})'>0.64<2.3'{ef}){def}){cdef});"
FIVE = "({a},{b},({d},({e},{f}){ef}){def});"


def tree_of(text):
    return parse_tree(next(find_trees(text, "tree")), Remarks(), need_lengths=False)


def bend(edge):
    return 1000.0 * (1 + list(LENGTHS).index(edge))


def block(order, layout=SIX, lengths=LENGTHS):
    edges = order.split()
    printed = {e: f"{e}:{x:.10f}" if len(e) == 1 else f":{x:.10g}" for e, x in lengths.items()}
    vector = " ".join(f"{lengths[edge]:9.6g}" for edge in edges)
    rows = "\n".join(" ".join(f"{x:12.6g}" for x in row) for row in -np.diag([*map(bend, edges)]))
    return (
        f"\n{(len(edges) + 3) // 2}\n\n{layout.format(**printed)}\n\n{vector}\n\n"
        f"{' 8.75902e-05' * len(edges)}\n\n\nHessian \n{rows}\n"
    )


@pytest.mark.parametrize(
    ("species", "order", "layout"),
    [
        ("(((f,e),d),(c,(b,a)));", "ef f e d def c cdef b a", SIX),
        # The root's first child is a tip: without partitions, and with linked ones.
        ("(f,(e,((c,(b,a)),d)));", "e ef def c cdef b a d f", SIX),
        ("(f,(e,((c,(b,a)),d)));", "f e ef def c cdef b a d", SIX),
        # An unlinked partition with no data for c.
        ("(((f,e),d),(c,(b,a)));", "ef f e d def b a", FIVE),
        ("(f,(e,((c,(b,a)),d)));", "e ef def b a d f", FIVE),
    ],
)
def test_every_entry_goes_to_its_own_branch(species, order, layout):
    (fit,) = read_blocks(block(order, layout), "h", remarks := Remarks(), tree_of(species))
    assert not remarks.warnings
    below = [*fit.tree.names, *[""] * (fit.tree.num_tips - 2)]
    for node, parent in enumerate(fit.tree.parent[:-1]):
        edge = "".join(sorted(below[node]))
        below[parent] += edge
        assert fit.lengths[node] == pytest.approx(LENGTHS[edge], rel=1e-5)
        assert -fit.hessian[node, node] == bend(edge)


@pytest.mark.parametrize(
    ("first", "second", "warned"), [(1.2345611, 1.2345648, True), (1e-6, 1.9e-6, False)]
)
def test_only_lengths_that_are_written_alike_may_be_swapped(first, second, warned):
    lengths = {edge: bend(edge) / 1e5 for edge in LENGTHS} | {"a": first, "f": second}
    read_blocks(block("ef f e d def c cdef b a", SIX, lengths), "h", remarks := Remarks(), None)
    assert bool(remarks.warnings) == warned


@pytest.mark.parametrize(
    ("species", "words"),
    [
        ("(((f,e),d),(c,(b,a)));", "No block of .* measures the branch that splits off 'c'"),
        ("(a,b,c,d,e,f);", "No block of .* has every tip"),
        ("(((f,d),e),(c,(b,a)));", "block 1 was made for another topology"),
        ("(((f,e),d),(c,(b,x)));", "block 1 has tips that the tree lacks: 'a'"),
    ],
)
def test_blocks_that_do_not_make_up_the_tree_are_refused(tmp_path, species, words):
    (tmp_path / "h").write_text(2 * block("ef f e d def b a", FIVE))
    with pytest.raises(InputError, match=words):
        read_fit(tmp_path / "h", Remarks(), tree_of(species))
