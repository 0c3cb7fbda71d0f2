"""A treePL configuration in the place of a tree."""

import pytest

import fastdate
from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._read.calibrations.treepl import is_configuration
from fastdate._read.text import FileContents
from fastdate._run.treepl import follow

TREE = "(((a:0.02,b:0.03):0.02,c:0.05):0.04,(d:0.06,e:0.05):0.03);"
CONFIGURATION = """\
treefile = {}
smooth = 100  # from cross-validation
numsites = 5000
mrca = ALL a e
min = ALL 50
max = ALL 50
mrca = AB a b
min = AB 10
[prime]
thorough
outfile = dated.tre
"""


def write(folder, tree="my tree.nwk", text=CONFIGURATION):
    (folder / "my tree.nwk").write_text(TREE)
    (folder / "treepl.cfg").write_text(text.format(tree))
    return folder / "treepl.cfg"


def test_it_is_the_run_that_its_lines_spell_out(tmp_path):
    short = {"seed": 1, "ess": 20, "chains": 2}
    result = fastdate.date(write(tmp_path), **short)
    calibrate = ["a,e=50", "a,b=min(10)"]
    spelled = fastdate.date(
        tmp_path / "my tree.nwk", sites=5000, calibrate=calibrate, root="keep", **short
    )
    assert list(result.nodes) == list(spelled.nodes)
    notes = " ".join(result.notes)
    assert "found beside it" in notes and "'smooth', 'thorough', 'outfile' only steer" in notes
    assert "line 7" in notes and "numsites is not used" not in notes


@pytest.mark.parametrize("named", ["/home/someone/my tree.nwk", r"C:\trees\my tree.nwk"])
def test_a_path_from_another_machine_is_looked_for_beside_it(tmp_path, named):
    assert follow(write(tmp_path, named), Options(), Remarks())[0] == [
        str(tmp_path / "my tree.nwk")
    ]


def test_options_override_it(tmp_path):
    given = Options(sites=7, outgroup="c", calibrations="other.txt")
    assert follow(write(tmp_path), given, Remarks())[1] == given


def test_an_unrooted_tree_no_calibrations_and_an_unknown_key(tmp_path):
    path, remarks = write(tmp_path, text="treefile = {}\nsmooth = 1\nnumsite = 9"), Remarks()
    (tmp_path / "my tree.nwk").write_text("(a:1,b:1,c:1);")
    assert follow(path, Options(), remarks)[1] == Options()
    assert "'numsite' are not known" in remarks.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("treefile = {}", "", "no 'treefile = FILE'"),
        ("{}", "lost.tre", "lost.tre, which is neither.*--sites 5000"),
        ("5000", "many", "line 3: numsites must be a whole number"),
        ("thorough", "numsites = 10", "line 10: there is another numsites"),
        ("min = AB", "min AB", "line 8: treePL would skip"),
        ("AB a b", "AB a z", "line 7.*no tip 'z'"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        fastdate.date(write(tmp_path, text=CONFIGURATION.replace(old, new)))


@pytest.mark.parametrize(
    "text",
    [TREE, "seqfile = a.phy\ntreefile = a.tre\nndata = 1", "#NEXUS\nbegin r8s;\nmrca = A a b;"],
)
def test_other_files_are_not_taken_for_one(text):
    assert not is_configuration(FileContents("file", text.encode()))


def test_treepls_large_example(real_data, tmp_path, monkeypatch):
    (tmp_path / "comm_mol_rr.tre").symlink_to(real_data / "commelinids" / "tree.nwk")
    monkeypatch.chdir(tmp_path)
    remarks = Remarks()
    trees, options = follow(real_data / "commelinids" / "treepl.cfg", Options(), remarks)
    assert trees == ["comm_mol_rr.tre"] and (options.sites, options.root) == (20_000, "keep")
    assert b"min = root 100" in options.calibrations.data and not remarks.warnings
