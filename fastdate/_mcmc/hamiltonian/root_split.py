"""Letting the root slide along its edge during a trajectory.

Given the durations Δ₁ and Δ₂ of the root's branches, the share f of their edge that the first one
has is known closely. So f follows the ages: the trajectory holds logit f - log(Δ₁ / Δ₂), whose
Jacobian is f (1 - f). Whole counts are first spread evenly over the places that give them.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.moves.root import cut_root_edge, root_edge_length, root_place
from fastdate._mcmc.random import uniform
from fastdate._model.clocks import split_places
from fastdate._model.state import Record, State

_LEAST_COUNT = 12.0  # with fewer, the root slides freely at fixed ages


@inline
def _durations_ratio(w: Workspace) -> float:
    """Δ₁ / Δ₂, from exact ages."""
    return (w.age[0] - w.age[w.left[0]]) / (w.age[0] - w.age[w.right[0]])


@helper
def free_split(s: State, w: Workspace) -> None:
    """After `lay_out`. The whitening may not depend on f, so it is shown even halves."""
    m, whole = s.model, root_edge_length(s)
    enough = whole >= _LEAST_COUNT or not m.counts
    w.plan.split_moves = w.plan.ages_move and enough and m.root_group < 0
    if w.plan.split_moves:
        left, right = w.left[0], w.right[0]
        w.length[left] = w.length[right] = 0.5 * whole
        share = (root_place(s) + (uniform(m) - 0.5 if m.counts else 0.0)) / split_places(m, whole)
        w.plan.split_odds, w.plan.first_split = share / (1.0 - share) / _durations_ratio(w), share


@inline
def _share_at(w: Workspace, durations_ratio: float) -> float:
    odds = w.plan.split_odds * durations_ratio
    return odds / (1.0 + odds)


@inline
def _share(w: Workspace) -> float:
    """After `place_roughly`."""
    return _share_at(w, w.duration[w.left[0]] / w.duration[w.right[0]])


@helper
def follow_split(s: State, w: Workspace) -> None:
    """After `place_roughly`."""
    left, right = w.left[0], w.right[0]
    whole = root_edge_length(s)
    w.length[left] = whole * _share(w)
    w.length[right] = whole - whole * _share(w)


@inline
def _length_force(m: Record, w: Workspace, i: int) -> float:
    """On the log of a length. Its density is nearly one of length / μ, unless counts are few."""
    count = w.length[i]
    few = (1.0 + 0.5 * count) / ((1.0 + count) * (1.0 + m.sigma * m.sigma * count))
    return (few if m.counts else 0.0) - w.duration_force[i] * w.duration[i]


@helper
def add_split_forces(s: State, w: Workspace) -> None:
    """After `clock_forces`."""
    left, right = w.left[0], w.right[0]
    share = _share(w)
    on_logit = (1.0 - share) * _length_force(s.model, w, left)
    on_logit -= share * _length_force(s.model, w, right)
    w.duration_force[left] += on_logit / w.duration[left]
    w.duration_force[right] -= on_logit / w.duration[right]


@helper
def set_split(s: State, w: Workspace) -> float:
    """Cut the state's edge. Returns the change in the log Jacobian."""
    share, first = _share_at(w, _durations_ratio(w)), w.plan.first_split
    place = share * split_places(s.model, root_edge_length(s))
    if not (0.0 < share < 1.0 and cut_root_edge(s, place)):
        return -math.inf
    return math.log(share * (1.0 - share) / (first * (1.0 - first)))
