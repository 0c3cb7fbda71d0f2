"""Whole runs of control files, of separate clocks and of shared ages."""

import csv
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastdate
from fastdate._errors import InputError
from fastdate._options import Options
from fastdate._progress import RunObserver
from fastdate._run.run import date_trees, resume
from tests.support import mcmctree_model as reference

CASES = Path(__file__).parents[1] / "cases"
BRIEF = {"seed": 1, "chains": 2, "ess": 40, "threads": 1}
TREE = "(((a,b)'>0.2<0.5',c),(d,e))'B(0.9,1.1)';"
LINES = (
    "usedata = 2\nndata = 2\nclock = 3\nBDparas = 1 1 0.1\nrgene_gamma = 2 5\nsigma2_gamma = 1 10"
)


def test_tip_date_sets_the_unit_of_root_age():
    folder = CASES / "mcmctree-tipdate-unit"
    options = {"dates_from_names": True, "sites": 2000, "root": "keep", "clock": "gamma"}
    result = fastdate.date(
        folder / "tree.nwk", calibrations=folder / "mcmctree.ctl", **options, **BRIEF
    )
    assert 1890 < result.parameters["root_date"].mean < 1950
    assert any("B(50,200,0.01,0.01)" in note for note in result.notes)

    prior = fastdate.date(folder / "mcmctree.ctl", **BRIEF | {"ess": 400})
    root = prior.parameters["root_date"]
    assert abs(root.mean - 1875) < 4.5 * root.sd / root.ess**0.5
    assert prior.parameters["rate"].mean == pytest.approx(0.002, rel=0.2)


@pytest.mark.parametrize("name", ["s2", "s3", "s4"])
def test_labels_in_brackets(name):
    folder = CASES / "mcmctree-bracket-labels"
    stated = folder / f"{name}.trees"
    result = fastdate.date(
        folder / "tree.nwk", calibrations=stated, sites=1000, root="keep", **BRIEF
    )
    first, second = (result.ancestor(tips).draws for tips in (["A", "B"], ["D", "E"]))
    assert np.array_equal(first, second) == (name != "s4")
    assert any("B(0.2,0.4)" in note for note in result.notes) == (name != "s2")
    assert result.converged and 0.25 < first.mean() < 0.45
    assert name == "s4" or (result.settings["tree_prior"], result.warnings) == ("uniform", [])


def test_marks_that_cannot_share_an_age(tmp_path):
    lines = "duplication = 1\nrgene_gamma = 2 5"
    nested = reference.write_control(tmp_path, "(((a,b)#1,c)#1,(d,e))'<1';", lines)
    with pytest.raises(InputError, match="can't share an age.*'a,"):
        fastdate.date(nested, **BRIEF)


class _Stopping(RunObserver):
    def __init__(self, steps):
        self.steps = steps

    def stop_wanted(self):
        self.steps -= 1
        return self.steps < 0


def write_loci(folder):
    """Two genes on one tree, the second three times as fast and without the tip b."""
    rng, columns = np.random.default_rng(1), []
    durations = [0.3, 0.3, 0.6, 0.5, 0.5, 0.3, 0.4, 0.5]
    for rate in (0.05, 0.15):
        bases = {8: rng.integers(4, size=600)}
        for node in (7, 6, 5, 4, 3, 2, 1, 0):
            redrawn = rng.random(600) < -np.expm1(-4 / 3 * rate * durations[node])
            bases[node] = np.where(
                redrawn, rng.integers(4, size=600), bases[reference.PARENT[node]]
            )
        columns.append(["".join("ACGT"[base] for base in bases[tip]) for tip in range(5)])
    columns[1][1] = "-" * 600
    rows = (f">{name}\n{slow}{fast}\n" for name, slow, fast in zip("abcde", *columns, strict=True))
    (folder / "genes.fasta").write_text("".join(rows))
    (folder / "parts.txt").write_text("DNA, slow = 1-600\nDNA, fast = 601-1200\n")
    (folder / "tree.nwk").write_text(TREE)
    return {"alignment": folder / "genes.fasta", "partitions": folder / "parts.txt"}


@pytest.mark.parametrize("likelihood", ["counts", "normal", "full"])
def test_separate_clocks_find_each_partitions_rate(tmp_path, likelihood):
    options = write_loci(tmp_path) | {
        "model": "K80",
        "likelihood": likelihood,
        "clock": "lognormal",
    }
    out = tmp_path / "out"
    result = fastdate.date(tmp_path / "tree.nwk", clocks="separate", out=out, **options, **BRIEF)
    with open(out / "loci.tsv", newline="") as file:
        rows = {row["locus"]: row for row in csv.DictReader(file, delimiter="\t")}
    assert [(name, row["tips"], row["sites"]) for name, row in rows.items()] == [
        ("slow", "5", "600"),
        ("fast", "4", "600"),
    ]
    for row, rate in zip(rows.values(), (0.05, 0.15), strict=True):
        assert float(row["rate_lower"]) < rate < float(row["rate_upper"])
    assert float(rows["fast"]["rate"]) > 2 * float(rows["slow"]["rate"])
    assert ("fast.kappa" in result.parameters) == (likelihood == "full")
    assert 0.2 < result.ancestor(["a", "b"]).age.mean < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"root": "sample"}, "can't honour --root sample"),
        ({"moves": "cons"}, "can't honour --moves cons"),
        ({"likelihood": "distances"}, "too uncertain"),
        ({"alignment": None, "partitions": None, "sites": 100}, "each partition's own lengths"),
    ],
)
def test_what_separate_clocks_refuse(tmp_path, options, message):
    options = write_loci(tmp_path) | options
    (tmp_path / "tree.nwk").write_text("(((a:1,b:1):1,c:2):1,(d:1,e:1):2);")
    with pytest.raises(InputError, match=message):
        fastdate.date(tmp_path / "tree.nwk", clocks="separate", **options)


@pytest.mark.parametrize("exact", [False, True])
def test_a_stopped_run_resumes_to_the_same_draws_without_its_files(tmp_path, exact):
    (inputs := tmp_path / "inputs").mkdir()
    control, options = reference.write_control(inputs, TREE, LINES), BRIEF | {"ess": 20}
    if exact:
        control.write_text(control.read_text() + "model = 3\nkappa_gamma = 6 2\n")
        options |= write_loci(inputs) | {"likelihood": "full"}
    whole = date_trees([control], Options(**options), RunObserver()).summary
    stopped = date_trees([control], Options(out=tmp_path / "out", **options), _Stopping(2)).summary
    assert whole.converged and not stopped.converged
    shutil.rmtree(inputs)
    resumed = resume(tmp_path / "out", {}, None, RunObserver()).summary
    assert resumed.parameters == whole.parameters and resumed.loci == whole.loci
    assert np.array_equal(resumed.nodes.age, whole.nodes.age)


def test_a_chain_goes_on_alike_on_another_worker(tmp_path):
    chain = reference.warmed_chain(reference.job_of(reference.write_control(tmp_path, TREE, LINES)))
    copy = pickle.loads(pickle.dumps(chain))
    assert np.array_equal(reference.sample(chain, 6, 1)[2::3], reference.sample(copy, 2, 3))


def test_the_published_apes(real_data):
    study = real_data.parent / "benchmarks" / "mcmctree" / "apes_aa"
    if not study.is_dir():
        pytest.skip("the published analyses are not beside the real data")
    result = fastdate.date(study / "mcmctree_1.ctl", **BRIEF | {"ess": 400})
    published = {"gibbon": 0.174005, "orangutan": 0.152014, "gorilla": 0.099811, "bonobo": 0.073399}
    for tip, mean in published.items():
        age = result.ancestor(["human", tip]).age
        assert abs(age.mean - mean) < 4.5 * age.sd / 400**0.5
