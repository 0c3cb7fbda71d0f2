"""Whole runs from alignments and fits: the options, the refusals and the summary."""

import subprocess
import sys

import numpy as np
import pytest

import fastdate
from benchmarks.common import newick
from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import ordered_tree, rooted_like, split_keys, unrooted_binary
from fastdate._likelihood.fit_files.saved import write_fit
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning import memory
from fastdate._options import Options
from fastdate._read.alignments.alignment import compress
from fastdate._read.trees.read import read_trees
from fastdate._run.checkpoint.archive import from_bytes, to_bytes
from fastdate._run.execute import start
from fastdate._run.prepare import prepare
from fastdate._simulate.sequences import simulate_alignment, write_fasta
from fastdate._simulate.simulation import simulate
from fastdate._tree import hang_from

TREE = "(((a:.02,b:.02):.05,((c:.03,d:.03):0,e:.03):.04):.03,(f:.06,g:.06):.04);"
BARE = "(((a,b),((c,d),e)),(f,g));"
FAST = {"seed": 1, "ess": 40, "chains": 2}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequences")
    (folder / "tree").write_text(TREE)
    (folder / "bare").write_text(BARE)
    (folder / "parts").write_text("DNA, one = 1-300\nDNA, two = 301-800\n")
    (tree,) = read_trees(folder / "tree", Remarks())
    alignment = simulate_alignment(tree, "K80{4}", 800, np.random.default_rng(2))
    write_fasta(alignment, folder / "fasta")
    model = model_for(alignment, "K80", Remarks())
    write_fit(fit(compress(alignment), model, tree, Remarks()), folder / "fit")
    return {path.name: path for path in folder.iterdir()}


def root_age(result):
    estimate = result.parameters["root_age"]
    return estimate.mean, estimate.sd / estimate.ess**0.5


def test_every_way_in_gives_the_same_posterior(files):
    sequences, options = {"alignment": files["fasta"], "model": "K80"}, FAST | {"ess": 200}
    full = fastdate.date(files["tree"], **sequences, **options)
    assert full.settings["likelihood"] == "full" and full.settings["sites"] == 800
    assert full.converged and full.parameters["kappa"].lower < 4 < full.parameters["kappa"].upper
    normal = fastdate.date(files["bare"], likelihood="normal", **sequences, **options)
    saved = fastdate.date(files["bare"], hessian=files["fit"], **options)
    assert saved.settings["likelihood"] == "normal"
    built = fastdate.date(files["fasta"], model="K80", likelihood="normal", **options)
    assert any("one was built" in note for note in built.notes)
    for other in normal, saved, built:
        (mean, error), (exact, its_error) = root_age(other), root_age(full)
        assert abs(mean - exact) < 4.5 * np.hypot(error, its_error)


def test_a_kept_root_and_an_empty_branch_show_in_the_summary(files):
    result = fastdate.date(files["bare"], hessian=files["fit"], root="keep", **FAST)
    assert [(set(root.tips), root.probability) for root in result.roots] == [({"f", "g"}, 1.0)]
    group = result.tree.common_ancestor("c", "d")
    assert sorted(clade.name for clade in group.clades) == ["c", "d", "e"]
    assert any("on 1 of the 4 inner branches" in warning for warning in result.warnings)
    stated = {"calibrate": "c,d=uniform(1,2)", "root": "keep"}
    calibrated = fastdate.date(files["bare"], hessian=files["fit"], **stated, **FAST)
    assert len(calibrated.tree.common_ancestor("c", "d").clades) == 2


@pytest.mark.parametrize("seed", range(20))
def test_a_root_is_put_back_where_it_was(seed):
    tree = simulate("yule", 3 + seed, seed).tree
    binary = unrooted_binary(tree)
    rng = np.random.default_rng(seed)
    edge = int(rng.integers(binary.root))
    parent, above = hang_from(binary, edge, on_edge=True)
    length = binary.length[above]
    length[[edge, binary.parent[edge], -1]] *= 0.2, 0.8, 0.0
    rooted = ordered_tree(tree.names, parent, length)
    again = rooted_like(unrooted_binary(rooted), rooted)

    def depths(tree):
        depth = tree.length.copy()
        for node in range(tree.root - 1, -1, -1):
            depth[node] += depth[tree.parent[node]]
        return depth[: tree.num_tips]

    assert sorted(split_keys(again)) == sorted(split_keys(rooted))
    assert depths(again) == pytest.approx(depths(rooted))


def test_partitions_are_logged(files):
    result = fastdate.date(
        files["bare"], alignment=files["fasta"], partitions=files["parts"], model="K80", **FAST
    )
    assert {"one.kappa", "two.kappa", "two.relative_rate"} <= result.parameters.keys()


def test_the_prior_alone_ignores_the_sequences(files):
    options = {"calibrate": "root=normal(10,1)", "prior_only": True, "seed": 1}
    mean, error = root_age(fastdate.date(files["bare"], alignment=files["fasta"], **options))
    assert abs(mean - 10) < 4.5 * error


@pytest.mark.parametrize("likelihood", ["distances", "counts", "normal", "full"])
@pytest.mark.parametrize("clock", ["brownian", "guindon"])
def test_correlated_clocks_run_with_every_likelihood(files, tmp_path, clock, likelihood):
    (tmp_path / "tree").write_text(TREE.replace("):0,", "):.01,"))
    options = {"clock": clock, "likelihood": likelihood, "calibrate": "root=uniform(9,11)"}
    result = fastdate.date(tmp_path / "tree", alignment=files["fasta"], **options, **FAST)
    assert result.converged and 0.007 < result.parameters["rate"].median < 0.014


@pytest.mark.parametrize("likelihood", ["normal", "full"])
def test_a_chain_depends_only_on_what_is_saved_of_it(files, likelihood):
    options = Options(alignment=files["fasta"], model="K80", likelihood=likelihood, seed=3)
    job = prepare(read_trees(files["tree"], Remarks())[0], None, options, Remarks())
    whole, broken = start(job).chains[0], start(job).chains[0]
    whole.advance(40, 0.1)
    for sweeps in 7, 1, 32:
        broken = from_bytes(to_bytes(broken))
        broken.advance(sweeps, 0.1)
    assert whole.state.nodes["age"].tolist() == broken.state.nodes["age"].tolist()
    assert (whole.extras(), whole.log_likelihood()) == (broken.extras(), broken.log_likelihood())


def test_threads_do_not_change_a_result(files):
    options = {"alignment": files["fasta"], "model": "K80", **FAST}
    one, two = (fastdate.date(files["tree"], threads=n, **options) for n in (1, 2))
    assert one.parameters == two.parameters


def test_a_tip_with_a_wrong_date_is_dropped_from_the_alignment_too(tmp_path):
    truth = simulate("flu", 40, 1)
    (tmp_path / "tree").write_text(newick(truth.tree))
    write_fasta(
        simulate_alignment(truth.tree, "JC", 1700, np.random.default_rng(1)), tmp_path / "fasta"
    )
    dates = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
    wrong = max(dates, key=dates.get)
    dates[wrong] -= 30
    options = {"model": "JC", "outliers": "drop", "quick": True, "seed": 1}
    result = fastdate.date(tmp_path / "tree", alignment=tmp_path / "fasta", dates=dates, **options)
    assert {tip.name for tip in result.tree.get_terminals()} == dates.keys() - {wrong}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "full"}, "Give --alignment"),
        ({"likelihood": "full", "hessian": "fit"}, "Give --alignment"),
        ({"likelihood": "normal"}, "--alignment or --hessian"),
        ({"model": "HKY"}, "--model describes an alignment"),
        ({"likelihood": "counts", "hessian": "fit"}, "no use for --hessian"),
        ({"moves": "gibbs", "hessian": "fit"}, "--clock guindon"),
        ({"moves": "gibbs", "clock": "guindon", "alignment": "fasta"}, "--likelihood normal"),
    ],
)
def test_refusals(files, options, message):
    with pytest.raises(InputError, match=message):
        fastdate.date(files["tree"], **{k: files.get(v, v) for k, v in options.items()})


def test_a_job_too_large_is_refused_before_its_fit(files, monkeypatch):
    monkeypatch.setattr(memory, "memory_present", lambda: 10**6)
    with pytest.raises(InputError, match="full likelihood with 4 chain.*--likelihood normal"):
        fastdate.date(files["tree"], alignment=files["fasta"])


def test_a_run_without_an_alignment_imports_none_of_this(files):
    code = (
        f"import sys, fastdate; fastdate.date({str(files['tree'])!r}, sites=800, quick=True);"
        "print([m for m in sys.modules if '.distances' in m or '._likelihood' in m])"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.stdout.strip() == "[]", printed.stderr
