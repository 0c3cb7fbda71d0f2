"""One chain's state: ages, root and distances on a binary tree, and the model's parameters.

A branch's rate is never stored: it is its distance over its duration.

The user's unrooted tree, with its zero-length branches collapsed, is the *skeleton*. Each of its
internal nodes is a *group* of one or more binary nodes here, joined by *inner* branches. Every
other branch lies on an *edge* of the skeleton; the two below the root share one.
"""

from typing import Any

import numpy as np

from fastdate._bundle import Bundle
from fastdate._model.priors.compiled import PRIOR

# Places in `clocks.DENSITIES` and in `tree_priors.TREE_PRIORS`, for code that treats one specially.
NO_DATA, LOGNORMAL, GAMMA, ADDITIVE, BROWNIAN, GUINDON = range(6)
GAMMA_COUNTS, STRICT_COUNTS, LOGNORMAL_COUNTS, ADDITIVE_COUNTS = range(6, 10)
YULE, BIRTH_DEATH, SKYLINE, UNIFORM, COALESCENT, SKYGRID, KERNEL = range(7)

# Rows of `State.parameters`, which checkpoints store by name. A problem's `priors` list those that
# its model has. `tree_scale` is the birth rate, or the coalescent's population size at present.
PARAMETERS = ("rate", "sigma", "tree_scale", "turnover", "sampled_share", "tau", "sampled_fraction")
RATE, SIGMA, TREE_SCALE, TURNOVER, SAMPLED_SHARE, TAU, SAMPLED_FRACTION = range(len(PARAMETERS))

PINNED, FREE, RANGED = range(3)  # how a node's age may move
INNER = -1  # the `edge` of a branch inside a group

Record = Any  # one row of a structured array


def record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


NODE = record(
    age="f8",
    length="f8",  # of the branch above: a distance, or a count
    log_length="f8",
    branch_score="f8",  # at the root: the score of how its edge is split
    age_score="f8",  # tree prior and calibrations
    follow="f4",  # the share of its parent's shift that this node takes
    pull="f4",  # the energy that following saves
    stiffness="f4",  # against a shift of this node, with its descendants following
    tuning="f4",
    index="i4",
    parent="i4",
    left="i4",  # -1 at a tip
    right="i4",
    edge="i4",
    group="i4",  # the skeleton's node; -1 at the root
    calibration="i4",  # the first of a linked list, or -1
    freedom="i1",
    touched="?",  # saved in the journal of the current move
)

MODEL = record(
    num_tips="i8",
    root="i8",
    clock="i8",
    tree_prior="i8",
    counts="?",
    inherited="?",  # the clock is mixed
    has_jumps="?",  # the skygrid does
    serial="?",  # tips differ in age
    root_moves="?",  # to other edges
    given_root_age="?",  # the tree prior is conditional on the root's age
    root_sets_scale="?",  # nothing else does, and the root moves
    root_group="i8",  # the group that the root must touch, or -1
    long_reach="f8",  # a node whose shift would be felt further down bends its chain instead
    root_reach="f8",  # how far down a shift beside the root is felt, as seen in warm-up
    even_cells="i8",  # those of equal width, which cover the sampling period
    sites="f8",  # lengths per unit of distance: 1 unless they are counts
    typical_length="f8",  # a mean branch (additive clock) or the tree's height (correlated)
    mean_tip_age="f8",
    undated_spread="f8",  # of the prior on the age of a tip with no date
    least_root_age="f8",  # far beyond any answer; they keep an unbounded prior finite
    most_root_age="f8",
    # What follows from the parameters.
    length_rate="f8",  # expected length per unit of time
    log_length_rate="f8",
    sigma="f8",
    inverse_variance="f8",  # 1 / sigma^2
    clock_constant="f8",
    log_birth="f8",
    decay="f8",  # the net rate of a birth-death process
    birth_death_ratio="f8",  # b in `birth_death.py`
    log_complement="f8",  # log(1 - b)
    log_sampling="f8",
    # The skyline and the coalescent.
    time_scale="f8",
    smoothness="f8",  # the precision of their random walks
    level="f8",  # prior mean of the first cell's log birth rate
    pair_time="f8",  # the integral over time of the number of pairs of lineages
    log_sizes="f8",  # the sum of the skygrid's y over the splits below the root
    # The move under way.
    num_touched="i8",
    relinked="?",
    passed="i8",  # nodes that the root has crossed, listed in `order`
    random="u8",
    headings="i8",  # a bit for each guided move: whether its next step is down
    adaptation_rate="f8",  # how fast steps are tuned; 0 after warm-up
    log_acceptance="f8",  # of the last move of all nodes
    flat="?",  # the flat copies and the tree prior's tallies are those of the nodes
    # As of the last scoring from scratch: the density, and its parts.
    log_density="f8",
    clock_total="f8",
    counts_total="f8",
    steps_total="f8",
    ages_total="f8",
)

PARAMETER = record(value="f8", saved="f8", sampled="?")

CALIBRATION = record(
    node="i4",
    next="i4",
    saved_node="i4",
    saved_next="i4",
    first_tip="i4",  # its tips are calibration_tips[first_tip:end_tip]; none for the root
    end_tip="i4",
    origin="f8",  # the prior is on origin + sign * age
    sign="f8",
    tilt="f8",  # the power of the age that cancels a scale-free tree prior's 1 / age
    precision="f8",
)

GROUP = record(first="i4", size="i4", calibrated="?")  # only those of several nodes

CELL = record(
    start="f8",
    end="f8",
    log_birth="f8",
    log_sampling="f8",
    saved_log_birth="f8",
    saved_log_sampling="f8",
    unsampled_time="f8",  # from the middle of the cell before to its own, outside the samples
    step="f8",  # of stretching what is older than `start`
    hazard="f8",
    cumulative="f8",  # hazard integrated up to `start`
    splits="f8",
    tips="f8",
    exposure="f8",
    sampled="?",  # inside the sampling period
)

GRID_CELL = record(
    start="f8",
    end="f8",
    log_size="f8",  # y at `start`: see `coalescent.py`
    slope="f8",
    inverse_size="f8",  # exp(-y) at `start`
    intensity="f8",  # Λ at `start`
    first_segment="f8",
    segments_per_time="f8",
    step="f8",  # the cell's own part of the change in y across it
    saved_step="f8",
    usual_splits="f8",  # as seen in warm-up
    usual_log_size="f8",  # of N itself
    last_jump="f8",  # the ages between which there is no jump
    next_jump="f8",
    segments="i4",
    jump="?",
)
TREND = record(value="f8", saved="f8", precision="f8")

# A node of the skeleton and the edge above it, under the mixed clock: see `mixed_clock.py`.
LINEAGE = record(
    log_rate="f8",
    saved_log_rate="f8",
    factor="f8",
    variance="f8",  # of its step, over τ²
    weight="f8",
    share="f8",  # of the tree's length
    parent="i8",
)

# What warm-up has taught the Hamiltonian move: of the whole tree, and of each node of the skeleton.
TUNING = record(
    sweeps="i8",  # of warm-up so far
    scale_precision="f8",  # of the log of `tree_scale`, beyond what the springs give it
    smoothness="f8",  # for which the skygrid's directions were found
    corners="f8",  # Σ splits × (the change at their knot in the slope of log N, per cell)²
    corner_share="f8",  # of a cell, over which forces round those corners
    log_rate="f8",
    root_age="f8",
    sigma="f8",
    tau="f8",
    longest_time="f8",  # of a trajectory
    rate_precision="f8",  # of the prior on the log of the mean rate; infinite to hold that rate
    barred="f8",  # the share of trajectories that end beyond a parameter's hard bound
    idle_sweeps="i8",  # between those that make the local moves
    waited="i8",  # of them, so far
    may_idle="?",  # nothing else needs the nodes' scores after a sweep
    knots_follow="?",
    scale_held="?",
    paced="?",  # warm-up chooses the repeats
)
FIRST_LONGEST_TIME = 2.4
TRIALS = record(tried="i8", accepted="i8", log_step="f8")  # the last is a mean over warm-up
USUAL = record(
    age="f8",
    parent_age="f8",
    inner_duration="f4",  # of a branch inside its polytomy
    pace="f4",  # its edge's duration over what its length suggests, up to 1
    prior_slope="f4",  # minus the tree prior's, in the age of one of its splits
)

# A tree prior that draws ages independently (`kernel.py`), and its conditioning (`conditioned.py`).
AGE_KERNEL = record(
    decay="f8", level="f8", score="f8", saved_score="f8", num_gaps="i8", saved_gaps="i8"
)
FLOOR = record(age="f8", count="f8")
GAP = record(end="f8", log_mass="f8", score="f8", count="i4", node="i4")  # the node at its end

TALLY = record(length="f8", log_factorial="f8", times="f8")
LIMITS = record(low="f8", high="f8")
BIN = record(count="f8", total="f8", first="i8")
EVENT = record(intensity="f8", lineages="f4", bin="i4", next="i4", previous="i4")
MOVE = record(repeats="i8", step="f8", tried="i8", accepted="i8")
PENDING = record(node="i8", share="f8")
ANCHOR = record(age="f8", firmness="f8")


class State(Bundle):
    FIELDS = {
        "model": MODEL,
        "nodes": NODE,
        "limits": LIMITS,  # of each tip's age
        "undated": "i4",  # the tips whose ages have no upper limit
        "undated_prior": "f8",
        "groups": GROUP,
        "tallies": TALLY,  # the edges' distinct non-zero counts
        "parameter_names": "S24",
        "parameters": PARAMETER,
        "priors": PRIOR,  # of the parameters, then of the calibrations
        "prior_table": "f8",
        "calibrations": CALIBRATION,
        "calibration_tips": "i4",
        "cells": CELL,
        "cell_lookup": "i4",
        "grid": GRID_CELL,
        "trends": TREND,
        "loadings": "f8",  # of each of the grid's cells on each trend
        "bins": BIN,
        "events": EVENT,
        "root_age_table": "f8",
        "kernel": AGE_KERNEL,
        "floors": FLOOR,
        "gaps": GAP,  # and, from the far end, their copies during a move
        "lineages": LINEAGE,
        "inner_factors": "f8",  # of the branches inside each node of the skeleton
        # Tuning.
        "move_names": "S48",
        "moves": MOVE,
        "earned": TRIALS,  # by each move, in warm-up and since
        "tuning": TUNING,
        "usual": USUAL,
        "size_directions": "f8",  # see `hamiltonian/sizes.py`
        "paces": "f4",  # two for each node of the skeleton: see `learn_paces`
        # Scratch, a row a node.
        "order": "i4",
        "journal": NODE,
        "pending": PENDING,
        "anchors": ANCHOR,
        "springs": "f4",  # the precision of each branch's duration
        "reach": "f4",  # about how far down a shift is felt, in nodes
        "oldest_tips": "f8",  # the least age that a node's tips allow it
        "splits": "i4",  # in a node's clade
        "subtree_precision": "f4",  # the stiffness that a node has from below
        "ages": "f8",
        "durations": "f8",
        "scaled_durations": "f8",  # times the inherited factors
        "lengths": "f8",
        "log_lengths": "f8",
        "size_changes": "f8",  # for vector code in `enter_all_events` and `brownian_total`
    }
    SINGLE = frozenset({"model", "tuning", "kernel"})
    RENAMED = {
        "held": "subtree_precision",
        "model.speed": "length_rate",
        "model.log_speed": "log_length_rate",
        "model.shape": "inverse_variance",
        "model.bend": "birth_death_ratio",
        "model.log_bend": "log_complement",
        "model.gain": "adaptation_rate",
    }
    # What the first release lacks. `start.upgraded` fills in what must not stay 0.
    ADDED = {
        "tuning": 1,
        "tuning.longest_time": FIRST_LONGEST_TIME,
        **dict.fromkeys(("tuning.sigma", "tuning.tau"), 0),
        "usual.pace": 1,
        **dict.fromkeys(("undated", "undated_prior", "model.undated_spread"), 0),
        "kernel": 1,
        "floors": 0,
        "gaps": 0,
        **dict.fromkeys(("parameter_names", "move_names", "earned", "usual", "size_directions"), 0),
        **dict.fromkeys(("grid", "trends", "loadings", "lineages", "inner_factors"), 0),
        **dict.fromkeys(("oldest_tips", "springs", "scaled_durations", "size_changes"), 0),
        **{f"events.{name}": 0 for name in ("intensity", "lineages", "bin")},
        **{f"model.{name}": 0 for name in ("inherited", "log_sizes", "flat", "log_acceptance")},
        **dict.fromkeys(("model.has_jumps", "model.headings"), 0),
        **{f"model.{part}_total": 0 for part in ("clock", "counts", "steps", "ages")},
    }
    SCRATCH = tuple(FIELDS)[tuple(FIELDS).index("order") :]

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        super().__setstate__({name: arrays[name] for name in self.FIELDS})
