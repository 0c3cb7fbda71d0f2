"""Gene trees and their sites, from files, folders and Python."""

import gzip
import io

import pytest
from Bio import Phylo

from fastdate._errors import InputError, Remarks
from fastdate._read.loci import describe_loci, hold_loci, read_loci, read_sites
from tests.support.loci import text_file

SPECIES = ["ape", "bat", "cat", "dog", "Elk one"]
GENE = "(ape:1,bat:2,(cat:3,dog:4):5);"


def read(source, remarks=None):
    held = text_file(source) if isinstance(source, str) else hold_loci(source)
    return read_loci(held, SPECIES, remarks or Remarks())


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"{GENE}\n\n{GENE}\n", ["1", "2"]),
        (f"co1\t{GENE}\nrag.tre:{GENE}\n", ["co1", "rag.tre"]),
        (f"1 {GENE}\n2 {GENE}\n3 {GENE}\n", ["1", "2", "3"]),  # and not PAML's header of one tree
        (f"4 2\n{GENE}\n{GENE}\n", ["1", "2"]),
        (f"#NEXUS\nbegin trees; tree a = [&U] {GENE} tree b = {GENE} end;", ["a", "b"]),
        (f"#NEXUS\nbegin trees; tree a = {GENE} tree a = {GENE} end;", ["1", "2"]),
    ],
)
def test_loci_go_by_their_names_or_their_places(text, names):
    loci = read(text)
    assert [locus.name for locus in loci] == names
    assert all(locus.tips.tolist() == [0, 1, 2, 3] for locus in loci)
    assert all(locus.tree.length.sum() == 15 for locus in loci)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("(ape:1,bat:1,dgo:1);", r"no tip 'dgo' \(nearest: 'dog'"),
        ("(ape:1,bat:1,ape:1);", "duplicate tip names: 'ape'"),
        ("(ape:1,ape:1);", "a species twice"),
        ("(ape:1,(bat:1,cat:1;", "cut short"),
        ("(ape:1", "cut short"),
        ("(ape:1,bat:x,cat:1);", "not a number"),
        ("(ape,bat,cat);", "no length on 3 of its 3"),
    ],
)
def test_a_fault_names_its_locus(second, words):
    with pytest.raises(InputError, match=rf"^Locus 2 \(genes.nwk, tree 2\).*{words}"):
        read(f"{GENE}\n{second}\n")


def test_two_spellings_of_one_species_are_a_repeated_tip():
    with pytest.raises(InputError, match=r"Locus 2 .* a species twice"):
        read("(ape:1,bat:1,Elk_one:1);\n(ape:1,'Elk one':1,Elk_one:1);")


def test_a_locus_may_be_tiny_or_without_change_and_remarks_stay_few():
    remarks = Remarks()
    loci = read("(ape:1,bat:1);(ape:0,bat:0,Elk_one:0);" + "(ape:1,bat:-0.01,cat:1);" * 50, remarks)
    assert loci[0].tree is None and loci[0].tips.tolist() == [0, 1]
    assert loci[1].tips.tolist() == [0, 1, 4] and "Elk_one" in remarks.notes[0]
    assert len(remarks.warnings) == 4 and "47 more" in remarks.warnings[-1]


@pytest.mark.parametrize(
    "files",
    [
        ["g2.treefile", "g10.treefile", "g2.contree", "g2.log", "g2.ckp.gz"],
        ["g2.raxml.bestTree", "g10.raxml.bestTree", "g2.raxml.startTree"],
        ["RAxML_bestTree.g2", "RAxML_bestTree.g10", "RAxML_info.g2"],
        ["g2.nwk", "g10.tre.gz", "sites.tsv"],
        ["g2.txt", "g10"],
    ],
)
def test_a_folder_gives_one_tree_a_locus_and_tells_what_it_passed_over(tmp_path, files):
    for place, name in enumerate([*files, ".DS_Store"]):
        data = GENE.encode() if place < 2 else b"\0no tree"
        (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    (tmp_path / "logs").mkdir()
    remarks, held = Remarks(), hold_loci(tmp_path)
    assert [locus.name for locus in read(held, remarks)] == ["g2", "g10"]
    assert describe_loci(held) == str(tmp_path)
    assert len(remarks.notes) == 1 and all(name in remarks.notes[0] for name in files[2:])


def test_faults_of_folders(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        read(tmp_path)
    (tmp_path / "a.nwk").write_text(GENE * 2)
    with pytest.raises(InputError, match=r"a\.nwk holds 2 trees"):
        read(tmp_path)
    (tmp_path / "a.nwk").write_text(GENE.replace("dog", "fox"))
    with pytest.raises(InputError, match=r"^Locus 'a' .*a\.nwk.*'fox'"):
        read(tmp_path)
    (tmp_path / "a.tre").write_text(GENE)
    with pytest.raises(InputError, match="both the locus 'a'"):
        read(tmp_path)


def test_python_may_give_a_list_of_trees_or_of_files(tmp_path):
    trees = list(Phylo.parse(io.StringIO(f"{GENE}\n{GENE}"), "newick"))
    assert [locus.tree.length.sum() for locus in read(trees)] == [15, 15]
    (tmp_path / "a.nwk").write_text(GENE)
    assert [locus.name for locus in read((tmp_path / "a.nwk",))] == ["a"]
    for wrong, words in ([trees[0], 3], "Locus 2"), ([], "must be"), (trees[0], "must be"):
        with pytest.raises(InputError, match=words):
            read(wrong)


NAMED, UNNAMED = f"co1 {GENE}\nrag {GENE}", f"{GENE}\n{GENE}"


@pytest.mark.parametrize(
    ("genes", "table", "names"),
    [
        (NAMED, "rag\t200\nco1\t1500\nother\t7", ["co1", "rag"]),
        (NAMED, "sites,locus\n200,rag\n1500,co1", ["co1", "rag"]),
        (NAMED, "# lengths\nalignments/rag.fasta 200\nalignments/co1.fasta 1500", ["co1", "rag"]),
        (
            NAMED,
            "Alignment_name\tNo_of_taxa\tAlignment_length\tNo_variable_sites\n"
            "co1.fas\t4\t1500\t9\nrag.fas\t4\t200\t8",
            ["co1", "rag"],
        ),
        (NAMED, {"rag": 200, "co1": 1500.0}, ["co1", "rag"]),
        (UNNAMED, "locus\tsites\n2\t200\n1\t1500", ["1", "2"]),
        (UNNAMED, {2: 200, 1: 1500}, ["1", "2"]),
        (UNNAMED, "1500\n200", ["1", "2"]),
        (UNNAMED, "sites\n1500\n200", ["1", "2"]),
        (UNNAMED, "gene length\nx 1500\ny 200", ["x", "y"]),
    ],
)
def test_tables_of_sites(genes, table, names):
    given = text_file(table, "sites.tsv") if isinstance(table, str) else table
    sites, loci = read_sites(given, read(genes), Remarks())
    assert sites.tolist() == [1500, 200] and [locus.name for locus in loci] == names


@pytest.mark.parametrize(
    ("genes", "table", "words"),
    [
        (NAMED, "co1 100\nrga 200", "no sites for the locus 'rag'"),
        (NAMED, "co1 100\nrag 0", "line 2: sites must be a whole number"),
        (NAMED, "co1 100\nrag 20.5", "line 2: sites must be a whole number"),
        (NAMED, "co1 100\nrag", "line 2 needs a locus and"),
        (NAMED, "co1 100\nrag 5\nrag 6", "more than one row for the locus 'rag'"),
        (NAMED, "co1 4 100\nrag 4 200", "has 3 columns"),
        (NAMED, "locus sites", "has no numbers"),
        (UNNAMED, "1 100\n3 200", "no sites for the locus '2'"),
        (UNNAMED, "100\n200\n300", "3 loci, and there are 2"),
    ],
)
def test_faults_of_tables(genes, table, words):
    with pytest.raises(InputError, match=words):
        read_sites(text_file(table, "sites.tsv"), read(genes), Remarks())
