import dataclasses
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from fastdate._calendar import calendar_date
from fastdate._mcmc.convergence import WATCHED
from fastdate._model.priors.prior import Prior
from fastdate._output.formats.nodes import Nodes
from fastdate._output.report import wording
from fastdate._output.report.charts import root_to_tip
from fastdate._output.report.methods import methods
from fastdate._output.report.outline import outline
from fastdate._output.report.plot import calendar_ticks, linear_ticks, log_ticks
from fastdate._output.report.time_tree import time_tree
from fastdate._records import Estimate, NodeTable, Outlier, TemporalSignal
from fastdate._result import Result
from fastdate._tree import Tree
from tests.support.summaries import AWKWARD_NAMES, made_up_summary

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, summary, folder):
        super().__init__()
        Result(summary).write(folder, force=True)
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(self.source)
        self.sections = [value for name, value in self.attributes if name == "id"]
        for figure in re.findall("<svg xmlns.*?\n</svg>", self.source, re.DOTALL):
            ElementTree.fromstring(figure)
        assert not any(re.search(r"nan|inf\b", value) for _, value in self.attributes)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


def star(tips):
    summary = made_up_summary(chains=0, dated=False)
    age = np.append(np.zeros(tips), 1.0)
    tree = Tree([f"t{tip}" for tip in range(tips)], np.r_[[tips] * tips, -1], 1 - age)
    table = NodeTable(age, age, age, age * np.nan, age + 1, age * 0 + 1, 1 - age, age * 0, age)
    return dataclasses.replace(summary, tree=tree, nodes=table, calibrations=[])


@pytest.mark.parametrize(("dated", "panel"), [(True, "temporal-signal"), (False, "calibrations")])
def test_the_report_has_its_panels_and_keeps_names_as_text(tmp_path, dated, panel):
    summary = made_up_summary(names=AWKWARD_NAMES[6:] + AWKWARD_NAMES[:6], dated=dated)
    summary.settings["model"] = summary.settings["<img>"] = '"><img src=x>'
    summary.warnings.append("<img src=x>")
    page = Page(summary, tmp_path)
    expected = {"warnings", "time-tree", "root", panel, "rates", "convergence", "methods"}
    assert expected <= set(page.sections)
    assert set(AWKWARD_NAMES) <= set(page.texts)
    assert not page.tags & {"script", "img", "link"}
    assert all(value[1:] in page.sections for name, value in page.attributes if name == "href")


def test_control_characters_leave_the_figure_well_formed(tmp_path):
    Result(made_up_summary(names=["a\x1b[0m", "b\x00", "c\u202e"])).write(tmp_path)
    texts = {text.text for text in ElementTree.parse(tmp_path / "tree.svg").findall(".//{*}text")}
    assert {r"a\x1b[0m", r"b\x00", r"c\u202e"} <= texts


@pytest.mark.parametrize("dated", [True, False])
def test_bars_stand_where_the_axis_says(dated):
    summary = made_up_summary(12, dated=dated, scale=30)
    figure = ElementTree.fromstring(time_tree(Nodes(summary), named=True))
    ticks = [
        (float(text.get("x")), float(text.text))
        for text in figure.findall("{*}text[@text-anchor='middle']")
        if text.text.isdigit()
    ]
    value_at = np.poly1d(np.polyfit(*zip(*ticks, strict=True), 1))
    rows = {row.node: row for row in Result(summary).nodes}
    bars = figure.findall("{*}g/{*}rect")
    assert len(bars) == 11
    for bar in bars:
        row, left = rows[bar[0].text.partition(":")[0]], float(bar.get("x"))
        ends = (row.date_lower, row.date_upper) if dated else (row.age_upper, row.age_lower)
        assert value_at([left, left + float(bar.get("width"))]) == pytest.approx(ends, abs=0.02)


def test_outliers_are_plotted_even_if_the_regression_left_them_out():
    def red_dots(summary):
        figure = ElementTree.fromstring(root_to_tip(Nodes(summary), summary.signal))
        return [(dot.get("cx"), dot.get("cy")) for dot in figure.findall("{*}circle")]

    summary = made_up_summary(40)
    signal = dataclasses.replace(summary.signal, distance=summary.signal.distance + 0.01)
    others = dataclasses.replace(
        signal,
        tip_names=signal.tip_names[:1] + signal.tip_names[2:],
        date=np.delete(signal.date, 1),
        distance=np.delete(signal.distance, 1),
    )
    (dot,) = red_dots(dataclasses.replace(summary, signal=signal))
    assert red_dots(dataclasses.replace(summary, signal=others)) == [dot]
    summary.outliers.append(Outlier("dropped", 2019.0, 2019.9, -4.0, "drop"))
    assert len(red_dots(summary)) == 2


def test_periods_appear_only_on_a_geological_scale():
    def figure(root_age, unit):
        scale = root_age / made_up_summary(dated=False).nodes.age[-1]
        summary = dataclasses.replace(made_up_summary(dated=False, scale=scale), time_unit=unit)
        return time_tree(Nodes(summary), named=True)

    assert "Jurassic" in figure(180, "calibration units")
    assert "Miocene" in figure(20, "calibration units")
    assert "Holocene" not in figure(180, "years") + figure(0.2, "calibration units")


@pytest.mark.parametrize("shape", ["balanced", "ladder", "star"])
def test_the_report_stays_small_on_big_trees(tmp_path, shape):
    tips = 8000
    summary = (
        star(tips)
        if shape == "star"
        else made_up_summary(tips, ladder=shape != "balanced", trees=0)
    )
    figures, data = re.split('id="tree-data"', Page(summary, tmp_path).source)
    data, _, rest = data.partition("</script>")
    assert len(figures + rest) < 400_000 and len(data) < 60 * tips
    assert len(outline(Nodes(summary), 100)) < 500


@pytest.mark.parametrize("seed", range(30))
def test_an_outline_holds_every_tip_once_and_only_true_ancestors(seed):
    rng = np.random.default_rng(seed)
    summary = made_up_summary(150, seed=seed, ladder=seed < 8, polytomies=True, chains=0)
    parent, keep = summary.tree.parent, rng.integers(summary.tree.root, size=seed % 4).tolist()
    parts = outline(Nodes(summary), int(rng.integers(3, 40)), keep)
    assert sum(part.tips for part in parts if not part.children) == 150
    for part in parts[1:]:
        node = part.node
        while node not in (part.parent.node, -1):
            node = parent[node]
        assert node == part.parent.node
    for node in keep:
        (part,) = [part for part in parts if part.node == node]
        assert (part.last, part.parent.node) == (node, parent[node])


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1e4, 1e9])
@pytest.mark.parametrize("dated", [True, False])
def test_any_time_scale_is_drawn(tmp_path, scale, dated):
    assert "time-tree" in Page(made_up_summary(3, scale=scale, dated=dated), tmp_path).sections


def test_a_result_with_almost_nothing_known_is_drawn(tmp_path):
    summary = made_up_summary(dated=False, draws=1, trees=0)
    for column in ("age_lower", "age_upper", "ess", "support", "rate", "distance"):
        getattr(summary.nodes, column)[:] = np.nan
    summary.parameters["rate"] = Estimate(*[np.nan] * 7)
    summary.parameters["sigma"] = Estimate(0.0, 0.0, 0.0, 0.0, 0.0, None, None)
    summary.chains[0].columns["posterior"][:] = -np.inf
    fit = summary.calibrations[0]
    summary.calibrations[:] = [
        dataclasses.replace(fit, prior=Prior(family, values), draws=np.array(draws))
        for family, values in [("fixed", (2.0,)), ("min", (1.0,)), ("gamma", (0.5, 1.0))]
        for draws in ([], [2.0, 2.0], [1.5, 2.0, 2.1])
    ]
    page = Page(dataclasses.replace(summary, converged=False, settings={}, roots=[]), tmp_path)
    assert "Not converged" in page.texts
    assert "rates" not in page.sections


@pytest.mark.parametrize("tips", [0, 1, 3])
@pytest.mark.parametrize("origin", [2020.25, None])
def test_dates_with_no_signal_are_drawn(tmp_path, tips, origin):
    summary = made_up_summary()
    same = np.full(tips, origin or 0.0)
    signal = TemporalSignal(summary.tree.names[:tips], same, 0 * same, 0, 0, 0, 1, False, "None.")
    assert (
        "None." in Page(dataclasses.replace(summary, signal=signal, origin=origin), tmp_path).texts
    )


def test_the_methods_say_what_was_run_and_cite_just_that():
    summary = made_up_summary()
    summary.settings["priors"] = {"rate": "lognormal(-8.388082535156785,3)"}
    text, references = methods(summary)
    assert "The prior on the mean rate was lognormal(-8.388,3)." in text
    for fact in ("29,903 sites", "gamma", "skyline", "sampling dates", "2 Markov", "reached 200"):
        assert fact in text
    assert [reference.split()[0] for reference in references] == ["Douglas", "Zhang"]

    summary.settings.update(likelihood="full", model="HKY+G4", clock="strict", root="keep")
    text, references = methods(dataclasses.replace(summary, converged=False))
    for fact in ("HKY+G4", "strict", "was kept", "before it had converged"):
        assert fact in text
    assert "effective sample size" not in text
    assert any(reference.startswith("Felsenstein") for reference in references)
    summary.settings.update(clock="mixed", tree_prior="skygrid")
    text, references = methods(summary)
    assert "inherited part" in text and "changes through time" in text
    assert {"Gill", "Lartillot"} < {reference.split()[0] for reference in references}
    assert "Markov" not in methods(made_up_summary(chains=0))[0]


@pytest.mark.parametrize("seed", range(5))
def test_ticks_lie_in_range_and_are_labelled_with_their_values(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        width, most = 10 ** rng.uniform(-8, 9), int(rng.integers(5, 12))
        low = width * rng.uniform(-3, 30)
        ticks = linear_ticks(low, low + width, most)
        assert 2 <= len(ticks) <= most + 1
        assert [float(label.replace(",", "")) for _, label in ticks] == pytest.approx(
            [value for value, _ in ticks], 1e-9, 0
        )
        low, width = rng.uniform(-9, 3), 10 ** rng.uniform(-2, 1)
        ticks = log_ticks(low, low + width, most)
        assert len(ticks) >= 2
        assert [np.log10(float(label.replace(",", ""))) for _, label in ticks] == pytest.approx(
            [value for value, _ in ticks], abs=1e-9
        )
        low, width = rng.uniform(1990, 2030), 10 ** rng.uniform(-2, 3)
        ticks = calendar_ticks(low, low + width, most)
        assert 1 <= len(ticks) <= most + 3
        for value, label in ticks:
            assert low <= value <= low + width
            assert label[-4:] in calendar_date(value + 1e-6)


@pytest.mark.parametrize(
    ("values", "is_date", "expected"),
    [
        ((0.001, 0.00092, 0.00108), False, ("1.00e-3", "9.20e-4 to 1.08e-3")),
        ((123.456, 123.1, 123.9), False, ("123.5", "123.1 to 123.9")),
        ((25000.0, 9000.0, 61000.0), False, ("25,000", "9,000 to 61,000")),
        ((2020.5, 2020.0, 2020.999), True, ("2020-07-02", "2020-01-01 to 2020-12-31")),
        ((1700.4, 1500.1, 1850.9), True, ("1700", "1500 to 1851")),
    ],
)
def test_intervals_are_as_precise_as_they_deserve(values, is_date, expected):
    assert wording.span(*values, is_date=is_date) == expected


def test_the_parameters_said_to_have_converged_are_those_that_the_run_watches():
    summary = made_up_summary()
    summary.parameters["tau"] = summary.parameters["sigma"]
    assert [name.replace("_", " ") for name in wording.watched(summary)] == list(WATCHED)
