"""What a scheme keeps beside the chain's state: its operators, and the rates' coordinates.

The state holds distances. The papers hold a *coordinate* for each branch: its rate over the mean
rate, that rate's quantile, or its category. Operators act on either, and the other follows.
"""

from fastdate._bundle import Bundle
from fastdate._model.state import record

REAL, QUANTILE, CATEGORY = range(3)
BACTRIAN, UNIFORM, BETA = range(3)

NAMES = (
    # These keep the distances between tips, so they need no likelihood.
    "constant distance",
    "simple distance",
    "small pulley",
    "big pulley",
    "sigma at constant rates",
    # These set distances.
    "narrow exchange rate",
    "narrow exchange at constant distances",
    # These set coordinates, or keep them while durations or parameters change.
    "narrow exchange",
    "wide exchange",
    "wilson-balding",
    "root exchange",
    "uniform age",
    "scale root",
    "scale tree",
    "up-down",
    "scale mean rate",
    "sigma at constant quantiles",
    "random walk",
    "scale",
    "interval",
    "swap",
    "uniform",
    "sample from prior",
    "leaf avmvn",
)
(
    CONSTANT_DISTANCE,
    SIMPLE_DISTANCE,
    SMALL_PULLEY,
    BIG_PULLEY,
    SIGMA_AT_RATES,
    EXCHANGE_RATE,
    EXCHANGE_AT_DISTANCES,
    NARROW_EXCHANGE,
    WIDE_EXCHANGE,
    WILSON_BALDING,
    ROOT_EXCHANGE,
    UNIFORM_AGE,
    SCALE_ROOT,
    SCALE_TREE,
    UP_DOWN,
    SCALE_MEAN_RATE,
    SIGMA_AT_QUANTILES,
    RANDOM_WALK,
    SCALE,
    INTERVAL,
    SWAP,
    REDRAW,
    FROM_PRIOR,
    LEAF_AVMVN,
) = range(len(NAMES))
FIRST_WITH_LIKELIHOOD, FIRST_IN_COORDINATES = EXCHANGE_RATE, NARROW_EXCHANGE

SETUP = record(
    rates="i8",
    kernel="i8",
    tied="?",  # distances follow from discrete coordinates, so the clock has no density
    target="f8",  # the acceptance rate that steps are tuned to
    heat="f8",  # the power of the likelihood: 0 while a first topology is being shaken
    short="f8",  # exchanges are tried less often about inner branches longer than this
    log_likelihood="f8",
    message_cost="f8",  # of one of the likelihood's messages, in scorings of a node
)

BRANCH = record(
    value="f8",  # the coordinate
    slope="f8",  # of the distance in the coordinate
    proposed="f8",  # equal to `value` between moves
    proposed_slope="f8",
    value_precision="f8",  # 1 / variance, as learned in warm-up
    age_precision="f8",
)

OPERATOR = record(
    kind="i8",
    way="i8",  # how sigma is proposed: SCALE, RANDOM_WALK or FROM_PRIOR
    first="i8",  # it picks among the branches first to end - 1
    end="i8",
    group="i8",  # of operators among which weights are learned, or -1
    weight="f8",  # as scheduled
    share="f8",  # of its group's picks
    cumulative="f8",  # picks a sweep, up to and with this operator
    step="f8",
    least_step="f8",
    most_step="f8",
    tried="i8",
    accepted="i8",
    # Sums over warm-up.
    tuned="f8",
    picks="f8",
    cost="f8",
    progress="f8",  # squared changes, in variances
)


class Scheme(Bundle):
    FIELDS = {
        "setup": SETUP,
        "branches": BRANCH,
        "operators": OPERATOR,
        "movable": "i4",  # the nodes below the root whose age is free
        "scores": "f8",  # normal scores of the categories, or of the quantiles' knots
        "sigma_knots": "f8",  # evenly spaced quantiles of sigma's prior
        "leaf_factor": "f8",  # the Cholesky factor of the leaves' covariance, row by row
        "leaf_noise": "f8",  # scratch
    }
    SINGLE = frozenset({"setup"})
