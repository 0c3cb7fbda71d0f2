"""The grid solver against closed forms, explicit enumeration and plain importance sampling."""

import itertools

import numpy as np
import pytest
from scipy import integrate as quadrature
from scipy import special, stats

from tests.support.exact_cases import tree_from_newick
from tests.support.grid import ROOT, integrate, solve
from tests.support.grid_models import (
    FLAT,
    Additive,
    Counts,
    Gamma,
    Lognormal,
    NoData,
    Strict,
    yule,
)

QUARTET = tree_from_newick("(A:0.1,B:0.2,(C:0.3,D:0.1):0.2);")
CLOCKS = [Lognormal(0.7, 0.5), Gamma(0.7, 0.5), Additive(0.7, 0.05)]
LAWS = CLOCKS + [Counts(clock, 10) for clock in [*CLOCKS, Strict(0.7)]]


def draw_distances(rng, clock, duration):
    mean = clock.rate * duration
    if isinstance(clock, Lognormal):
        return mean * rng.lognormal(-(clock.sigma**2) / 2, clock.sigma, mean.shape)
    if isinstance(clock, Gamma):
        return mean * rng.gamma(clock.sigma**-2, clock.sigma**2, mean.shape)
    return rng.gamma(mean / clock.omega, clock.omega) if isinstance(clock, Additive) else mean


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize("durations", [(0.3, 0.2), (0.002, 0.5)])
def test_laws_and_their_splits_match_simulated_branches(law, durations):
    rng, size, durations = np.random.default_rng(1), 200_000, np.array(durations)
    counted = isinstance(law, Counts)
    drawn = draw_distances(rng, law.clock if counted else law, np.tile(durations, (size, 1)))
    if counted:
        drawn, values, weights, low, high = rng.poisson(law.sites * drawn), [0, 1, 2], 1, 0, 2
    else:
        points, weights = np.polynomial.legendre.leggauss(8)
        values, weights, low, high = 0.3 + 0.1 * points, 0.1 * weights, 0.2, 0.4
    whole, shared = [], []
    for value in values:
        rows, widths = law.split(value, durations)
        whole.append(law.density(value, durations)[1])
        shared.append(widths @ (rows[:, 0] * rows[::-1, 1]))
    for densities, seen in (whole, drawn[:, 1]), (shared, drawn.sum(axis=1)):
        share = np.mean((low <= seen) & (seen <= high))
        error = np.sqrt(share * (1 - share) / size)
        assert np.sum(weights * np.array(densities)) == pytest.approx(share, abs=4 * error)


def test_additive_halves_add_up():
    clock, durations = Additive(0.7, 0.05), np.array([0.003, 0.4])
    rows, weights = clock.split(0.3, durations)
    whole = clock.density(0.3, durations.sum())
    assert weights @ (rows[:, 0] * rows[::-1, 1]) == pytest.approx(whole, rel=1e-4)


def test_the_yule_prior_alone_has_its_closed_form():
    """Intervals with 2, 3 and 4 lineages are exponential; a balanced tree has two rankings."""
    found = solve(QUARTET, NoData(), yule(2), 5, nodes=True)
    waits = 1 / (2 * np.array([2, 3, 4]))
    assert found.root_age == pytest.approx((waits.sum(), np.hypot.reduce(waits)), rel=2e-4)
    assert found.root_probability("AB") == pytest.approx(2 / 6, rel=1e-4)
    assert found.log_evidence == pytest.approx(np.log(6 / 24), abs=1e-4)
    assert found.age(*"ABC") == pytest.approx((waits[1:].sum(), np.hypot(*waits[1:])), rel=2e-4)
    assert found.support[frozenset("AB")] == pytest.approx(4 / 6, rel=1e-4)


def test_a_star_has_every_ranked_tree_once():
    star = tree_from_newick("(A:1,B:1,C:1,D:1,E:1);")
    found = solve(star, NoData(), yule(1), 10)
    assert found.log_evidence == pytest.approx(np.log(180 / 120), abs=2e-4)


def test_a_calibration_follows_its_tips_from_root_to_root():
    """With a flat prior, the tree is bounded by the root's calibration and volumes are plain."""
    tree = tree_from_newick("(A:1,B:1,C:1);")
    bounds = [(ROOT, stats.uniform(0, 1).logpdf), ("AB", lambda age: np.log(age))]
    found = solve(tree, NoData(), FLAT, 1.25, calibrations=bounds)
    assert found.log_evidence == pytest.approx(np.log(1 / 6 + 2 / 3), abs=1e-5)
    assert found.root_probability("C") == pytest.approx(1 / 5, rel=1e-4)
    assert found.root_age == pytest.approx((3 / 4, np.sqrt(3 / 80)), rel=1e-4)


def importance_sample(law, lengths, size=300_000):
    """((A,B),(C,D)) with A in (0.1, 0.4), C at 0.2, a calibration on (C,D) and Yule at rate 3."""
    rng = np.random.default_rng(2)
    tip, wait = rng.uniform(0.1, 0.4, size), stats.expon(scale=0.25)
    waits = wait.rvs((3, size), rng)
    left, right = tip + waits[0], 0.2 + waits[1]
    root = np.maximum(left, right) + waits[2]
    durations = np.array([left - tip, left, right - 0.2, right, root - left, root - right])
    weight = 3**3 * np.exp(-3 * durations.sum(axis=0)) / wait.pdf(waits).prod(axis=0)
    weight *= stats.uniform(0.25, 0.333).pdf(right)
    for length, duration in zip(lengths[:4], durations, strict=False):
        weight *= law.density(law.observe(length), duration)
    # One side of the root's branch is simulated, and the other must make up the rest.
    if isinstance(law, Counts):
        part = rng.poisson(law.sites * draw_distances(rng, law.clock, durations[4]))
        for count in range(part.max() + 1):
            rest = law.observe(lengths[4]) - count
            chosen = part == count
            weight[chosen] *= law.density(rest, durations[5, chosen]) if rest >= 0 else 0
    else:
        weight *= law.law(durations[5]).pdf(lengths[4] - draw_distances(rng, law, durations[4]))
    return weight, {"A": tip, "AB": left, "CD": right, "ABCD": root}


@pytest.mark.parametrize(
    "law, lengths",
    [
        (Gamma(0.7, 0.5), (0.1, 0.2, 0.1, 0.3, 0.3)),
        (Counts(Gamma(0.7, 0.5), 10), (0, 0.2, 0, 0.3, 0.2)),
        (Counts(Additive(0.7, 0.05), 10), (0.1, 0, 0, 0, 0.1)),
    ],
    ids=repr,
)
def test_a_fixed_root_with_dates_matches_importance_sampling(law, lengths):
    found = solve(
        tree_from_newick("(A:{},B:{},(C:{},D:{}):{});".format(*lengths)),
        law,
        yule(3),
        3,
        tip_ages={"A": (0.1, 0.4), "C": 0.2},
        calibrations=[("CD", stats.uniform(0.25, 0.333).logpdf)],
        root="AB",
    )
    weight, ages = importance_sample(law, lengths)
    error = weight.std() / np.sqrt(len(weight))
    assert np.exp(found.log_evidence) == pytest.approx(weight.mean(), abs=4 * error)
    for clade, age in ages.items():
        mean, sd = found.age(*clade)
        for residual in age - mean, (age - mean) ** 2 - sd**2:
            assert abs(weight @ residual) < 4 * np.linalg.norm(weight * residual)
        shifted = age - 1.02 * mean
        assert abs(weight @ shifted) > 4 * np.linalg.norm(weight * shifted)


def test_a_polytomy_is_the_sum_of_its_resolutions():
    def solved(text, **options):
        ages = {"A": 0.1, "C": (0, 0.2)}
        law = Counts(Gamma(1, 0.4), 10)
        tree = tree_from_newick(text)
        return solve(tree, law, yule(3), 3, tip_ages=ages, nodes=True, cells=90, **options)

    arms = ["A:0", "B:0.2", "C:0.1", "(D:0.1,E:0.3):0.2"]
    texts = [
        "(({},{}):0,{},{});".format(*pair, *(arm for arm in arms if arm not in pair))
        for pair in itertools.combinations(arms[:3], 2)
    ]
    parts = [solved(text, resolve=False) for text in texts]
    logs = [part.log_evidence for part in parts]
    shares = special.softmax(logs)
    for whole in solved(f"({','.join(arms)});"), solved(texts[0]):
        assert whole.log_evidence == pytest.approx(special.logsumexp(logs), abs=1e-4)
        for measure in (
            lambda found: found.root_age.mean,
            lambda found: found.age("C").mean,
            lambda found: found.root_probability("DE"),
            lambda found: found.support.get(frozenset("AB"), 0),
        ):
            expected = shares @ [measure(part) for part in parts]
            assert measure(whole) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_finer_grid_changes_little(law):
    options = {"tip_ages": {"A": (0.1, 0.3), "D": 0.1}, "nodes": True}
    options["calibrations"] = [("BC", stats.uniform(0.333, 0.4).logpdf)]
    found, finer = (solve(QUARTET, law, yule(3), 3, cells=n, **options) for n in (400, 660))
    assert found.log_evidence == pytest.approx(finer.log_evidence, abs=1e-3)
    assert found.root_age == pytest.approx(finer.root_age, rel=1e-3)
    assert found.roots == pytest.approx(finer.roots, abs=3e-4)
    assert found.age("A") == pytest.approx(finer.age("A"), rel=1e-3)


def test_integrating_over_the_birth_rate_without_data_returns_its_prior():
    prior, rates = stats.lognorm(0.2, scale=2), np.geomspace(0.7, 5.7, 13)
    weights = prior.pdf(rates) * rates * np.log(rates[1] / rates[0])
    found, rate = integrate(
        lambda rate: solve(QUARTET, NoData(), yule(rate), 10 / rate, root="A", cells=200),
        rates,
        weights,
    )
    assert rate == pytest.approx((prior.mean(), prior.std()), rel=1e-3)
    inverse = quadrature.quad(lambda rate: prior.pdf(rate) / rate, 0.1, 10)[0]
    assert found.root_age.mean == pytest.approx(inverse * 13 / 12, rel=1e-3)
    assert found.age(*"CD").mean == pytest.approx(inverse / 4, rel=1e-3)


@pytest.mark.parametrize(
    "oldest, tip_ages, message", [(0.5, {}, "oldest"), (5, {"A": 0.12345, "B": 0.2}, "round")]
)
def test_a_grid_that_cannot_hold_the_answer_is_refused(oldest, tip_ages, message):
    with pytest.raises(ValueError, match=message):
        solve(QUARTET, NoData(), yule(2), oldest, tip_ages=tip_ages)
