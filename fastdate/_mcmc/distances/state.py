"""What a chain keeps beside its `State` when distances are uncertain, and its moves by name."""

from typing import Any

import numpy as np

from fastdate._bundle import Bundle
from fastdate._model.state import MOVE, record

LEAST_LOG_LENGTH = -300.0  # shorter distances are ruled out, as the likelihood's own moves do

NAMES: list[str] = []  # rows of `DistanceState.moves`, which checkpoints store by name


def _move(name: str) -> int:
    NAMES.append(name)
    return len(NAMES) - 1


DISTANCE_MOVES = (DISTANCE := _move("distance"), RATES_FOLLOW := _move("rates follow"))
AGE_MOVES = (
    AGES_FOLLOW := _move("descendants and distances follow"),
    ONE_AGE := _move("age, distances follow"),
    ROOT_AGE := _move("root age, distances follow"),
)
REROOTINGS = (ROTATED_ROOT := _move("rotated root"), REDRAWN_ROOT := _move("redrawn root"))
GLOBAL_MOVES = (
    SCALE_RATE := _move("rate, distances follow"),
    SCALE_SIGMA := _move("sigma, distances follow"),
    STRETCH_OLDER := _move("older ages, distances follow"),
    SCALE_TIME := _move("scale of time, distances follow"),
    SCALE_DISTANCES := _move("all distances"),
)
INHERITED_MOVES = (
    REFRESH_INHERITED := _move("inherited rates, distances follow"),
    SCALE_TAU := _move("tau, distances follow"),
)
GIBBS_MOVES = (
    GIBBS_RATE := _move("Gibbs rate"),
    GIBBS_AGE := _move("Gibbs age"),
    GIBBS_MEAN_RATE := _move("Gibbs mean rate"),
)

# The order of the first release, whose checkpoints have no names.
_FIRST_RELEASE = (
    *(DISTANCE, RATES_FOLLOW, AGES_FOLLOW, ONE_AGE, ROOT_AGE, ROTATED_ROOT, REDRAWN_ROOT),
    *(SCALE_RATE, SCALE_SIGMA, STRETCH_OLDER, SCALE_TIME, SCALE_DISTANCES),
    *(GIBBS_RATE, GIBBS_AGE, GIBBS_MEAN_RATE),
)

EDGE = record(
    count="f8",  # these two guide proposals
    sites="f8",
    curve_count="f8",  # and these four define the deviate: see `_likelihood/surrogate.py`
    curve_sites="f8",
    background="f8",
    log_peak="f8",
    linear="f8",
    slack="f8",  # under a correlated clock: the variance of its log rate, over sigma^2
    deviate="f8",
    residual="f8",  # of the log distance: see `residuals.py`
    log_jacobian="f8",  # of its distances in its residuals
    tuning="f8",
)

# An edge as the move under way would leave it.
STAGED = record(edge="i8", deviate="f8", residual="f8", log_jacobian="f8")

FLAGS = record(
    strict="?",
    planned="?",  # the nodes' plans for following are up to date
    scored="?",  # so are the totals of the state's density
    applied="?",  # `gradient` includes the staged edges
    num_staged="i8",
    split_residual="f8",  # of the root's place on its edge
    saved_split_residual="f8",
    log_likelihood="f8",  # the surrogate's
    staged_change="f8",  # in that
)

# A node's own steps and plan, apart from those that the dating moves keep in the state.
PLAN = record(
    tuning="f8",
    rate_tuning="f8",
    rate_follow="f8",
    rate_stiffness="f8",
    length_slope="f8",  # of its distance, along the line of a Gibbs update
)

# A node of the skeleton and the edge above it, under the mixed clock: see `inherited.py`.
SMOOTHING = record(
    edge_precision="f8",
    edge_pull="f8",
    precision="f8",  # these two, of all that is below the node
    pull="f8",
    variance="f8",
    white="f8",
)

SLOT = record(kind="i4", node="i4")


class Links(Bundle):
    """`Surrogate.links`, whose memory all chains share."""

    FIELDS = {"starts": "i8", "columns": "i4", "values": "f4"}


class DistanceState(Bundle):
    FIELDS = {
        "flags": FLAGS,
        "edges": EDGE,
        "plans": PLAN,
        "move_names": "S48",
        "moves": MOVE,
        "slots": SLOT,  # a sweep's moves, in order
        "gradient": "f8",  # of the surrogate, in the deviates
        # Scratch, a row an edge.
        "staged": STAGED,
        "saved_gradient": "f8",
        "direction": "f8",
        "smoothing": SMOOTHING,
    }
    SINGLE = frozenset({"flags"})
    RENAMED = {
        "walk": "flags",
        "pull": "gradient",
        "saved_pull": "saved_gradient",
        "flags.split": "split_residual",
        "flags.saved_split": "saved_split_residual",
        "flags.value": "log_likelihood",
        "flags.change": "staged_change",
        "edges.log_volume": "log_jacobian",
        "staged.log_volume": "log_jacobian",
        "plans.spare": "length_slope",
    }
    ADDED = {"move_names": 0, "smoothing": 0}

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        """Stored moves go to today's rows by their names."""
        super().__setstate__(arrays)
        kinds = [NAMES.index(name) for name in self.move_names.astype(str)] or [*_FIRST_RELEASE]
        moves, slots = np.zeros(len(NAMES), MOVE), self.slots.copy()
        moves[kinds], slots["kind"] = self.moves, np.take(kinds, slots["kind"])
        today = {"move_names": np.array(NAMES, bytes), "moves": moves, "slots": slots}
        super().__setstate__(self.arrays | today)
