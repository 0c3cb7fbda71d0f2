"""Small files as users write them, each of which was once misread."""

from pathlib import Path

import numpy as np
import pytest

import fastdate
from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._read.dates.read import read_dates
from fastdate._read.trees.read import read_one_tree
from fastdate._run.prepare import prepare
from fastdate._tree import Tree
from tests.support.commands import summary

CASES = Path(__file__).parents[1] / "cases"


def date(case, tree="tree.nwk", **options):
    for name in {"dates", "calibrations"} & options.keys():
        options[name] = CASES / case / options[name]
    return fastdate.date(CASES / case / tree, **{"seed": 1, "chains": 2, "threads": 1} | options)


def covers(result, parameter, value):
    return result.parameters[parameter].lower < value < result.parameters[parameter].upper


def rows(result):
    return {row.node: row for row in result.nodes}


@pytest.mark.parametrize("case", ["tsv-header-split-wrong-column", "tsv-header-split-refused"])
def test_a_header_of_several_words(case):
    result = date(case, dates="dates.tsv", sites=1700)
    assert rows(result)["t3"].date == pytest.approx(2007 + 364.5 / 365)
    assert covers(result, "root_date", 1996.7) and not result.warnings
    opening = " ".join(result.notes)
    for words in ("'Isolate ID' and dates from 'Date'", "30 exact", "calendar dates", "in years"):
        assert words in opening
    assert "oldest tip is 't21' (2005-09-14), and the youngest 't1' (2020-01-01)" in opening


def test_ages_stay_on_the_users_scale_with_no_living_sample():
    root = "root=uniform(12000,13000)"
    result = date("ancient-only-ages-shifted", dates="d.tsv", sites=1700, calibrate=root)
    assert rows(result)["t1"].age == 3000 and rows(result)["t3"].age == 7801
    assert 12000 < result.parameters["root_age"].lower < 12470 < result.parameters["root_age"].upper


def test_a_request_of_the_first_release_keeps_its_scale():
    folder = CASES / "ancient-only-ages-shifted"
    tree = read_one_tree(folder / "tree.nwk", Remarks())
    for version, shift in ((1, 0), (2, -3000)):
        options = Options(dates=folder / "d.tsv", sites=1700, defaults_version=version)
        assert prepare(tree, None, options, Remarks()).problem.timeline.shift(0.0) == shift


def test_days_are_not_years(tmp_path):
    result = date("days-reported-as-years", dates="d.tsv", sites=1700, out=tmp_path / "out")
    assert summary(tmp_path / "out")["time_unit"] == "days" and covers(result, "root_age", 4624)
    assert rows(result)["t1"].date == 2900
    assert "2900-0" not in (tmp_path / "out" / "nodes.tsv").read_text()


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("soft-max-column-dropped", {"calibrations": "cal.csv", "calibrate": "root=max(200)"}),
        ("one-duplicate-erases-clade", {"calibrate": "Aus_a,Aus_b=uniform(6,8)"}),
        ("lsd2-positive-ages", {"dates": "d.txt"}),
        ("mega-calibrations-message", {"calibrations": "c.txt"}),
        ("r8s-block-message", {"tree": "r8s.nex", "calibrations": "r8s.nex"}),
    ],
)
def test_fossils_put_the_root_at_60(case, options):
    result = date(case, **options)
    assert result.parameters["root_age"].median == pytest.approx(60, rel=0.1)
    assert 6 < result.ancestor(["Aus_a", "Aus_b"]).age.mean < 8
    assert result.ancestor(["Aus_a", "Bus_c"]).age.mean > 9
    assert any(" tips: 'Aus_a', " in note for note in result.notes)
    assert case != "r8s-block-message" or result.settings["sites"] == 5000


def test_a_tree_from_snps_with_the_genomes_sites():
    result = date("snp-only-tree-genome-sites", dates="d.tsv", sites=3_000_000)
    assert any("multiples of about 1/3,800" in warning for warning in result.warnings)
    assert covers(result, "rate", 9.5e-7)


def test_gubbins_counts_with_fractions():
    result = date("gubbins-fractional-counts", dates="d.tsv", sites=3_000_000, rate=1e-6)
    assert 1590 < result.parameters["root_date"].median < 1670


def test_tips_dated_by_the_year_span_it():
    result = date("year-only-tips-pile-in-january", dates="d.tsv", sites=2000, rate=0.002)
    for name, row in rows(result).items():
        if name[1:4] == "us_":
            assert row.date_lower < 2019.2 and row.date_upper > 2019.8
            assert row.date == pytest.approx(2019.5, abs=0.12)
    assert not any("--rate" in text for text in result.notes + result.warnings)


def test_the_outlier_is_blamed_and_not_its_neighbours():
    result = date("outlier-blames-correct-tips", dates="dates.tsv", sites=1700)
    (warning,) = result.warnings
    assert "1 tip is at odds" in warning and "'t27'" in warning
    assert covers(result, "root_date", 1996.7)


def test_accessions_without_their_version():
    result = date("ncbi-accession-version", dates="d.tsv", sites=29_000)
    assert any("40 name(s)" in note and "version" in note for note in result.notes)
    assert covers(result, "root_date", 2018.12)


def test_ages_in_names():
    given = {"case": "ages-in-names-refused", "dates_from_names": True, "sites": 1700}
    with pytest.raises(fastdate.InputError, match="ages, give --time-direction backward"):
        date(**given)
    result = date(**given, time_direction="backward")
    assert rows(result)["t18_2906"].age == 2906 and not result.warnings


def test_years_and_numbers_in_a_workbook():
    names = ["shown as 2020", "shown as 2020.0", "shown as Mar-20"]
    tree = Tree(names, np.array([3, 3, 3, -1]), np.ones(4))
    dates, _ = read_dates(CASES / "excel-year-cells" / "dates.xlsx", tree, Remarks())
    assert (dates.earliest - 2020) * 366 == pytest.approx([0.5, 0, 60.5])
    assert (dates.latest - 2020) * 366 == pytest.approx([365.5, 0, 90.5])
