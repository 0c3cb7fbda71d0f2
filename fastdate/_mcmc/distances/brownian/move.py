"""The move itself (Duane et al. 1987; Neal 2011), and the state from which it starts.

Proposal: draw each x given the state, and standard normal momenta; then take steps in the
coordinates of `coordinates.py`. Each is reversible and keeps volume, whatever the forces. The log
Hastings ratio is the fall in |momentum|² / 2 plus the change in `log_volume`. The accept step adds
the change in the state's own density and in the surrogate.
"""

import math

import numpy as np

from fastdate._jit import helper, inline, kernel, vector_helper
from fastdate._mcmc.distances.brownian.coordinates import (
    locate,
    log_volume,
    place,
    place_roughly,
    pull_back,
)
from fastdate._mcmc.distances.brownian.learning import (
    USUAL_CURVATURE,
    learn_breadths,
    learn_curvatures,
    learn_means,
)
from fastdate._mcmc.distances.brownian.state import (
    LEADING,
    LOG_MEAN_RATE,
    LOG_SCALE,
    LOG_SIGMA,
    PARAMETER_ROWS,
    Reference,
    Trajectory,
    trajectory_for,
)
from fastdate._mcmc.distances.brownian.whitening import list_slots, usual_ages, whiten
from fastdate._mcmc.distances.residuals import deviate, deviate_slope
from fastdate._mcmc.distances.scoring import begin_all, conclude_totals, row_times, score_touched
from fastdate._mcmc.distances.state import DistanceState, Links
from fastdate._mcmc.hamiltonian.forces import (
    log_prior_slope,
    prior_forces,
    tally_events,
    tally_fixed_tips,
)
from fastdate._mcmc.hamiltonian.trajectory import dot, draw_stages, stage_times, tune_trajectories
from fastdate._mcmc.hamiltonian.workspace import Workspace, workspace_for
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.random import fill_normal
from fastdate._model.clocks import derive_clock
from fastdate._model.density import MEAN_RATE, SPREAD, TREE_PARAMETERS, refresh
from fastdate._model.maths import exp
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import BIRTH_DEATH, BROWNIAN, RATE, SIGMA, YULE, State
from fastdate._model.tree_priors import derive_tree_prior, is_coalescent

CHANGED = MEAN_RATE | SPREAD | TREE_PARAMETERS
_FAR_FORCE = 8.0  # a typical force beyond it shows a state that is far from the posterior
_FIRST_SIGMAS = (0.3, 4.0)
_TIMES = 2.4, 4.0  # longer than the other clocks', as some ages have long tails
_TARGET_ACCEPTANCE = 0.87  # in warm-up, when the means lean to the present state; it then falls
_MOST_STEP = 0.5
_LEARNING = 0.3  # of running means, for each unit of the adaptation rate
_REPLACED = [schedule.FOLLOW, schedule.BEND, schedule.CONSTANT_DISTANCE, *schedule.TIME_SCALERS]
_ROOT_EFFORT, _PRIOR_EFFORT = 3, 5  # times the usual, as this move does the work of many sweeps
# In a large tree, neighbours' rates seldom let these be accepted.
_CARRYING_ROOT, _MOST_CARRIES = [schedule.BIG_PULLEY, schedule.INFORMED_PULLEY, schedule.ROLL], 70


def suits(s: State) -> bool:
    return s.model["clock"] == BROWNIAN and schedule.has_prior_forces(s)


def suffices(s: State) -> bool:
    """Whether this move reaches every age. It keeps a split on its side of a skygrid's jump."""
    return suits(s) and not s.model["has_jumps"]


def drop_local_moves(s: State) -> None:
    """Switch off the dating moves that this one makes needless."""
    repeats = s.moves["repeats"]
    repeats[_REPLACED] = 0
    repeats[[schedule.SCALE_RATE, schedule.SCALE_SIGMA]] //= 2
    repeats[[*schedule.ROOT_MOVES]] *= _ROOT_EFFORT
    repeats[_CARRYING_ROOT] = np.minimum(repeats[_CARRYING_ROOT], _MOST_CARRIES)
    repeats[[*schedule.TREE_PRIOR_SCALERS]] *= _PRIOR_EFFORT


def first_reference(s: State, d: DistanceState, poisson: bool) -> Reference:
    """It also gives a first state ages and rates that suit the clock.

    A `d` with no edges stands for exact distances.
    """
    reference = Reference(edges=len(s.nodes) - 2)
    reference.edges["lower_share"], reference.edges["breadth"] = 0.5, 1.0
    reference.edges["curvature"] = USUAL_CURVATURE
    reference.tuning["exact"], reference.tuning["poisson"] = not len(d.edges), poisson
    reference.move["step"] = 0.3 * s.model["num_tips"] ** -0.25
    w = workspace_for(s)
    _settle(s, w, d, reference, trajectory_for(w, reference))
    refresh(s)
    return reference


def move_brownian(s: State, d: DistanceState, links: Links, reference: Reference) -> None:
    """The nodes' own scores are left out of date."""
    w = workspace_for(s)
    _move(s, w, d, links, reference, trajectory_for(w, reference))


def counts(reference: Reference) -> dict[str, tuple[int, int]]:
    return {"Hamiltonian, with rates": reference.move[["accepted", "tried"]].tolist()}


@helper
def _scale_sigma_to_fit(s: State, d: DistanceState) -> None:
    """Match D to the squared steps between neighbours' log rates, as far as the prior lets it.

    The first σ is random, and stays as a factor about that fit, so that chains start apart.
    """
    m, sigma = s.model, s.parameters[SIGMA]
    squares, time = 0.0, 0.0
    for v in range(m.root):
        node = s.nodes[v]
        parent = s.nodes[node.parent]
        if parent.parent >= 0:
            own, above = parent.age - node.age, s.nodes[parent.parent].age - parent.age
            step = node.log_length - parent.log_length - math.log(own / above)
            noise = 0.0
            if len(d.edges):
                noise = 1.0 / (d.edges[node.edge].count + 0.01)
                noise += 1.0 / (d.edges[parent.edge].count + 0.01)
            weight = 1.0 / (0.1 + noise) ** 2
            squares += weight * (step * step - noise)
            time += weight * 0.5 * (own + above)
    fitted = math.sqrt(max(squares, 0.0) / time * m.typical_length / m.length_rate)
    wanted = min(max(fitted, _FIRST_SIGMAS[0]), _FIRST_SIGMAS[1]) * (0.6 + sigma.value)
    loss = log_prior(s.priors[SIGMA], s.prior_table, sigma.value)
    loss -= log_prior(s.priors[SIGMA], s.prior_table, wanted)
    if sigma.sampled and loss < m.num_tips:
        sigma.value = wanted
        derive_clock(s)


@kernel
def _settle(s: State, w: Workspace, d: DistanceState, reference: Reference, t: Trajectory) -> None:
    """A first state has a strict clock's ages, under which neighbours' rates are far apart.

    Here each age takes the share of its parent's that the distances below and above it suggest.
    Sampled distances are then drawn from the normal approximation, given those ages.
    """
    exact = reference.tuning.exact
    learn_means(s, reference, 1.0)
    for e in range(len(reference.edges)):
        usual = reference.edges[e]
        usual.duration = (usual.distance + (0.0 if exact else 0.5 / d.edges[e].sites)) / (
            s.model.length_rate
        )
    list_slots(s, w, t, True)
    usual_ages(w, reference, t)
    for i in range(1, w.plan.aged):
        if t.free[i]:
            floor, gap = t.floor[i], t.usual_age[i] - t.floor[i]
            w.age[i] = floor + (w.age[w.parent[i]] - floor) * gap / (gap + t.duration[i])
            s.nodes[w.node[i]].age = w.age[i]
    _scale_sigma_to_fit(s, d)
    learn_means(s, reference, 1.0)
    if exact:
        return
    for i in range(w.plan.aged):
        t.free[i], t.base[i], t.floor[i] = False, w.age[i], w.age[i]
    whiten(s, w, d, reference, t)
    locate(s, w, t)
    fill_normal(s.model, t.position[LEADING:])
    place(s, w, t)
    set_state(s, w, t)
    learn_means(s, reference, 1.0)


@vector_helper
def _count_forces(t: Trajectory) -> None:
    """count - sites × distance"""
    for i in range(1, len(t.count)):
        t.distance_force[i] = t.count[i] - t.sites[i] * exp(t.log_distance[i])


@helper
def _surrogate_forces(w: Workspace, d: DistanceState, links: Links, t: Trajectory) -> None:
    """(b - Lz) × the slope of the deviate z in the log distance."""
    force = t.distance_force
    for i in range(1, len(force)):
        e, length = w.edge[i], exp(t.log_distance[i])
        t.deviates[e] = deviate(d.edges[e], length, t.log_distance[i])
        force[i] = length * deviate_slope(d.edges[e], length, t.deviates[e])
    for i in range(1, len(force)):
        force[i] *= d.edges[w.edge[i]].linear - row_times(links, w.edge[i], t.deviates)


@helper
def find_forces(
    s: State, w: Workspace, d: DistanceState, links: Links, reference: Reference, t: Trajectory
) -> None:
    """At the position. The state's parameters follow it."""
    leaders = t.leaders
    place_roughly(s, w, t)
    for j in range(len(PARAMETER_ROWS)):
        if leaders[j].moves:
            s.parameters[PARAMETER_ROWS[j]].value = math.exp(leaders[j].value)
    if is_coalescent(s.model):
        tally_events(s, w)
    derive_tree_prior(s)
    prior_forces(s, w)
    leaders[LOG_MEAN_RATE].force = log_prior_slope(s, RATE, s.parameters[RATE].value)
    leaders[LOG_SIGMA].force = log_prior_slope(s, SIGMA, s.parameters[SIGMA].value)
    leaders[LOG_SCALE].force = w.plan.scale_force
    if reference.tuning.poisson:
        _count_forces(t)
    elif not reference.tuning.exact:
        _surrogate_forces(w, d, links, t)
    pull_back(w, t)


@helper
def set_state(s: State, w: Workspace, t: Trajectory) -> None:
    """Put the present point's ages and distances in the state."""
    for i in range(len(w.age)):
        node = s.nodes[w.node[i]]
        node.age = w.age[i]
        if i and (w.parent[i] == 0 or not t.given[i]):
            node.log_length = t.seen[i] if t.given[i] else t.log_distance[i]
            node.length = exp(node.log_length)


@helper
def begin(s: State, w: Workspace, d: DistanceState, reference: Reference, t: Trajectory) -> None:
    """Set up the coordinates, and put the position at the present state."""
    list_slots(s, w, t, False)
    if is_coalescent(s.model):
        tally_fixed_tips(s, w)
    whiten(s, w, d, reference, t)
    locate(s, w, t)


@helper
def _draw_momenta(s: State, t: Trajectory) -> None:
    fill_normal(s.model, t.momentum)
    for j in range(LEADING):
        t.is_used[j] = t.leaders[j].moves
    for j in range(len(t.momentum)):
        t.start[j], t.momentum[j] = t.position[j], t.momentum[j] * t.is_used[j]


@vector_helper
def _kick_and_drift(t: Trajectory, kick: float, drift: float, most: float) -> float:
    """Returns the kinetic energy. No force counts for more than `most`."""
    total = 0.0
    for j in range(len(t.force)):
        t.momentum[j] += kick * min(max(t.force[j], -most), most)
        t.position[j] += drift * t.momentum[j]
        total += 0.5 * t.momentum[j] * t.momentum[j]
    return total


@inline
def _kinetic_energy(t: Trajectory) -> float:
    return 0.5 * dot(t.momentum, t.momentum)


@helper
def _is_far(t: Trajectory) -> bool:
    leading = total = used = 0.0
    for j in range(len(t.force)):
        total, used = total + t.force[j] * t.force[j], used + t.is_used[j]
        leading = total if j < LEADING else leading
    return max(leading / LEADING, total / used) > _FAR_FORCE * _FAR_FORCE


@kernel
def _move(
    s: State, w: Workspace, d: DistanceState, links: Links, reference: Reference, t: Trajectory
) -> None:
    m = s.model
    begin_all(s, d, CHANGED)
    begin(s, w, d, reference, t)
    _draw_momenta(s, t)
    stages, time = draw_stages(m, reference.move, _TIMES)
    place(s, w, t)
    log_ratio, kinetic, most = _kinetic_energy(t) - log_volume(w, t), 0.0, math.inf
    for k in range(stages + 1):
        find_forces(s, w, d, links, reference, t)
        if k == 0 and m.adaptation_rate > 0.0 and _is_far(t):
            most = _FAR_FORCE  # or it would be flung as far the other way
        kick, drift = stage_times(k, stages, time)
        kinetic = _kick_and_drift(t, kick, drift, most)
        if not kinetic < 1e12:  # it has diverged, and so would the way back
            kinetic = math.inf
            break
    place(s, w, t)
    log_ratio += log_volume(w, t) - kinetic
    if abs(log_ratio) < math.inf:
        set_state(s, w, t)
        derive_clock(s)
        log_ratio += 0.0 if reference.tuning.exact else score_touched(s, d, links, False)
    else:
        log_ratio = -math.inf
    error = log_ratio - m.log_density
    accepted = conclude_totals(s, d, links, CHANGED, log_ratio)
    tune_trajectories(m, reference.move, accepted, error + m.log_density, _TARGET_ACCEPTANCE)
    reference.move.step = min(reference.move.step, _MOST_STEP)
    if m.adaptation_rate > 0.0:
        learn_means(s, reference, _LEARNING * m.adaptation_rate)
        if not m.serial and m.tree_prior in (YULE, BIRTH_DEATH):
            learn_curvatures(s, w, reference, t, _LEARNING * m.adaptation_rate)
        if accepted:
            learn_breadths(w, reference, t, _LEARNING * m.adaptation_rate)
