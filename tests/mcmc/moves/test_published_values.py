"""The three-taxon checks of Zhang and Drummond, corrected, and the exact values for real trees."""

import numpy as np
import pytest

import fastdate
from tests.support.exact_cases import PRIMATES, RATITES, THREE_TAXA
from tests.support.harness import TOLERANCE, moment_errors, sample, state_for

MOVES = {"node_age": "constant distance", "root_age": "simple distance", "split": "small pulley"}


@pytest.mark.parametrize("case", THREE_TAXA, ids=lambda case: case.name)
def test_three_taxa(case):
    moves = {MOVES[name]: 40 for name in case.free} | {"big pulley": 40 * (len(case.free) == 3)}
    # A Yule prior of negligible rate is flat.
    prior = {"pop_size": case.pop_size} if case.pop_size else {"birth_rate": 1e-12}
    state, problem = state_for(
        case.newick, moves, root="keep", rate=case.rate, sigma=case.sigma, **prior
    )
    state.nodes["age"][3:] = case.node_age, case.root_age
    assert state.nodes["parent"][0] == 3 and state.nodes["length"][2] == pytest.approx(
        case.distances[2]
    )
    drawn = sample(state, problem, draws=80_000, thinning=3)
    values = {
        "node_age": drawn.nodes["age"][:, 3],
        "root_age": drawn.root_age,
        "split": drawn.nodes["length"][:, 2],
    }[case.measured]
    assert moment_errors(values, case.correct) < TOLERANCE
    if case.without_jacobian != case.correct:
        assert moment_errors(values, case.without_jacobian) > TOLERANCE


@pytest.mark.parametrize("case", [*RATITES, PRIMATES], ids=lambda case: f"{case.data}-{case.sigma}")
def test_exact_values_of_real_trees(case, shipped_data):
    target = 2500
    result = fastdate.date(
        shipped_data / case.data / "tree.nwk",
        rate=1,
        tree_prior="yule",
        birth_rate=case.birth_rate,
        sigma=case.sigma,
        ess=target,
        seed=1,
    )
    assert result.converged
    age, (mean, sd) = result.parameters["root_age"], case.root_age
    assert abs(age.mean - mean) < TOLERANCE * sd / np.sqrt(age.ess) + 5e-5
    assert abs(age.sd - sd) < TOLERANCE * sd / np.sqrt(age.ess) + 5e-5
    found = {}
    for root in result.roots:
        found.setdefault(
            root.size if case is PRIMATES else tuple(sorted(root.tips)), root.probability
        )
    for side, probability in case.roots.items():
        error = np.sqrt(probability * (1 - probability) / (target / 2))
        assert abs(found.get(side, 0) - probability) < TOLERANCE * error + 5e-4 + 2 / target
