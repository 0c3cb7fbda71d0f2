"""A tree from an alignment alone: neighbour joining, then nearest-neighbour interchanges."""

from functools import partial

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import ordered_tree
from fastdate._likelihood.fitting.fit import Optimiser, starting_lengths
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.pruning.memory import check_memory
from fastdate._read.alignments.alignment import Patterns
from fastdate._tree import Floats, Ints, Tree

_MOST_SEQUENCES = 5000  # neighbour joining takes cubic time
_MOST_ROUNDS = 100
_LEAST_GAIN = 0.02
_TRIALS = np.array([0.003, 0.15, 0.4, 1.0, 2.0])  # times an edge's length


def build_tree(
    patterns: Patterns, model: Model, names: list[str], remarks: Remarks, threads: int = 1
) -> Tree:
    """A binary unrooted tree with ML lengths. `names` are those of the patterns' rows."""
    if len(names) > _MOST_SEQUENCES:
        raise InputError(
            f"Trees are built for up to {_MOST_SEQUENCES:,} sequences, and there are "
            f"{len(names):,}. Build one with another program, and give that."
        )
    check_memory(patterns, model, "fit", threads)
    remarks.note(
        "No tree was given, so one was built by neighbour joining and ML nearest-neighbour "
        "interchanges. A program such as IQ-TREE searches more widely."
    )
    tree = neighbour_joining(names, distances(patterns))
    likelihood = Likelihood(patterns, model, tree, threads)
    optimiser = partial(Optimiser, likelihood, penalised=model.variable_only)
    point = optimiser().maximise(starting_lengths(likelihood, tree), model.start(), 0.1)
    parent, lengths, theta = tree.parent, point.lengths, point.theta
    for _ in range(_MOST_ROUNDS if len(names) > 3 else 0):
        if (better := _interchanged(likelihood, lengths, theta)) is None:
            break
        parent, lengths = better
        lengths = optimiser(fixed=theta).maximise(lengths, theta, 0.05).lengths
    likelihood.set_tree(parent)
    lengths = optimiser().maximise(lengths, theta).lengths
    return ordered_tree(names, parent, np.append(lengths, 0.0))


def distances(patterns: Patterns) -> Floats:
    """Jukes-Cantor distances between all sequences, over the sites at which both are known.

    With s states and a share p of differences, d = -b log(1 - p / b), where b = 1 - 1 / s.
    """
    tips, states = len(patterns.codes), patterns.allowed.shape[1]
    certain = (patterns.allowed * (patterns.allowed.sum(axis=1) == 1)[:, None]).astype(np.float32)
    same, known = np.zeros((tips, tips)), np.zeros((tips, tips))
    for at in range(0, len(patterns.weights), 512):
        seen = certain[patterns.codes[:, at : at + 512]]
        weighted = seen * patterns.weights[at : at + 512, None].astype(np.float32)
        same += weighted.reshape(tips, -1) @ seen.reshape(tips, -1).T
        known += weighted.sum(axis=2) @ seen.sum(axis=2).T
    limit = 1 - 1 / states
    differing = np.where(known > 0, known - same, known.sum() - same.sum())
    share = differing / np.where(known > 0, known, max(known.sum(), 1))
    return -limit * np.log1p(-np.minimum(share / limit, 0.99))


def neighbour_joining(names: list[str], distance: Floats) -> Tree:
    """Saitou and Nei 1987: of n nodes, join the two with the least d[i, j] - m[i] - m[j].

    m is a row's sum over n - 2.
    """
    tips = len(names)
    distance = distance.copy()
    np.fill_diagonal(distance, 0)
    parent, length = np.full(2 * tips - 2, -1, np.int32), np.zeros(2 * tips - 2)
    nodes, sums = np.arange(tips), distance.sum(axis=1)
    for count in range(tips, 3, -1):  # the first `count` rows are in use
        live, mean = distance[:count, :count], sums[:count] / (count - 2)
        criterion = live - mean
        np.fill_diagonal(criterion, np.inf)
        row = int((criterion.min(axis=1) - mean).argmin())
        i, j = sorted((row, int(criterion[row].argmin())))
        fresh, between = 2 * tips - count, live[i, j]
        parent[nodes[[i, j]]] = fresh
        length[nodes[[i, j]]] = (between + np.array([1, -1]) * (mean[i] - mean[j])) / 2
        joined = (live[i] + live[j] - between) / 2
        sums[:count] += joined - live[i] - live[j]
        live[i] = live[:, i] = joined
        nodes[i], sums[i] = fresh, joined.sum()
        live[j], nodes[j], sums[j] = live[-1], nodes[count - 1], sums[count - 1]
        live[:, j] = live[:, -1]
    parent[nodes[:3]] = 2 * tips - 3
    length[nodes[:3]] = distance[:3, :3].sum(axis=1) - distance[:3, :3].sum() / 4
    return Tree(names, parent, np.maximum(length, 0))


def _interchanged(
    likelihood: Likelihood, lengths: Floats, theta: Floats
) -> tuple[Ints, Floats] | None:
    """Make the good interchanges that don't touch each other, or as many as improve the tree."""
    tree = likelihood.topology
    trials = np.maximum(lengths[tree.tips :], 1 / sum(likelihood.model.sites))[:, None] * _TRIALS
    values = likelihood.exchanges(lengths, theta, trials)
    present = likelihood.log_likelihood(lengths, theta)
    gains = values[:, 1:].max(axis=(1, 2)) - np.maximum(values[:, 0].max(axis=1), present)
    chosen: list[int] = []
    touched: set[int] = set()
    for inner in np.argsort(-gains, kind="stable").tolist():
        ends = {inner + tree.tips, tree.parent[inner + tree.tips]}
        if gains[inner] > _LEAST_GAIN and not ends & touched:
            chosen.append(inner)
            touched |= ends
    while chosen:
        parent, moved = np.array(tree.parent, np.int32), lengths.copy()
        for inner in chosen:
            node = inner + tree.tips
            which, trial = divmod(int(values[inner, 1:].argmax()), len(_TRIALS))
            parent[tree.below[node][which]], parent[tree.sibling(node)] = tree.parent[node], node
            moved[node] = trials[inner, trial]
        likelihood.set_tree(parent)
        if likelihood.log_likelihood(moved, theta) > present:
            return parent, moved
        chosen = chosen[: len(chosen) // 2]
    return None
