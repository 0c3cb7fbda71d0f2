"""One Hamiltonian move (Duane et al. 1987; Neal 2011).

Proposal: standard normal momenta, then kicks and drifts for a random time, in the three-stage steps
of Blanes, Casas and Sanz-Serna (2014). Each step is reversible and keeps volume, whatever the
forces. The log Hastings ratio is

    the fall in |momentum|² / 2 + the change in the log Jacobian of `coordinates.py`
    + the change in the logs of the mean rate and of `tree_scale`, which move as logarithms

and `decide_all` adds the change in the exact density. No distance changes.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._jit.lanes import doubles, lane_sum, where
from fastdate._mcmc.accept import decide_all, save_state, tune
from fastdate._mcmc.hamiltonian.coordinates import (
    locate_ages,
    locate_rates,
    place_exactly,
    place_roughly,
    pull_back,
)
from fastdate._mcmc.hamiltonian.forces import (
    clock_forces,
    prior_forces,
    tally_events,
    tally_fixed_tips,
)
from fastdate._mcmc.hamiltonian.root_split import (
    add_split_forces,
    follow_split,
    free_split,
    set_split,
)
from fastdate._mcmc.hamiltonian.sizes import (
    drift_sizes,
    follow_ages,
    follow_level,
    kick_sizes,
    start_sizes,
)
from fastdate._mcmc.hamiltonian.whitening import whiten
from fastdate._mcmc.hamiltonian.workspace import Workspace, lay_out, lay_out_rates
from fastdate._mcmc.random import fill_normal, normal, uniform
from fastdate._model.density import (
    INHERITED_RATES,
    MEAN_RATE,
    NODES,
    SIZES,
    TREE_PARAMETERS,
    parameters_total,
)
from fastdate._model.state import INNER, RATE, SKYGRID, TREE_SCALE, Record, State
from fastdate._model.tree_priors import derive_tree_prior, is_coalescent
from fastdate._tree import Floats

# A coalescent's forces are smoothed, so some of its trajectories are refused at any step.
_TARGET_ACCEPTANCE, _COALESCENT_ACCEPTANCE = 0.92, 0.68
STEP_POWER = -0.2  # of the tips, which gives the longest step
_SHORTEST_TIME = 1.5  # π/2 would give independent draws of a standard normal
_MOST_STEPS, _LEAST_STEP = 20, 0.01
_KICK, _DRIFT = 0.11888010966548, 0.29619504261126  # the outer ones' shares of a step
_STABLE_STEP, _MOST_SPEED = 0.65, 5.0
_HALF_SWING = 3.7  # speed × time; it would be π if the ages did not give way
_CORNER_ENERGY = 2.0  # rounding a share x of each cell errs by a variance of corners × x³ / 400
_LEARNING = 0.35  # of the share barred, for each unit of the adaptation rate
_SCALE_FORCE = 1.5  # the variance of the force on the scale's coordinate that tuning aims at


@inline
def draw_stages(m: Record, move: Record, times: tuple[float, float]) -> tuple[int, float]:
    """Their number and their mean time. Both vary, lest a period of the target always be hit."""
    longest = move.step * (0.85 + 0.4 * uniform(m))
    time = times[0] + (times[1] - times[0]) * uniform(m)
    stages = 3 * min(int(time / (3.0 * longest)) + 1, _MOST_STEPS)
    return stages, min(time / stages, longest)


@inline
def stage_times(k: int, stages: int, time: float) -> tuple[float, float]:
    """Of the kick and the drift after the forces' evaluation k, from 0 to `stages`."""
    kick = 0.5 - _KICK if k % 3 else _KICK if k == 0 or k == stages else 2.0 * _KICK
    drift = 1.0 - 2.0 * _DRIFT if k % 3 == 1 else _DRIFT if k < stages else 0.0
    return 3.0 * time * kick, 3.0 * time * drift


@inline
def tune_trajectories(m: Record, move: Record, accepted: bool, error: float, target: float) -> None:
    """After `decide_all`. A warm-up is short, and acceptance alone can't tell how far too short a
    step is. So an accepted trajectory whose energy has next to no `error` counts for more."""
    move.tried += 1
    move.accepted += accepted
    success = math.exp(m.log_acceptance) + 0.6 * (accepted and abs(error) < 0.05)
    move.step = max(tune(m, move.step, success, target), _LEAST_STEP)


@inline
def _count_and_tune(m: Record, move: Record, accepted: bool, error: float) -> None:
    # Some refusals owe nothing to the step, and short steps cost more. So the shorter it is, the
    # fewer acceptances are asked for.
    target = _COALESCENT_ACCEPTANCE if is_coalescent(m) else _TARGET_ACCEPTANCE
    longest = m.num_tips**STEP_POWER
    tune_trajectories(m, move, accepted, error, target * (0.6 + 0.4 * move.step / longest))
    move.step = min(move.step, longest)


@helper
def begin(s: State, w: Workspace, ages_move: bool) -> int:
    """Set up the coordinates at the present state. Returns what a trajectory will change."""
    m, plan = s.model, w.plan
    plan.ages_move, plan.rates_move = ages_move, ages_move or m.inherited
    plan.sizes_move = m.tree_prior == SKYGRID
    plan.knots_follow = plan.sizes_move and ages_move and s.tuning.knots_follow
    plan.rate_moves = s.tuning.rate_precision < math.inf
    plan.scale_step = plan.scale_force = 0.0
    lay_out(s, w)
    if is_coalescent(m):
        tally_fixed_tips(s, w)
        tally_events(s, w)
    if plan.rates_move:
        lay_out_rates(s, w)
        free_split(s, w)
        whiten(s, w)
    changed = (NODES | TREE_PARAMETERS) * ages_move + (SIZES * plan.sizes_move)
    return changed + (MEAN_RATE | INHERITED_RATES) * plan.rates_move


@helper
def _place(s: State, w: Workspace, exact: bool) -> None:
    if w.plan.rates_move:
        place_exactly(w) if exact else place_roughly(w)
    if w.plan.ages_move and is_coalescent(s.model):
        tally_events(s, w)
        if w.plan.knots_follow:
            follow_ages(s, w)
    derive_tree_prior(s)
    if w.plan.sizes_move:
        follow_level(s, w)


@helper
def find_forces(s: State, w: Workspace) -> None:
    _place(s, w, False)
    if w.plan.rates_move:
        if w.plan.split_moves:
            follow_split(s, w)
        clock_forces(s, w)
        if w.plan.split_moves:
            add_split_forces(s, w)
    if w.plan.ages_move or w.plan.sizes_move:
        prior_forces(s, w)
    if w.plan.rates_move:
        pull_back(w)


@helper
def set_state(s: State, w: Workspace) -> float:
    """Put the position in the state. Returns the log Jacobian, with that of the mean rate."""
    m, slots, level = s.model, len(w.age), w.plan.level if w.plan.rate_moves else 1.0
    for i in range(w.plan.aged):
        if w.scale[slots + i] != 0.0:
            s.nodes[w.node[i]].age = w.age[i]
    for i in range(1, slots if m.inherited else 0):
        s.lineages[w.group[i]].log_rate = w.log_rate[i]
    s.parameters[RATE].value /= level
    return locate_ages(w) - math.log(level) + (set_split(s, w) if w.plan.split_moves else 0.0)


@helper
def _draw_momenta(s: State, w: Workspace) -> None:
    """A coordinate that moves nothing gets none."""
    fill_normal(s.model, w.momentum)
    w.plan.level_momentum = 0.0
    for i in doubles(0, len(w.momentum)):
        w.momentum[i] = momentum = where(w.scale[i] != 0.0, w.momentum[i], 0.0)
        w.plan.level_momentum += lane_sum(i, momentum * w.level[i])


@vector_helper
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vector_helper
def _spanning_forces(w: Workspace) -> tuple[float, float]:
    """Along `level` and along `carried`."""
    level = carried = 0.0
    for i in range(len(w.force)):
        level += w.level[i] * w.force[i]
        carried += w.carried[i] * w.force[i]
    return level, carried


@vector_helper
def _kick_and_drift(w: Workspace, kick: float, drift: float, along: float, scale: float) -> None:
    """`along` is the force along `level`, and `scale` the scale's momentum after this kick."""
    barred = 1.0 - w.plan.level_share
    w.plan.level_momentum += kick * w.plan.level_share * along
    along, back = barred * along, barred * w.plan.level_momentum
    for i in range(len(w.momentum)):
        momentum = w.momentum[i] + kick * (w.force[i] - along * w.level[i])
        w.momentum[i] = momentum
        w.shift[i] += drift * w.scale[i] * (momentum - back * w.level[i] + scale * w.carried[i])


@inline
def _kinetic_energy(w: Workspace, scale_momentum: float) -> float:
    total = scale_momentum**2 + (dot(w.momentum, w.momentum) if w.plan.rates_move else 0.0)
    return 0.5 * (total + (dot(w.size_momentum, w.size_momentum) if w.plan.sizes_move else 0.0))


@inline
def _prior_speed(s: State, move: Record, time: float) -> float:
    """The tree prior's parameters are freer than their precision says, as the ages give way.

    In a large coalescent they swing with the ages, and are timed to end on the far side: that helps
    most while the order of polytomies holds them. A short step shows that the whitening is poor.
    There, and under other priors, they move as fast as the step leaves stable.
    """
    m = s.model
    if is_coalescent(m) and s.tuning.knots_follow and move.step > 0.5 * m.num_tips**STEP_POWER:
        return _HALF_SWING / time
    return min(max(_STABLE_STEP / move.step, 1.0), _MOST_SPEED)


@helper
def hamiltonian(s: State, w: Workspace, move: Record, ages_move: bool) -> None:
    """Without `ages_move` it moves only the inherited rates and the skygrid."""
    m, plan, scale = s.model, w.plan, s.parameters[TREE_SCALE]
    changed = begin(s, w, ages_move)
    save_state(s, changed)
    log_ratio, scale_momentum = 0.0, normal(m)
    if plan.rates_move:
        log_jacobian = locate_ages(w)  # -inf if an age is on its bound, which none could return to
        log_ratio = -log_jacobian if log_jacobian > -math.inf else -math.inf
        locate_rates(w)
        _draw_momenta(s, w)
    stages, time = draw_stages(m, move, (_SHORTEST_TIME, s.tuning.longest_time))
    speed = _prior_speed(s, move, stages * time)
    if plan.sizes_move:
        start_sizes(s, w, speed)
    log_ratio += _kinetic_energy(w, scale_momentum)

    squares, scale_step = 0.0, 0.0 if plan.sizes_move else plan.scale_step  # knots follow instead
    for k in range(stages + 1):
        find_forces(s, w)
        kick, drift = stage_times(k, stages, time)
        if plan.rates_move:
            along, force = _spanning_forces(w)
            force += scale_step * plan.scale_force
            scale_momentum += kick * speed * force
            square = force * force if force * force < 10.0 * _SCALE_FORCE else 10.0 * _SCALE_FORCE
            squares += (square - squares) / (k + 1)
            _kick_and_drift(w, kick, drift, along, speed * scale_momentum)
            scale.value *= math.exp(drift * scale_step * speed * scale_momentum)
        if plan.sizes_move:
            kick_sizes(s, w, kick)
            drift_sizes(s, w, drift)
        if not abs(scale_momentum) < 1e6:  # it has diverged, and so would the way back
            log_ratio = -math.inf
            break

    if log_ratio > -math.inf:
        _place(s, w, True)
        log_ratio += set_state(s, w) if plan.rates_move else 0.0
        log_ratio += math.log(scale.value / scale.saved) - _kinetic_energy(w, scale_momentum)
    barred = log_ratio > -math.inf and not parameters_total(s) > -math.inf
    step_before, error = move.step, log_ratio - m.log_density
    accepted = decide_all(s, changed, log_ratio if log_ratio > -math.inf else -math.inf)
    _count_and_tune(m, move, accepted, error + m.log_density)
    if m.adaptation_rate > 0.0:
        move.step = step_before if barred else move.step  # no shorter step would have helped
        s.tuning.barred += _LEARNING * m.adaptation_rate * (barred - s.tuning.barred)
        if plan.scale_step > 0.0:
            excess = min(squares / _SCALE_FORCE, 3.0) - 1.0
            tuned = s.tuning.scale_precision * (1.0 + m.adaptation_rate * excess)
            s.tuning.scale_precision = min(max(tuned, 0.1), 1e12)


@helper
def learn_usual_values(s: State, w: Workspace, share: float, ages_move: bool) -> None:
    """In warm-up: let each running mean that the whitening goes by take `share` of this state."""
    m, tuning = s.model, s.tuning
    w.plan.ages_move, w.plan.sizes_move, w.plan.knots_follow = ages_move, False, False
    lay_out(s, w)
    if is_coalescent(m):
        tally_fixed_tips(s, w)
        tally_events(s, w)
    if ages_move or m.tree_prior == SKYGRID:
        prior_forces(s, w)
    tuning.log_rate += share * (math.log(s.parameters[RATE].value) - tuning.log_rate)
    tuning.root_age += share * (w.age[0] - tuning.root_age)
    for i in range(1, len(w.age)):
        node = s.nodes[w.node[i]]
        if node.edge != INNER:
            usual = s.usual[node.group]
            usual.age += share * (node.age - usual.age)
            usual.parent_age += share * (w.age[w.parent[i]] - usual.parent_age)
            expected, edge = m.length_rate * (w.age[w.parent[i]] - node.age), s.usual[node.edge]
            edge.pace += share * (expected / max(expected, node.length) - edge.pace)
    first = m.num_tips
    while first < m.root:  # the splits of each node of the skeleton are numbered in a run
        usual, v = s.usual[s.nodes[first].group], first
        slopes = durations = inner = 0.0
        while s.nodes[v].group == s.nodes[first].group:
            node = s.nodes[v]
            slopes -= w.age_force[w.slot[v]] if ages_move and node.calibration < 0 else 0.0
            durations += s.nodes[node.parent].age - node.age if node.edge == INNER else 0.0
            inner += node.edge == INNER
            v += 1
        usual.prior_slope += share * (slopes / (v - first) - usual.prior_slope)
        if inner:
            usual.inner_duration += share * (durations / inner - usual.inner_duration)
        first = v
    corners, level = 0.0, math.log(s.parameters[TREE_SCALE].value)
    for j in range(len(s.grid)):
        cell = s.grid[j]
        cell.usual_log_size += share * (level + cell.log_size - cell.usual_log_size)
    for j in range(len(s.grid) - 1):
        cell, older, splits = s.grid[j], s.grid[j + 1], 0.0
        first = int(cell.first_segment)
        for b in range(first, first + cell.segments):
            splits += w.events[2 * b].count
        cell.usual_splits += share * (splits - cell.usual_splits)
        width = min(cell.end - cell.start, older.end - older.start)
        if not (cell.jump or older.jump):
            corners += w.knots[j + 1].splits * ((older.slope - cell.slope) * width) ** 2
    tuning.corners += share * (corners - tuning.corners)
    tuning.corner_share = (_CORNER_ENERGY / (tuning.corners + _CORNER_ENERGY)) ** (1 / 3)
