"""What the move learns in warm-up, and the buffers of one trajectory.

Notation for the whole package. With the mean rate μ and the tree's height H, log rates diffuse at
D = σ² μ / H and drift at -D / 2. For a node with the parent p, and the branch above it:

    t    its age, between its `floor` and the lesser of t_p and its `ceiling`
    u    log(t - base), where its base is the oldest tip or fixed age below it
    l    the log of the branch's duration
    h    D × duration / 2, the variance of the walk along half of the branch
    a    the log rate at the branch's middle, so that its log distance is a + l
    x    the log rate at the node; at the root, log μ

The state holds no x. They are drawn before a trajectory, which makes the walk a chain of
independent normal steps from x_p to a to x, and are forgotten after it.
"""

from fastdate._bundle import Bundle
from fastdate._jit import inline
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.state import MOVE, RATE, SIGMA, TREE_SCALE, record

# What the rest of the tree depends on: u and x at the root, log D, the log of the tree prior's
# scale, and the log distances of the root's two branches.
HEIGHT, LOG_RATE, DIFFUSION, SCALE, LEFT_DISTANCE, RIGHT_DISTANCE = range(6)

# The *leading* variables, from which those follow: the logs of three parameters, of the length of
# the root's edge and of its left part over its right part, and u at the root.
LOG_MEAN_RATE, LOG_SIGMA, LOG_SCALE, ROOT_DISTANCE, ROOT_SPLIT, ROOT_HEIGHT = range(6)
LEADING = 6
PARAMETER_ROWS = (RATE, SIGMA, TREE_SCALE)  # of the first three

# Running means for an edge of the skeleton.
USUAL = record(
    duration="f8",
    distance="f8",
    lower_share="f8",  # of the distance, when the root is on it
    tip_age="f8",
    curvature="f8",  # of the tree prior, in the log of its node's age
    breadth="f8",  # the variance of its node's age coordinate, over what the whitening expects
)

TUNING = record(
    exact="?",  # distances are the data
    poisson="?",  # the surrogate is that of independent counts
    # Running means, of quantities that the scale of time leaves alone. T is the total duration.
    log_diffusion="f8",  # of D T
    log_scale="f8",  # of the rate of sampled births times T, or of a population size over T
    prior_precision="(3,)f8",  # of the parameters' logs
)


class Reference(Bundle):
    """The point about which the posterior is approximated. It serves every place of the root."""

    FIELDS = {"move": MOVE, "tuning": TUNING, "edges": USUAL}
    SINGLE = frozenset({"move", "tuning"})


_PRECISIONS = 15  # in a triangle of five variables
_FLAGS = (
    "free",  # its age has a coordinate
    "given",  # a has none, as it follows from a given distance
)
_BY_SLOT = (
    *("base", "floor", "ceiling", "count", "sites"),  # the last two are its edge's
    *("usual_age", "stated"),  # the second is the precision of its calibrations
    *("rate_weight", "weighted_rate"),  # what the branch and its clade say of x_p
    # The regression of the logit of its age's ratio.
    *("on_height", "on_rate", "on_diffusion", "on_scale", "on_distance", "sd"),
    # The mean that the clade below gives x.
    *("below", "below_on_height", "below_on_diffusion", "below_on_scale"),
    # The mean that the branch's own data give its log distance, and their share in a's mean.
    *("seen", "own_share"),
    # The steps of the walk, from x_p to a and from a to x: see `coordinates.py`.
    *("upper_variance", "upper_sd", "lower_variance", "lower_sd"),
    # The present point. `middle` is a, `gap` is above the floor, and the distance is the edge's.
    *("log_height", "log_rate", "middle", "gap", "ratio", "duration", "log_distance"),
)
# What only forces need is in single precision.
_SINGLE_BY_SLOT = (
    *("upper_weight", "upper_mean", "upper_size", "lower_weight", "lower_mean", "lower_size"),
    # The slopes of the log density: the branch and its clade's in t_p, u_p, x_p and `seen`.
    *("by_above", "by_log_height", "by_log_rate", "by_seen", "distance_force"),
)
_BY_COORDINATE = ("start", "position", "momentum", "force")

LEADER = record(
    moves="?",
    low="f8",
    high="f8",
    value="f8",
    slope="f8",  # of the value in its coordinate
    bend="f8",  # the slope of the log of that
    force="f8",
)

ROOT = record(
    precision="(6,6)f8",  # of what the tree depends on
    factor="(6,6)f8",  # Cholesky's, of the precision of the leading variables
    terms="(6,6)f8",  # scratch
    log_diffusion="f8",
    half_diffusion="f8",
)


class Trajectory(Bundle):
    """It shares the slots of the workspace, which holds their ages. The leaders' coordinates come
    first; then one for each slot's a, for each `aged` slot's age, and for each of those slots' x.
    A coordinate that stands for nothing has no momentum and no force."""

    FIELDS = {
        "root": ROOT,
        "leaders": LEADER,
        "precision": "f8",  # of each branch and its clade: see `whitening.py`
        **dict.fromkeys(_FLAGS, "u1"),
        **dict.fromkeys(_BY_SLOT + _BY_COORDINATE, "f8"),
        **dict.fromkeys(_SINGLE_BY_SLOT, "f4"),
        "is_used": "u1",  # of each coordinate
        "deviates": "f8",  # by edge
    }
    DISJOINT = True
    SINGLE = frozenset({"root"})


def trajectory_for(w: Workspace, reference: Reference) -> Trajectory:
    """Kept beside the reference, and not stored with it."""
    if "trajectory" not in vars(reference):
        slots = len(w.age)
        vars(reference)["trajectory"] = Trajectory(
            leaders=LEADING,
            precision=_PRECISIONS * slots,
            **dict.fromkeys((*_FLAGS, *_BY_SLOT, *_SINGLE_BY_SLOT), slots),
            **dict.fromkeys(("is_used", *_BY_COORDINATE), LEADING + slots + 2 * w.plan["aged"]),
            deviates=len(reference.edges),
        )
    return reference.trajectory


@inline
def first_coordinates(w: Workspace) -> tuple[int, int]:
    """Of the ages, and of the x. Those of the a start at `LEADING`."""
    return LEADING + len(w.age), LEADING + len(w.age) + w.plan.aged
