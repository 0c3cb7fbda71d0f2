"""The move of a tip's inherited rate, alone, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from fastdate._model.density import refresh
from fastdate._model.state import RATE, TAU
from tests.support.harness import TOLERANCE, sample, standard_error, state_for

NEWICK, SIGMA, SCALE, RATE_SD = "(((A:0.9,B:0.15):0.1,C:0.2):0.1,D:0.3);", 0.6, 0.4, 0.5


@pytest.mark.parametrize("sites", [None, 40])
def test_it_keeps_the_law_of_the_step(sites):
    options = {"clock": "mixed", "sigma": SIGMA, "rate": f"lognormal(0,{RATE_SD})", "root": "keep"}
    state, problem = state_for(NEWICK, {"inherited rate of a tip": 1}, sites=sites, **options)
    tip, lineages = state.nodes[0], state.lineages
    lineages["variance"][1:] = 0  # so no other tip moves
    state.parameters["value"][[RATE, TAU]] = 1, SCALE / np.sqrt(lineages["variance"][0])
    tip["age"] = state.nodes["age"][tip["parent"]] - 0.1
    state.limits[0] = tip["age"], tip["age"]
    refresh(state)

    def step(state):
        return (
            [state.lineages["log_rate"][0] - state.lineages["log_rate"][lineages["parent"][0]]],
        )

    drawn = sample(state, problem, 40_000, watch=step).watched[:, 0]
    steps, share = np.linspace(-30, 60, 9001), lineages["share"][0]
    mean, log_rate = 0.1 * np.exp(steps / 2), -np.log(1 - share + share * np.exp(-steps / 2))
    prior = stats.t.logpdf(steps / SCALE, 3)
    log_density = prior + stats.norm.logpdf(log_rate, 0, RATE_SD)
    if sites:
        log_density += stats.nbinom.logpmf(36, SIGMA**-2, 1 / (1 + sites * mean * SIGMA**2))
    else:
        log_density += stats.norm.logpdf(np.log(0.9 / mean), -(SIGMA**2) / 2, SIGMA)

    def error(log_density):
        far = (drawn > 1.505).astype(float)
        return abs(far.mean() - special.softmax(log_density) @ (steps > 1.505)) / standard_error(
            far
        )

    assert 0.1 < np.mean(drawn > 1.5) < 0.9
    assert error(log_density) < TOLERANCE < error(log_density - log_rate / 2)
