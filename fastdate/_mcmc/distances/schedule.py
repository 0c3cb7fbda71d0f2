"""The moves of uncertain distances by name, and the order in which a sweep makes them."""

from typing import Any

import numpy as np

from fastdate._mcmc.distances.state import SLOT
from fastdate._model import state
from fastdate._model.state import State

NAMES = (
    "distance",
    "rates follow",
    "descendants and distances follow",
    "age, distances follow",
    "root age, distances follow",
    "rotated root",
    "redrawn root",
    "rate, distances follow",
    "sigma, distances follow",
    "older ages, distances follow",
    "scale of time, distances follow",
    "all distances",
    "Gibbs rate",
    "Gibbs age",
    "Gibbs mean rate",
)
(
    DISTANCE,
    RATES_FOLLOW,
    AGES_FOLLOW,
    ONE_AGE,
    ROOT_AGE,
    ROTATED_ROOT,
    REDRAWN_ROOT,
    MEAN_RATE,
    SPREAD,
    OLDER_AGES,
    TIME,
    ALL_DISTANCES,
    GIBBS_RATE,
    GIBBS_AGE,
    GIBBS_MEAN_RATE,
) = range(len(NAMES))
_REROOTING = [ROTATED_ROOT, REDRAWN_ROOT]


def default_slots(s: State, strict: bool) -> Any:
    m, sampled = s.model, s.parameters["sampled"]
    nodes = np.arange(len(s.nodes))
    branch, free = nodes < m["root"], s.nodes["freedom"] != state.PINNED
    correlated = m["clock"] in (state.BROWNIAN, state.GUINDON)
    wanted = {
        DISTANCE: branch & (not strict),
        RATES_FOLLOW: branch & (nodes >= m["num_tips"]) & correlated,
        AGES_FOLLOW: free,
        ONE_AGE: free & branch,
    }
    where, which = np.nonzero(np.column_stack(list(wanted.values())))
    local = list(zip(np.array(list(wanted))[which].tolist(), where.tolist(), strict=True))

    unpinned = bool(free[m["num_tips"] :].all())
    at_root = [ROOT_AGE] * bool(free[-1]) + _REROOTING * bool(m["root_moves"])
    whole = {
        MEAN_RATE: sampled[state.RATE],
        SPREAD: sampled[state.SIGMA],
        OLDER_AGES: m["serial"],
        TIME: strict or m["serial"] or not unpinned,
        ALL_DISTANCES: not strict and (sampled[state.RATE] or unpinned),
    }
    kinds = at_root * (_root_effort(s) if m["root_moves"] else 1) + [
        kind for kind, used in whole.items() if used
    ]
    return np.array(local + [(kind, m["root"]) for kind in kinds], SLOT)


def _root_effort(s: State) -> int:
    return int(np.clip(s.model["num_tips"] // 4, 1, 40))


def gibbs_slots(s: State) -> Any:
    """Guindon's root is fixed. Ours may move, by the moves that come first here."""
    root = int(s.model["root"])
    slots = [(kind, root) for kind in _REROOTING * _root_effort(s) if s.model["root_moves"]]
    slots += [(GIBBS_RATE, v) for v in range(root)]
    slots += [(GIBBS_AGE, v) for v in np.flatnonzero(s.nodes["freedom"] != state.PINNED).tolist()]
    return np.array(
        slots + [(GIBBS_MEAN_RATE, root)] * bool(s.parameters["sampled"][state.RATE]), SLOT
    )
