"""Moving the root with every duration on its way kept.

Where short branches meet, their durations are known far better than the ages. The root can then
pass them only if the clades on either side give way.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.state import FREE, PINNED, Record, State
from fastdate._moves.ages import drag
from fastdate._moves.draws import uniform
from fastdate._moves.edit import other_child, touch_family
from fastdate._moves.plan import spring
from fastdate._moves.pulleys import finish_rerooting, guess_place, pull_root_past, walk_down


@inline
def _resistance(s: State, side: Record) -> float:
    return spring(s, side) * (1.0 - side.follow)


@helper
def roll_root(s: State) -> float:
    """Carry the root between two inner edges, as a pulley runs along a rope.

    The rope's ends and the clades that hang from it shift, with a weighted mean of zero.
    """
    m, nodes, order, root = s.model, s.nodes, s.order, s.nodes[s.model.root]
    steps = walk_down(s, 0.6)
    if steps == 0:
        return -math.inf
    behind, ahead = other_child(s, root, order[0]), nodes[order[steps]]
    if behind.freedom != FREE or ahead.freedom != FREE:
        return -math.inf
    old_duration = 2.0 * root.age - behind.age - nodes[order[0]].age
    new_duration = nodes[order[steps - 1]].age - ahead.age
    peak = ahead.age + new_duration * uniform(m)

    # First as if the clade ahead stayed: the path is mirrored in the new root's age.
    behind_shift = 2.0 * (peak - root.age)
    weight = s.held[behind.index] + s.held[ahead.index]
    total = s.held[behind.index] * behind_shift
    for i in range(steps):
        resistance = _resistance(s, other_child(s, nodes[order[i]], order[i + 1]))
        weight += resistance
        total += resistance * 2.0 * (peak - nodes[order[i]].age)
    lift = root.age - peak if root.freedom == PINNED else -total / weight

    log_ratio = math.log(new_duration / old_duration) + guess_place(s, False)
    drag(s, behind.index, behind_shift + lift, s.held[behind.index])
    drag(s, ahead.index, lift, s.held[ahead.index])
    for i in range(steps):
        node = touch_family(s, order[i])
        side, shift = other_child(s, node, order[i + 1]), 2.0 * (peak - node.age) + lift
        node.age += shift
        if side.freedom != PINNED:
            drag(s, side.index, side.follow * shift, s.held[side.index])
        pull_root_past(s, order[i], order[i + 1])
    if root.freedom != PINNED:
        root.age = peak + lift
    log_ratio -= guess_place(s, True)
    return finish_rerooting(s, log_ratio) if log_ratio > -math.inf else -math.inf
