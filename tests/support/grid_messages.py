"""The grid solver's arithmetic: messages between clades on one grid of ages."""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special


class Moments(NamedTuple):
    mean: float
    sd: float


class Grid:
    """Cells of age, and a quadrature over durations that is much finer near zero."""

    def __init__(self, step, cells):
        self.step, self.cells = step, cells
        self.ages = step * (np.arange(cells) + 0.5)
        edges = np.union1d(np.arange(cells + 1), np.geomspace(1e-5, 15, 200))
        width = np.repeat(np.diff(edges), 2)
        gauss = np.resize([0.5 - 12**-0.5, 0.5 + 12**-0.5], len(width))
        points = np.repeat(edges[:-1], 2) + width * gauss
        self.durations = step * points
        cell = points.astype(int)

        def gather(weights, into):
            entries = (weights / 2, (into, np.arange(len(points))))
            return sparse.csr_array(entries, shape=(cells + 1, len(points)))[:cells]

        # Averages of a density from a point on an edge to each cell, and from a cell to each cell.
        self.from_edge = gather(width, cell)
        beyond = width * (points - cell)
        self.from_cell = gather(width - beyond, cell) + gather(beyond, cell + 1)

    def average(self, log_density):
        """In logs, the mean over each cell, so that a bound may fall inside one."""
        ages = self.ages[:, None] + self.step * ((np.arange(32) + 0.5) / 32 - 0.5)
        return special.logsumexp(log_density(ages), axis=1) - np.log(32)


class Messages:
    """One grid's solution. Functions of age are held as logs, and scaled only to convolve them."""

    def __init__(self, grid, observed, branch, prior, ranges, calibrations):
        self.grid, self.observed, self.branch, self.prior = grid, observed, branch, prior
        self.calibrations = [(names, grid.average(density)) for names, density in calibrations]
        self.tips = frozenset(ranges)
        self.exact = {frozenset([name]): low for name, (low, high) in ranges.items() if low == high}
        self.kernels = functools.lru_cache(64)(self._kernels)
        self.pairs = {
            clade: [
                (part, clade - part)
                for part in observed
                if part < clade and min(clade) in part and clade - part in observed
            ]
            for clade in sorted(observed, key=lambda clade: (len(clade), sorted(clade)))
        }
        # `inside` is the mass of a clade's data in each cell; `up` the density at its parent's age.
        self.inside, self.up = {}, {}
        self.node_prior = grid.average(prior.node) + np.log(grid.step)
        self.root_prior = grid.average(prior.root) + np.log(grid.step)
        for clade, pairs in self.pairs.items():
            if pairs:
                self.inside[clade] = np.logaddexp.reduce([self._joined(*pair) for pair in pairs])
            elif clade not in self.exact:
                low, high = ranges[min(clade)]
                within = (low < grid.ages) & (grid.ages < high)
                self.inside[clade] = grid.average(prior.tip) + _log(within / within.sum())
            self.up[clade] = self._lift(clade, split=False)[:, 0]

    def solve(self, roots, nodes):
        ages = self.grid.ages
        logs = np.array([_log_sum(self._rooted(side)[0]) for side in roots])
        evidence = special.logsumexp(logs)
        mass = np.exp(logs - evidence)
        if not mass[:, ages > 0.98 * ages[-1]].sum() < 1e-5:
            raise ValueError("the root's posterior reaches `oldest`")
        support, moments = {}, {}
        if nodes:
            for clade, found in self._marginals(roots, evidence).items():
                if found.sum() > 1e-12:
                    support[clade], moments[clade] = found.sum(), moments_of(found, ages)
            for tip, age in self.exact.items():
                support[tip], moments[tip] = 1.0, Moments(age, 0.0)
        on_branch = dict(zip(roots, mass.sum(axis=1), strict=True))
        root_age = moments_of(mass.sum(axis=0), ages)
        return evidence, root_age, on_branch, support, moments

    def _kernels(self, observed, split):
        """Densities by duration from an edge and from a cell, a column for each split; weights."""
        if split:
            rows, weights = self.branch.split(observed, self.grid.durations)
        else:
            rows, weights = self.branch.density(observed, self.grid.durations)[None], None
        return self.grid.from_edge @ rows.T, _flush(self.grid.from_cell @ rows.T), weights

    def _lift(self, clade, split):
        """The density of a clade's data and its branch's, by the age at the branch's top."""
        from_edge, from_cell, _ = self.kernels(self.observed[clade], split)
        if clade in self.exact:
            age = self.exact[clade]
            below = [(round(age / self.grid.step), 0), (0, 0)]
            return _log(np.pad(from_edge, below)[: self.grid.cells]) + self.prior.tip(np.array(age))
        mass, scale = _scaled(self.inside[clade])
        if split:
            return _log(linalg.toeplitz(mass, np.zeros_like(mass)) @ from_cell) + scale
        return _log(np.convolve(mass, from_cell[:, 0])[: len(mass), None]) + scale

    def _calibrated(self, left, right):
        """The calibrations on the node that joins two clades."""
        return sum(
            density
            for names, density in self.calibrations
            if names <= left | right and names & left and names & right
        )

    def _joined(self, left, right):
        return self.node_prior + self._calibrated(left, right) + self.up[left] + self.up[right]

    def _rooted(self, side):
        """The joint by root age and split, and each side's message by its own share."""
        other = self.tips - side
        near, far = self._lift(side, split=True), self._lift(other, split=True)
        weights = self.kernels(self.observed[side], True)[2]
        at_root = self.root_prior + self._calibrated(side, other)
        return at_root[:, None] + np.log(weights) + near + far[:, ::-1], near, far

    def _marginals(self, roots, evidence):
        """The probability that each clade exists with its age in each cell, from the root down."""
        found = defaultdict(lambda: np.zeros(self.grid.cells))

        def hand_down(clade, log_mass, lifted, split):
            if clade in self.exact:
                return
            mass, scale = _scaled(self.inside[clade])
            ratio = np.exp(log_mass - np.maximum(lifted - scale, -690))
            kernel = self.kernels(self.observed[clade], split)[1]
            for above, column in zip(_flush(ratio).T, kernel.T, strict=True):
                found[clade] += mass * np.correlate(above, column, "full")[len(mass) - 1 :]

        for side in roots:
            joint, near, far = self._rooted(side)
            if special.logsumexp(joint) - evidence > -30:
                hand_down(side, joint - evidence, near, split=True)
                hand_down(self.tips - side, joint[:, ::-1] - evidence, far, split=True)
        for clade, pairs in reversed(self.pairs.items()):
            for pair in pairs:
                share = self._joined(*pair) - np.nan_to_num(self.inside[clade], neginf=0)
                for part in pair:
                    log_mass = _log(found[clade]) + share
                    hand_down(part, log_mass[:, None], self.up[part][:, None], split=False)
        return found


def _log(values):
    with np.errstate(divide="ignore"):
        return np.log(values)


def _flush(values):
    """Products of what remains are never subnormal, which would be very slow."""
    return np.where(values > 1e-150, values, 0)


def _scaled(logs):
    scale = np.nan_to_num(logs.max(), neginf=0)
    return _flush(np.exp(logs - scale)), scale


def _log_sum(logs):
    values, scale = _scaled(logs)
    return _log(values.sum(axis=1)) + scale


def moments_of(weights, means, sds=0):
    mean = np.average(means, weights=weights)
    return Moments(mean, np.sqrt(np.average((means - mean) ** 2 + sds**2, weights=weights)))
