"""The distinct columns of an alignment, which are all that a likelihood needs."""

from dataclasses import dataclass

import numpy as np

from fastdate._alignment.alignment import Alignment, Codes
from fastdate._tree import Floats, Ints

PADDING = 8  # each partition holds a multiple of this many patterns, to fill vector registers


@dataclass(frozen=True, eq=False)
class Patterns:
    """Read-only, so chains share one. Codes are renumbered to those that occur."""

    codes: Codes  # [tip, pattern]
    weights: Floats  # sites with each pattern; 0 for padding
    start: Ints  # partition p holds patterns start[p] to start[p + 1] - 1
    allowed: Floats  # [code, state]
    common: Codes  # for each pattern, the code of the states that every tip allows


def compress(alignment: Alignment) -> Patterns:
    tips = len(alignment.names)
    columns, weights = [], []
    for part in alignment.parts:
        sites = np.ascontiguousarray(alignment.codes[:, part.sites].T)
        distinct, counts = np.unique(sites.view(f"V{tips}").ravel(), return_counts=True)
        spare = -len(counts) % PADDING
        rows = distinct.view(np.uint8).reshape(-1, tips)
        columns.append(np.pad(rows, ((0, spare), (0, 0)), mode="edge"))
        weights.append(np.pad(counts, (0, spare)))
    codes = np.ascontiguousarray(np.concatenate(columns).T)

    bits = 1 << np.arange(len(alignment.alphabet.states))
    masks = alignment.alphabet.allowed.astype(np.int64) @ bits
    shared = np.full(codes.shape[1], -1)
    occurs = np.zeros(len(masks), bool)
    for row in codes:
        shared &= masks[row]
        occurs[row] = True
    used = np.union1d(masks[occurs], shared)
    renumbered = np.searchsorted(used, masks).astype(np.uint8)
    for row in codes:
        row[:] = renumbered[row]
    return Patterns(
        codes,
        np.concatenate(weights).astype(float),
        np.cumsum([0, *map(len, weights)]),
        (used[:, None] & bits > 0).astype(float),
        np.searchsorted(used, shared).astype(np.uint8),
    )
