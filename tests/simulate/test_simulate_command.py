import json
import re
import shlex

import numpy as np
import pytest
import typer
from Bio import Phylo, SeqIO
from typer.testing import CliRunner

from fastdate._cli.simulate import simulate as command
from fastdate._errors import InputError, Remarks
from fastdate._read.dates.read import read_dates
from fastdate._read.trees.read import read_trees
from fastdate._simulate.simulation import simulate
from tests.support.dense_trees import tip_distances


def run(folder, options):
    app = typer.Typer()
    app.command()(command)
    arguments = ["--out", str(folder), *options.split()]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return shlex.split(result.stdout.splitlines()[-1])


def test_files_hold_the_simulation(tmp_path):
    folder = tmp_path / "a b"
    advice = run(folder, "--shape flu --tips 20 --seed 3 --rate 0.005")
    files = [str(folder / "tree.nwk"), "--dates", str(folder / "dates.tsv")]
    assert advice == ["fastdate", "date", *files, "--sites", "1700"]

    truth = simulate("flu", 20, 3, rate=0.005)
    for name, tree in (("tree.nwk", truth.tree), ("true_tree.nwk", truth.true_tree)):
        read = Phylo.read(folder / name, "newick")
        from_first = [read.distance("t1", tip) for tip in tree.names]
        np.testing.assert_allclose(from_first, tip_distances(tree)[0], atol=1e-12)
    (tree,) = read_trees(folder / "tree.nwk", Remarks())
    dates, _ = read_dates(folder / "dates.tsv", tree, Remarks())
    assert dates.exact.all()
    facts = json.loads((folder / "truth.json").read_text())
    assert (facts["format_version"], facts["rate"], facts["sites"]) == (1, 0.005, 1700)
    assert facts["root_date"] + facts["root_age"] == pytest.approx(dates.latest.max())
    depths = [read.distance(tip) for tip in tree.names]
    np.testing.assert_allclose(facts["root_date"] + np.array(depths), dates.latest, rtol=1e-12)


def test_earlier_files_are_kept_unless_forced(tmp_path):
    run(tmp_path, "--tips 5")
    before = (tmp_path / "tree.nwk").read_text()
    with pytest.raises(InputError, match="--force"):
        run(tmp_path, "--tips 6")
    with pytest.raises(InputError, match="--sites"):
        run(tmp_path, "--shape yule --alignment --force")
    assert (tmp_path / "tree.nwk").read_text() == before
    assert run(tmp_path, "--shape yule --force")[-2:] == ["--calibrate", "root=100"]
    assert not (tmp_path / "dates.tsv").exists()
    with pytest.raises(InputError, match="Can't write"):
        run(tmp_path / "tree.nwk", "--tips 5")


def test_sequences_diverge_by_the_true_distance(tmp_path):
    sites = 20_000
    advice = run(tmp_path, f"--shape yule --tips 4 --seed 1 --sites {sites} --alignment --model JC")
    assert advice[-2:] == ["--model", "JC"]
    rows = [np.array(row.seq) for row in SeqIO.parse(tmp_path / "alignment.fasta", "fasta")]
    distance = tip_distances(simulate("yule", 4, 1, sites=0).tree)[0, 1:]
    expected = 0.75 * (1 - np.exp(-4 / 3 * distance))
    found = np.mean(rows[0] != np.array(rows[1:]), axis=1)
    assert (np.abs(found - expected) < 4 * np.sqrt(expected / sites)).all()
    assert run(tmp_path, "--tips 4 --alignment --force")[-1] == "HKY+F+G4"


def test_fossils_are_written_as_calibrations(tmp_path):
    advice = run(tmp_path, "--shape sparse --tips 30 --seed 2 --fossils 2")
    assert advice[3:] == ["--calibrations", str(tmp_path / "calibrations.txt"), "--sites", "20000"]
    root, *others = (tmp_path / "calibrations.txt").read_text().splitlines()
    assert root == "root=uniform(80,120)" and len(others) == 2
    timed = Phylo.read(tmp_path / "true_tree.nwk", "newick")
    for line in others:
        left, right, youngest, oldest = re.split(r",|=uniform\(", line[:-1])
        age = timed.distance(left, right) / 2
        assert (float(youngest), float(oldest)) == pytest.approx((0.8 * age, 1.2 * age))
    assert json.loads((tmp_path / "truth.json").read_text())["sampled_fraction"] == 0.01
    run(tmp_path, "--shape yule --tips 5 --force")
    assert not (tmp_path / "calibrations.txt").exists()
    assert "tau" not in json.loads((tmp_path / "truth.json").read_text())


def test_a_deep_ladder_is_written(tmp_path):
    run(tmp_path, "--shape ladder --tips 5000 --seed 1")
    assert read_trees(tmp_path / "tree.nwk", Remarks())[0].num_tips == 5000
