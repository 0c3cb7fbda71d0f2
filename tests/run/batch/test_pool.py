import io

import numpy as np
import pytest
from Bio import Phylo

import fastdate
from tests.support.commands import DATES, OUTBREAK, table

# Close to a clock, so that the ages are known well. The tips come in other orders.
AB = "(((a:1,b:1):2,c:3):2,d:5,out:13);"
BA = "(out:13,d:5,(c:3,(b:1,a:1):2):2);"
AC = "(((c:1,a:1):2,b:3):2,out:13,d:5);"
OPTIONS = {"outgroup": "out", "sigma": 0.01, "ess": 50, "chains": 2, "seed": 1, "threads": 1}


def trees(*texts):
    return [Phylo.read(io.StringIO(text), "newick") for text in texts]


def ancestor(result, *tips):
    name = result.tree.common_ancestor(*tips).name
    return next(row for row in result.nodes if row.node == name)


def test_topological_doubt_widens_the_intervals(tmp_path):
    stranger = "((a:1,b:1):2,c:3,z:5);"
    replicates = trees(AC, AB, stranger, BA, AB)
    options = OPTIONS | {"rate": 1, "calibrate": "a,b,c=max(50)"}
    pooled = fastdate.date(replicates, pool=True, **options, out=tmp_path)
    pair, three = ancestor(pooled, "a", "b"), ancestor(pooled, "a", "b", "c")
    # In three of four replicates a and b meet at 1, and in the other at 3.
    assert (pair.support, three.support) == (0.75, 1)
    assert pair.age == pytest.approx(1.5, abs=0.01)
    assert pair.age_lower == pytest.approx(1, abs=0.05) and 2.9 < pair.age_upper < 3.1
    assert three.age == pytest.approx(3, abs=0.01) and three.age_upper - three.age_lower < 0.15
    assert [(root.tips, root.probability) for root in pooled.roots] == [(("out",), 1)]
    assert pooled.converged and pooled.settings["pool"] == 4
    assert any("Only 4 of the 5" in text for text in pooled.warnings)
    assert "tips differ" in table(tmp_path)["tree-3"]["message"]
    (fit,) = pooled._summary.calibrations
    assert pooled._nodes.names[fit.node] == three.node
    assert list(fastdate.load(tmp_path).nodes) == list(pooled.nodes)
    assert "each of 4 replicate trees" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("quick", [False, True])
def test_the_pool_is_the_mixture_of_its_replicates(tmp_path, quick):
    longer = OUTBREAK.replace("0.004,((g", "0.030,((g")
    dates = DATES | {"e": "2011-XX-XX", "h": "2011-XX-XX"}  # so the youngest date is sampled
    options = {"dates": dates, "sites": 2000, "ess": 50, "chains": 2, "seed": 2, "threads": 1}
    pooled = fastdate.date(trees(OUTBREAK, longer), pool=True, quick=quick, **options, out=tmp_path)
    parts = [fastdate.load(folder) for folder in (tmp_path / "trees").iterdir()]
    assert pooled.converged != quick and len(parts) == 2
    for name in ("root_date", "rate"):
        own, joint = [part.parameters[name] for part in parts], pooled.parameters[name]
        means = np.array([each.mean for each in own])
        sd = np.sqrt(np.mean([each.sd**2 for each in own]) + means.var())
        assert joint.mean == pytest.approx(means.mean(), abs=4 * sd / np.sqrt(200))
    rows = {row.node: row for row in pooled.nodes}
    assert rows["a"].date == pytest.approx(DATES["a"], abs=1e-4)
    assert min(row.age for row in rows.values()) == 0
    assert pooled.nodes[0].date == pytest.approx(pooled.parameters["root_date"].mean)


def test_pooled_ages_stay_on_the_scale_of_extinct_tips():
    ages = dict.fromkeys(["a", "b", "c", "d"], 101.0) | {"out": 100.0}
    options = OPTIONS | {"dates": ages, "time_direction": "backward", "rate": 1, "outliers": "keep"}
    longer = [text.replace("out:13", "out:14") for text in (AB, BA)]
    pooled = fastdate.date(trees(*longer), pool=True, clock="lognormal", **options)
    assert {row.node: row.age for row in pooled.nodes if row.node in ages} == pytest.approx(ages)
    assert ancestor(pooled, "a", "b").age == pytest.approx(102, abs=0.05)
    assert pooled.ancestor(["a", "c"]).age.mean == pytest.approx(104, abs=0.1)
    assert pooled.parameters["root_age"].mean == pytest.approx(110, abs=0.3)


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([AB, AB.replace("d:", "e:")], {}, "same tips.*'d', 'e'"),
        ([AB, AC], {"outliers": "drop"}, "every tip in every tree"),
    ],
)
def test_what_cannot_be_pooled(texts, options, message):
    with pytest.raises(fastdate.InputError, match=message):
        fastdate.date(trees(*texts), pool=True, **options)
