"""The mixed clock, the skygrid and sampled birth-death trees, written from their definitions.

They are models for `importance.py`, one for each rooted binary tree, and share no code with the
sampler. Clades are frozensets of names.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from tests.support.exact_cases import tree_from_newick


@dataclass(frozen=True)
class Model:
    """A parameter is a number or a frozen law. A rooted tree keeps its root."""

    newick: str
    tree_prior: Callable  # (point, ages of the tips, ages of the splits with the root's last)
    rate: object
    sigma: object
    tau: object = None  # without it, rates are independent
    height: float = 1.0  # the distance over which the walk has the scale tau
    degrees: float = 3.0  # of its steps
    sites: int | None = None
    tip_ages: dict = field(default_factory=dict)  # None for a tip with no date
    undated: Callable | None = None  # the density of such a tip's age

    def topologies(self):
        unrooted = Unrooted(self.newick)
        return [functools.partial(self._score, unrooted, x) for x in unrooted.rooted_trees()]

    def _score(self, unrooted, splits, point):
        rate, sigma = point.parameter("rate", self.rate), point.parameter("sigma", self.sigma)
        tips, age = unrooted.tips, {}
        for name in sorted(tips):
            if (given := self.tip_ages.get(name, 0.0)) is None:
                age[frozenset([name])] = own = point.above(0.0, 0.15)
                point.log_density += np.log(self.undated(own))
            else:
                age[frozenset([name])] = point.between(*np.broadcast_to(given, 2))
            point.values["age", name] = age[frozenset([name])]
        for left, right in splits:
            age[left | right] = point.above(np.maximum(age[left], age[right]), 0.15)
        ages = np.array(list(age.values()))
        self.tree_prior(point, ages[: len(tips)], ages[len(tips) :])

        log_rate = self._inherited(unrooted, point)
        for left, right in splits:
            means = []
            for clade in left, right:
                first, second, length = unrooted.branch(clade)
                factor = np.exp((log_rate[first] + log_rate[second]) / 2)
                means.append(rate * factor * (age[left | right] - age[clade]))
                if left | right != tips:
                    point.log_density += self._length(length, means[-1], sigma)
        if self.sites:
            count = round(length * self.sites)
            ways = [(k / self.sites, (count - k) / self.sites) for k in range(count + 1)]
        else:
            ways = [(part := point.between(0, length), length - part)]
        scores = [sum(map(self._length, way, means, [sigma] * 2)) for way in ways]
        point.log_density += special.logsumexp(scores, axis=0)

        point.values["root age"] = np.log(age[tips])
        point.values["splits"] = np.log(ages[len(tips) : -1]).mean(axis=0)
        point.values["youngest split"] = np.log(ages[len(tips) :].min(axis=0))
        for pair in itertools.combinations(sorted(tips), 2):
            point.values["clade", *pair] = np.full(len(rate), float(frozenset(pair) in age))
        for tip, name in enumerate(unrooted.names):
            point.values["log rate", name] = log_rate[tip]

    def _inherited(self, unrooted, point):
        """The log rate of each node, at the level where Σ distance / factor = Σ distance."""
        log_rate = {unrooted.top: np.zeros(len(point.log_density))}
        tau, level = None if self.tau is None else point.parameter("tau", self.tau), 0.0
        point.values["normal steps"] = 0 * log_rate[unrooted.top]
        for node, above, length in unrooted.edges.values():
            log_rate[node] = log_rate[above]
            if tau is not None and length:
                step = point.student(self.degrees)
                log_rate[node] = log_rate[above] + tau * np.sqrt(length / self.height) * step
                heavy = (self.degrees + 1) / 2 * np.log1p(step**2 / self.degrees)
                point.values["normal steps"] += heavy - step**2 / 2
            level += length * np.exp(-(log_rate[node] + log_rate[above]) / 2)
        shift = np.log(level / sum(edge[2] for edge in unrooted.edges.values()))
        return {node: value + shift for node, value in log_rate.items()}

    def _length(self, length, mean, sigma):
        """Lognormal rates for exact distances, and gamma rates for counts."""
        if not self.sites:
            return stats.norm.logpdf(np.log(length / mean), -(sigma**2) / 2, sigma) - np.log(length)
        count, shape, odds = round(length * self.sites), sigma**-2, mean * self.sites * sigma**2
        ways = sum(np.log((shape + k) / (k + 1)) for k in range(count))
        return ways + count * np.log(odds) - (count + shape) * np.log1p(odds)


class Unrooted:
    def __init__(self, newick):
        tree = tree_from_newick(newick)
        self.names, self.tips, self.top = tree.names, frozenset(tree.names), tree.root
        below = [frozenset([name]) for name in tree.names]
        for node in range(tree.num_tips, tree.num_nodes):
            below.append(
                frozenset().union(*(below[v] for v in np.flatnonzero(tree.parent == node)))
            )
        # Each edge is named by the tips below it, and comes after the edge above.
        self.edges = {below[v]: (v, tree.parent[v], tree.length[v]) for v in range(tree.root)[::-1]}
        self.root_side, tops = None, np.flatnonzero(tree.parent == tree.root)
        if len(tops) == 2:
            self.top, self.root_side = tops[1], below[tops[0]]
            self.edges = {self.root_side: (tops[0], self.top, tree.length[tops].sum())} | {
                side: edge for side, edge in self.edges.items() if edge[0] not in tops
            }

    def branch(self, clade):
        """The nodes at the ends of the branch above a clade, and its length."""
        for side in clade, self.tips - clade:
            if side in self.edges:
                return self.edges[side]
        for node in {end for edge in self.edges.values() for end in edge[:2]}:
            arms = [side for side, edge in self.edges.items() if edge[1] == node]
            arms += [self.tips - side for side, edge in self.edges.items() if edge[0] == node]
            if all(arm <= clade or not arm & clade for arm in arms):
                return node, node, 0.0  # inside a polytomy

    def rooted_trees(self, clade=None):
        """Every root and every resolution, each as its splits from the tips up."""
        clade = clade or self.tips
        first, *others = sorted(clade)
        if not others:
            yield []
        for size in range(len(others)):
            for chosen in itertools.combinations(others, size):
                left = frozenset([first, *chosen])
                pair = left, clade - left
                if clade == self.tips and self.root_side not in (None, *pair):
                    continue
                if all(self.branch(side) for side in pair):
                    for lefts, rights in itertools.product(*map(self.rooted_trees, pair)):
                        yield [*lefts, *rights, pair]


def like_the_dated(ages, undated, root_age, least_spread):
    """For so many undated tips: logistic kernels on these exact ages, mirrored at 0, and a tail."""
    spread = max(np.abs(ages - np.median(ages)).mean(), least_spread)
    kernels, tail = stats.logistic(np.c_[ages], spread / 4), stats.lomax(1, scale=root_age)

    def density(age):
        like = (kernels.pdf(age) + kernels.pdf(-age)).mean(axis=0)
        return (undated * like + tail.pdf(age)) / (undated + 1)

    return density


def yule(birth_rate):
    def prior(point, tips, splits):
        births = point.parameter("tree scale", birth_rate)
        duration = splits.sum(axis=0) + splits[-1] - tips.sum(axis=0)
        point.log_density += len(splits) * np.log(births) - births * duration

    return prior


def sampled_birth_death(root_age, birth_rate, fraction):
    """Given the root's age, the other splits are independent (Yang and Rannala 1997, eqs. 1-7)."""

    def prior(point, tips, splits):
        births, rho = (
            point.parameter("tree scale", birth_rate),
            point.parameter("fraction", fraction),
        )
        deaths = births * point.parameter("turnover", stats.uniform())
        decay = np.exp((deaths - births) * splits)
        survives = rho * (births - deaths) / (rho * births + (births * (1 - rho) - deaths) * decay)
        mass = 1 - survives[-1] * decay[-1] / rho
        kernel = births * survives[:-1] ** 2 * decay[:-1] / rho / mass
        point.log_density += root_age.logpdf(splits[-1]) + np.log(kernel).sum(axis=0)

    return prior


@dataclass(frozen=True)
class Skygrid:
    """log N is linear between knots. In each cell it takes a step, and its share of each trend."""

    knots: np.ndarray
    loadings: np.ndarray  # cells by trends
    trend_sds: np.ndarray
    jump_sds: np.ndarray  # of each cell's step; 0 where the smoothness sets it
    size: object  # at present
    smoothness: object

    def __call__(self, point, tips, splits):
        smoothness = point.parameter("smoothness", self.smoothness)
        trends = np.array([point.normal(sd) for sd in self.trend_sds])
        logs = [0 * smoothness]
        for loadings, sd in zip(self.loadings, self.jump_sds, strict=True):
            logs.append(logs[-1] + loadings @ trends + point.normal(sd or smoothness**-0.5))
        logs, widths = np.array(logs), np.diff(self.knots)[:, None]
        slopes = np.diff(logs, axis=0) / widths
        in_cells = np.exp(-logs[:-1]) * widths * special.exprel(-slopes * widths)
        before = np.cumsum(in_cells, axis=0) - in_cells

        ages = np.vstack([tips, splits]) + 0 * smoothness
        cell = np.searchsorted(self.knots[1:-1], ages)
        start, slope, earlier = (np.take_along_axis(x, cell, 0) for x in (logs, slopes, before))
        passed, order = ages - self.knots[cell], np.argsort(ages, axis=0)
        intensity = earlier + np.exp(-start) * passed * special.exprel(-slope * passed)
        lineages = np.cumsum(np.where(order < len(tips), 1, -1), axis=0)[:-1]
        waits = np.diff(np.take_along_axis(intensity, order, 0), axis=0)
        pair_time = (lineages * (lineages - 1) / 2 * waits).sum(axis=0)

        # The size is asked for in the unit that these ages suggest, which keeps the weights even.
        size = point.above(0, pair_time / len(splits))
        point.log_density += self.size.logpdf(size) - pair_time / size
        point.log_density -= (np.log(size) + start + slope * passed)[len(tips) :].sum(axis=0)
        point.log_density[ages[-1] > self.knots[-1]] = -np.inf
        point.values |= {("size", j): np.log(size) + row for j, row in enumerate(logs)}
        point.values |= {("trend", i): row for i, row in enumerate(trends)}
