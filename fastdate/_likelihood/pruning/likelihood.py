"""The likelihood of edge lengths and model parameters, for one chain or one fit."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from fastdate._likelihood.models.model import Model
from fastdate._likelihood.pruning import kernels as pruning
from fastdate._likelihood.pruning.programs import Program, Topology
from fastdate._likelihood.pruning.simd import WIDTH
from fastdate._likelihood.pruning.sweep import sweep
from fastdate._read.alignments.alignment import Patterns, with_constant_patterns
from fastdate._tree import Bools, Floats, Ints, Tree

_CHUNK_GROUPS = 64
_THREADED_WORK = 2e5  # steps times patterns; less is not worth waking a thread for
NO_SCORES = np.empty((0, 0))


class Derivatives(NamedTuple):
    log_likelihood: float
    gradient: Floats  # in each edge's length
    curvature: Floats  # the Hessian's diagonal


class Likelihood:
    """Holds buffers, so each chain needs its own; `patterns` and `model` may be shared.

    `tree` is binary and unrooted (see `edges.py`), with its tips in the order of the alignment's
    rows. Only its topology is used. `lengths` are always float64, one for each edge.
    Results are the same to the last bit on any number of threads.
    """

    def __init__(self, patterns: Patterns, model: Model, tree: Tree, threads: int = 1) -> None:
        variable_only = [part.variable_only for part in model.parts]
        patterns = with_constant_patterns(patterns, variable_only)
        self.patterns, self.model, self.threads = patterns, model, threads
        (tips, _), (codes, states) = patterns.codes.shape, patterns.allowed.shape
        parts, categories = len(model.parts), [part.categories for part in model.parts]
        most, self.num_edges = max(categories), 2 * tips - 3
        groups = (patterns.start // WIDTH).tolist()
        chunks, constant = [], np.full(parts, -1, np.int64)
        for p in range(parts):
            bounds = [*range(groups[p], groups[p + 1], _CHUNK_GROUPS), groups[p + 1]]
            if variable_only[p]:  # the constant patterns are one chunk
                constant[p] = groups[p + 1] - math.ceil(states / WIDTH)
                bounds = [first for first in bounds if first < constant[p]] + [
                    constant[p],
                    bounds[-1],
                ]
            chunks += [(p, first, end) for first, end in itertools.pairwise(bounds)]
        self._arrays = pruning.Arrays(
            states=(0,) * states,
            codes=patterns.codes,
            weights=patterns.weights,
            allowed=patterns.allowed,
            common=patterns.common,
            chunks=np.array(chunks, np.int64),
            categories=np.array(categories, np.int64),
            frequencies=np.zeros((parts, states)),
            shares=np.zeros((parts, most, states)),
            constant=constant,
            sites=np.add.reduceat(patterns.weights, patterns.start[:-1]),
            invariant=np.zeros((parts, codes)),
            projection=np.zeros((parts, states, states)),
            decay=np.zeros((parts, most, states)),
            matrices=np.zeros((parts, self.num_edges, most, states, states)),
            tip_messages=np.zeros((parts, tips, most, codes, states)),
        )
        self._cell = pruning.HEAD + most * states * WIDTH
        self._chunks = np.arange(len(chunks))
        self._first_chunks = np.searchsorted(self._arrays.chunks[:, 0], range(parts))
        self._constant_chunks = np.flatnonzero(np.isin(self._arrays.chunks[:, 1], constant))
        self._own_decay = np.zeros_like(self._arrays.decay)  # before the relative rates
        self._theta: bytes | None = None
        self._part_thetas: list[bytes | None] = [None] * parts
        self._buffers: dict[int | str, Floats] = {}
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self.set_tree(tree)

    def set_tree(self, tree: Tree | Ints) -> None:
        """Change the topology. It may be bare parents, with inner nodes in any order, root last."""
        parent = tree.parent if isinstance(tree, Tree) else tree
        if len(parent) != self.num_edges + 1:
            raise ValueError("the tree must be binary and unrooted, over the alignment's rows")
        self.topology = Topology(parent)
        self._programs: dict[str, Program] = {}

    def log_likelihood(self, lengths: Floats, theta: Floats) -> float:
        return float(self._at_root(lengths, theta).sum())

    def by_partition(self, lengths: Floats, theta: Floats) -> Floats:
        return np.add.reduceat(self._at_root(lengths, theta), self._first_chunks)

    def derivatives(self, lengths: Floats, theta: Floats) -> Derivatives:
        """It costs about eight likelihoods."""
        totals = self.derivatives_by_partition(lengths, theta).sum(axis=0)
        return Derivatives(float(totals[0, 0]), totals[:, 1], totals[:, 2])

    def slopes_at(self, lengths: Floats, theta: Floats, probed: Floats) -> Floats:
        """The slope in each edge's length, were that edge alone given its `probed` length."""
        curves = self._prepare(lengths, theta, probed)
        return self._run(self._program("derivatives"), curves)[:, :, 1].sum(axis=0)

    def derivatives_by_partition(self, lengths: Floats, theta: Floats) -> Floats:
        """`[partition, edge, order]`: the log-likelihood and its two derivatives in the length."""
        curves = self._prepare(lengths, theta, lengths)
        return np.add.reduceat(self._run(self._program("derivatives"), curves), self._first_chunks)

    def update_branches(
        self,
        lengths: Floats,
        theta: Floats,
        priors: Floats,
        rng: np.random.Generator,
        skip: Bools | None = None,
        steps: int = 2,
    ) -> tuple[float, float]:
        """Give each edge in turn `steps` Metropolis-Hastings steps, changing `lengths` in place.

        The target is the likelihood times each edge's prior, whose log density **in the length
        d** is a log d - b d - c (log d)^2, with `priors[edge] = (a, b, c)`. Edges in `skip` keep
        their lengths; the others' must be positive. Proposals are Newton steps in log d with
        logistic noise: they need no tuning, and most are accepted.

        Returns the new log-likelihood and the share of proposals accepted. It runs on one thread
        and keeps a message for every inner node and pattern: see `memory.py`.
        """
        skip = np.zeros(self.num_edges, bool) if skip is None else skip
        if priors.shape != (self.num_edges, 3) or skip.shape != (self.num_edges,):
            raise ValueError("priors and skip need a row for each edge")
        proposals = steps * (self.num_edges - int(np.count_nonzero(skip)))
        if not proposals:
            return self.log_likelihood(lengths, theta), 0.0
        program = self._program("sweep")
        curves = self._prepare(lengths, theta, lengths[:1])
        work = self._buffer("sweep", program.slots * len(self.patterns.weights) // WIDTH)
        uniforms = rng.random((self.num_edges, steps, 2))
        priors = np.ascontiguousarray(priors, float)
        value, accepted = sweep(
            self._arrays, program.steps, lengths, priors, skip, uniforms, work, curves, NO_SCORES
        )
        return value, accepted / proposals

    def exchanges(self, lengths: Floats, theta: Floats, trials: Floats) -> Floats:
        """Log-likelihoods `[inner edge, arrangement, trial]` of nearest-neighbour interchanges.

        `trials[inner edge]` are lengths to try for it. See `Topology.exchanges`.
        """
        probed = np.repeat(trials[:, None], 3, axis=1)
        curves = self._prepare(lengths, theta, probed.ravel())
        totals = self._run(self.topology.exchanges(trials.shape[1]), curves)
        return totals[:, :, 0].sum(axis=0).reshape(probed.shape)

    def by_pattern(self, lengths: Floats, theta: Floats) -> Floats:
        """Each pattern's log-likelihood; with +ASC, over the probability of a variable site."""
        scores = np.empty((2, len(self.patterns.weights)))
        curves = self._prepare(lengths, theta, self._root_length(lengths))
        totals = np.zeros((len(self._chunks), 1, 3))
        self._run_chunks(0, self._program("likelihood"), curves, self._chunks, totals, scores)
        if len(self._constant_chunks):
            scores[1] += np.repeat(self._per_site(totals)[:, 0, 0], np.diff(self.patterns.start))
        return scores[1]

    def ascertainment(self, lengths: Floats, theta: Floats) -> Floats:
        """`[partition, edge, order]`: -log P(a site varies) and its derivatives; 0 without +ASC."""
        totals = np.zeros((len(self._chunks), self.num_edges, 3))
        if len(self._constant_chunks):
            curves = self._prepare(lengths, theta, lengths)
            self._run_chunks(0, self._program("derivatives"), curves, self._constant_chunks, totals)
        return self._per_site(totals)

    def constant_patterns(self) -> Iterator[tuple[int, slice]]:
        """Each partition with +ASC, and where `patterns` has a constant one for each state."""
        for p, first, _ in self._arrays.chunks[self._constant_chunks].tolist():
            yield p, slice(first * WIDTH, first * WIDTH + len(self._arrays.states))

    def _per_site(self, totals: Floats) -> Floats:
        result = np.zeros((len(self.model.parts), *totals.shape[1:]))
        result[self._arrays.constant >= 0] = totals[self._constant_chunks]
        return result / np.maximum(self._arrays.sites, 1)[:, None, None]

    def scores(self, lengths: Floats, theta: Floats) -> Iterator[tuple[slice, Floats]]:
        """Stretches of patterns, each with the derivatives `[edge, pattern]` of `by_pattern`."""
        shifts = self.ascertainment(lengths, theta)[:, :, 1, None]
        curves = self._prepare(lengths, theta, lengths)
        totals = np.zeros((len(self._chunks), self.num_edges, 3))
        for chunk, (p, first, end) in enumerate(self._arrays.chunks.tolist()):
            scores = np.empty((self.num_edges + 1, (end - first) * WIDTH))
            chunks = self._chunks[chunk : chunk + 1]
            self._run_chunks(0, self._program("derivatives"), curves, chunks, totals, scores)
            if self.model.parts[p].variable_only:
                scores[:-1] += shifts[p]
            yield slice(first * WIDTH, end * WIDTH), scores[:-1]

    def _at_root(self, lengths: Floats, theta: Floats) -> Floats:
        curves = self._prepare(lengths, theta, self._root_length(lengths))
        return self._run(self._program("likelihood"), curves)[:, 0, 0]

    def _root_length(self, lengths: Floats) -> Floats:
        edge = self.topology.below[-1][-1]
        return lengths[edge : edge + 1]

    def _program(self, name: str) -> Program:
        if name not in self._programs:
            self._programs[name] = getattr(self.topology, name)()
        return self._programs[name]

    def _prepare(self, lengths: Floats, theta: Floats, probed: Floats) -> Floats:
        if lengths.shape != (self.num_edges,) or theta.shape != (self.model.size,):
            raise ValueError("expected a length for each edge, and the model's whole theta")
        if theta.tobytes() != self._theta:
            self._set_theta(theta)
        parts, most, states = self._own_decay.shape
        curves = np.empty((len(probed), parts, most, 3, states))
        contiguous = np.ascontiguousarray
        pruning.prepare(self._arrays, contiguous(lengths, float), contiguous(probed, float), curves)
        return curves

    def _set_theta(self, theta: Floats) -> None:
        a = self._arrays
        for p, (part, span) in enumerate(zip(self.model.parts, self.model.spans, strict=True)):
            if theta[span].tobytes() == self._part_thetas[p]:
                continue
            process = part.process(theta[span])
            a.frequencies[p] = process.frequencies
            a.shares[p, : part.categories] = process.weights[:, None] * process.frequencies
            if process.invariant:
                a.invariant[p] = a.allowed @ (process.frequencies * process.invariant)
            a.projection[p] = process.projection
            self._own_decay[p, : part.categories] = process.rates[:, None] * process.eigenvalues
            self._part_thetas[p] = theta[span].tobytes()
        a.decay[:] = self._own_decay
        if len(a.decay) > 1:
            a.decay[:] *= self.model.rates(theta)[:, None, None]
        self._theta = theta.tobytes()

    def _run(self, program: Program, curves: Floats) -> Floats:
        totals = np.zeros((len(self._chunks), len(curves), 3))
        if self._pool is None or len(program.steps) * len(self.patterns.weights) < _THREADED_WORK:
            self._run_chunks(0, program, curves, self._chunks, totals)
            return totals
        shares = [self._chunks[thread :: self.threads].copy() for thread in range(self.threads)]
        others = [
            self._pool.submit(self._run_chunks, thread, program, curves, share, totals)
            for thread, share in enumerate(shares)
            if thread and len(share)
        ]
        self._run_chunks(0, program, curves, shares[0], totals)
        for other in others:
            other.result()
        return totals

    def _run_chunks(
        self,
        thread: int,
        program: Program,
        curves: Floats,
        chunks: Ints,
        totals: Floats,
        scores: Floats = NO_SCORES,
    ) -> None:
        work = self._buffer(thread, program.slots * pruning.BLOCK)
        pruning.run(self._arrays, program.steps, curves, chunks, work, False, totals, scores)

    def _buffer(self, owner: int | str, cells: int) -> Floats:
        size = cells * self._cell
        if owner not in self._buffers or len(self._buffers[owner]) < size:
            spare = np.empty(size + WIDTH)  # rows that start on a cache line load faster
            self._buffers[owner] = spare[-spare.ctypes.data % 64 // 8 :][:size]
        return self._buffers[owner]
