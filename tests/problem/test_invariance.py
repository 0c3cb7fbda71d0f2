"""The same data in another unit, direction or layout make the same problem."""

import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._run.prepare import prepare
from fastdate._simulate.simulation import simulate


class Study:
    """Ancient samples, some with ranges and one misdated, and a calibration of the root."""

    def __init__(self, seed, folder):
        self.truth, self.folder = simulate("flu", 40, seed), folder
        self.rng = np.random.default_rng(seed)
        self.young = (300 * self.truth.ages[:40]).round() + 3000
        self.young[np.argsort(self.young)[20]] += 9000
        self.old = self.young + self.rng.choice([0, 0, 200], 40)
        self.root = round(300 * self.truth.root_age) + np.array([2000.0, 4000.0])

    def job(self, columns, mark="\t", **options):
        """With the rows and the columns shuffled."""
        columns = {"Sample ID": self.truth.tree.names, "Site name": ["Hohle Fels 2"] * 40} | columns
        titles = self.rng.permutation(list(columns))
        rows = [[str(columns[title][row]) for title in titles] for row in self.rng.permutation(40)]
        path = self.folder / "times.txt"
        path.write_text("".join(mark.join(row) + "\n" for row in [titles, *rows]))
        options = Options(dates=path, sites=1700, seed=1, **options)
        return prepare(self.truth.tree, None, options, Remarks())


def in_years(job, years):
    """All that a sampler takes from the times, given the years in their unit."""
    problem, timeline = job.problem, job.problem.timeline
    times = [timeline.low, timeline.high, timeline.age_limits(problem.calibrations[0])]
    rates = [problem.rate_guess, problem.priors["rate"].centre, job.signal.slope]
    return np.concatenate([years * np.concatenate(times), np.array(rates) / years])


@pytest.mark.parametrize("seed", range(8))
def test_unit_direction_and_layout_change_nothing(seed, tmp_path):
    study = Study(seed, tmp_path)
    young, old, root = study.young, study.old, study.root

    def on_root(ends):
        return f"root=uniform({min(ends)},{max(ends)})"

    clean = study.job({"min BP": young, "max BP": old}, calibrate=on_root(root))
    assert clean.outliers
    (tmp_path / "fossils.csv").write_text(
        f"clade,min (Ma),max (Ma)\nroot,{root[0] / 1e6},{root[1] / 1e6}"
    )
    ranges = [f"{first:.0f}:{last:.0f}" for first, last in zip(young, old, strict=True)]
    in_ka = {"Oldest (ka)": old / 1000, "Youngest (ka)": young / 1000}
    days = {"day from": (30000 - old) * 365.25, "day to": (30000 - young) * 365.25}
    for years, columns, mark, options in (
        (1, {"min BP": young, "max BP": old}, ",", {"calibrations": tmp_path / "fossils.csv"}),
        (1000, in_ka, ";", {"calibrate": on_root(root / 1000)}),
        (1, in_ka, "\t", {"calibrate": on_root(root), "time_unit": "years"}),
        (1, {"date": ranges}, "\t", {"calibrate": on_root(root), "time_direction": "backward"}),
        (
            1,
            {"Date_BC_AD_Start": 1950 - old, "Date_BC_AD_Stop": 1950 - young},
            "\t",
            {"calibrate": on_root(1950 - root).replace("=", "=date:")},
        ),
        (1 / 365.25, days, ",", {"calibrate": on_root((30000 - root) * 365.25)}),
    ):
        job = study.job(columns, mark, **options)
        np.testing.assert_allclose(in_years(job, years), in_years(clean, 1), rtol=1e-5, atol=1e-9)
        assert [o.name for o in job.outliers] == [o.name for o in clean.outliers]
        assert job.problem.rooting.starts[0].edge == clean.problem.rooting.starts[0].edge
        assert job.signal.p_value == clean.signal.p_value
