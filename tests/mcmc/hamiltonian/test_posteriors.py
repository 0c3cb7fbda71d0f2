"""The mixed clock, the skygrid and the sampled fraction against importance sampling."""

import itertools

import numpy as np
import pytest
from scipy import stats

from fastdate._mcmc.moves.schedule import NAMES, default_repeats
from fastdate._model import skygrid
from fastdate._model import state as fields
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM
from fastdate._simulate.simulation import simulate
from tests.support import plain_model
from tests.support.harness import TOLERANCE, sample, state_for, use_moves
from tests.support.importance import weigh

FOUR = "((A:0.6,B:0.9):0.3,C:0.15,D:0.25);"
FAST_CLADE = "(((A:0.5,B:0.4):0.3,C:0.3):0.1,D:0.3);"
# At 20 sites: a polytomy, and a tip with no substitution.
POLYTOMY = "((A:0.6,B:0.0,C:0.35):0.15,(D:0.05,E:0.1):0.05);"
TIP_AGES = {"A": 0.0, "B": 0.2, "C": (0.0, 0.1), "D": 0.1, "E": 0.05}
SIGMA, RATE = (
    ("gamma(20,0.03)", stats.gamma(20, scale=0.03)),
    ("lognormal(0,0.4)", stats.lognorm(0.4)),
)
ROWS = {
    "rate": fields.RATE,
    "sigma": fields.SIGMA,
    "tau": fields.TAU,
    "tree scale": fields.TREE_SCALE,
    "turnover": fields.TURNOVER,
    "fraction": fields.SAMPLED_FRACTION,
}


def dates_for(ages, names):
    dated = (name for name in names if ages[name] is not None)
    return {name: tuple(2000 - np.broadcast_to(ages[name], 2)[::-1]) for name in dated}


def watch(state):
    sizes = state.grid["log_size"]
    return state.model["smoothness"], state.trends["value"], sizes, state.lineages["log_rate"]


def chain_values(state, problem, draws, ages_move=True):
    """Under the names that the plain model gives them."""
    drawn = sample(state, problem, draws, watch=watch)
    logs, tips = np.log(drawn.parameters), len(drawn.names)
    values = {name: logs[:, row] for name, row in ROWS.items() if np.ptp(logs[:, row])}
    cuts = np.cumsum([1, len(state.trends), len(state.grid)])
    smoothness, trends, sizes, log_rates = np.split(drawn.watched.T, cuts)
    if problem.tree_prior == "skygrid":
        seen = state.grid["start"] < 1.5 * np.median(drawn.root_age)
        level = values.pop("tree scale")
        values |= {("size", j): level + sizes[j] for j in np.flatnonzero(seen)}
        values |= {("trend", i): row for i, row in enumerate(trends)}
        values["smoothness"] = np.log(smoothness[0])
    values |= {("log rate", name): row for name, row in zip(drawn.names, log_rates, strict=False)}
    if ages_move:
        for tip in np.flatnonzero(state.nodes["freedom"] == fields.RANGED):
            values["age", drawn.names[tip]] = drawn.nodes["age"][:, tip]
        values["root age"] = np.log(drawn.root_age)
        values["splits"] = np.log(drawn.nodes["age"][:, tips:-1]).mean(axis=1)
        values["youngest split"] = np.log(drawn.nodes["age"][:, tips:].min(axis=1))
        for pair in itertools.combinations(sorted(drawn.names), 2):
            if 0.03 < drawn.has(pair).mean() < 0.97:
                values["clade", *pair] = drawn.has(pair)
    return values


def plain_clock(problem):
    tau = problem.priors["tau"]
    assert str(tau) == "gamma(0.5,1,offset=0.001)"
    law = stats.gamma(0.5, loc=0.001)
    return {"tau": law, "height": problem.height, "degrees": DEGREES_OF_FREEDOM}


def plain_skygrid(state, problem, oldest):
    """Only the cells and the constants are taken from the sampler."""
    cells = np.count_nonzero(state.grid["start"] < oldest)
    shape, rate = skygrid.SMOOTHNESS_SHAPE, skygrid.SMOOTHNESS_RATE
    assert shape == 1  # so a floor only shifts the law
    return plain_model.Skygrid(
        knots=state.grid["start"][: cells + 1],
        loadings=state.loadings.reshape(-1, len(state.trends))[:cells],
        trend_sds=state.trends["precision"] ** -0.5,
        jump_sds=skygrid.OWN_JUMP_SD * state.grid["jump"][:cells],
        size=stats.lognorm(skygrid.SIZE_SD, scale=problem.age_guess),
        smoothness=stats.expon(skygrid.LEAST_SMOOTHNESS, 1 / rate),
    )


def narrow_trends(state):
    """A few tips say little of the trends, and their vague priors would make the weights uneven."""
    state.trends["precision"] = 2.0**-2


def schedules(state):
    """With all ages moved at once, and a few at a time."""
    return [dict(zip(NAMES, default_repeats(state, way), strict=True)) for way in (True, False)]


def assert_agrees(values, weighted, *wrong):
    error, where = weighted.worst_error(values)
    assert error < TOLERANCE, where
    for tilt in wrong:
        assert weighted.tilted(*tilt).worst_error(values)[0] > TOLERANCE, tilt


@pytest.mark.parametrize(
    ("newick", "sites", "rate", "dated"),
    [
        (FOUR, None, (1, 1), False),
        (FAST_CLADE, None, RATE, True),
        (POLYTOMY, 20, (1, 1), True),
        ("((A:0.6,B:0.8):0.2,C:0.0,D:0.2);", 5, RATE, False),
    ],
)
def test_the_mixed_clock(newick, sites, rate, dated):
    options = {"clock": "mixed", "sites": sites, "rate": rate[0], "sigma": SIGMA[0]}
    options |= {"tree_prior": "yule", "birth_rate": "lognormal(1,0.3)"}
    options |= (
        {"dates": dates_for(TIP_AGES, filter(str.isalpha, newick)), "root": "keep"} if dated else {}
    )
    state, problem = state_for(newick, **options)
    model = plain_model.Model(
        newick,
        plain_model.yule(stats.lognorm(0.3, scale=np.e)),
        rate[1],
        SIGMA[1],
        sites=sites,
        tip_ages=TIP_AGES if dated else {},
        **plain_clock(problem),
    )
    topologies = model.topologies()
    weighted = weigh(topologies, 1_200_000 // len(topologies))  # the steps' tails need many
    for moves in schedules(state):
        use_moves(state, moves)
        values = chain_values(state, problem, 40_000)
        wrong = ("tau", 0.3), ("sigma", 2), ("root age", 1), ("normal steps", 3)
        assert_agrees(values, weighted, *wrong)


def dated_mixed_clock(newick, ages, sites, sigma):
    """A state, its problem and the same posterior by importance sampling."""
    options = {"clock": "mixed", "sites": sites, "rate": RATE[0], "sigma": sigma[0], "root": "keep"}
    options |= {"tree_prior": "yule", "birth_rate": "lognormal(1,0.3)"}
    state, problem = state_for(newick, dates=dates_for(ages, ages), **options)
    dated = np.array([age for age in ages.values() if age is not None])
    guesses = problem.age_guess, 1 / (sites * problem.rate_guess) if sites else 0
    undated = plain_model.like_the_dated(dated, len(ages) - len(dated), *guesses)
    known = {"sites": sites, "tip_ages": ages, "undated": undated} | plain_clock(problem)
    prior = plain_model.yule(stats.lognorm(0.3, scale=np.e))
    model = plain_model.Model(newick, prior, RATE[1], sigma[1], **known)
    return state, problem, weigh(model.topologies(), 1_000_000)


def test_a_clade_without_dates():
    ages = {"A": None, "B": None, "C": 0.0, "D": 0.1}
    state, problem, weighted = dated_mixed_clock(FAST_CLADE, ages, 20, SIGMA)
    for moves in schedules(state):
        use_moves(state, moves)
        wrong = (("age", "A"), 1), (("age", "B"), -1)
        assert_agrees(chain_values(state, problem, 80_000), weighted, *wrong)


def test_loosely_dated_tips_in_a_polytomy():
    """Their regrafts are made so often that they alone decide where these tips hang."""
    newick, ages = "((A:0.0,B:0.05,C:0.4,D:0.1):0.1,E:0.1);", dict.fromkeys("ABCDE", 0.0)
    ages |= {"A": (0.0, 0.5), "B": (0.1, 0.6), "D": 0.2}
    options = {"rate": 1, "sigma": 0.3, "sites": 20, "root": "keep", "birth_rate": 3}
    state, problem = state_for(newick, dates=dates_for(ages, ages), **options)
    model = plain_model.Model(newick, plain_model.yule(3), 1, 0.3, sites=20, tip_ages=ages)
    use_moves(state, schedules(state)[0] | {"regraft of a loosely dated tip": 40})
    values = chain_values(state, problem, 30_000)
    assert state.moves["accepted"][NAMES.index("regraft of a loosely dated tip")] > 100_000
    assert_agrees(values, weigh(model.topologies(), 50_000), (("age", "A"), 1))


@pytest.mark.parametrize("sites", [None, 40])
def test_a_tip_whose_branch_is_far_too_long(sites):
    newick, ages = "(((A:0.9,B:0.15):0.1,C:0.2):0.1,D:0.3);", {"A": 0.1, "B": 0, "C": 0, "D": 0}
    sigma = "gamma(20,0.02)", stats.gamma(20, scale=0.02)
    state, problem, weighted = dated_mixed_clock(newick, ages, sites, sigma)
    values = chain_values(state, problem, 40_000)
    assert state.moves["accepted"][NAMES.index("inherited rate of a tip")] > 10_000
    assert_agrees(values, weighted, (("log rate", "A"), 0.1), ("rate", 0.5))


@pytest.mark.parametrize(("sites", "sister"), [(None, 0.06), (20, 0.0)])
def test_the_split_above_a_long_tip(sites, sister):
    """Its move is made so often that it alone decides that age, and the tip's step given it."""
    newick, move = f"((A:1.5,B:{sister}):0.3,C:0.4,D:0.6);", "split above a long tip, and its rate"
    options = {"clock": "mixed", "sites": sites, "rate": RATE[0], "sigma": SIGMA[0]}
    state, problem = state_for(newick, tree_prior="yule", birth_rate="lognormal(1,0.3)", **options)
    prior = plain_model.yule(stats.lognorm(0.3, scale=np.e))
    model = plain_model.Model(newick, prior, RATE[1], SIGMA[1], sites=sites, **plain_clock(problem))
    assert state.moves["repeats"][NAMES.index(move)]
    use_moves(state, schedules(state)[0] | {move: 30})
    values = chain_values(state, problem, 40_000)
    assert state.moves["accepted"][NAMES.index(move)] > 40_000
    wrong = ("youngest split", 0.3), (("log rate", "A"), 0.2), ("rate", 0.5)
    assert_agrees(values, weigh(model.topologies(), 300_000), *wrong)


def test_over_relaxation_with_its_few_guided_steps():
    """Both laws are skewed, and σ's upper tail is beyond over-relaxation alone."""
    options = {"clock": "mixed", "rate": 1, "sigma": "gamma(6,0.1)"}
    state, problem = state_for(FOUR, tree_prior="yule", birth_rate="lognormal(1,0.3)", **options)
    state.priors[fields.TAU] = state.priors[fields.SIGMA]
    state.parameters["value"][fields.TAU] = 0.5
    clock = {"tau": stats.gamma(6, scale=0.1), "height": problem.height}
    prior, sigma = plain_model.yule(stats.lognorm(0.3, scale=np.e)), stats.gamma(6, scale=0.1)
    model = plain_model.Model(FOUR, prior, 1, sigma, degrees=DEGREES_OF_FREEDOM, **clock)
    topologies = model.topologies()
    use_moves(state, schedules(state)[0] | {"sigma for tau": 0, "sigma": 0})
    values = chain_values(state, problem, 60_000)
    assert_agrees(values, weigh(topologies, 200_000), ("tau", 0.3), ("sigma", 0.4))


@pytest.mark.parametrize("bends", [0, 20])
def test_the_sampled_fraction(bends):
    options = {"birth_rate": "lognormal(2,0.7)", "sampled_fraction": "loguniform(0.01,1)"}
    options |= {"calibrate": "root=gamma(20,0.025)", "rate": RATE[0], "root": "keep"}
    state, problem = state_for(POLYTOMY, sites=20, sigma=0.5, **options)
    laws = (
        stats.gamma(20, scale=0.025),
        stats.lognorm(0.7, scale=np.e**2),
        stats.loguniform(0.01, 1),
    )
    prior = plain_model.sampled_birth_death(*laws)
    weighted = weigh(
        plain_model.Model(POLYTOMY, prior, RATE[1], 0.5, sites=20).topologies(), 30_000
    )
    wrong = ("fraction", 0.2), ("turnover", 0.5), ("tree scale", 0.5), ("root age", 1)
    if bends:
        use_moves(state, schedules(state)[0] | {"bend of time with the tree prior": bends})
    assert_agrees(chain_values(state, problem, 20_000), weighted, *wrong)
    assert state.moves["accepted"][NAMES.index("bend of time with the tree prior")] >= 5000 * bends


@pytest.mark.parametrize(("newick", "sites"), [(FAST_CLADE, None), (POLYTOMY, 20)])
def test_the_defaults_with_tip_dates(newick, sites):
    """The skygrid and the mixed clock together."""
    options = {"clock": "mixed", "rate": RATE[0], "sigma": SIGMA[0], "root": "keep"}
    state, problem = state_for(
        newick, sites=sites, dates=dates_for(TIP_AGES, filter(str.isalpha, newick)), **options
    )
    narrow_trends(state)
    prior = plain_skygrid(state, problem, oldest=8)
    clock = plain_clock(problem)
    model = plain_model.Model(
        newick, prior, RATE[1], SIGMA[1], sites=sites, tip_ages=TIP_AGES, **clock
    )
    topologies = model.topologies()
    weighted = weigh(topologies, 150_000 // len(topologies))
    state.tuning["knots_follow"] = True  # as in a large tree
    for moves in schedules(state):
        use_moves(state, moves)
        values = chain_values(state, problem, 8_000)
        assert state.tuning["knots_follow"]
        wrong = ("smoothness", 1), (("size", 0), 0.3), ("root age", 1), ("tau", 0.5)
        assert_agrees(values, weighted, *wrong)


@pytest.mark.parametrize("leaps", [1, 10])
def test_a_split_on_either_side_of_the_skygrids_jump(leaps):
    newick = "(((A:0.2,B:0.15):0.2,(C:0.1,D:0.15):0.1):0.1,(E:0.1,F:0.2):0.15);"
    ages = {name: 0.0 if name in "AB" else 0.2 for name in "ABCDEF"}
    options = {"rate": 1, "sigma": 0.3, "sites": 20, "root": "keep"}
    state, problem = state_for(newick, dates=dates_for(ages, ages), **options)
    assert state.grid["jump"].sum() == 1
    narrow_trends(state)
    prior = plain_skygrid(state, problem, oldest=4)
    model = plain_model.Model(newick, prior, 1, 0.3, sites=20, tip_ages=ages)
    if leaps > 1:
        use_moves(state, schedules(state)[0] | {"leap across a jump": leaps})
    values = chain_values(state, problem, 12_000)
    assert state.moves["accepted"][NAMES.index("leap across a jump")] > 500 * leaps
    assert 0.1 < np.mean(values["youngest split"] < np.log(0.2)) < 0.9
    wrong = ("youngest split", 1), (("trend", skygrid.JUMP), 0.2)
    assert_agrees(values, weigh(model.topologies(), 150_000), *wrong)


def test_the_skygrid_of_three_batches_given_the_ages():
    truth = simulate("yule", 24, 1, root_age=1, rate=1, sigma=0.2)
    ages = {name: 0.1 * (tip % 3) for tip, name in enumerate(truth.tree.names)}
    moves = {"Hamiltonian at fixed ages": 1, "birth rate or population size": 1}
    state, problem = state_for(truth.tree, moves, dates=dates_for(ages, ages), rate=1, sigma=0.5)
    assert state.grid["jump"].sum() == 2
    held = state.nodes["age"][:, None].copy()
    prior = plain_skygrid(state, problem, oldest=1.5 * held[-1, 0])
    weighted = weigh([lambda point: prior(point, held[:24], held[24:])], 100_000)
    values = chain_values(state, problem, 10_000, ages_move=False)
    assert np.array_equal(state.nodes["age"], held[:, 0])
    wrong = ("smoothness", 0.5), (("size", 0), 0.3), (("trend", skygrid.JUMP), 0.3)
    assert_agrees(values, weighted, *wrong)
