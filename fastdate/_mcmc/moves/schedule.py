"""The moves by name, and how often a sweep makes each."""

from typing import Any

import numpy as np

from fastdate._model import state
from fastdate._model.state import State

NAMES = (
    "descendants follow",
    "bend of a chain",
    "constant distance",
    "regraft",
    "nearby regraft",
    "simple distance",
    "small pulley",
    "small pulley and age",
    "big pulley",
    "pivot",
    "informed pulley",
    "roll of the root",
    "swing of the root",
    "skyline",
    "rate",
    "sigma",
    "birth rate or population size",
    "turnover",
    "turnover at constant net rate",
    "sampled share",
    "scale of time",
    "scale between calibrations",
    "scale between some calibrations",
    "stretch of older ages",
)
(
    FOLLOW,
    BEND,
    CONSTANT_DISTANCE,
    REGRAFT,
    NEARBY_REGRAFT,
    SIMPLE_DISTANCE,
    SMALL_PULLEY,
    SMALL_PULLEY_AND_AGE,
    BIG_PULLEY,
    PIVOT,
    INFORMED_PULLEY,
    ROLL,
    SWING,
    SKYLINE_RATES,
    SCALE_RATE,
    SCALE_SIGMA,
    SCALE_TREE,
    SCALE_TURNOVER,
    SCALE_TURNOVER_AND_BIRTH,
    SCALE_SHARE,
    SCALE_TIME,
    SCALE_ANCHORED,
    SCALE_PART_ANCHORED,
    STRETCH_OLDER,
) = range(len(NAMES))
TREE_PRIOR_MOVES = [SKYLINE_RATES, *range(SCALE_TREE, SCALE_TIME)]


def default_schedule(s: State) -> Any:
    """Rows for `State.moves`. The first five are repeated for each node that they apply to."""
    m, sampled = s.model, s.parameters["sampled"]
    has_data = m["clock"] != state.NO_DATA
    root_effort = int(max(np.clip(m["num_tips"] // 16, 1, 30), min(m["num_tips"] // 60, 500)))
    root_is_free = s.nodes["freedom"][-1] != state.PINNED or m["root_sets_scale"]
    unpinned = bool(np.all(s.nodes["freedom"][m["num_tips"] :] != state.PINNED))
    anchors = 0 if m["serial"] else len(s.calibrations)
    moves = np.zeros(len(NAMES), state.MOVE)
    repeats = moves["repeats"]
    repeats[FOLLOW] = repeats[BEND] = has_data
    repeats[CONSTANT_DISTANCE] = m["counts"] or not has_data
    repeats[REGRAFT], repeats[NEARBY_REGRAFT] = 1, 2
    # Only these slide a root that is held on its edge.
    repeats[SMALL_PULLEY] = slides = 1 + (root_effort // 4 if m["root_moves"] else root_effort)
    repeats[SIMPLE_DISTANCE] = repeats[SMALL_PULLEY_AND_AGE] = root_is_free * slides
    repeats[BIG_PULLEY] = repeats[PIVOT] = m["root_moves"] * root_effort * (1 if has_data else 6)
    repeats[INFORMED_PULLEY] = repeats[ROLL] = m["root_moves"] * has_data * root_effort * 2
    repeats[SWING] = m["root_moves"] * has_data
    repeats[SKYLINE_RATES] = m["tree_prior"] == state.SKYLINE
    repeats[SCALE_RATE] = 2 * sampled[state.RATE]
    repeats[SCALE_SIGMA] = 2 * sampled[state.SIGMA]
    repeats[SCALE_TREE] = sampled[state.TREE_SCALE]
    repeats[SCALE_TURNOVER] = sampled[state.TURNOVER]
    repeats[SCALE_TURNOVER_AND_BIRTH] = sampled[state.TURNOVER] and sampled[state.TREE_SCALE]
    repeats[SCALE_SHARE] = sampled[state.SAMPLED_SHARE]
    repeats[SCALE_TIME] = unpinned or m["serial"]
    repeats[SCALE_ANCHORED] = anchors and np.clip(anchors // 10, 2, 6)
    repeats[SCALE_PART_ANCHORED] = anchors > 1
    repeats[STRETCH_OLDER] = 2 * (m["tree_prior"] == state.SKYLINE and m["serial"])
    moves["step"][:SKYLINE_RATES] = 1.0
    moves["step"][SKYLINE_RATES:] = 2.0 / np.sqrt(m["num_tips"])
    return moves
