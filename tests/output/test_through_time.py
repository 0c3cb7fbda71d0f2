"""Curves through time, and the user's scale of time in every output."""

import csv
import dataclasses
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import fastdate
from fastdate._cli.console_summary import print_summary
from fastdate._output.formats.nodes import Nodes
from fastdate._output.report.time_tree import time_tree
from fastdate._output.summary.curves import curve_of, lineages, prior_curve
from fastdate._records import Estimate, Locus
from fastdate._result import Result, load
from tests.support.commands import DATES, write_outbreak
from tests.support.summaries import made_up_summary


def read_table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def crossing(parent, age, at):
    """The branches that span each age, with the one above the root."""
    above = np.append(age[parent[:-1]], np.inf)
    return ((age <= at[:, None]) & (at[:, None] < above)).sum(axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_lineages_are_the_branches_that_span_an_age(seed):
    summary = made_up_summary(25, seed=seed, polytomies=True, trees=41, chains=1)
    curve = lineages(summary)
    counts = np.sort([crossing(t.parent, t.age, curve.age) for t in summary.chains[0].trees], 0)
    assert np.array_equal([curve.lower, curve.median, curve.upper], counts[[1, 20, 39]])

    alone = lineages(dataclasses.replace(summary, chains=[]))
    assert np.array_equal(alone.median, crossing(summary.tree.parent, summary.nodes.age, alone.age))
    assert np.isnan(alone.lower).all()


def test_the_skyline_has_its_dates_intervals_and_unit(tmp_path):
    ages = np.linspace(0, 3, 7)
    draws = np.exp(np.random.default_rng(1).normal(-ages, 0.5, (4000, 7)))
    summary = dataclasses.replace(made_up_summary(), curve=curve_of("pop_size", ages, draws))
    Result(summary).write(tmp_path / "first")
    load(tmp_path / "first").write(tmp_path)
    rows = read_table(tmp_path / "skyline.tsv")
    for row, age in zip(rows, ages, strict=True):
        found = np.log([float(row[name]) for name in ("lower", "median", "upper")])
        assert found == pytest.approx(-age + np.array([-0.98, 0, 0.98]), abs=0.085)  # 4 errors
        assert float(row["date"]) == pytest.approx(2020.25 - age)
    assert rows[0]["calendar_date"] == "2020-04-01" and rows[0]["unit"].startswith("years")
    page = (tmp_path / "report.html").read_text()
    assert "Population size through time" in page and "Lineages through time" in page


def test_times_with_no_calendar_are_never_dates(tmp_path, capsys):
    summary = dataclasses.replace(made_up_summary(scale=300), calendar=False, time_unit="days")
    Result(summary).write(tmp_path)
    print_summary(summary, tmp_path)
    told = capsys.readouterr().out
    assert "per site per day" in told and "Time (days)" in (tmp_path / "tree.svg").read_text()
    root = read_table(tmp_path / "nodes.tsv")[0]
    assert float(root["date"]) == pytest.approx(2020.25 - float(root["age"]))
    node_data = json.loads((tmp_path / "node_data.json").read_text())
    assert "date" not in node_data["nodes"]["sample_0"]
    texts = [path.read_text() for path in tmp_path.glob("*.tsv")]
    for text in (told, *texts, (tmp_path / "tree.svg").read_text()):
        assert "calendar" not in text.replace(str(tmp_path), "") and "year" not in text


def test_an_axis_ends_at_the_youngest_of_ancient_tips():
    summary = made_up_summary(dated=False, scale=1000)
    for column in (summary.nodes.age, summary.nodes.age_lower, summary.nodes.age_upper):
        column += 30_000
    figure = ElementTree.fromstring(
        time_tree(Nodes(dataclasses.replace(summary, time_unit="years")), True)
    )
    texts = [text.text for text in figure.findall("{*}text[@text-anchor='middle']")]
    ticks = [float(text.replace(",", "")) for text in texts[:-1]]
    assert texts[-1] == "Age (years)" and min(ticks) == 30_000 and len(ticks) > 3


@pytest.mark.parametrize(("unit", "age"), [("Ma", 180), ("100 Myr", 1.8), ("Ga", 0.18)])
def test_periods_follow_the_unit(unit, age):
    scale = age / made_up_summary(dated=False).nodes.age[-1]
    summary = dataclasses.replace(made_up_summary(dated=False, scale=scale), time_unit=unit)
    figure = time_tree(Nodes(summary), named=True)
    assert "Jurassic" in figure and "Permian" not in figure and f"Age ({unit})" in figure


def test_a_unit_is_text_everywhere(tmp_path):
    summary = dataclasses.replace(made_up_summary(200, dated=False), time_unit="<img src=x>")
    Result(summary).write(tmp_path)
    for text in ((tmp_path / "report.html").read_text(), Result(summary)._repr_html_()):
        assert "<img" not in text and "&lt;img" in text


def test_each_locus_has_a_row(tmp_path):
    rate = Estimate(0.5, 0.1, 0.5, 0.25, 0.75, None, None)
    loci = [Locus("=gene", {"tips": 7, "sites": None}, {"rate": rate}), Locus("b", {"tips": 5}, {})]
    Result(dataclasses.replace(made_up_summary(), loci=loci)).write(tmp_path / "first")
    load(tmp_path / "first").write(tmp_path)
    assert (tmp_path / "loci.tsv").read_text().splitlines() == [
        "locus\ttips\tsites\trate\trate_lower\trate_upper",
        "'=gene\t7\t\t0.5\t0.25\t0.75",
        "b\t5\t\t\t\t",
    ]
    assert "0.500 (0.250 to 0.750)" in (tmp_path / "report.html").read_text()


def test_a_skygrid_is_linear_in_logs_and_a_skyline_goes_in_steps():
    knots, logs = np.array([0.0, 1.0, 3.0, 50.0]), np.log([[1.0, 4.0, 16.0, 16.0]] * 3)
    smooth, stepped = (prior_curve(name, knots, logs, 0.5, 4) for name in ("skygrid", "skyline"))
    assert smooth.age[[0, -1]].tolist() == [0.5, 4] and {1, 3} < set(smooth.age)
    expected = np.minimum(np.minimum(4**smooth.age, 2 * 2**smooth.age), 16)
    assert smooth.median == pytest.approx(expected)
    assert stepped.median == pytest.approx(4.0 ** np.digitize(stepped.age, [1, 3]))
    assert (smooth.quantity, stepped.quantity) == ("pop_size", "birth_rate")


def test_a_runs_skyline_starts_at_its_population_size(tmp_path):
    """With ancient tips, so that the curve must be on the user's scale of ages."""
    tree = write_outbreak(tmp_path)[0]
    ages = "".join(f"{name}\t{3011.8 - date:.1f}\n" for name, date in DATES.items() if date)
    (tmp_path / "ages.tsv").write_text(f"name\tage\n{ages}l\t1010\n")
    options = {"sites": 2000, "rate": 2e-3, "ess": 30, "outliers": "keep", "seed": 1}
    result = fastdate.date(tree, dates=tmp_path / "ages.tsv", out=tmp_path / "run", **options)
    first, *_, last = read_table(tmp_path / "run" / "skyline.tsv")
    assert float(first["age"]) == pytest.approx(1000)
    assert float(last["age"]) == pytest.approx(result.parameters["root_age"].upper)
    assert float(first["median"]) == pytest.approx(result.parameters["pop_size"].median, rel=1e-4)
    assert result.ancestor("e").age.mean == pytest.approx(1000)
    assert result.ancestor("a,b").draws.min() > 1007.6
