"""The density of the ages.

But for the coalescent, each prior is a branching process: a split scores its birth rate, a tip
its sampling rate, and a branch exp(G(lower end) - G(upper end)), where G is a hazard integrated
from the present. So the density is a product over nodes.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._model.maths import exp, log
from fastdate._model.skyline import cell_at, cells_total
from fastdate._model.state import (
    BIRTH_DEATH,
    COALESCENT,
    SAMPLED_SHARE,
    SKYLINE,
    TREE_SCALE,
    TURNOVER,
    UNIFORM,
    YULE,
    Record,
    State,
)

ROOT_TABLE_START, ROOT_TABLE_STEP = -4.0, 0.005  # in log(root age / population size)


@helper
def derive_tree_prior(s: State) -> None:
    m = s.model
    birth = s.parameters[TREE_SCALE].value
    m.log_birth = -math.log(birth) if m.tree_prior == COALESCENT else math.log(birth)
    m.decay, m.birth_death_ratio, m.log_sampling = birth, 0.0, 0.0
    if m.tree_prior == BIRTH_DEATH:
        removal = birth * s.parameters[TURNOVER].value
        m.decay, m.birth_death_ratio = birth - removal, removal / birth
        if m.serial:  # Stadler's process, in which sampling removes a lineage
            sampling = removal * s.parameters[SAMPLED_SHARE].value
            net = birth - removal
            m.decay = math.sqrt(net * net + 4.0 * birth * sampling)
            lean = -(birth - removal) / m.decay
            m.birth_death_ratio = -(1.0 - lean) / (1.0 + lean)
            m.log_sampling = math.log(sampling)
    m.log_complement = math.log(1.0 - m.birth_death_ratio)
    cumulative = 0.0
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.hazard = math.exp(cell.log_birth) + (math.exp(cell.log_sampling) if m.serial else 0.0)
        cell.cumulative = cumulative
        cumulative += cell.hazard * (cell.end - cell.start)


@inline
def _birth_death_hazard(m: Record, age: float) -> float:
    return m.decay * age + 2.0 * (
        log(1.0 - m.birth_death_ratio * exp(-m.decay * age)) - m.log_complement
    )


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    """The tree prior's factor for any node but the root."""
    m = s.model
    if m.tree_prior == SKYLINE:
        cell = s.cells[cell_at(s, age)]
        hazard = cell.cumulative + cell.hazard * (age - cell.start)
        return cell.log_sampling + hazard if is_tip else cell.log_birth - hazard
    hazard = 0.0
    if m.tree_prior == BIRTH_DEATH:
        hazard = _birth_death_hazard(m, age)
    elif m.tree_prior == YULE:
        hazard = m.decay * age
    elif m.tree_prior == UNIFORM:
        return 0.0
    return m.log_sampling + hazard if is_tip else m.log_birth - hazard


@helper
def root_score(s: State, age: float) -> float:
    m = s.model
    others = m.num_tips - 2
    if not m.least_root_age < age < m.most_root_age:
        return -math.inf
    if m.tree_prior == UNIFORM:
        if age <= m.mean_tip_age:
            return -math.inf
        return -(others + (0 if m.given_root_age else 1)) * math.log(age - m.mean_tip_age)
    if m.tree_prior == COALESCENT:
        if not m.given_root_age:
            return m.log_birth
        table = s.root_age_table
        position = (math.log(age) + m.log_birth - ROOT_TABLE_START) / ROOT_TABLE_STEP
        if position >= len(table) - 1:  # the last two lineages are all that matter
            ratio = math.exp(ROOT_TABLE_START + (len(table) - 1) * ROOT_TABLE_STEP)
            return age * math.exp(m.log_birth) - ratio - table[len(table) - 1]
        i = max(int(position), 0)
        return -(table[i] + (position - i) * (table[i + 1] - table[i]))
    split = node_score(s, age, False)
    hazard = node_score(s, age, True)
    if m.tree_prior != BIRTH_DEATH:
        hazard -= s.cells[cell_at(s, age)].log_sampling if m.tree_prior == SKYLINE else 0.0
        return -others * math.log(-math.expm1(-hazard)) if m.given_root_age else split - hazard
    rest = 1.0 - m.birth_death_ratio * math.exp(-m.decay * age)
    if m.given_root_age:
        return -others * math.log(-math.expm1(-m.decay * age) / rest)
    # The stem above the root, with its start integrated out under a flat prior.
    return split + m.log_birth - m.decay * age + 2.0 * m.log_complement - math.log(rest * m.decay)


@vector_helper
def tree_prior_total(s: State) -> float:
    """After `flatten`."""
    m = s.model
    ages = s.ages
    total = root_score(s, ages[m.root])
    if m.tree_prior == SKYLINE:
        return total + cells_total(s)
    if m.tree_prior == BIRTH_DEATH and not m.serial:
        splits = ages[m.num_tips : m.root]
        for i in range(len(splits)):
            total += m.log_birth - _birth_death_hazard(m, splits[i])
        return total
    for v in range(0 if m.serial else m.num_tips, m.root):
        total += node_score(s, ages[v], v < m.num_tips)
    if m.tree_prior == COALESCENT:
        total -= m.pair_time / s.parameters[TREE_SCALE].value
    return total
