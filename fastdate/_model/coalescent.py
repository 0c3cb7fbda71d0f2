"""The coalescent, given the sampling times, with a constant size or the skygrid's.

The population's size is N(t) = `pop_size` exp(y(t)), with y linear in each cell of `State.grid`,
and 0 throughout for a constant size. With k(t) lineages and the intensity Λ(t) = ∫ exp(-y) up to t,

    log p(ages) = -Σ log N(age of a split) - ∫ k (k - 1) / 2 dΛ / `pop_size`

The integral, `pair_time`, spans all nodes. Going back in time a tip adds a lineage and a split
removes one, and moving one such event needs only ∫ k dΛ up to its old and new age. A Fenwick tree
over narrow bins of age gives that in logarithmic time; the last bin's events are read from its
list.
"""

import decimal
import math

import numpy as np

from fastdate._jit import helper, inline
from fastdate._model.maths import exp
from fastdate._model.state import SKYGRID, TREE_SCALE, Record, State
from fastdate._model.time_cells import cell_at
from fastdate._tree import Floats

_TABLE_START, _TABLE_STEP = -4.0, 0.005  # in log(Λ(root) / pop_size)
# The pair time is a difference of sums of the size of Λ(root). A skygrid could make those so large,
# where a lone lineage crosses a tiny population, that no digit was left.
_MOST_INTENSITY = 1e5  # over `pop_size`
BINS_A_SEGMENT = 8


@inline
def _mean_decay(change: float) -> float:
    """The mean of exp(-x) from 0 to `change`."""
    return (1.0 - exp(-change)) / change if abs(change) > 1e-5 else 1.0 - 0.5 * change


@inline
def intensity(cell: Record, age: float) -> float:
    """Λ(age), for an age in this cell."""
    passed = age - cell.start
    return cell.intensity + cell.inverse_size * passed * _mean_decay(cell.slope * passed)


@inline
def log_size(cell: Record, age: float) -> float:
    """y(age), for an age in this cell."""
    return cell.log_size + cell.slope * (age - cell.start)


@inline
def segment_place(cell: Record, age: float) -> float:
    """Cells are cut into equal segments. This is the age's, plus the share of it that has
    passed."""
    return cell.first_segment + (age - cell.start) * cell.segments_per_time


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    """A split: -log N(age)."""
    return 0.0 if is_tip else s.model.log_birth - log_size(s.grid[cell_at(s, s.grid, age)], age)


@helper
def root_score(s: State, age: float) -> float:
    """That of a split. A given age divides by its own density, f(Λ(age) / pop_size) / N(age),
    where f is that of the root's age under Kingman's coalescent."""
    reached = intensity(s.grid[cell_at(s, s.grid, age)], age) / s.parameters[TREE_SCALE].value
    most = _MOST_INTENSITY if s.model.serial else _MOST_INTENSITY**2  # no lineage is then alone
    if s.model.tree_prior == SKYGRID and not reached < most:
        return -math.inf
    if not s.model.given_root_age:
        return node_score(s, age, False)
    return -root_age_density(s, reached)


@helper
def root_age_density(s: State, scaled_age: float) -> float:
    """log f, from `root_age_table`."""
    table = s.root_age_table
    position = (math.log(scaled_age) - _TABLE_START) / _TABLE_STEP
    if position >= len(table) - 1:  # the last two lineages are all that matter
        last = math.exp(_TABLE_START + (len(table) - 1) * _TABLE_STEP)
        return table[len(table) - 1] + last - scaled_age
    i = max(int(position), 0)
    return table[i] + (position - i) * (table[i + 1] - table[i])


@inline
def total(s: State) -> float:
    """The sum of `node_score`, and the term of the pair time, after `enter_all_events`."""
    m = s.model
    splits = (m.num_tips - 2) * m.log_birth - m.log_sizes
    return splits - m.pair_time / s.parameters[TREE_SCALE].value


@helper
def _lineage_time(s: State, b: int, reached: float) -> float:
    """∫ k dΛ up to an intensity in bin b, over the events now entered."""
    integral = 0.0
    v = s.bins[b].first
    while v >= 0:
        integral += s.events[v].lineages * max(reached - s.events[v].intensity, 0.0)
        v = s.events[v].next
    b -= 1
    while b > 0:
        integral += s.bins[b].count * reached - s.bins[b].total
        b &= b - 1
    return integral


@helper
def _tally(s: State, b: int, lineages: float, reached: float) -> None:
    while b < len(s.bins):
        s.bins[b].count += lineages
        s.bins[b].total += lineages * reached
        b += b & -b


@inline
def _bin_at(cell: Record, age: float) -> int:
    return 1 + int(BINS_A_SEGMENT * segment_place(cell, age))


@inline
def _link(s: State, v: int) -> None:
    event = s.events[v]
    event.next, event.previous = s.bins[event.bin].first, -1
    if event.next >= 0:
        s.events[event.next].previous = v
    s.bins[event.bin].first = v


@helper
def move_event(s: State, v: int, age: float) -> float:
    """Give node v's event a new age, and return the change in pair time."""
    event = s.events[v]
    if event.previous >= 0:
        s.events[event.previous].next = event.next
    else:
        s.bins[event.bin].first = event.next
    if event.next >= 0:
        s.events[event.next].previous = event.previous
    sign, old = event.lineages, event.intensity
    _tally(s, event.bin, -sign, old)
    before = _lineage_time(s, event.bin, old)
    cell = s.grid[cell_at(s, s.grid, age)]
    event.bin, event.intensity = _bin_at(cell, age), intensity(cell, age)
    change = sign * (before - _lineage_time(s, event.bin, event.intensity))
    change += min(sign, 0.0) * (event.intensity - old)
    _link(s, v)
    _tally(s, event.bin, sign, event.intensity)
    s.model.pair_time += change
    return change


@helper
def enter_all_events(s: State) -> None:
    """From the flat ages. An event that adds a lineages to k adds a k + a (a - 1) / 2 pairs, and
    the pair time is minus the sum of those changes, each times its Λ."""
    m, bins, events = s.model, s.bins, s.events
    for b in range(len(bins)):
        bins[b].count, bins[b].total, bins[b].first = 0.0, 0.0, -1
    pair_time = log_sizes = 0.0
    changes = s.size_changes  # of y within each event's cell, for `intensity` in vector code
    for v in range(m.root + 1):
        event, age = events[v], s.ages[v]
        changes[v] = 0.0
        if event.lineages != 0.0:  # or another tip of the same fixed age stands for this one
            event.previous = cell_at(s, s.grid, age)  # until it is linked
            cell = s.grid[event.previous]
            event.bin, changes[v] = _bin_at(cell, age), cell.slope * (age - cell.start)
            log_sizes += cell.log_size + changes[v] if m.num_tips <= v < m.root else 0.0
    for v in range(len(changes)):
        changes[v] = _mean_decay(changes[v])
    for v in range(m.root + 1):
        event = events[v]
        if event.lineages == 0.0:
            continue
        cell = s.grid[event.previous]
        event.intensity = cell.intensity + cell.inverse_size * (s.ages[v] - cell.start) * changes[v]
        _link(s, v)
        paired, other = 0.5 * (event.lineages - 1.0) * event.intensity, event.next
        while other >= 0:
            paired += events[other].lineages * max(events[other].intensity, event.intensity)
            other = events[other].next
        pair_time -= event.lineages * paired
        bins[event.bin].count += event.lineages
        bins[event.bin].total += event.lineages * event.intensity
    lineages = 0.0
    for b in range(1, len(bins)):
        pair_time -= lineages * bins[b].total
        lineages += bins[b].count
    for b in range(1, len(bins)):
        above = b + (b & -b)
        if above < len(bins):
            bins[above].count += bins[b].count
            bins[above].total += bins[b].total
    m.pair_time, m.log_sizes = pair_time, log_sizes


def root_age_table(num_tips: int) -> Floats:
    """log f(x) = log Σ (-1)^k (2k - 1) C(k, 2) exp(-C(k, 2) x) n_[k] / n^(k) (Tavaré 1984).

    The series alternates with terms up to 10^110 times its sum, hence the long decimals.
    """
    coarse = np.arange(_TABLE_START, 3.0, _TABLE_STEP)
    logs = np.empty(len(coarse))
    with decimal.localcontext(prec=160):
        weights, share = [], decimal.Decimal(num_tips - 1) / (num_tips + 1)
        for k in range(2, min(num_tips, 220) + 1):
            weights.append((-1) ** k * (2 * k - 1) * (k * (k - 1) // 2) * share)
            share *= decimal.Decimal(num_tips - k) / (num_tips + k)
        for i, log_age in enumerate(coarse):
            decay = decimal.Decimal(-math.exp(log_age)).exp()
            total, power, factor = decimal.Decimal(0), decay, decay
            for weight in weights:
                total += weight * power
                factor *= decay
                power *= factor
            exponent = total.adjusted()
            logs[i] = math.log(total.scaleb(-exponent)) + exponent * math.log(10)
    return logs
