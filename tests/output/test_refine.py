"""`fastdate refine`, and result folders, in a Nextstrain workflow."""

import datetime
import gzip
import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo

import fastdate
from fastdate import InputError
from fastdate._cli.app import app
from fastdate._run.refine import Refinement, _standard_date
from tests.support.commands import PATIENCE

CASE = Path(__file__).parent / "augur"  # 8 tips and 2,000 sites, with 141 mutations
FILES = "--tree tree.nwk --output-tree out.nwk --output-node-data out.json"
DATED = f"{FILES} --alignment aln.fasta --metadata meta.tsv --timetree --seed 1 --threads 1"


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASE, tmp_path / "case"))


def refine(options):
    """The tree and the node data."""
    app(["refine", *options.split()], standalone_mode=False)
    return Phylo.read("out.nwk", "newick"), json.loads(Path("out.json").read_text())


def augur(options):
    if importlib.util.find_spec("treetime") is None or importlib.util.find_spec("augur") is None:
        pytest.skip("nextstrain-augur is not installed")
    command = [sys.executable, "-m", "augur", *options.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr


def clades(tree):
    return {c.name: "".join(sorted(t.name for t in c.get_terminals())) for c in tree.find_clades()}


def count_mutations(tree):
    augur(f"ancestral --tree {tree} --alignment aln.fasta --output-node-data muts.json")
    nodes = json.loads(Path("muts.json").read_text())["nodes"]
    return sum(len(node["muts"]) for node in nodes.values())


def test_the_whole_workflow_runs_with_one_word_changed(capsys):
    tree, data = refine(
        f"{DATED} --metadata-id-columns accession strain --keep-root --coalescent opt "
        "--clock-rate 2e-4 --clock-std-dev 1e-5 --clock-filter-iqd 4 --date-confidence "
        "--date-inference marginal --keep-polytomies --no-covariance "
        "--divergence-units mutations-per-site"
    )
    told = capsys.readouterr().err
    for flag in ("--date-inference", "--keep-polytomies", "--no-covariance"):
        assert f"{flag} has no effect" in told
    assert clades(tree) == clades(Phylo.read("tree.nwk", "newick"))
    nodes, rate = data["nodes"], data["clock"]["rate"]
    assert rate == pytest.approx(2e-4, abs=2e-5)
    for clade in tree.get_nonterminals():
        for child in clade:
            entry = nodes[child.name]
            expected = rate * (entry["numdate"] - nodes[clade.name]["numdate"])
            lengths = child.branch_length, entry["branch_length"], entry["clock_length"]
            assert lengths == pytest.approx([expected] * 3, rel=1e-5)
    assert (nodes["c"]["raw_date"], nodes["c"]["date_inferred"]) == ("2002-XX-XX", True)
    assert (nodes["a"]["date"], nodes["a"]["date_inferred"]) == ("2010-03-01", False)
    low, high = nodes["NODE_0000000"]["num_date_confidence"]
    assert low < 1955.5 < high  # augur's own estimate

    assert count_mutations("out.nwk") == pytest.approx(141, abs=3)
    augur("traits --tree out.nwk --metadata meta.tsv --columns country --output-node-data at.json")
    countries = json.loads(Path("at.json").read_text())["nodes"]
    assert [countries[f"NODE_000000{i}"]["country"] for i in (3, 4, 6)] == ["X", "Y", "Z"]
    augur("export v2 -t out.nwk --metadata meta.tsv --node-data out.json muts.json at.json "
          "--output auspice.json")  # fmt: skip
    waiting, shown = [json.loads(Path("auspice.json").read_text())["tree"]], {}
    for node in waiting:
        shown[node["name"]] = node["node_attrs"]
        waiting += node.get("children", [])
    assert shown["a"]["div"] - shown["b"]["div"] == pytest.approx(-0.002, abs=1e-6)
    assert shown["c"]["num_date"]["raw_value"] == "2002-XX-XX"
    assert shown["NODE_0000000"]["num_date"]["confidence"] == pytest.approx([low, high], abs=1e-3)


def test_a_result_folder_serves_augur_too():
    fastdate.date("tree.nwk", dates="meta.tsv", sites=2000, root="keep", rate=2e-4, out="run")
    given, divergence, dated = (
        Phylo.read(path, "newick") for path in ("tree.nwk", "run/divergence.nwk", "run/tree.nwk")
    )
    assert clades(given) == clades(divergence) == clades(dated)
    for tip in "bcdefgh":
        assert divergence.distance("a", tip) == pytest.approx(given.distance("a", tip))
    nodes = json.loads(Path("run/node_data.json").read_text())["nodes"]
    for clade in divergence.find_clades():
        assert nodes[clade.name]["branch_length"] == (clade.branch_length or 0)
    assert nodes["c"]["raw_date"] == "2002-XX-XX" and "raw_date" not in nodes["NODE_0000000"]
    assert count_mutations("run/divergence.nwk") == pytest.approx(141, abs=3)


@pytest.mark.parametrize(
    ("options", "sides"),
    [
        ("--root h", {"h", "abcdefg"}),
        ("--root a c", {"abc", "defgh"}),
        ("--root NODE_0000004", {"de", "abcfgh"}),
        ("--root mid_point", {"abcde", "fgh"}),
        ("--root h --remove-outgroup", {"fg", "abcde"}),
        ("--root h --keep-root", {"abcde", "fgh"}),
    ],
)
def test_without_timetree_the_tree_is_rooted_and_named(options, sides):
    given = Phylo.read("tree.nwk", "newick")
    tree, data = refine(f"{FILES} {options}")
    found, before = clades(tree), clades(given)
    assert {found[child.name] for child in tree.root} == sides
    for tip in "bcdefg":
        assert tree.distance("a", tip) == pytest.approx(given.distance("a", tip))
    for name in found.keys() & before.keys():
        assert set(found[name]) == set(before[name]) & set(found)
    lengths = {clade.name: clade.branch_length or 0 for clade in tree.find_clades()}
    assert {name: n["branch_length"] for name, n in data["nodes"].items()} == pytest.approx(lengths)


def test_an_unrooted_top_is_kept_and_divergence_may_be_in_mutations():
    Path("tree.nwk").write_text(
        "(((a:0.006,b:0.008)97:0.002,c:0.0065):0.002,(d:0.005,e:0.008):0.003,"
        "((f:0.007,g:0.010):0.002,h:0.007):0.004);"
    )
    Path("aln.fasta").write_bytes(gzip.compress(Path("aln.fasta").read_bytes()))
    tree, data = refine(f"{DATED} --keep-root --divergence-units mutations --clock-rate 2e-4")
    found = clades(tree)
    assert {found[child.name] for child in tree.root} == {"abc", "de", "fgh"}
    entries = {found[name]: entry for name, entry in data["nodes"].items()}
    assert [entries[tips]["mutation_length"] for tips in ("a", "c", "fgh")] == [12, 13, 8]
    assert all(entry["branch_length"] == entry["mutation_length"] for entry in entries.values())
    assert entries["ab"]["confidence"] == 97 and "num_date_confidence" not in entries["ab"]
    assert data["clock"]["rate"] == 2e-4


def test_the_clock_filter_removes_tips_but_those_to_keep(capsys):
    rng = np.random.default_rng(1)
    years = rng.uniform(2000, 2020, 30)
    lengths = 1e-3 * (years - 1990) + rng.normal(0, 5e-4, 30)
    lengths[:2] += 0.012
    tips = [f"t{tip}:{length}" for tip, length in enumerate(lengths)]
    Path("tree.nwk").write_text(f"(({','.join(tips[:15])}):0.001,({','.join(tips[15:])}):0.001);")
    rows = [f"{year:.2f},t{tip},x\n" for tip, year in enumerate(years)]
    rows[5:7] = "20XX-XX-XX,t5,x\n", "03/04/2011,t6,x\n"
    Path("meta.tsv").write_text("date,name,other\n" + "".join(rows))
    Path("keep.txt").write_text("t1  # a reference\n")
    _, data = refine(
        f"{DATED} --clock-filter-iqd 4 --keep-ids keep.txt --clock-rate 1e-3 --keep-root "
        "--year-bounds 2000 2020 --date-format %d/%m/%Y --coalescent skyline --out run "
        "--max-time 2s"
    )
    assert "t0" not in data["nodes"] and "t1" in data["nodes"]
    assert "removed 1 tip(s): 't0'" in capsys.readouterr().err
    assert 2000 < data["nodes"]["t5"]["numdate"] < 2021
    assert data["nodes"]["t6"]["raw_date"] == "03/04/2011"
    dates, lower, size, upper = np.array(data["skyline"])
    assert all(np.diff(dates) > 0) and all(lower < size) and all(size < upper)
    assert {row.node for row in fastdate.load("run").nodes} == set(data["nodes"])


def test_a_partial_date_ends_today_at_the_latest():
    today, wanted = datetime.date.today(), Refinement(tree="tree.nwk")
    for text in (f"{today:%Y}-XX-XX", f"{today:%Y-%m}-XX", f"{today:%Y}", "2XXX-XX-XX"):
        assert _standard_date(text, wanted).endswith(f"-01/{today}")
    for text in ("2002-XX-XX", "XXXX-XX-XX", "2002.5", "?"):
        assert _standard_date(text, wanted) == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{FILES} --timetree --metadata meta.tsv", "needs --alignment"),
        (f"{FILES} --timetree --alignment aln.fasta", "needs --metadata"),
        (f"{DATED} --metadata-id-columns accession", "no column 'accession'.*'strain'"),
        (f"{DATED} --metadata-id-columns country", "'country'.*none of the tree's tips"),
        (f"{DATED} --root aa", "no tip 'aa'.*nearest: 'a'"),
        (f"{DATED} --root a h", "no branch separates"),
        (f"{DATED} --remove-outgroup", "one tip"),
        (f"{DATED} --coalescent big", "opt, skyline or a number"),
        (f"{DATED} --clock-rate -1", "--clock-rate: must be"),
        (f"{DATED} --colescent opt", "Unrecognized arguments: --colescent"),
        (f"{DATED} --alignment meta.tsv", "not a FASTA"),
        (f"{DATED} --alignment calls.vcf", "VCF"),
        (f"{DATED} --alignment ragged.fasta", "not aligned.* 3 to 4 sites"),
        (f"{DATED} --metadata twice.tsv", "line 3: 'a' has a second date"),
        (f"{DATED} --output-tree nowhere/out.nwk", "no folder nowhere"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(options, message):
    Path("calls.vcf").write_text("##fileformat=VCFv4.2\n")
    Path("ragged.fasta").write_text(">a\nACGT\n>b\nACG\n")
    Path("twice.tsv").write_text("strain\tdate\na\t2001\na\t2002\n")
    with pytest.raises(InputError, match=message):
        refine(options)
    assert not list(Path().glob("out.*"))
