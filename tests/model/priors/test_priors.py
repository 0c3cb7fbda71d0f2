import math
import random

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from fastdate import InputError
from fastdate._model.priors.compiled import log_prior, pack
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior

PROPER = [
    "uniform(-3,2)",
    "loguniform(0.01,30)",
    "normal(-500,20)",
    "lognormal(1,0.5,offset=10)",
    "gamma(3,2,offset=-4)",
    "gamma(0.7,2)",
    "exponential(2,offset=1)",
    "B(0.06,0.08)",
    "B(1,5,0.2,0.1)",
    "B(1,5,1e-300,0.1)",
    "B(0,5)",
    "L(0.06)",
    "L(2,0.5,0.2,1e-300)",
    "U(0.08)",
    "U(3,1e-300)",
    "G(20,4)",
    "SN(1,0.1,8)",
    "SN(1,0.1,-3)",
    "ST(1,0.05,10,4)",
    "ST(1,0.05,-2,900)",
    "ST(1,0.01,6000,1.5)",
    "S2N(0.3,1,0.1,5,2,0.2,-1)",
]
ALL = [*PROPER, "7.5", "min(-3)", "max(2)", "S2N(0,1,0.1,5,2,0.2,-1)"]


def prior(spec):
    return parse_prior(spec, "test")


@numba.njit
def compiled(records, table, index, points):
    return [log_prior(records[index], table, x) for x in points]


def grid(p):
    steps = np.sinh(np.linspace(-9, 9, 4001))
    return p.centre + steps * (p.spread if 0 < p.spread < math.inf else 1)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("B(.06,.08)", [-16.741606, 3.860730, -15.139270]),
        ("U(.08)", [2.500411, 2.500411, -2.374589]),
        ("L(.06)", [-1.767117, 2.270556, 2.126571]),
    ],
)
def test_soft_bounds_have_mcmctrees_densities(spec, expected):
    assert prior(spec).log_density([0.05, 0.07, 0.09]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("spec", "reference"),
    [
        ("uniform(-3,2)", stats.uniform(-3, 5)),
        ("loguniform(0.01,30)", stats.loguniform(0.01, 30)),
        ("normal(-500,20)", stats.norm(-500, 20)),
        ("lognormal(1,0.5,offset=10)", stats.lognorm(0.5, 10, math.e)),
        ("gamma(3,2,offset=-4)", stats.gamma(3, -4, 2)),
        ("exponential(2,offset=1)", stats.expon(1, 2)),
        ("G(20,4)", stats.gamma(20, 0, 0.25)),
        ("SN(1,0.1,8)", stats.skewnorm(8, 1, 0.1)),
        ("ST(1,0.05,0,4)", stats.t(4, 1, 0.05)),
    ],
)
def test_densities_agree_with_scipy(spec, reference):
    points = np.linspace(*reference.ppf([0.001, 0.999]), 50)
    assert prior(spec).log_density(points) == pytest.approx(reference.logpdf(points), abs=1e-9)


@pytest.mark.parametrize("spec", PROPER)
def test_draws_follow_the_density_which_integrates_to_one(spec):
    p = prior(spec)
    fine = p.centre + p.spread * np.sinh(np.linspace(-12, 12, 400_001))
    edges = [end + side * np.logspace(-12, 0, 2000) for end, side in ((p.low, 1), (p.high, -1))]
    points = np.unique(np.concatenate([fine, *edges]))
    points = points[(points > p.low) & (points < p.high)]
    mass = integrate.cumulative_trapezoid(np.exp(p.log_density(points)), points, initial=0)
    assert mass[-1] == pytest.approx(1, abs=1e-3)
    drawn = p.draw(np.random.default_rng(1), 5000)

    def cdf(x):
        return np.interp(x, points, mass)

    assert stats.kstest(drawn, cdf).pvalue > 1e-4
    assert stats.kstest(drawn + 0.3 * stats.iqr(drawn), cdf).pvalue < 1e-4
    assert 0.2 < p.spread / stats.iqr(drawn) < 5 or p.family == "L"


def test_compiled_densities_agree_with_numpy():
    priors = [prior(spec) for spec in ALL]
    records, table = pack(priors)
    for index, p in enumerate(priors):
        points = np.concatenate([grid(p), [p.centre, 0.0, math.nan]])
        found, expected = np.array(compiled(records, table, index, points)), p.log_density(points)
        likely = expected > -600
        assert found[likely] == pytest.approx(expected[likely], abs=1e-4), p
        assert found[~likely] == pytest.approx(expected[~likely], rel=1e-5), p


def test_a_fixed_value_allows_for_rounding_only():
    points = np.array([-7.5 * (1 + 1e-13), -7.5 * (1 + 1e-11)])
    assert compiled(*pack([prior(-7.5)]), 0, points) == [0, -math.inf]


@pytest.mark.parametrize("spec", ALL)
def test_text_parses_back_and_the_centre_is_possible(spec):
    p = prior(spec)
    assert prior(str(p)) == p
    assert np.isfinite(p.log_density(p.centre))
    assert p.is_proper == math.isfinite(p.spread)


@pytest.mark.parametrize(
    ("spec", "plain"),
    [
        (">.06 <.08", "B(0.06,0.08)"),
        ("'>.06=0.0693<.08'", "B(0.06,0.08)"),
        (">1", "L(1)"),
        ("<1e-2", "U(0.01)"),
        ("B{0.5, 1.0}", "B(0.5,1)"),
        ("@0.07", "0.07"),
        ("SN2(.5,1,1,1,2,1,1)", "S2N(0.5,1,1,1,2,1,1)"),
        (" Normal ( sd=2, mean = 1 ) ", "normal(1,2)"),
        ("L(1,pL=0.01)", "L(1,0.1,1,0.01)"),
        ("uniform(3,3)", "3"),
        ("uniform(3,inf)", "min(3)"),
        (np.float32(0.5), "0.5"),
    ],
)
def test_other_spellings(spec, plain):
    assert str(prior(spec)) == plain


def test_a_tail_of_1e_300_is_a_hard_bound():
    assert (prior("B(1,2,1e-300,1e-300)").low, prior("B(1,2,1e-300,1e-300)").high) == (1, 2)
    assert (prior("B(1,2)").low, prior("B(1,2)").high) == (0, math.inf)


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ("uniform(8,6)", "lower limit"),
        ("normal(1,0)", "sd must"),
        ("normal(1)", r"normal\(mean,sd\)"),
        ("normal(1,2,offset=3)", r"normal\(mean,sd\)"),
        ("normal(1,5,0,2)", r"normal\(mean,sd\)"),
        ("lognormal(2000,1)", "log scale"),
        ("unifrom(1,2)", "did you mean uniform"),
        ("u(-50)", "LSD2"),
        ("B(2,1)", "lower < upper"),
        ("SN(-100,1,0)", "below 0"),
        ("0,5", "with a point"),
        ("1_0", "write a number"),
        (math.nan, "finite"),
        ("uniform(-inf,inf)", "finite"),
        (None, "write a number"),
    ],
)
def test_refusals_say_why(spec, reason):
    with pytest.raises(InputError, match=f"^test: .*{reason}"):
        prior(spec)


def test_any_values_give_a_usable_prior_or_an_input_error():
    rng = random.Random(1)
    values = ["0", "1", "-1", ".5", "1e-300", "1e-99", "1e99", "1e999", "inf", "", "x", "offset=2"]
    usable = 0
    for _ in range(4000):
        model = prior(rng.choice(ALL[:-4]))
        words = [rng.choice(values) if rng.random() < 0.4 else str(v) for v in model.values]
        try:
            p = prior(f"{model.family}({','.join(words)})")
        except InputError:
            continue
        usable += 1
        assert isinstance(p, Prior) and p.low <= p.centre <= p.high
        points = np.array([p.centre, 0.0, 1.0, -1e300, 1e300])
        assert not np.isnan(p.log_density(points)).any(), p
        assert not np.isnan(compiled(*pack([p]), 0, points)).any(), p
    assert usable > 1000
