"""A slow, plain likelihood that shares no code with the real one, and random problems for it."""

import numpy as np
from scipy import linalg, special, stats

from fastdate._likelihood.edges import unrooted_binary
from fastdate._tree import Tree


def random_tree(tips, rng, mean_length=0.1, ladder=False):
    """Binary and unrooted."""
    parent, loose = np.full(2 * tips - 1, -1, np.int32), list(range(tips))
    for node in range(tips, 2 * tips - 1):
        for _ in range(2):
            parent[loose.pop(-1 if ladder else rng.integers(len(loose)))] = node
        loose.append(node)
    length = np.append(rng.gamma(2, mean_length / 2, 2 * tips - 2), 0)
    return unrooted_binary(Tree([f"t{tip}" for tip in range(tips)], parent, length))


def gamma_rates(shape, count):
    cuts = stats.gamma.ppf(np.arange(count + 1) / count, shape)
    return np.diff(special.gammainc(shape + 1, cuts)) * count


def gtr(ac, ag, at, cg, ct):
    return np.array([[0, ac, ag, at], [ac, 0, cg, ct], [ag, cg, 0, 1], [at, ct, 1, 0]], float)


def plain_log_likelihood(tree, allowed, exchange, frequencies, rates=(1.0,), invariant=0.0):
    """`allowed[tip, site, state]`. The tree may be rooted and have polytomies."""
    frequencies = np.array(frequencies)
    q = exchange * frequencies
    q -= np.diag(q.sum(axis=1))
    q /= -frequencies @ q.diagonal()
    with np.errstate(divide="ignore"):
        terms = [np.log(invariant * allowed.prod(axis=0) @ frequencies)]
        for rate in rates:
            logs = np.zeros((tree.num_nodes, *allowed.shape[1:]))
            logs[: tree.num_tips] = np.log(allowed)
            for node in range(tree.root):
                step = linalg.expm(q * rate / (1 - invariant) * tree.length[node])
                sums = np.logaddexp.reduce(logs[node][:, None] + np.log(step), axis=2)
                logs[tree.parent[node]] += sums
            weights = frequencies * (1 - invariant) / len(rates)
            terms.append(np.logaddexp.reduce(logs[-1] + np.log(weights), axis=1))
    return np.logaddexp.reduce(terms).sum()
