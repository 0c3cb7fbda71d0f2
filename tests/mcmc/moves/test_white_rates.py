"""The density that σ and τ are moved by, against the state's own and a numerical Jacobian."""

import numpy as np
import pytest

from fastdate._jit import kernel
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.moves.white_rates import carry_rates, white_rates_for, whiten_rates
from fastdate._model.density import refresh
from fastdate._model.state import SIGMA, TAU
from fastdate._simulate.simulation import simulate
from tests.support.harness import state_for

whiten = kernel(lambda s, r: whiten_rates(s, r))
carry = kernel(lambda s, r: carry_rates(s, r))


@pytest.mark.parametrize(("shape", "sites"), [("flu", 1700), ("yule", None)])
def test_it_is_the_states_density_in_other_coordinates(shape, sites):
    state, _ = state_for(simulate(shape, 70, 3).tree, sites=sites, calibrate="root=10")
    state.model["adaptation_rate"] = 0.2
    sweep(state, 30)
    refresh(state)
    r, spreads = white_rates_for(state), state.parameters["value"]
    assert bool(len(state.groups)) == bool(sites)
    first = whiten(state, r)
    white, log_rates = r.white.copy(), r.log_rate.copy()
    assert carry(state, r) == pytest.approx(first, abs=1e-8)
    np.testing.assert_allclose(r.log_rate, log_rates, atol=1e-12)

    def parts(sigma, tau):
        """The score less the state's density and the law of the level, and the log Jacobian."""
        spreads[[SIGMA, TAU]], columns = (sigma, tau), []
        for r.white[:] in *(white + np.eye(len(white))), white:  # the map is linear
            score = carry(state, r)
            columns.append(r.log_rate.copy())
        # The state's density is that of the steps over τ.
        log_jacobian = np.linalg.slogdet(columns[:-1] - columns[-1])[1]
        log_jacobian -= (len(white) - 1) * np.log(tau)
        weights, places = np.append(r.fit, r.inner_fit), (r.log_rate + r.log_rate[r.parent]) / 2
        pull = r.sums["pulls"] - weights @ np.append(places, r.log_rate[: len(r.inner_fit)])
        log_level = 0.5 * (np.log(weights.sum()) - pull**2 / weights.sum())
        state.lineages["log_rate"] = r.log_rate[r.row]
        return score - refresh(state) - log_level, log_jacobian

    rests, log_jacobians = np.transpose([parts(*at) for at in [(0.3, 0.1), (0.5, 0.1), (0.3, 0.8)]])
    assert np.ptp(rests - log_jacobians) < 1e-6
    assert np.ptp(rests) > 1
