"""An alignment as small integers, and the two alphabets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastdate._tree import Floats, Ints

Codes = NDArray[np.uint8]
INVALID = 255


@dataclass(frozen=True, eq=False)
class Alphabet:
    """A code is an index into `letters`: the states, then the ambiguity codes, then missing."""

    name: str
    states: str
    ambiguous: dict[str, str]  # the states that each letter allows
    synonyms: dict[str, str]

    @property
    def letters(self) -> str:
        return self.states + "".join(self.ambiguous) + "-"

    @cached_property
    def allowed(self) -> Floats:
        """`[code, state]`: 1 where the code allows the state."""
        meanings = [*self.states, *self.ambiguous.values(), self.states]
        return np.array([[state in meant for state in self.states] for meant in meanings], float)

    @cached_property
    def code_of_byte(self) -> Codes:
        table = np.full(256, INVALID, np.uint8)
        for letter in [*self.letters, *self.synonyms]:
            code = self.letters.index(self.synonyms.get(letter, letter))
            table[ord(letter)] = table[ord(letter.lower())] = code
        return table


DNA = Alphabet(
    "DNA",
    "ACGT",
    {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
    | {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"},
    {"U": "T"} | dict.fromkeys("NX?~", "-"),
)
PROTEIN = Alphabet(
    "protein",
    "ARNDCQEGHILKMFPSTWYV",
    {"B": "ND", "Z": "QE", "J": "IL"},
    dict.fromkeys("X?~*UO", "-"),
)


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    sites: Ints  # counted from 0
    model: str | None = None  # as the partition file spells it
    rate: float | None = None  # in proportion to its relative rate, if the file gives one


@dataclass(frozen=True, eq=False)
class Alignment:
    names: list[str]
    codes: Codes  # [sequence, site]
    alphabet: Alphabet
    partitions: list[Partition] = field(default_factory=list)  # each site in one; or none at all
    source: str = "the alignment"  # for messages

    @property
    def num_sites(self) -> int:
        return self.codes.shape[1]

    @property
    def parts(self) -> list[Partition]:
        """The partitions, or one that holds every site."""
        return self.partitions or [Partition("all", np.arange(self.num_sites))]

    def sequence(self, row: int) -> str:
        letters = np.frombuffer(self.alphabet.letters.encode(), np.uint8)
        return letters[self.codes[row]].tobytes().decode()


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


def with_constant_patterns(patterns: Patterns, chosen: Sequence[bool]) -> Patterns:
    """Each chosen partition ends with a constant pattern for each state, padded, of weight 0.

    Its own constant sites, which arise when tips are dropped, lose their weight too.
    """
    if not any(chosen):
        return patterns
    tips, states = len(patterns.codes), patterns.allowed.shape[1]
    allowed, renumbered = np.unique(
        np.vstack([patterns.allowed, np.eye(states)]), axis=0, return_inverse=True
    )
    code_of = renumbered.ravel().astype(np.uint8)
    constant = np.pad(code_of[-states:], (0, -states % PADDING), mode="edge")
    can_be_constant = patterns.allowed[patterns.common].any(axis=1)
    weights = np.where(
        np.repeat(chosen, np.diff(patterns.start)) & can_be_constant, 0, patterns.weights
    )
    places = np.repeat(patterns.start[1:][list(chosen)], len(constant))
    added = np.tile(constant, sum(chosen))
    return Patterns(
        np.insert(code_of[patterns.codes], places, np.tile(added, (tips, 1)), axis=1),
        np.insert(weights, places, 0.0),
        patterns.start + len(constant) * np.cumsum([0, *chosen]),
        allowed,
        np.insert(code_of[patterns.common], places, added),
    )
