"""MCMCTree's control files and labels, as `--calibrations` and as the analysis itself."""

import numpy as np
import pytest

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.parse import parse_prior
from fastdate._read.calibrations.mcmctree import (
    control_statements,
    first_tree,
    shared_clades,
    tree_statements,
)
from fastdate._read.mcmctree import in_unit, read_control, tip_dates
from tests.support.mcmctree_model import job_of, write_control

PRIORS = "rgene_gamma = 2 5\nsigma2_gamma = 1 10\n"
TREE = "(((a,b)'>0.2<0.5',c),(d,e))'<1.5';"


def said(remarks, text):
    return any(text in remark for remark in (*remarks.notes, *remarks.warnings))


@pytest.mark.parametrize(
    ("root", "bound", "kept", "crossed"),
    [
        ("L(0.5,0.1,1,1e-300)", "'<1'", "B(0.5,1,1e-300,0.025)", "B(0.5,1,0.025,1e-300)"),
        (">0.5", "U(1,0.001)", "B(0.5,1,0.025,0.001)", "B(0.5,1,0.001,0.025)"),
        ("L(0.5,0,2,0.1)", "B(0.1,1,0.2,0.3)", "B(0.5,1,0.1,0.3)", "B(0.5,1,0.3,0.1)"),
    ],
)
def test_a_roots_minimum_joined_with_root_age(tmp_path, root, bound, kept, crossed):
    control = write_control(tmp_path, f"(((a,b),c),(d,e))'{root}';", f"{PRIORS}RootAge = {bound}")
    (stated,) = control_statements(control.read_text(), str(control), remarks := Remarks())
    assert str(stated.prior) == kept and said(remarks, "would swap")
    job = job_of(control)
    assert [str(each.prior) for each in job.problem.calibrations] == [crossed]
    assert any("swaps their tail" in warning for warning in job.remarks.warnings)


@pytest.mark.parametrize(
    "spec",
    ["B(1,2,0.1,0.2)", "L(1,0.2,0.5)", "U(2)", "G(3,2)", "SN(1,0.3,2)", "ST(1,0.3,2,5)"]
    + ["S2N(0.3,1,0.2,2,2,0.3,-1)"],
)
def test_a_prior_in_another_unit_is_the_same_density(spec):
    prior, ages = parse_prior(spec, "test"), np.linspace(0.5, 2.5, 9)
    scaled = in_unit(prior, 40).log_density(40 * ages) + np.log(40)
    np.testing.assert_allclose(scaled, prior.log_density(ages), atol=1e-9)


@pytest.mark.parametrize(
    ("names", "dates", "unit", "calendar"),
    [
        (["H1_a1990", "b-2000.5x", "c_1980"], [1990, 2000.5, 1980], 100, True),
        (["a_2020-07-02", "b_2021-07-02", "c_2020-07"], [2020.5, 2021.5, 2020.537], 0.27379, True),
        (["a_10", "b_30", "c_20"], [10, 30, 20], 100, False),
    ],
)
def test_tip_dates(names, dates, unit, calendar):
    found, scale = tip_dates(read_control("TipDate = 1 100", "ctl"), names)
    np.testing.assert_allclose(found.latest, dates, atol=0.003)
    assert (scale, found.calendar, found.dated) == (pytest.approx(unit, rel=1e-4), calendar, True)
    assert tip_dates(read_control("TipDate = 0 100", "ctl"), names) is None


@pytest.mark.parametrize(
    "marks", [("#1", "#1"), ("[#1]", "[ #1 ]"), ("'#1 B(1,2)'", "[B{1,2,0.025,0.025} #1]")]
)
def test_marks_of_shared_ages(tmp_path, marks):
    (file := tmp_path / "tree").write_text("5 1\n(((a,b){},c)#2,(d,e){})'U(3)';".format(*marks))
    assert shared_clades(file, None) == [[["a", "b"], ["d", "e"]]]
    statements = tree_statements(file.read_text(), "tree", remarks := Remarks())
    assert len(statements) == 1 + ("B" in marks[0])
    assert said(remarks, "share an age") and "'#2'" in remarks.warnings[0]


def test_marks_need_calibrations_or_duplication(tmp_path):
    assert shared_clades(None, first_tree("(((a,b)#1,c),(d,e)#1);", "codeml")) == []
    control = write_control(tmp_path, "(((a,b)#1,c),(d,e)#1)'<2';", PRIORS)
    assert shared_clades(control, None) == []
    job = job_of(control)
    assert not job.partitions.shared_ages and said(job.remarks, "Set duplication = 1")
    control.write_text(control.read_text() + "duplication = 1")
    assert len(shared_clades(control, None)) == len(job_of(control).partitions.shared_ages) == 1


def test_labels_that_mcmctree_misreads_get_a_note():
    tree_statements("(((a,b)'@1',c)'SN2(0.5,1,1,0,2,1,0)',d);", "tree", remarks := Remarks())
    assert said(remarks, "would ignore it") and said(remarks, "would read it as SN")


@pytest.mark.parametrize(
    ("tree", "lines", "options", "message"),
    [
        (TREE, "rgene_gama = 2 4", {}, None),  # MCMCTree compares eight letters
        (TREE, "clok = 2", {}, r"line 4: 'clok' is no key.*mean clock"),
        (TREE, "clock = 4", {}, "line 4: 'clock = 4' must be a whole number from 1 to 3"),
        (TREE, "fossilerror = 1 10 2", {}, "fossil errors"),
        (TREE, "BayesFactorBeta = 0.5", {}, "power posterior"),
        (TREE, "BDparas = 1 1", {}, "needs 3 numbers"),
        (TREE, "BDparas = 1 1 0.1 x", {}, "must end in C"),
        (TREE, "usedata = 2 gone.BV", {}, "gone.BV, but there is no such file"),
        (TREE, "usedata = 2 in.BV 7", {}, "name the transform"),
        (TREE, "usedata = 2\nndata = 3", {}, "more loci than the 2"),
        (TREE, "usedata = 1", {}, "names no seqfile"),
        (TREE, "duplication = 1", {}, "two or more nodes with one mark"),
        (TREE, "TipDate = 1 100", {}, "a positive date at the end"),
        (TREE, "", {"root": "midpoint"}, "Drop --root"),
        (TREE, "", {"topology": "sample"}, "can't honour --topology sample"),
        (TREE, "", {"clock": "guindon"}, "can't honour --clock guindon"),
        ("(((a,b),c),d,e)'<1';", "", {}, "needs a rooted tree"),
        ("(((a,b)'<1',c),(d,e))'>1';", "", {}, "needs a maximum for the root's age"),
        ("(((a,c),b),(d,e))'<1';", "usedata = 2", {}, "made for another topology"),
        ("(((a,b)'#1 >1',c),(d,e)'#1 >2')'<3';", "duplication = 1", {}, "different calibrations"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, tree, lines, options, message):
    control = write_control(tmp_path, tree, PRIORS + lines)
    if message is None:
        assert str(job_of(control).partitions.rates.mean) == "G(2,4)"
        return
    with pytest.raises(InputError, match=message):
        job_of(control, **options)


def test_options_override_the_file(tmp_path):
    lines = f"{PRIORS}usedata = 2 /far/away/in.BV * comment\nclock = 3\nBDparas = 2 1 0.1\nseed = 5"
    control = write_control(tmp_path, TREE, lines)
    plain = job_of(control)
    assert (plain.problem.clock, plain.problem.conditioned) == ("brownian", True)
    assert plain.partitions.kernel == pytest.approx((1, 0.2)) and plain.choices.seed == 1
    assert said(plain.remarks, "was found beside it") and said(plain.remarks, "other 1 of the 2")

    stated = {"clock": "lognormal", "calibration_prior": "multiply", "birth_rate": 4, "sigma": 0.3}
    job = job_of(control, calibrate="a,b=uniform(0.1,0.2)", rate="gamma(2,1)", **stated)
    assert (job.problem.clock, job.problem.conditioned) == ("lognormal", False)
    assert job.partitions.kernel == pytest.approx((3, 0.4)) and job.partitions.variances is None
    assert str(job.partitions.rates.mean) == "gamma(2,1)"
    assert [str(each.prior) for each in job.problem.calibrations] == ["U(1.5)", "uniform(0.1,0.2)"]

    job = job_of(control, tree_prior="yule", prior_only=True)
    assert job.partitions.kernel is None and job.problem.conditioned
    assert job.partitions.partitions[0].tree is None


def test_turning_the_tree_changes_no_length(tmp_path):
    """MCMCTree itself assigns the lengths by their place in the tree."""
    found = []
    for tree in (TREE, "((e,d),(c,(b,a)'>0.2<0.5'))'<1.5';"):
        job = job_of(write_control(tmp_path, tree, f"{PRIORS}usedata = 2\nndata = 2"))
        names = job.problem.skeleton.names
        found.append(
            {
                (part.name, name): part.tree.length[part.edges[tip]]
                for part in job.partitions.partitions
                for tip, name in enumerate(names)
                if part.edges[tip] >= 0
            }
        )
    assert found[0] == found[1] and found[0]["locus2", "a"] == 0.3 and len(found[0]) == 9
