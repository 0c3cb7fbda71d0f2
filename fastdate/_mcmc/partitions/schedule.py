"""The moves by name, and the slots in which a sweep makes them."""

import math
from typing import Any

import numpy as np

from fastdate._mcmc.partitions import state
from fastdate._mcmc.partitions.plan import scaled_clades
from fastdate._mcmc.partitions.state import RATES, VARIANCES, Partitions
from fastdate._model.state import PINNED, State
from fastdate._tree import Ints

NAMES = (
    "one age",
    "descendants follow",
    "scale of a clade",
    "scale of time",
    "jump between gaps",
    "exchange of calibrated ages",
    "stretch of two gaps",
    "rate of a branch",
    "rates below a node",
    "split of an edge",
    "rate",
    "rate with its branches",
    "sigma",
    "sigma with its branches",
    "sigma with the lineage effect",
    "split of the root's edge",
    "mean over partitions",
    "rate against the lineage effect",
)
(
    ONE_AGE,
    FOLLOW,
    SCALE_CLADE,
    SCALE_TIME,
    JUMP,
    EXCHANGE,
    STRETCH,
    BRANCH_RATE,
    NODE_RATE,
    SPLIT,
    RATE,
    CARRIED_RATE,
    SIGMA,
    CARRIED_SIGMA,
    LINEAGE_SIGMA,
    ROOT_SPLIT,
    SHARED_MEAN,
    AGAINST_LINEAGES,
) = range(len(NAMES))

_CROWDED = 0.12
_CLADE_REPEATS = 3
_MOVES_OF_CALIBRATED = [EXCHANGE, EXCHANGE, STRETCH]


def _age_slots(s: State, p: Partitions, variable: Ints) -> list[tuple[int, int, int]]:
    """A direction's slot has its row, in the order of `make_plan`, and any other has its node."""
    count, clades = int(variable.max()) + 1, len(scaled_clades(s, p))
    inner = s.nodes[s.model["num_tips"] : -1]
    free = inner[inner["freedom"] != PINNED] if len(s.gaps) else inner[:0]
    jumping = free["index"][free["calibration"] < 0].tolist()
    calibrated = free["index"][free["calibration"] >= 0].tolist()
    alone = sorted(set(range(count)) - set(variable[jumping].tolist()))
    slots = [(ONE_AGE, row) for row in alone]
    slots += [(FOLLOW, count + row) for row in range(count)]
    scalings = [(SCALE_CLADE, 2 * count + row) for row in range(clades)]
    whole = [(SCALE_TIME, 2 * count + clades + row) for row in (0, 1)]
    # Gaps are narrow, and slow to mix, where a large share of the nodes is calibrated.
    for _ in range(1 + (len(calibrated) > _CROWDED * len(inner))):
        slots += [(JUMP, v) for v in jumping]
        slots += [(kind, v) for kind in _MOVES_OF_CALIBRATED for v in calibrated]
    # Among the moves of ages, a clade's scale alone lets inherited rates change smoothly.
    slots += scalings * (_CLADE_REPEATS if len(p.edges) else 1) + whole * 2
    return [(kind, -1, index) for kind, index in slots]


def first_slots(s: State, p: Partitions, variable: Ints) -> Any:
    """Slots that change only one partition's lengths come last, by partition.

    The others have the clock -1, a shared clock, or the index -1.
    """
    count, kinds = int(p.model["num_partitions"]), p.clocks["kind"].tolist()
    slots = _age_slots(s, p, variable)
    slots += [
        (SHARED_MEAN, -1, which)
        for which in (RATES, VARIANCES)
        if p.shared["independent"][which] and p.shared["sampled"][which]
    ]
    free_mean = p.shared["sampled"][RATES] or p.shared["independent"][RATES]
    if state.LOGNORMAL in kinds[count:]:
        slots += [(AGAINST_LINEAGES, -1, 0), *[(ROOT_SPLIT, -1, 0)] * 3]
        relaxed = p.clocks["own_prior"][:count] | p.shared["sampled"][VARIANCES]
        slots += [(LINEAGE_SIGMA, k, -1) for k in np.flatnonzero(relaxed).tolist()]
    for k in range(count) if count > 1 and (state.WALK in kinds or not free_mean) else ():
        slots += [(kind, k, -1) for kind in _rate_moves(kinds[k])]
    below_root = p.preorder[1:].tolist()
    for k in [*range(count, len(kinds)), *range(count)]:
        own: list[tuple[int, int]] = []
        if kinds[k] != state.STRICT:
            own += [(BRANCH_RATE, v) for v in below_root]
            edges = p.edges[p.clocks["first_edge"][k] : p.clocks["end_edge"][k]]
            spans = edges[["first_branch", "end_branch"]].tolist()
            own += [(SPLIT, at) for first, end in spans for at in range(first, end - 1)]
        if kinds[k] >= state.BROWNIAN:
            own += [(NODE_RATE, v) for v in below_root if v >= s.model["num_tips"]]
        if (k < count and free_mean) or kinds[k] == state.WALK:
            own += [(kind, 0) for kind in _rate_moves(kinds[k])]
        if p.clocks["own_prior"][k] or (k < count and p.shared["sampled"][VARIANCES]):
            own += [(SIGMA, 0)] * 2 + [(CARRIED_SIGMA, 0)] * (kinds[k] != state.STRICT)
        slots += [(kind, k, index) for kind, index in own]
    rows = np.array([(*slot, 2.0) for slot in slots], state.SLOT)
    rows["step"][rows["kind"] >= RATE] = 2.0 / math.sqrt(len(s.nodes))
    rows["step"][rows["kind"] == SPLIT] = 0.3
    return rows


def _rate_moves(kind: int) -> list[int]:
    return [CARRIED_RATE] if kind == state.STRICT else [RATE, CARRIED_RATE]
