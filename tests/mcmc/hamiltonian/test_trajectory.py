"""Trajectories from states at the edge of what the coordinates cover."""

import numpy as np
import pytest

from fastdate._mcmc.moves.schedule import HAMILTONIAN
from fastdate._mcmc.moves.sweep import sweep
from fastdate._model.density import refresh
from tests.support.harness import state_for

# The clock would put A far in the future, and B far in the past.
TREE = "(((A:0.9,B:0.001):0.1,C:0.1):0.1,(D:0.3,E:0.2):0.1);"
DATES = {"C": 2001.0, "D": 2003.0, "E": 2002.0}


def first_state(a, b):
    options = {"dates": DATES | {"A": a, "B": b}, "root": "keep", "rate": 0.1}
    return state_for(TREE, {"Hamiltonian": 1}, **options)[0]


@pytest.mark.parametrize(
    "ranges", [((2001.0, 2002.0), (2002.0, 2003.0)), ("NA", (2002.5, 2002.6)), ("NA", "NA")]
)
def test_no_tip_starts_at_an_end_of_its_range(ranges):
    state = first_state(*ranges)
    ranged = state.limits["low"] < state.limits["high"]
    ages, limits = state.nodes["age"][:5][ranged], state.limits[ranged]
    assert len(ages) == 2 and np.all((limits["low"] < ages) & (ages < limits["high"]))


def test_no_trajectory_leaves_a_state_that_none_could_reach():
    state = first_state((2001.0, 2002.0), (2002.0, 2003.0))
    tip = np.flatnonzero(state.limits["low"] < state.limits["high"])[0]
    inside = state.nodes["age"][tip]
    for age, moves in (state.limits["low"][tip], False), (inside, True):
        state.nodes["age"][tip], state.moves["step"][HAMILTONIAN] = age, 0.02
        assert np.isfinite(refresh(state))
        sweep(state, 30)
        assert (state.moves["accepted"][HAMILTONIAN] > 0) == moves
