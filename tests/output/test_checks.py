"""The checks of a model: calibrated on draws from that model, and failing on those from another."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fastdate
from fastdate._mcmc.draws import Snapshot
from fastdate._options import CHOICES
from fastdate._output.checks import ages, rates
from fastdate._output.checks.departures import Departure, Sample, pooled_score
from fastdate._output.checks.verdicts import LEAST_SIZE, judged
from fastdate._simulate import genealogies
from tests.support.commands import run

SIGMA, TIPS = 0.5, 400


def problem_of(clock="mixed", tree_prior="yule", serial=False, sites=None, **more):
    timeline = SimpleNamespace(serial=serial)
    return SimpleNamespace(
        clock=clock, tree_prior=tree_prior, timeline=timeline, sites=sites, **{"priors": {}} | more
    )


def sample_of(trees, lengths=None, curve=(), knots=(), rate=1.0, **parameters):
    snapshots = [
        Snapshot(0, parent, age, length, rate * (age[parent] - age), parameters, np.array(curve))
        for (parent, age), length in zip(trees, lengths or [age for _, age in trees], strict=True)
    ]
    return Sample.of(snapshots, np.array(knots))


def lengths_under(clock, counts, parent, mean, omega, height, rng):
    n, shape, variance = len(mean), SIGMA**-2, SIGMA**2 * mean / height
    relative, at_node = np.ones(n), np.zeros(n)
    if clock == "lognormal" or (clock == "mixed" and not counts):
        relative = rng.lognormal(-(SIGMA**2) / 2, SIGMA, n)
    elif clock in ("gamma", "mixed"):
        relative = rng.gamma(shape, 1 / shape, n)
    elif clock == "additive":
        relative[:-1] = rng.gamma(mean[:-1] / omega, omega) / mean[:-1]
    for v in range(n - 2, -1, -1) if clock in ("brownian", "guindon") else ():
        if clock == "brownian":  # to the branch's middle, and on to its end
            first, second = rng.normal(-variance[v] / 4, np.sqrt(variance[v] / 2), 2)
            relative[v] = np.exp(at_node[parent[v]] + first)
            at_node[v] = at_node[parent[v]] + first + second
        else:
            while not 0 < (x := rng.normal(relative[parent[v]], np.sqrt(variance[v]))) < 2:
                pass
            relative[v] = x
    return rng.poisson(mean * relative) if counts else mean * relative


def residuals_under(truth, clock, counts, sigma=SIGMA, tilt=0.0, draws=30):
    rng = np.random.default_rng(1)
    parent, age = genealogies.birth_death(TIPS, 1.0, 0.0, rng)
    mean, height = 40 * (age[parent] - age), 10.0
    omega, tilted = SIGMA**2 * mean[:-1].mean(), mean * np.exp(tilt * (age - age.mean()))
    lengths = [
        lengths_under(truth, counts, parent, tilted, omega, height, rng) for _ in range(draws)
    ]
    sample = sample_of([(parent, age)] * draws, lengths, rate=40, sigma=sigma)
    skeleton = SimpleNamespace(length=mean / (100 if counts else 1))
    problem = problem_of(clock, sites=100 if counts else None, height=height, skeleton=skeleton)
    return sample, rates.residuals(sample, problem)


def errors_from_zero(terms):
    return abs(terms.mean()) / stats.sem(terms, axis=None)


@pytest.mark.parametrize(
    ("clock", "counts"),
    [
        *itertools.product(["lognormal", "gamma", "additive", "mixed"], [False, True]),
        *[("strict", True), ("brownian", False), ("guindon", False)],
    ],
)
def test_residuals_have_the_stated_moments_under_their_clock(clock, counts):
    sample, found = residuals_under(clock, clock, counts)
    first, second = sample.sisters
    assert errors_from_zero(found.value) < 4
    assert errors_from_zero(found.value**2 - found.variance) < 4
    assert errors_from_zero(found.value * sample.of_parent(found.value, 0.0)) < 4
    assert errors_from_zero(found.value[first] * found.value[second]) < 4

    sample, wrong = residuals_under("gamma" if clock == "strict" else clock, clock, counts, 0.3)
    assert errors_from_zero(wrong.value**2 - wrong.variance) > 4


def test_each_check_of_rates_finds_its_own_fault():
    def fails(check, *model, **more):
        departure = getattr(rates, check)(*residuals_under(*model, **more))
        return judged(check, departure, problem_of(model[1])).status == "failed"

    assert not any(
        fails(name, "gamma", "gamma", True) for name in ("inheritance", "trend", "spread")
    )
    assert fails("inheritance", "brownian", "lognormal", False)
    assert fails("trend", "gamma", "gamma", True, tilt=2.0)
    assert fails("trend", "gamma", "gamma", True, tilt=-2.0)
    assert fails("spread", "gamma", "strict", True)


def test_the_pooled_score_is_standard_normal_when_draws_bend_to_the_data():
    rng = np.random.default_rng(2)
    scores = np.sqrt(0.6) * rng.normal(size=4000) + np.sqrt(0.4) * rng.normal(size=(400, 4000))
    assert stats.kstest(pooled_score(scores), "norm").pvalue > 0.001
    assert stats.kstest(scores.mean(axis=0), "norm").pvalue < 0.001


def forward_tree(birth, death, sampled, end, rng):
    """The samples' tree in a simulated population: `sampled` of the deaths, or of the living."""
    while True:
        living, now, up, time, tips = [0], 0.0, [-1], [0.0], []
        while living and (now := now + rng.exponential(1 / len(living) / (birth + death))) < end:
            v = living.pop(rng.integers(len(living)))
            time[v] = now
            if rng.random() < birth / (birth + death):
                living += [len(up), len(up) + 1]
                up, time = [*up, v, v], [*time, end, end]
            elif rng.random() < sampled[0]:
                tips.append(v)
        tips += [v for v in living if rng.random() < sampled[1]]
        if len(tips) >= 150:
            break
    children = np.zeros(len(up), int)
    children[tips] = -1
    for v in range(len(up) - 1, 0, -1):
        children[up[v]] += children[v] != 0
    time = np.array(time)
    age = end - np.r_[time[tips], np.sort(time[children == 2])[::-1]]
    return np.zeros(len(age), int), age  # the checks of ages read no parents


def tree_prior_cases():
    rng = np.random.default_rng(3)
    knots, serial = np.arange(0.0, 30, 0.5), {"serial": True}
    complete = forward_tree(1.0, 0.0, (0, 1), 6.0, rng)
    yield complete, {}, {"tree_scale": 1.0}, {"tree_scale": 0.5}
    flat = {"knots": knots, "curve": 0 * knots}
    yield complete, {"tree_prior": "skyline"}, flat, flat | {"curve": 0 * knots + 0.7}
    right = {"tree_scale": 2.0, "turnover": 0.5, "sampled_fraction": 0.2}
    model = {"tree_prior": "birth-death", "priors": right}
    yield forward_tree(2, 1, (0, 0.2), 7.0, rng), model, right, right | {"sampled_fraction": 1}
    right = {"tree_scale": 2.0, "turnover": 0.5, "sampled_share": 0.4}
    model = {"tree_prior": "birth-death"} | serial
    yield forward_tree(2, 1, (0.4, 0), 6.5, rng), model, right, right | {"sampled_share": 0.02}
    growing = genealogies.coalescent(TIPS, 100.0, 2.0, 2.0, rng)
    model, right = {"tree_prior": "skygrid"} | serial, flat | {"curve": -2 * knots}
    yield growing, model, right, flat
    steady = genealogies.coalescent(TIPS, 3.0, 0.0, 10.0, rng)
    yield steady, model, {}, flat | {"curve": -0.2 * knots}


def test_splits_are_uniform_in_the_time_of_their_own_prior_alone():
    for tree, model, right, wrong in tree_prior_cases():
        for parameters in (right, wrong):
            sample, problem = sample_of([tree] * 2, **parameters), problem_of(**model)
            uniform = stats.kstest(ages.split_places(sample, problem)[0], "uniform").pvalue > 0.001
            assert uniform == (parameters is right), (model, parameters)
            assert (ages.splits(sample, problem).p_value > 0.001) == uniform


@pytest.mark.parametrize("prior", ["skyline", "birth-death"])
def test_steady_sampling_passes_and_batches_fail(prior):
    parent, age = forward_tree(2, 1, (0.4, 0), 6.5, np.random.default_rng(4))
    tips, knots = (len(age) + 1) // 2, np.arange(0.0, 9, 0.25 if prior == "skyline" else 1)
    given = {"tree_scale": 2.0, "turnover": 0.5, "sampled_share": 0.4, "knots": knots}
    problem = problem_of(tree_prior=prior, serial=True)

    def check(age):
        sample = sample_of([(parent, age)] * 2, curve=0 * knots, **given)
        return judged("sampling", ages.sampling(sample, problem), problem)

    assert check(age).p_value > 0.001
    assert check(np.r_[np.floor(age[:tips] / 2) * 2, age[tips:]]).status == "failed"


def test_a_warning_names_an_option_not_in_use_and_needs_a_departure_of_some_size():
    for name, clock, prior, serial in itertools.product(
        LEAST_SIZE, CHOICES["clock"], CHOICES["tree_prior"], (False, True)
    ):
        problem = problem_of(clock, prior, serial)
        verdict = judged(name, Departure(0.9, 1e-9, None), problem).verdict
        remedy = verdict.partition("Try ")[2].partition(";")[0]
        assert "--" in remedy and remedy not in (f"--clock {clock}", f"--tree-prior {prior}")
        assert judged(name, Departure(0.03, 1e-9, None), problem).status == "passed"
        assert judged(name, Departure(0.9, 0.2, None), problem).status == "passed"


def test_a_run_warns_of_a_wrong_clock_and_keeps_its_checks(tmp_path):
    run("simulate", "--shape", "inherited", "--tips", 150, "--seed", 1, "--out", tmp_path)
    tree, out = tmp_path / "tree.nwk", tmp_path / "out"
    given = {"sites": 20_000, "calibrations": tmp_path / "calibrations.txt", "ess": 20, "seed": 1}
    result = fastdate.date(tree, clock="gamma", out=out, **given)
    found = {check.name: check for check in fastdate.load(out).checks}
    assert found["inheritance"].status == "failed" and found["sampling"].status == "not made"
    assert [each for each in result.warnings if "--clock mixed" in each]
    stored = json.loads((out / "summary.json").read_text())["checks"]
    assert [each["p_value"] for each in stored] == [check.p_value for check in result.checks]
    assert 'aria-label="Rates in parent and child"' in (out / "report.html").read_text()

    assert {check.status for check in fastdate.date(tree, **given).checks} == {"passed", "not made"}
    assert {check.status for check in fastdate.date(tree, quick=True, **given).checks} == {
        "not made"
    }
    assert fastdate.date(tree, prior_only=True, max_time=0.2, **given).checks == []
