"""What warm-up chooses, and that its choices leave the posterior as it is."""

import numpy as np
import pytest

from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.hamiltonian.workspace import BATCH
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.moves.schedule import HAMILTONIAN, NAMES, default_repeats
from fastdate._mcmc.moves.warm_up import choose_spread_moves, share_steps, steps_differ
from fastdate._model.state import RATE, SIGMA
from fastdate._simulate.simulation import simulate
from tests.support.harness import TOLERANCE, errors_between, sample, state_for, use_moves


def simulated(shape, tips, seed=1, **options):
    truth = simulate(shape, tips, 2)
    if truth.dates is not None:
        options["dates"] = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
    return state_for(truth.tree, seed=seed, sites=truth.sites or None, **options)


def warmed(state):
    DatingChain(state).advance(60, 0.2)
    return state


def test_a_large_tree_has_one_posterior_under_vector_and_local_moves():
    """Only a large tree fills whole vectors, has batches of polytomies, and idles."""

    def draw(at_once, rate="lognormal(-5.5,0.05)"):
        state, problem = simulated("flu", 500, rate=rate, tree_prior="coalescent")
        if at_once:
            DatingChain(state)
        else:
            use_moves(state, dict(zip(NAMES, default_repeats(state, False), strict=True)))
        drawn = sample(state, problem, 2500, 1 if at_once else 2)
        assert state.tuning["idle_sweeps"] == at_once and 2 * state.groups["size"].sum() > BATCH
        ages, parents = drawn.nodes["age"], drawn.nodes["parent"][:, :500]
        tip_branches = np.take_along_axis(ages, parents, 1) - ages[:, :500]
        shape = ages.mean(axis=1), np.sqrt(tip_branches).mean(axis=1)
        return drawn.root_age, *shape, *drawn.parameters[:, [RATE, SIGMA]].T

    local = draw(False)
    assert max(map(errors_between, local, draw(True))) < TOLERANCE
    assert max(map(errors_between, local, draw(True, "lognormal(-5.45,0.05)"))) > TOLERANCE


@pytest.mark.parametrize(
    ("shape", "tips", "options", "idle"),
    [
        ("yule", 300, {"root": "midpoint"}, 1),
        ("yule", 40, {"root": "midpoint"}, 0),
        ("ladder", 300, {"clock": "lognormal"}, 0),
    ],
)
def test_local_moves_rest_only_where_they_are_ahead(shape, tips, options, idle):
    assert warmed(simulated(shape, tips, **options)[0]).tuning["idle_sweeps"] == idle


def test_a_spread_is_over_relaxed_only_where_its_law_is_nearly_normal():
    def repeats(tips):
        state = warmed(simulated("yule", tips, root="midpoint")[0])
        choose_spread_moves([state])
        return state.moves["repeats"][[schedule.RELAX_SIGMA, schedule.TRADE]].tolist()

    assert repeats(600) == [1, 0]
    assert repeats(4) == [0, 1]


def test_trajectories_are_longer_where_counts_are_few():
    few, exact = (warmed(simulated(shape, 300)[0]) for shape in ("outbreak", "yule"))
    assert few.tuning["longest_time"] > 2.8 and exact.tuning["longest_time"] < 2.5


def test_chains_share_their_steps_unless_one_needs_far_shorter_ones():
    states = [warmed(simulated("yule", 40, seed)[0]) for seed in (1, 2)]
    own = [state.moves["step"].copy() for state in states]
    states[0].earned["log_step"][HAMILTONIAN] -= 3
    share_steps(states)
    assert steps_differ(states) and np.array_equal([state.moves["step"] for state in states], own)

    states[0].earned["log_step"][HAMILTONIAN] += 3
    share_steps(states)
    assert np.array_equal(states[0].moves["step"], states[1].moves["step"])
    assert not np.array_equal(*own) and not steps_differ(states)
