"""What whole runs promise of the default model."""

import numpy as np
import pytest

import fastdate
from benchmarks.common import newick
from fastdate._simulate.simulation import simulate
from tests.support.harness import TOLERANCE, bio_tree

# The clock would put the root on the long branch to A.
MISROOTED = "(((A:1.5,B:0.3):0.1,C:0.3):0.05,(D:0.3,E:0.3):0.05);"


def test_a_rooted_tree_with_a_calibrated_clade_keeps_its_root():
    def date(calibrate, **options):
        result = fastdate.date(bio_tree(MISROOTED), calibrate=calibrate, seed=1, ess=50, **options)
        kept = sum(root.probability for root in result.roots if set(root.tips) == {"D", "E"})
        return kept, any("root is kept" in note for note in result.notes)

    assert date("D,E=uniform(4,6)") == (1, True)
    for kept, noted in date("D,E=uniform(4,6)", root="sample"), date("root=uniform(4,6)"):
        assert kept < 0.9 and not noted


@pytest.mark.parametrize("clock", ["mixed", "lognormal", "gamma", "strict", "additive", "brownian"])
def test_the_mean_rate_is_the_distance_over_the_duration(clock):
    sites = 20 if clock in ("mixed", "strict") else None
    options = {"clock": clock, "sites": sites, "calibrate": "root=uniform(4,6)", "root": "keep"}
    result = fastdate.date(bio_tree(MISROOTED), seed=1, ess=30, **options)
    durations = 2.9 / result.draws["mean_rate"]
    # The mean duration is the summary tree's, as its ages are means.
    assert durations.mean() == pytest.approx(result.tree.total_branch_length(), rel=1e-4)
    assert not np.allclose(result.draws["mean_rate"], result.draws["rate"], rtol=0.01)


def test_no_default_with_tip_dates_depends_on_the_unit_of_time():
    truth = simulate("flu", 20, 2)
    ages = 5 * np.round(truth.ages[:20] / 5) + 0.5

    def date(unit):
        dates = dict(zip(truth.tree.names, (unit * (20 - ages)).tolist(), strict=True))
        options = {"sites": truth.sites, "outliers": "keep", "ess": 600, "seed": 1}
        return fastdate.date(bio_tree(newick(truth.tree)), dates=dates, **options)

    def errors(name, power):
        logs = [np.log(run.draws[name] / unit**power) for unit, run in runs.items()]
        variances = [
            x.var() / run.parameters[name].ess for x, run in zip(logs, runs.values(), strict=True)
        ]
        return abs(logs[0].mean() - logs[1].mean()) / np.sqrt(sum(variances))

    runs = {unit: date(unit) for unit in (1.001, 365.25)}
    powers = {"root_age": 1, "rate": -1, "mean_rate": -1, "pop_size": 1, "sigma": 0, "tau": 0}
    assert max(errors(*pair) for pair in powers.items()) < TOLERANCE < errors("root_age", 1.03)
