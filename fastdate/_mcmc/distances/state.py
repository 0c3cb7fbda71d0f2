"""What a chain keeps beside its `State` when distances are uncertain."""

from fastdate._bundle import Bundle
from fastdate._model.state import MOVE, record

LEAST_LOG_LENGTH = -300.0  # shorter distances are ruled out, as the likelihood's own moves do

EDGE = record(
    count="f8",  # these two guide proposals
    sites="f8",
    curve_count="f8",  # and these four define the deviate
    curve_sites="f8",
    background="f8",
    log_peak="f8",
    linear="f8",
    slack="f8",  # under a correlated clock: the variance of its log rate, over sigma^2
    deviate="f8",
    residual="f8",  # of the log distance, given the duration, the clock and the data
    log_volume="f8",  # of the distances, for each unit of the residuals
    tuning="f8",
)

# An edge as the move under way would leave it.
STAGED = record(edge="i8", deviate="f8", residual="f8", log_volume="f8")

WALK = record(
    strict="?",
    planned="?",  # the nodes' plans for following are up to date
    scored="?",  # so are the state's density and flat copies
    applied="?",  # `pull` includes the staged edges
    num_staged="i8",
    split="f8",  # the residual of the root's place on its edge
    saved_split="f8",
    value="f8",  # of the surrogate
    change="f8",  # that the staged edges make to it
)

# A node's own steps and plan, apart from those that the dating moves keep in the state.
PLAN = record(tuning="f8", rate_tuning="f8", rate_follow="f8", rate_stiffness="f8", spare="f8")

SLOT = record(kind="i4", node="i4")


class Links(Bundle):
    """`Surrogate.links`, whose memory all chains share."""

    FIELDS = {"starts": "i8", "columns": "i4", "values": "f4"}


class DistanceState(Bundle):
    FIELDS = {
        "walk": WALK,
        "edges": EDGE,
        "plans": PLAN,
        "moves": MOVE,
        "slots": SLOT,  # a sweep's moves, in order
        "pull": "f8",  # the surrogate's gradient in the deviates
        # Scratch, a row an edge.
        "staged": STAGED,
        "saved_pull": "f8",
        "direction": "f8",
    }
    SINGLE = frozenset({"walk"})
