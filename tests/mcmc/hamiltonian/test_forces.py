"""Forces against finite differences of the exact density and the Jacobian."""

import numpy as np
import pytest

from fastdate._jit import kernel
from fastdate._mcmc.accept import restore_state, save_state
from fastdate._mcmc.hamiltonian.coordinates import locate_ages, locate_rates
from fastdate._mcmc.hamiltonian.sizes import drift_sizes, kick_sizes, start_sizes
from fastdate._mcmc.hamiltonian.trajectory import _place, begin, find_forces, set_state
from fastdate._mcmc.hamiltonian.workspace import workspace_for
from fastdate._mcmc.moves.sweep import sweep
from fastdate._model.density import refresh, rescore
from fastdate._model.state import TREE_SCALE
from fastdate._simulate.simulation import simulate
from tests.support.harness import state_for

STEP = 1e-5


@kernel
def _probe(s, w, position, log_scale, sizes):
    """The log density at this position and these shifts, and the log Jacobian. The
    forces are left in the workspace, and the state as it was."""
    scale, changed = s.parameters[TREE_SCALE], begin(s, w, True)
    save_state(s, changed)
    if s.model.counts:  # the root's edge is cut at whole counts, which gives no slope
        w.plan.split_moves = False
        for i in range(len(w.age)):
            w.length[i] = s.nodes[w.node[i]].length
    locate_ages(w)
    locate_rates(w)
    for i in range(len(position)):
        w.shift[i] += w.scale[i] * position[i]
    if w.plan.sizes_move:
        start_sizes(s, w, 1.0)
        for i in range(len(sizes)):
            w.size_momentum[i] = sizes[i]
        drift_sizes(s, w, 1.0)
    scale.value *= np.exp(log_scale)
    find_forces(s, w)
    if w.plan.sizes_move:
        for i in range(len(sizes)):
            w.size_momentum[i] = 0.0
        kick_sizes(s, w, 1.0)
    _place(s, w, True)
    log_jacobian = set_state(s, w) + np.log(scale.value / scale.saved)
    log_density = rescore(s, changed)
    restore_state(s, changed)
    return log_density, log_jacobian


def warmed(tips, dated, sites, calibrate, **options):
    """With ranges of dates and tips without, or with calibrations that are soft, hard and fixed."""
    truth = simulate("flu" if dated else "species", tips, 4, sites=sites, sigma=0.4)
    if dated:
        dates = zip(truth.tree.names, truth.dates.latest.tolist(), strict=True)
        options["dates"] = {
            name: date if tip % 7 else (date - 0.5, date + 0.5)
            for tip, (name, date) in enumerate(dates)
            if tip % 5 != 3
        }
    elif calibrate == "clades":
        forms = ["uniform({low},{high})", "normal({age},5)", "{age}", "min({low})"]
        options["calibrate"] = [
            "{},{}=".format(*pair) + form.format(low=low, high=high, age=truth.ages[node])
            for form, (node, pair, low, high) in zip(forms, truth.fossils, strict=False)
        ]
    else:
        options["calibrate"] = calibrate
    state, _ = state_for(truth.tree, sites=sites or None, **options)
    state.model["adaptation_rate"] = 0.2
    sweep(state, 60)
    return state


def slopes(state):
    """For each kind of coordinate: the forces, and the slopes with and without the Jacobian."""
    w, rng = workspace_for(state), np.random.default_rng(1)
    slots, count = len(w.age), len(w.shift)

    def score(point):
        refresh(state)
        return np.array(_probe(state, w, point[:count], point[count], point[count + 1 :].copy()))

    sizes = len(w.size_scale) * bool(len(state.trends))
    point = np.append(rng.normal(0, 0.2, count), np.zeros(1 + sizes))
    assert np.isfinite(score(point)).all()
    forces = np.hstack([w.force, w.plan["scale_force"], w.size_momentum[:sizes]])
    kinds = {
        "rates": np.flatnonzero(w.scale[:slots]),
        "ages": slots + np.flatnonzero(w.scale[slots:]),
        "scale": [count] * bool(state.parameters["sampled"][TREE_SCALE] and not sizes),
        "sizes": count + 1 + np.arange(sizes),
    }
    found = {}
    for kind, chosen in kinds.items():
        if len(chosen):
            shifts = STEP * np.eye(len(point))[chosen]
            parts = np.array([score(point + x) - score(point - x) for x in shifts]) / (2 * STEP)
            found[kind] = forces[chosen], parts.sum(axis=1), parts[:, 0]
    return found


CLOCKS = [
    *[(sites, {"clock": clock}) for clock in ("mixed", "gamma") for sites in (0, 500)],
    (0, {"clock": "lognormal"}),
    (500, {"clock": "strict"}),
    (500, {"clock": "mixed", "rate": 0.003}),
    (0, {"clock": "mixed", "rate": "lognormal(-6,0.3)"}),
    (0, {"clock": "gamma", "rate": 0.003}),
]
TREE_PRIORS = [
    *[(True, None, {"tree_prior": prior}) for prior in ("yule", "birth-death", "uniform")],
    *[(False, "clades", {"tree_prior": prior}) for prior in ("yule", "uniform")],
    (False, "root=100", {}),
    (False, "root=normal(100,10)", {"birth_rate": "lognormal(-3,1)"}),
    (False, "root=normal(100,10)", {"birth_rate": "lognormal(-3,1)", "sampled_fraction": 0.1}),
    (False, None, {"birth_rate": "gamma(2,5)"}),
]


@pytest.mark.parametrize(
    ("dated", "calibrate", "sites", "options"),
    [(False, "clades", *clock) for clock in CLOCKS]
    + [(dated, calibrate, 500, options) for dated, calibrate, options in TREE_PRIORS],
    ids=str,
)
def test_forces_are_the_slopes_of_the_density(dated, calibrate, sites, options):
    found = slopes(warmed(16, dated, sites, calibrate, **options))
    for kind, (forces, exact, _) in found.items():
        np.testing.assert_allclose(forces, exact, rtol=1e-3, atol=1e-3, err_msg=kind)
    forces, _, without_jacobian = found["ages"]
    assert np.abs(forces - without_jacobian).max() > 0.1


def test_so_they_are_where_a_level_fills_several_vectors():
    state = warmed(150, False, 500, "root=100", tree_prior="yule")
    w = workspace_for(state)
    assert np.diff(w.level_ends[: w.plan["levels"]]).max() > 16
    for kind, (forces, exact, _) in slopes(state).items():
        np.testing.assert_allclose(forces, exact, rtol=1e-3, atol=1e-3, err_msg=kind)


@pytest.mark.parametrize("shape", ["flu", "ladder", "yule"])
def test_the_coordinates_give_back_the_state_that_they_came_from(shape):
    truth = simulate(shape, 400, 5)
    names, dates = truth.tree.names, truth.dates and truth.dates.latest.tolist()
    dated = {"dates": dict(zip(names, dates, strict=True))} if dates else {}
    state, _ = state_for(truth.tree, sites=truth.sites or None, **dated)
    state.model["adaptation_rate"] = 0.2
    sweep(state, 30)
    w, before = workspace_for(state), refresh(state)
    _probe(state, w, np.zeros(len(w.shift)), 0.0, np.zeros(len(w.size_scale)))
    np.testing.assert_allclose(w.age, state.nodes["age"][w.node], rtol=1e-11)
    np.testing.assert_allclose(w.log_rate[1:], state.lineages["log_rate"][w.group[1:]], atol=1e-11)
    assert refresh(state) == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("prior", ["coalescent", "skygrid"])
@pytest.mark.parametrize("dated", [False, True])
def test_a_coalescents_smoothed_forces_are_near_the_slopes(prior, dated):
    """A coordinate's slope has a spread of about 1, which an error must be small beside."""
    found = slopes(warmed(120, dated, 2000, "root=normal(100,10)", tree_prior=prior))
    for kind, (forces, exact, _) in found.items():
        error = np.sqrt(np.mean((forces - exact) ** 2))
        assert error < 0.25 * (np.sqrt(120) if kind == "scale" else 1), kind
    forces, _, without_jacobian = found["ages"]
    assert np.sqrt(np.mean((forces - without_jacobian) ** 2)) > 0.25
