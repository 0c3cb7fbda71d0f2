"""PHYLIP in all its layouts, and PAML's files of several blocks, through Biopython.

A file does not say how it is laid out, and Biopython misreads the wrong layout without an error.
So each layout is tried with each style of name, and checked against the header.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import Partition
from fastdate._read.alignments.rows import Rows, check_names, copy_matches
from fastdate._read.names import listing

Splitter = Callable[[str], list[str]]  # from a line to its name, and any letters after it

_HEADER = re.compile(r"[ \t]*(\d{1,12})[ \t]+(\d{1,12})((?:[ \t]+[A-Za-z]{1,4})*)\s*")
_SPLITTERS: tuple[Splitter, ...] = (
    lambda line: line.split(None, 1),  # relaxed
    lambda line: re.split(r"\s\s|\t", line.strip(), maxsplit=1),  # PAML
    lambda line: [line[:10].strip(), line[10:]],  # strict
)
# Biopython takes tabs and position numbers for sites, and refuses dots, which it gets as zeros.
_LETTERS = str.maketrans(".", "0", " \t0123456789")
_SEQUENCE = re.compile(r"[A-Za-z?*.~-]*")


@dataclass(frozen=True)
class _Reading:
    rows: Rows
    fitting: int  # sequences that agree with the header
    problem: str = ""
    unread: tuple[str, ...] = ()  # lines after the last sequence


def is_phylip(text: str) -> bool:
    """PAML's tree files begin with two numbers too."""
    start = text.lstrip()[:2000]
    return bool(_HEADER.fullmatch(start.partition("\n")[0])) and not re.match(r".*\s*\(", start)


def read_phylip(text: str, where: str, remarks: Remarks) -> tuple[Rows, list[Partition]]:
    found: list[tuple[str, re.Match[str], list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("//"):
            break
        if header := _HEADER.fullmatch(line):
            found.append((f"{where}, line {number}", header, []))
        elif line.strip() and found:
            found[-1][2].append(line)
    blocks = [_block(header, lines, place, remarks) for place, header, lines in found]
    return (blocks[0], []) if len(blocks) == 1 else _joined(blocks, where, remarks)


def _block(header: re.Match[str], lines: list[str], where: str, remarks: Remarks) -> Rows:
    count, sites, options = int(header[1]), int(header[2]), header[3].upper()
    if "P" in options:
        raise InputError(f"{where}: PAML's option P (site patterns) is not read. Give every site.")
    if "G" in options:
        remarks.warn(f"{where}: PAML's option G is not used. Give its genes with --partitions.")
        lines = list(itertools.dropwhile(re.compile(r"G?[\s\d]*").fullmatch, lines))
    if not 0 < count <= len(lines):
        raise InputError(
            f"{where}: the header says {count:,} sequences, but {len(lines):,} lines follow."
        )
    best = _best_reading(lines, count, sites, options, where)
    if best.problem:
        raise InputError(
            f"{where}: the header says {count:,} sequences of {sites:,} sites, but {best.problem}. "
            "Check the header, and that two spaces follow each name."
        )
    if best.unread:
        remarks.warn(
            f"{where}: the header says {count:,} sequences, so the {len(best.unread):,} line(s) "
            f"after them were not read, starting with {best.unread[0].strip()[:30]!r}."
        )
    return best.rows if "." in best.rows[0][1] else copy_matches(best.rows, ".")


def _best_reading(lines: list[str], count: int, sites: int, options: str, where: str) -> _Reading:
    """The first that accounts for every line, or else the one that fits the most sequences."""
    named = {"I": _interleaved, "S": _sequential}
    layouts = [named[letter] for letter in named if letter in options] or list(named.values())
    flawed = []
    for kept, split in ((kept, split) for kept in _views(lines, count) for split in _SPLITTERS):
        readings = [layout(kept, count, sites, split) for layout in layouts]
        sound = [reading for reading in readings if not (reading.problem or reading.unread)]
        if len(sound) == 2 and sound[0] != sound[1]:
            raise InputError(
                f"{where}: the sequences can be read as interleaved or as sequential. "
                "Add I or S to the end of the header to say which."
            )
        if sound:
            return sound[0]
        flawed += readings
    return max(flawed, key=lambda reading: (reading.fitting, not reading.problem))


def _views(lines: list[str], count: int) -> Iterator[list[str]]:
    """A line of numbers alone counts the sites, or else it is a name."""
    without_rulers = [line for line in lines if line.strip(" \t0123456789")]
    if count <= len(without_rulers) < len(lines):
        yield without_rulers
    yield lines


def _interleaved(lines: list[str], count: int, sites: int, split: Splitter) -> _Reading:
    from Bio.AlignIO.PhylipIO import PhylipIterator

    lines = list(lines)
    misfits = []
    for index in range(count):
        name, *first = split(lines[index])
        later = lines[index + count :: count]
        if all(line.startswith(name + " ") for line in later):  # some programs repeat the names
            later = lines[index + count :: count] = [line[len(name) :] for line in later]
        # Biopython ignores the header's length, and names no sequence when lengths differ.
        if (length := len(_letters("".join(first + later)))) != sites:
            misfits.append(f"{name} ({length:,})")
    if misfits:
        return _Reading([], count - len(misfits), f"these differ: {listing(misfits)}")
    return _Feed(lines, count, sites, split).read(PhylipIterator)


def _sequential(lines: list[str], count: int, sites: int, split: Splitter) -> _Reading:
    from Bio.AlignIO.PhylipIO import SequentialPhylipIterator

    feed = _Feed(lines, count, sites, split)
    reading = feed.read(SequentialPhylipIterator)
    # Biopython skips whatever follows the last sequence.
    return reading if reading.problem else _Reading(reading.rows, count, unread=feed.unread())


class _Feed:
    """A block as a file of bare letters for Biopython, which calls back for each name."""

    def __init__(self, lines: list[str], count: int, sites: int, split: Splitter) -> None:
        self._lines, self._count, self._sites, self._split = lines, count, sites, split
        self._at = -2  # the line last read, the header being -1
        self._starts: list[tuple[int, str, str]] = []  # each sequence's line, name, first letters

    def readline(self) -> str:
        self._at += 1
        if self._at < 0:
            return f"{self._count} {self._sites}\n"
        return _letters(self._lines[self._at]) + "\n" if self._at < len(self._lines) else ""

    def _split_id(self, _: str) -> tuple[str, str]:
        if self._at >= len(self._lines):
            raise EOFError
        name, *rest = self._split(self._lines[self._at])
        self._starts.append((self._at, name, letters := _letters("".join(rest))))
        return name, letters

    def read(self, layout: type) -> _Reading:
        parser = layout(self)
        parser._split_id = self._split_id  # how Biopython's own relaxed reader changes the style
        try:
            rows = [(each.id, str(each.seq).replace("0", ".")) for each in next(parser)]
        except ValueError:
            rows = []
        except EOFError:
            return _Reading([], len(self._starts), f"only {len(self._starts):,} were found")
        if not rows or len(rows[0][1]) != self._sites:
            return _Reading([], len(self._starts) - 1, f"{self._starts[-1][1]!r} does not fit")
        if odd := [name for name, row in rows if not (name and _SEQUENCE.fullmatch(row))]:
            return _Reading([], self._count - len(odd), f"{listing(odd)} hold symbols")
        return _Reading(rows, self._count)

    def unread(self) -> tuple[str, ...]:
        at, _, first = self._starts[-1]
        length = len(first)
        while length < self._sites:
            length += len(_letters(self._lines[at := at + 1]))
        return tuple(self._lines[at + 1 :])


def _letters(text: str) -> str:
    if not text.isascii():  # which Biopython can't hold: spaces go, and the rest will be refused
        text = re.sub(r"[^\x00-\x7f]", "#", "".join(text.split()))
    return text.translate(_LETTERS)


def _joined(blocks: list[Rows], where: str, remarks: Remarks) -> tuple[Rows, list[Partition]]:
    pieces: dict[str, list[str]] = {name: [] for block in blocks for name, _ in block}
    parts, start = [], 0
    for number, block in enumerate(blocks, 1):
        check_names(block, f"{where}, block {number}")
        present, sites = dict(block), len(block[0][1])
        if absent := [name for name in pieces if name not in present]:
            remarks.note(f"{where}: block {number} lacks {listing(absent)}, taken as missing data.")
        for name, row in pieces.items():
            row.append(present.get(name, "-" * sites))
        parts.append(Partition(f"block{number}", np.arange(start, start + sites)))
        start += sites
    return [(name, "".join(row)) for name, row in pieces.items()], parts
