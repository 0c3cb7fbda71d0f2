"""Any small tree under any options gives a coherent result, or one clear refusal."""

import numpy as np
import pytest

import fastdate
from fastdate._options import CHOICES
from tests.support.harness import bio_tree


def random_newick(rng):
    names = [f"t{i}" for i in range(rng.integers(3, 10))]
    zeros, scale = rng.choice([0, 0, 0.3, 0.7]), 10.0 ** rng.integers(-4, 0)

    def branch(text):
        return f"{text}:{0 if rng.random() < zeros else rng.exponential(scale):.9g}"

    clades, top = [branch(name) for name in names], rng.integers(2, 5)
    while len(clades) > top:
        rng.shuffle(clades)
        size = min(3 if zeros and rng.random() < 0.3 else 2, len(clades) - 1)
        clades = [*clades[size:], branch(f"({','.join(clades[:size])})")]
    return f"({','.join(clades)});", names


def random_options(rng, names):
    def some_tips():
        return ",".join(rng.choice(names, rng.integers(2, 4), replace=False))

    def date():
        year = 2000 + 10 * rng.random()
        return [year, year, year, (year, year + 2), None][rng.integers(5)]

    priors = ["30", "uniform(20,40)", "min(15)", "max(90)", "normal(50,5)", "B(20,40)", "L(25)"]
    offered = {
        "sites": lambda: int(10 ** rng.integers(2, 6)),
        "dates": lambda: {name: date() for name in names},
        "calibrate": lambda: [
            f"{rng.choice(['root', some_tips()])}=age:{rng.choice(priors)}"
            for _ in range(rng.integers(1, 3))
        ],
        "rate": lambda: str(rng.choice(["0.001", "lognormal(-7,1)", "uniform(0,1)", "max(0.1)"])),
        "clock": lambda: str(rng.choice(["lognormal", "gamma", "strict", "additive"])),
        "tree_prior": lambda: str(rng.choice(CHOICES["tree_prior"])),
        "root": lambda: str(rng.choice(CHOICES["root"])),
    }
    rare = {
        "outgroup": lambda: list(rng.choice(names, rng.integers(1, 3), replace=False)),
        "sigma": lambda: str(rng.choice(["0.01", "1.5", "gamma(2,0.2)"])),
        "likelihood": lambda: str(rng.choice(["distances", "counts"])),
        "prior_only": lambda: True,
        "quick": lambda: True,
    }
    options = {name: draw() for name, draw in offered.items() if rng.random() < 0.4}
    return options | {name: draw() for name, draw in rare.items() if rng.random() < 0.12}


def check(seed):
    rng = np.random.default_rng(seed)
    newick, names = random_newick(rng)
    options = random_options(rng, names)
    try:
        result = fastdate.date(bio_tree(newick), ess=20, chains=2, max_time=0.6, seed=1, **options)
    except fastdate.InputError as refusal:
        assert "No first tree" not in str(refusal), (newick, options)
        return refusal
    rows = {row.node: row for row in result.nodes}
    assert set(names) <= rows.keys() and min(rows[name].age for name in names) == 0
    for row in rows.values():
        assert row.age_lower <= row.age_upper and np.isfinite([row.age, row.age_upper]).all()
        assert 0 < row.support <= 1
        assert not row.parent or (rows[row.parent].age >= row.age and row.rate >= 0)
    assert sum(root.probability for root in result.roots) == pytest.approx(1)
    assert result.converged or result.warnings
    return result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("batch", range(6))
def test_any_problem(batch):
    outcomes = [check(seed) for seed in range(15 * batch, 15 * batch + 15)]
    assert sum(isinstance(outcome, fastdate.Result) for outcome in outcomes) >= 5
