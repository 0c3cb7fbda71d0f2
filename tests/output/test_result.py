import json
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from Bio import Phylo

import fastdate
from fastdate import InputError
from fastdate._records import Estimate
from fastdate._result import Result, load
from tests.support.commands import RATITES
from tests.support.summaries import AWKWARD_NAMES, made_up_summary

VERSION_1 = Path(__file__).parent / "version1"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_rows_make_the_same_data_frame_as_the_file(tmp_path):
    pandas = pytest.importorskip("pandas")
    result = Result(made_up_summary(30, polytomies=True))
    result.write(tmp_path)
    from_file = pandas.read_csv(tmp_path / "nodes.tsv", sep="\t")
    pandas.testing.assert_frame_equal(pandas.DataFrame(result.nodes), from_file, rtol=1e-4)


def test_rows_have_attributes_keys_and_unchanged_names():
    summary = made_up_summary(names=AWKWARD_NAMES)
    nodes = Result(summary).nodes
    assert nodes[0].age == nodes[0]["age"] == summary.nodes.age[-1]
    assert nodes[0].parent is nodes[0].rate is None
    assert nodes[-2:] == list(nodes)[-2:]
    assert set(AWKWARD_NAMES) < {row.node for row in nodes}
    with pytest.raises(AttributeError, match="age_lower"):
        _ = nodes[0].height


def test_the_biopython_tree_is_the_newick_file(tmp_path):
    result = Result(made_up_summary(30, polytomies=True))
    result.write(tmp_path)
    ours, read = result.tree.depths(), Phylo.read(tmp_path / "tree.nwk", "newick").depths()
    assert [clade.name for clade in ours] == [clade.name for clade in read]
    assert list(ours.values()) == pytest.approx(list(read.values()))
    assert result.tree.rooted


def test_a_deep_ladder_needs_no_recursion(tmp_path):
    result = Result(made_up_summary(5000, ladder=True, trees=1))
    result.write(tmp_path)
    for tree in (load(tmp_path).tree, Phylo.read(tmp_path / "tree.nwk", "newick")):
        clade, depth = tree.root, 0
        while clade.clades:
            clade, depth = clade.clades[-1], depth + 1
        assert depth == result._nodes.walk.depth.max() > 4000


@pytest.mark.parametrize("options", [{}, {"dated": False}, {"chains": 0, "polytomies": True}])
def test_a_reopened_result_writes_the_same_files(tmp_path, options):
    result = Result(made_up_summary(names=AWKWARD_NAMES, **options))
    result.write(tmp_path / "first")
    again = load(tmp_path / "first")
    again.write(tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    for name in ("parameters", "roots", "settings", "notes", "warnings", "seed", "converged"):
        assert getattr(again, name) == getattr(result, name)


def test_version_1_still_opens(tmp_path):
    result = load(VERSION_1)
    stated = json.loads((VERSION_1 / "summary.json").read_text())
    assert vars(result.parameters["root_date"]) == stated["parameters"]["root_date"]
    result.write(tmp_path)
    for name in ("tree.nwk", "chain1.log"):
        assert (tmp_path / name).read_bytes() == (VERSION_1 / name).read_bytes()


def test_a_newer_version_is_refused(tmp_path):
    Result(made_up_summary()).write(tmp_path)
    with np.load(tmp_path / "result.npz") as store:
        header = store["header"].tobytes().replace(b'"format_version": 2', b'"format_version": 3')
    np.savez(tmp_path / "result.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(InputError, match="version 3.*Upgrade"):
        load(tmp_path)
    (tmp_path / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="version 2.*Upgrade"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["summary.json", "result.npz"])
@pytest.mark.parametrize("kept", [None, 0, 200, -20])
def test_a_missing_or_cut_file_is_named(tmp_path, name, kept):
    path = shutil.copytree(VERSION_1, tmp_path / "copy") / name
    if kept is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=name):
        load(path.parent)


def test_a_changed_byte_is_refused_or_harmless(tmp_path):
    path = shutil.copytree(VERSION_1, tmp_path / "copy") / "result.npz"
    whole, expected, refused = path.read_bytes(), list(load(VERSION_1).nodes), 0
    rng = np.random.default_rng(0)
    for place in rng.integers(len(whole), size=300):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert list(load(path.parent).nodes) == expected
        except InputError:
            refused += 1
    assert refused > 200


def test_draws_are_the_chains_logs(tmp_path):
    summary = made_up_summary(chains=3, draws=50)
    summary.parameters["tau"] = Estimate(0.5, 0.0, 0.5, 0.5, 0.5, None, None)
    Result(summary).write(tmp_path)
    draws = load(tmp_path).draws
    shapes = {name: values.shape for name, values in draws.items()}
    assert shapes == dict.fromkeys(("root_age", "rate", "sigma"), (3, 50))
    logged = np.genfromtxt(tmp_path / "chain2.log", names=True)
    assert draws["rate"][1] == pytest.approx(logged["rate"])
    for name, why in (("tau", "was fixed"), ("rat", "no parameter.*rate")):
        with pytest.raises(KeyError, match=why):
            draws[name]
    with pytest.raises(KeyError, match="quick"):
        Result(made_up_summary(chains=0)).draws["rate"]


def test_arviz_finds_the_same_diagnostics():
    arviz = pytest.importorskip("arviz")
    result = fastdate.date(RATITES, seed=1)
    data = result.to_arviz()
    assert data.sample_stats["lp"].shape == result.draws["root_age"].shape
    for name in ("root_age", "sigma"):
        assert float(arviz.ess(data)[name]) == pytest.approx(result.parameters[name].ess, rel=0.01)
        assert float(data.posterior[name].mean()) == pytest.approx(result.parameters[name].mean)


def test_only_to_arviz_needs_arviz(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    result = Result(made_up_summary())
    assert result.draws["rate"].shape == (2, 200)
    with pytest.raises(ImportError, match="pip install"):
        result.to_arviz()


def test_a_notebook_gets_the_estimates_and_the_tree_as_inert_markup():
    shown = ElementTree.fromstring(Result(made_up_summary(names=AWKWARD_NAMES))._repr_html_())
    texts = set(shown.itertext())
    assert {"Root date", "9.20e-4 to 1.08e-3", *AWKWARD_NAMES} <= texts
    assert shown.find(".//{*}svg") is not None
    assert not {element.tag for element in shown.iter()} & {"script", "style"}
