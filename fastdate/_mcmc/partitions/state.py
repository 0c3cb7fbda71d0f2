"""The rates of every partition, and their likelihoods. Ages stay in a `State`.

A *clock* has a log rate on each branch of the rooted tree: branch v of clock k is row
k * size + v of `branches`. The first clocks are the partitions'. The mixed clock adds what they
share: a lineage effect of each branch's own, and last a walk. Each clock is centred on the one
`above` it. Only the walk's steps have a prior. As in `_model/mixed_clock.py`, a partition's mean
rate is its clock's over the walk's *level*, Σ d / exp(walk) / Σ d, with d a branch's distance.

An *edge* belongs to a partition's own unrooted tree. Its length is the sum of rate times duration
over the branches that it spans: two at that tree's root, and more where the partition lacks tips.
"""

from fastdate._bundle import Bundle
from fastdate._model.priors.compiled import PRIOR
from fastdate._model.state import record

# From BROWNIAN on a rate is inherited: along time, or for WALK along fixed distances.
STRICT, LOGNORMAL, GAMMA, ADDITIVE, BROWNIAN, WALK = range(6)

# Rows of `Partitions.shared` and of `priors`; a prior for each clock's sigma follows those.
RATES, VARIANCES = range(2)

MODEL = record(
    size="i8",  # nodes of the rooted tree
    num_partitions="i8",
    holds_lengths="?",  # moves of ages leave every edge as long as it was
    planned="i8",  # the clock whose springs are up to date, or -1
    sweeps="i8",
    level="f8",  # 1 without a walk
    new_level="f8",
    total_walked="f8",
    # The move under way.
    num_changed="i8",
    num_stale="i8",
    num_touched="i8",
)

SHARED = record(
    sampled="?",
    independent="?",
    concentration="f8",
    log_mean="f8",  # the further parameter of an independent prior
)

CLOCK = record(
    kind="i8",
    above="i8",  # or -1
    log_rate="f8",  # the mean; at the root if rates are inherited. 0 for the lineage effect
    sigma="f8",
    own_prior="?",  # sigma is sampled, under a prior of its own
    weight="f8",
    typical_length="f8",  # a mean branch (additive), or the tree's height, or 0 (per unit of time)
    plan_scale="f8",  # about variance / sigma^2; it depends on no parameter
    # What follows from the parameters.
    variance="f8",
    constant="f8",
    # A partition's likelihood.
    transform="i8",
    saturation="f8",
    dense="?",
    first_edge="i8",
    end_edge="i8",
    num_moved="i8",  # its edges whose lengths the move changes, listed from `moved[first_edge]`
    log_likelihood="f8",
    change="f8",
)

BRANCH = record(
    log_rate="f8",
    saved_log_rate="f8",
    score="f8",  # of the two branches below this node
    new_score="f8",
    # The share of a shift in its prior's centre that this rate takes: near 0 if the data hold it.
    carry="f8",
    precision="f8",  # about what the data say of the log rate
    node_stiffness="f8",  # the same from all below, at the branch's lower end
    stiffness="f8",  # and at its middle
    edge="i4",  # or -1
    changed="?",
    stale="?",
)

EDGE = record(
    length="f8",
    new_length="f8",
    deviate="f8",
    centre="f8",
    offset="f8",
    count="f8",
    sites="f8",
    linear="f8",
    diagonal="f8",
    first_link="i8",
    end_link="i8",
    first_column="i8",
    first_branch="i4",  # it spans spanned[first_branch:end_branch]
    end_branch="i4",
    clock="i4",
    touched="?",
)

CLADE = record(first="i4", end="i4")  # in `preorder`, beginning with the node itself
SLOT = record(kind="i4", clock="i4", index="i4", step="f8")
COUNT = record(accepted="i8", tried="i8")
PENDING = record(node="i8", share="f8")


class Partitions(Bundle):
    FIELDS = {
        "model": MODEL,
        "shared": SHARED,
        "priors": PRIOR,
        "prior_table": "f8",
        "clocks": CLOCK,
        "branches": BRANCH,
        "edges": EDGE,
        "spanned": "i4",
        "links": "f4",
        "columns": "i4",
        "pull": "f8",  # the log-likelihood's slope in each deviate
        "staged": "f8",  # the change of each deviate; 0 between moves
        "durations": "f8",  # 0 at the root
        "walked": "f8",  # each branch's distance over the tree's height
        "preorder": "i4",
        "clades": CLADE,
        "slots": SLOT,  # the moves of one sweep
        "counts": COUNT,
        "changed": "i4",
        "stale": "i4",
        "touched": "i4",
        "moved": "i4",
        "pending": PENDING,
    }
    SINGLE = frozenset({"model"})


DIRECTION = record(
    first="i8",  # its nodes are shifts[first:end]
    end="i8",
    jacobian="f8",  # the sum of its shares over the distinct ages
    clade="i8",  # the log rates below this node shift by `rate_share`; -1 for none
    rate_share="f8",
)


class Directions(Bundle):
    """Ways to shift many log ages at once: see `directions.py`."""

    FIELDS = {"rows": DIRECTION, "shifts": PENDING}
