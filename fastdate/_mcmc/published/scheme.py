"""What a scheme keeps beside the chain's state: its operators, and the rates' coordinates.

The state holds distances. The papers hold a *coordinate* for each branch: its rate over the mean
rate, that rate's quantile, or its category. Operators act on either, and the other follows.
"""

from typing import Any

import numpy as np

from fastdate._bundle import Bundle
from fastdate._model.state import record

REAL, QUANTILE, CATEGORY = range(3)
BACTRIAN, UNIFORM, BETA = range(3)

NAMES: list[str] = []  # of the kinds of operator, which checkpoints store by name


def _kind(name: str) -> int:
    NAMES.append(name)
    return len(NAMES) - 1


# These keep the distances between tips, so they need no likelihood.
KEEP_DISTANCES = (
    CONSTANT_DISTANCE := _kind("constant distance"),
    SIMPLE_DISTANCE := _kind("simple distance"),
    SMALL_PULLEY := _kind("small pulley"),
    BIG_PULLEY := _kind("big pulley"),
    SIGMA_AT_RATES := _kind("sigma at constant rates"),
)
# These set distances. All others set coordinates, or keep them while ages or parameters change.
SET_DISTANCES = (
    *KEEP_DISTANCES,
    EXCHANGE_RATE := _kind("narrow exchange rate"),
    EXCHANGE_AT_DISTANCES := _kind("narrow exchange at constant distances"),
)
NARROW_EXCHANGE = _kind("narrow exchange")
WIDE_EXCHANGE = _kind("wide exchange")
WILSON_BALDING = _kind("wilson-balding")
ROOT_EXCHANGE = _kind("root exchange")
UNIFORM_AGE = _kind("uniform age")
SCALE_ROOT = _kind("scale root")
SCALE_TREE = _kind("scale tree")
UP_DOWN = _kind("up-down")
SCALE_MEAN_RATE = _kind("scale mean rate")
SIGMA_AT_QUANTILES = _kind("sigma at constant quantiles")
ON_ONE_RATE = (
    RANDOM_WALK := _kind("random walk"),
    SCALE := _kind("scale"),
    INTERVAL := _kind("interval"),
    SWAP := _kind("swap"),
    REDRAW := _kind("uniform"),
)
FROM_PRIOR = _kind("sample from prior")
LEAF_AVMVN = _kind("leaf avmvn")

NARROW_EXCHANGES = (NARROW_EXCHANGE, EXCHANGE_RATE, EXCHANGE_AT_DISTANCES)
DISTANT_EXCHANGES = (WIDE_EXCHANGE, WILSON_BALDING)
CHANGE_CLADES = (*NARROW_EXCHANGES, *DISTANT_EXCHANGES, BIG_PULLEY, ROOT_EXCHANGE)
ON_SIGMA = (SIGMA_AT_RATES, SIGMA_AT_QUANTILES)
ON_PARAMETERS = (*ON_SIGMA, UP_DOWN, SCALE_MEAN_RATE)

# The order of the first release, whose checkpoints have no names.
_FIRST_RELEASE = (
    *(CONSTANT_DISTANCE, SIMPLE_DISTANCE, SMALL_PULLEY, BIG_PULLEY, SIGMA_AT_RATES, EXCHANGE_RATE),
    *(EXCHANGE_AT_DISTANCES, NARROW_EXCHANGE, WIDE_EXCHANGE, WILSON_BALDING, ROOT_EXCHANGE),
    *(UNIFORM_AGE, SCALE_ROOT, SCALE_TREE, UP_DOWN, SCALE_MEAN_RATE, SIGMA_AT_QUANTILES),
    *(RANDOM_WALK, SCALE, INTERVAL, SWAP, REDRAW, FROM_PRIOR, LEAF_AVMVN),
)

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
    picks="f8",
    cost="f8",
    progress="f8",  # squared changes, in variances
)


class Scheme(Bundle):
    FIELDS = {
        "setup": SETUP,
        "branches": BRANCH,
        "kind_names": "S48",
        "operators": OPERATOR,
        "movable": "i4",  # the nodes below the root whose age is free
        "scores": "f8",  # normal scores of the categories, or of the quantiles' knots
        "sigma_knots": "f8",  # evenly spaced quantiles of sigma's prior
        "leaf_factor": "f8",  # the Cholesky factor of the leaves' covariance, row by row
        "leaf_noise": "f8",  # scratch
    }
    SINGLE = frozenset({"setup"})
    ADDED = {"kind_names": 0}

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        """Stored operators get today's kinds by their names."""
        super().__setstate__(arrays)
        kinds = [NAMES.index(name) for name in self.kind_names.astype(str)] or _FIRST_RELEASE
        operators = self.operators.copy()
        for field in "kind", "way":
            operators[field] = np.take(kinds, operators[field])
        today = {"kind_names": np.array(NAMES, bytes), "operators": operators}
        super().__setstate__(self.arrays | today)
