import numpy as np
import pytest

from fastdate import InputError
from fastdate._inputs import TipDates
from fastdate._read.calibrations.read import move_tip_calibrations, read_calibrations

YEARS = TipDates(*[np.array([2020.0, 2019.0, 2018.0, 2017.0])] * 2, calendar=True)
HARD = [((0, 1), "uniform(6,8.5)", False), ((2, 3), "min(3)", False)]


@pytest.fixture
def read(file, tree, remarks):
    def plain(specs=(), content=None, dates=None):
        path = None if content is None else file(content)
        found = read_calibrations(specs, path, tree, dates, remarks)
        return [(c.tips, str(c.prior), c.is_date) for c in found]

    return plain


@pytest.mark.parametrize(
    "content",
    [
        "# fossils\nA, B = uniform(6,8.5)  # a note\n\nC,D d=min(3)\n",
        "inner=uniform(6,8.5)\nmrca(C,D_d)=min(3)\n",
        "treefile = t.nwk\n[note]\nmin = X 6\nmrca = X A B\nmax = X 8.5\nprime\n"
        "mrca = Y C,D_d\nmin = Y 3\n#max = Y 9\nsmooth = 100\n",
        "2\nmrca(A,B) b(-8.5,-6)\nmrca(C,D_d) u(-3)\n",
        "A,B -8.5:-6\nC,D_d NA:-3\n",
        'group,left,right,min,max,note\r\nX,A,B,6,8.5,"a, b\tc"\r\nY,C,D_d,3,,é\r\n',
        "Fossils\n\nTaxon 1;Taxon 2;Age;Min age (Ma);Max age (Ma)\nA;B;7;6;8,5\nC;D_d;4;3;NA\n",
        "taxa\tprior\nA,B\tuniform(6,8.5)\nC D_d\tmin(3)\n",
    ],
)
def test_formats_give_the_same_calibrations(read, content):
    assert read(content=content) == HARD


def test_options_and_mappings(read):
    assert read(["A,B=uniform(6,8.5)", "C,D_d=min(3)"]) == HARD
    assert read({("A", "B"): (6, 8.5), "C,D_d": (3, None)}) == HARD
    assert read("root=lognormal(1,2,offset=3)") == [((), "lognormal(1,2,offset=3)", False)]
    assert read({"root": 10}) == [((), "10", False)]
    assert read(["A,B=B(1,2)", "B,A=>1<2"]) == [((0, 1), "B(1,2)", False)]
    assert read(None) == []


@pytest.mark.parametrize(
    "label",
    ["'B(.06, .08)'", '"B{.06,.08}"', "[B(.06,.08)]", "B(.06,.08)", ">.06 <.08", "'#1 >.06<.08'"],
)
def test_mcmctree_files(read, label):
    content = f" 4 1\n(((B, A) {label}, C) @0.1, D_d)'U(1)';\n//end of file\n(A,B"
    assert read(content=content) == [
        ((1, 0), "B(0.06,0.08)", False),
        ((1, 0, 2), "0.1", False),
        ((), "U(1)", False),
    ]


@pytest.mark.parametrize(("root", "prior"), [("", "U(1)"), ("'>.5'", "B(0.5,1)"), ("'<2'", "U(2)")])
def test_mcmctree_control_files_add_root_age(read, file, root, prior):
    file(f"4 1\n((A,B),(C,D_d)){root};", "species.trees")
    content = "seqfile = x\n treefile = species.trees * note\nRootAge = '<1.0'  * safe\n"
    assert read(content=content) == [((), prior, False)]


def test_labels_of_the_dated_tree_itself(parse, remarks):
    tree = parse("((A:1,B:1)'>1<2':1,(C:1,D:1)95:1);")
    (found,) = read_calibrations((), None, tree, None, remarks)
    assert (found.tips, str(found.prior)) == ((0, 1), "B(1,2)")


@pytest.mark.parametrize(
    ("spec", "low", "high", "is_date", "warns"),
    [
        ("uniform(1990,2000)", 1990, 2000, True, False),
        ("uniform(-5000,-3000)", -5000, -3000, True, False),
        ("uniform(2015-01,2015-12)", 2015 + 0.5 / 365, 2015 + 364.5 / 365, True, False),
        ("2015-01-02", 2015 + 1.5 / 365, 2015 + 1.5 / 365, True, False),
        ("uniform(2030,2040)", 2030, 2040, True, False),
        ("uniform(500,900)", 500, 900, True, True),
        ("uniform(20,50)", 20, 50, False, True),
        ("uniform(1e4,2e4)", 1e4, 2e4, False, True),
        ("date:uniform(20,50)", 20, 50, True, False),
        ("age:uniform(1990,2000)", 1990, 2000, False, False),
    ],
)
def test_dates_or_ages_among_dated_tips(tree, remarks, spec, low, high, is_date, warns):
    (found,) = read_calibrations([f"root={spec}"], None, tree, YEARS, remarks)
    assert (found.prior.low, found.prior.high) == pytest.approx((low, high), abs=1e-9)
    assert (found.is_date, bool(remarks.warnings)) == (is_date, warns)


def test_each_program_keeps_its_direction_of_time(read):
    assert read(content="A,B NA:2000\n", dates=YEARS) == [((0, 1), "max(2000)", True)]
    treepl = "mrca = X A B\nmin = X 2000\n"
    assert read(content=treepl, dates=YEARS) == [((0, 1), "min(2000)", False)]
    with pytest.raises(InputError, match="L is for ages"):
        read(["root=>1990"], dates=YEARS)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("A,B=uniform(1,2)\nA,c=5\n", "line 2.*no tip 'c'.*nearest: 'C'"),
        ("A,B=uniform(2,1)\n", "line 1.*lower limit"),
        ("A,A=5\n", "one tip twice"),
        ("=5\n", "names no tips"),
        ("A,B=uniform(-9,-5)\n", "above 0"),
        ("A,B=2020-01-01\n", "no calendar dates"),
        ("A,B 1950:1960\n", "written -50"),
        ("A,B 50:60\nC,D_d -5\n", "written -50"),
        ("A,B\t6\t8\n", "line 1 has a second number"),
        ("A,B -50\nX -3\n", "no tip 'X'"),
        ("mrca = X A B\nmin X 5\n", "line 2.*would skip"),
        ("mrca = X A B\nmni = X 5\n", "line 2.*would skip"),
        ("mrca = X A B\nmin = Y 5\n", "'Y', which no"),
        ("mrca = X A B\nmin = X 5\nmax = X 4\n", "minimum 5 is above the maximum 4"),
        ("left,right,min,max\nA,B,6,5,8,5\n", "6 fields"),
        ("left,right,min,max\nA,,6,8\n", "line 2.*two tips"),
        ("((A,B),C,D_d);", "holds no calibrations"),
        ("((A,B)'X(1,2)',C,D_d);", "no MCMCTree calibration"),
        ("Dear colleague,\nsee below.\n", "no known format"),
    ],
)
def test_refusals(read, content, reason):
    with pytest.raises(InputError, match=reason):
        read(content=content)


def test_a_calibration_on_one_tip_is_its_date(tree, remarks):
    def moved(specs, dates):
        found = read_calibrations(specs, None, tree, dates, remarks)
        return move_tip_calibrations(found, tree, dates, remarks)

    dates, rest = moved(["A=uniform(1,2)", "B=max(3)", "root=9"], None)
    assert (dates.earliest.tolist(), dates.latest.tolist()) == ([-2, -3, 0, 0], [-1, 0, 0, 0])
    assert [c.tips for c in rest] == [()] and "single tip" in remarks.warnings[0]
    assert moved(["B=2001.5"], YEARS)[0].latest.tolist() == [2020, 2001.5, 2018, 2017]
    assert YEARS.latest[1] == 2019
    with pytest.raises(InputError, match="two or more tips"):
        moved(["A=normal(5,1)"], None)
