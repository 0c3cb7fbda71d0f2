import bz2
import gzip
import io
import lzma
import random

import numpy as np
import pytest
from Bio import Phylo

from fastdate import InputError
from fastdate._read.text import read_text
from fastdate._read.trees import newick
from fastdate._read.trees.counts import recognise_counts
from fastdate._read.trees.read import looks_like_alignment, parse_tree, read_trees, tree_texts

CLEAN = "((A:1,B:0.002):3,C:4,D:5);"
NEXUS = "#NEXUS\nbegin trees;\n{}\nend;\n"


def assert_clean(tree):
    assert tree.names == ["A", "B", "C", "D"]
    assert tree.parent.tolist() == [4, 4, 5, 5, 5, -1]
    assert tree.length.tolist() == [1, 0.002, 4, 5, 3, 0]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN[:-1],
        "((A:1,B:2.e-3)95.2/100:3,C:4.,D:+.5E+1):0.7;",
        "[&R] ((A:[&r=1]1,B[&h=0]:[&r={1,2}]0.002)1_2:3[100],C[x[y]z]:4,D[it's;]:5);",
        "(\r\n (A:  1,\r\n  B:\t0.002):\r\n   3 , C : 4,D:5\r\n);\r\n",
        "((A:1,B:0.002)B(.06,.08):3,C:4,D:5)>.1 <.2;",
        "((A #1:1,B:0.002 $2):3 #1,C:4,D:5);",
        " 4 1\n" + CLEAN + " // remark\n//end of file\n(x,y,z);",
        "4 1\n" + CLEAN + "\nNotes (not a tree); and more",
        "(((((A:0.5):0.5,B:0.002):1):2,(C):4,D:5):9);",
        "\ufeff" + CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode(), mtime=0),
        lzma.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        NEXUS.format("UTREE * 'a=b' = [&U] " + CLEAN).lower().replace("a:", "A:").upper(),
        NEXUS.format("tree STATE_0 [&lnP=-1,x=2] = " + CLEAN).removesuffix("end;\n"),
        NEXUS.format("Translate 1 'A', x B,\n3 C [c], 4 D,;tree t=((1:1,x:.002):3,3:4,4:5);"),
        "#nexus\nbegin taxa; taxlabels A B 'C' D; end;\n"
        "begin trees; tree t = ((1:1,2:.002):3,3:4,4:5); end; begin figtree; set a=1; end;",
    ],
    ids=lambda content: ascii(content)[:50],
)
def test_dialects_give_the_same_tree(parse, content):
    assert_clean(parse(content))


@pytest.mark.parametrize("wrap", ["{}", NEXUS.format("tree t = {}")])
@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("'A,b (x):y;[z]'", "A,b (x):y;[z]"),
        ("'d''Ivoire'", "d'Ivoire"),
        ("Cote_d'Ivoire/1", "Cote_d'Ivoire/1"),
        ("Homo sapiens", "Homo sapiens"),
        ('"A b"', "A b"),
        ("007", "007"),
        ("é/x|2020-01-02#1", "é/x|2020-01-02#1"),
    ],
)
def test_names_stay_as_meant(parse, wrap, written, name):
    tree = parse(wrap.format(f"({written}:1,O'Hara:2,C:3);"))
    assert tree.names == [name, "O'Hara", "C"]
    assert tree.length.tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "is empty"),
        ("(A:1,B:1);", "only 2 tip"),
        ("(A,B,C);", "no branch lengths"),
        ("((A:1,B:1),C:1);", "no length.*ancestor of 'A' and 'B'"),
        ("(A:1,A:1,C:1);", "duplicate tip names: 'A'"),
        ("(A:1,:1,C:1);", "no name"),
        ("(A:nan,B:1,C:1);", "'nan' is not a number"),
        ("(A:1e999,B:1,C:1);", "too large"),
        ("(A:0,1,B:0,2,C:0,3);", "decimal commas"),
        ("(A:-0.5,B:1,C:1);", "tip 'A' has length -0.5"),
        ("(A:0,B:0,C:0);", "every branch has length 0"),
        ("((A:1,B:1):1,C:1", "cut short"),
        ("(A:1,B:1,C:1));", "outside"),
        ("(A:1,B:1,C:1)\n(A:1,B:1,C:1);", "second tree"),
        ("(A(H1N1):1,B:1,C:1);", "needs 'quotes'"),
        ("(A:x:1,B:1,C:1);", "colon"),
        ("('A:1,B:1,'C':1,D:1);", "quote is not closed"),
        ("(A[x:1,B:1,C:1);", "not closed"),
        (">A\nACGT\n", "is an alignment"),
        ("name\tdate\n", "not a Newick"),
        ("<?xml version='1.0'?>", "XML"),
        ("#NEXUS\nbegin taxa; end;", "no TREE command"),
        (NEXUS.format("translate 1 A, 2 B; tree t=(1:1,2:1,3:1);"), "no name for tip 3"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(parse, content, reason):
    with pytest.raises(InputError, match=f"tree.nwk.*{reason}"):
        parse(content)


def test_changes_are_reported(parse, said):
    assert parse("((A:-1e-6):0,B:1,C:1);").length.tolist() == [0, 1, 1, 0]
    assert "single child" in said() and "set to 0" in said()


def test_a_topology_keeps_its_labels_and_its_root(parse):
    tree = parse("((A,B)['x'] '>.1',(C,D:2)[B(1,2)]);", need_lengths=False)
    assert tree.labels == {4: ">.1", 5: "B(1,2)"}
    assert np.isnan(tree.length).tolist() == [True, True, True, False, True, True, False]


def test_one_bad_tree_leaves_the_rest(file, remarks):
    texts = list(tree_texts(file(f"{CLEAN}('A:1,[B;\n{CLEAN}")))
    with pytest.raises(InputError, match="tree 2"):
        parse_tree(texts.pop(1), remarks)
    assert [text.number for text in texts] == [1, 3]
    for text in texts:
        assert_clean(parse_tree(text, remarks))


def test_standard_input(monkeypatch, remarks):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert not looks_like_alignment("-")
    assert_clean(read_trees("-", remarks)[0])


def test_a_biopython_tree_is_left_unchanged(remarks):
    source = Phylo.read(io.StringIO("((A:1,B:0.002):3,(C:1):3,D:5);"), "newick")
    before = source.format("newick")
    assert_clean(read_trees(source, remarks)[0])
    assert source.format("newick") == before


def test_a_deep_ladder(parse):
    tree = parse("(" * 20_000 + "x:1" + "".join(f",t{i}:1):1" for i in range(20_000)) + ";")
    assert tree.parent[tree.num_tips : -1].tolist() == list(range(20_002, 40_001))


def test_limits(file, parse, monkeypatch):
    with pytest.raises(InputError, match="more than 1 MiB"):
        read_text(file(gzip.compress(b"(" * 2**21)), limit=2**20)
    monkeypatch.setattr(newick, "MAX_TIPS", 3)
    with pytest.raises(InputError, match="limit of 3 tips"):
        parse(CLEAN)


def test_mixed_encodings(file, remarks, said):
    assert read_text(file("é\n".encode() + "ü€".encode("cp1252")), remarks) == "é\nü€"
    assert "line 2" in said()


def test_any_tree_with_any_names_reads_back(parse):
    rng = random.Random(1)
    for _ in range(200):
        names = {"".join(rng.choices("ab1 _'\"()[]:;,#=\\/é\t$", k=5)) + "x" for _ in range(9)}
        clades = [
            ("'" + name.replace("'", "''") + "'", frozenset([name])) for name in sorted(names)
        ]
        expected = {}
        while len(clades) > 1:
            rng.shuffle(clades)
            group, clades = clades[: (size := rng.randint(2, 4))], clades[size:]
            expected |= {below: 10 ** rng.uniform(-9, 1) for _, below in group}
            text = ",".join(f"{text}:{expected[below]!r}" for text, below in group)
            clades.append((f"({text})", frozenset().union(*(below for _, below in group))))
        tree = parse(rng.choice(["{};", NEXUS.format("tree t = {};")]).format(clades[0][0]))
        below = [frozenset(tree.names[node : node + 1]) for node in range(tree.num_nodes)]
        for node, parent in enumerate(tree.parent[:-1]):
            below[parent] |= below[node]
        assert dict(zip(below[:-1], tree.length[:-1], strict=True)) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (">A\nACGT\n", True),
        (" 3 4 I\n\nA  ACGT\n", True),
        ("#NEXUS\nBEGIN DATA;\nEND;", True),
        ("#NEXUS\nbegin data; end; begin trees; end;", False),
        (" 3 1\n\n(A,B,C);", False),
        (CLEAN, False),
    ],
)
def test_alignments_are_told_from_trees(file, content, expected):
    assert looks_like_alignment(file(content)) == expected


def star(lengths):
    return "(" + ",".join(f"t{i}:{length}" for i, length in enumerate(lengths)) + ");"


@pytest.mark.parametrize(
    ("text", "sites", "scale", "used", "remark"),
    [
        (star([0, 1, 3]), None, 1, 1, "per genome"),
        (star(range(1, 30)), None, 1, 1, "per genome"),
        (star([1, 2, 3]), 1000, 1000, 1000, "divided by the 1,000 sites"),
        (f"({star(range(30))[:-1]}:0.75,x:2.25);", 100, 100, 100, "mutation counts"),
        (star([1, 2, 3]), None, 1, None, "too few to be sure"),
        (star([12] * 30), None, 1, None, "time tree"),
        (star([12.5, 12.5, 12.5]), 1000, 1, 1000, "time tree"),
        (star([1e-7, 2e-7, 3e-7]), 10**7, 1, 10**7, ""),
        (star([0.1, 0.2, 1]), None, 1, None, ""),
    ],
)
def test_mutation_counts(parse, remarks, said, text, sites, scale, used, remark):
    tree = parse(text)
    result, result_sites = recognise_counts(tree, sites, remarks)
    assert result.length.tolist() == (tree.length / scale).tolist()
    assert result_sites == used
    assert remark in said() if remark else not said()


def test_more_mutations_than_sites_can_hold(parse, remarks):
    with pytest.raises(InputError, match="Check --sites"):
        recognise_counts(parse(star([1000, 2, 3])), 10, remarks)
