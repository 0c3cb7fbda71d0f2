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
        "2\nmrca(A,B) b(6,8.5)\nmrca(C,D_d) l(3)\n",
        "!MRCA='x' TaxonA='A' TaxonB='B' MinTime=6 MaxTime=8.5 calibrationName='x y';\n"
        '!MRCA="y" TaxonA="C"\n  TaxonB="D d" minTime=3.0\n',
        "!NodeName1=inner Distribution=uniform mintime=6 maxtime=8.5; !MRCA=y TaxonA=C TaxonB=D_d"
        " MinTime=3;",
        "#NEXUS\nBEGIN RATES; [fixage taxon=X age=1;]\nMRCA X a b; mrca y C D_d; mrca z A C;\n"
        "fixage taxon=x age=7; unfixage taxon=x; constrain taxon=X min_age=6;\n"
        "constrain taxon = X max_age = 8.5; constrain taxon=Y minage=3 maxage=none;\nEND;\n",
        "#NEXUS\nbegin trees; tree t = ((A,B)N1,(C,D_d)N2); end;\nbegin r8s;\n"
        "constrain taxon=inner min_age=6 max_age=8.5; constrain taxon=n2 min_age=3; end;",
        "2\nA B 8.5 6\nC D_d -1 3\n",
        "MRCA,MaxAge,MinAge,taxonA,taxonB\nX,8.5,6,A,B\nY,NA,3,C,D_d\n",
        '"node" "age.min" "age.max" "soft.bounds"\n"1" 6 6 8.5 FALSE\n"2" 7 3 NA FALSE\n',
        "Clade name\tSpecies 1\tSpecies 2\tHard minimum (Ma)\tMaximum age constraint (Ma)\n"
        "Crown X\tA\tB\t6\t8.5\nY\tC\tD d\t3\t\N{EN DASH}\n",
        "tip1,tip2,earliest (Ma),latest (Ma)\nA,B,8.5,6\nC,D_d,,3\n",
        "sp1,sp2,fossil age,max\nA,B,6,8.5\nC,D_d,3,\n",
        "tips,age,type\nA;B,6-8.5,\nC;D_d,3,minimum\n",
        "tips,distribution,lower bound,upper bound\nA B,uniform,6 Ma,8500 ka\n"
        "C D_d,uniform,3 Ma,\n",
        "taxa\tprior\nA,B\tuniform(6,8.5)\nC D_d\tmin(3)\n",
    ],
)
def test_formats_give_the_same_calibrations(read, content):
    assert read(content=content) == HARD


@pytest.mark.parametrize(
    ("content", "prior"),
    [
        ("left,right,min,soft_max\nA,B,6,8\n", "B(6,8,0,0.025)"),
        ("left,right,Soft minimum,Soft maximum\nA,B,6,8\n", "B(6,8,0.025,0.025)"),
        ("left,right,min,max,bounds\nA,B,6,8,soft\n", "B(6,8,0.025,0.025)"),
        ("node,age.min,age.max,soft.bounds\ninner,6,8,TRUE\n", "B(6,8,0.025,0.025)"),
        ("left,right,softmin,softmax\nA,B,6,\n", "L(6)"),
        ("left,right,min,max (soft)\nA,B,,8\n", "U(8)"),
        ("left,right,tL,tU,pL,pU\nA,B,6,8,0.01,0.1\n", "B(6,8,0.01,0.1)"),
        ("Lineage 1,Lineage 2,Node min age,95% soft max\nA,B,6,8\n", "B(6,8,0,0.025)"),
        ("a,b,lower_95,upper_95\nA,B,6,8\n", "B(6,8,0.025,0.025)"),
        ("left,right,min,max,unit\nA,B,6,8,ka\n", "uniform(6,8)"),
        ("left,right,mean,sd\nA,B,7,0.5\n", "normal(7,0.5)"),
        ("left,right,prior,offset,M,S\nA,B,Log-normal,6,1,0.5\n", "lognormal(1,0.5,offset=6)"),
        ("left,right,distribution,min,mean\nA,B,exponential,6,2\n", "exponential(2,offset=6)"),
        ("!MRCA=I7 TaxonA=A TaxonB=B time=0.25\n", "0.25"),
        ("!NodeName=inner Distribution=normal mean=1,200.0 stddev=9;", "normal(1200,9)"),
        ("!NodeName=inner Distribution=exponential time=8 lambda=0.25;", "exponential(4,offset=8)"),
        (
            "!NodeName=inner Distribution=lognormal offset=7 mean=2 stddev=0.5;",
            "lognormal(2,0.5,offset=7)",
        ),
        ("Sequence length = 100;\n((A,B),C,D_d);\nmrca: A, B, maxage=8;\n", "max(8)"),
    ],
)
def test_soft_bounds_and_distributions(read, remarks, content, prior):
    assert read(content=content) == [((0, 1), prior, False)] and not remarks.warnings


@pytest.mark.parametrize("title", ["97.5% quantile", "Age", "error", "x", "Oldest possible"])
def test_no_column_of_bounds_is_skipped_in_silence(read, remarks, title):
    assert read(content=f"left,right,min,{title},page\nA,B,6,8,2\n") == [((0, 1), "min(6)", False)]
    (warning,) = remarks.warnings
    assert repr(title) in warning and "page" not in warning


def test_a_stem_calibration_is_not_put_on_the_crown_in_silence(read, remarks):
    read(content="left,right,min,max,placement\nA,B,6,8,stem\n")
    assert "sister group" in remarks.warnings[0]


def test_a_table_is_converted_to_the_unit_of_the_tips(file, tree, remarks):
    tips = TipDates(*[-np.arange(4000.0, 0, -1000)] * 2, calendar=False, unit="years")
    path = file("left,right,min (Ma),max (Ma)\nA,B,0.5,2\n")
    for dates, unit, expected in ((tips, "years", (5e5, 2e6)), (None, "Ma", (0.5, 2))):
        (found,) = read_calibrations((), path, tree, dates, remarks)
        assert (found.prior.values, found.unit) == (expected, unit)


def test_ages_before_an_ancient_sample_are_not_taken_for_ages_before_now(read, remarks):
    treepl = "mrca = X A B\nmin = X 9000\n"
    read(content=treepl, dates=YEARS)
    assert not remarks.warnings
    read(content=treepl, dates=TipDates(YEARS.earliest - 5000, YEARS.latest - 5000, True))
    assert "latest sample, at -2980" in remarks.warnings[0]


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
        ("!MRCA=x TaxonA=A MinTime=6;", "line 1.*two tips"),
        ("!MRCA=x TaxonA=A TaxonB=B MinTime=6 MaxTim=8;", "line 1.*'maxtim'"),
        ("!NodeName=other Time=6;", "no node.*'other'"),
        ("#NEXUS\nbegin r8s;\nfixage taxon=X age=5;\nend;", "line 3.*defines 'X'"),
        ("#NEXUS\nbegin r8s;\nconstrain taxon=root median=5;\nend;", "line 3.*min_age"),
        ("left,right,prior,mean,sd\nA,B,lognormal,7,1\n", "line 2.*'meanlog'"),
        ("left,right,max,soft max\nA,B,7,8\n", "'max', 'soft max'.*same thing"),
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
