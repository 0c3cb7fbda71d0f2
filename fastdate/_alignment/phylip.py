"""PHYLIP in all its layouts, and PAML's files of several blocks.

Biopython's three readers each misread some layouts without an error, so every layout is tried
here and checked against the header.
"""

import re
from collections.abc import Callable

from fastdate._errors import InputError, Remarks
from fastdate._read.names import listing

Rows = list[tuple[str, str]]  # names and sequences
Splitter = Callable[[str], tuple[str, str]]

HEADER = re.compile(r"[ \t]*(\d{1,12})[ \t]+(\d{1,12})((?:[ \t]+[A-Za-z]{1,4})*)\s*")
_IGNORED = str.maketrans("", "", " \t0123456789")
_SEQUENCE = re.compile(r"[A-Za-z?*.~-]*")


def _split_at(gap: str) -> Splitter:
    def split(line: str) -> tuple[str, str]:
        name, *rest = re.split(gap, line.strip(), maxsplit=1)
        return name, "".join(rest)

    return split


_SPLITTERS: tuple[Splitter, ...] = (
    _split_at(r"\s"),  # relaxed
    _split_at(r"\s\s|\t"),  # PAML
    lambda line: (line[:10].strip(), line[10:]),  # strict
)


def read_blocks(text: str, where: str, remarks: Remarks) -> list[Rows]:
    blocks: list[tuple[int, re.Match[str], list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith("//"):
            break
        if header := HEADER.fullmatch(line):
            blocks.append((number, header, []))
        elif line.strip() and blocks:
            blocks[-1][2].append(line)
    return [
        _block(header, lines, f"{where}, line {number}", remarks)
        for number, header, lines in blocks
    ]


def _block(header: re.Match[str], lines: list[str], where: str, remarks: Remarks) -> Rows:
    count, sites, options = int(header[1]), int(header[2]), header[3].upper()
    if "P" in options:
        raise InputError(f"{where}: PAML's option P (site patterns) is not read. Give every site.")
    if "G" in options:
        remarks.warn(f"{where}: PAML's option G is not used. Give its genes with --partitions.")
        while lines and re.fullmatch(r"G?[\s\d]*", lines[0]):
            lines = lines[1:]
    if not 0 < count <= len(lines):
        raise InputError(
            f"{where}: the header says {count:,} sequences, but {len(lines):,} lines follow."
        )
    readings = []
    for split in _SPLITTERS:
        found = [] if "S" in options else [(_interleaved(lines, count, split), 0)]
        found += [] if "I" in options else [_sequential(lines, count, sites, split)]
        sound = [rows for rows, left in found if not left and _fitting(rows, sites) == count]
        if len(sound) == 2 and sound[0] != sound[1]:
            raise InputError(
                f"{where}: the sequences can be read as interleaved or as sequential. "
                "Add I or S to the end of the header to say which."
            )
        if sound:
            return _spelled_out(sound[0])
        readings += found
    rows, left = max(readings, key=lambda reading: _fitting(reading[0], sites), default=([], 0))
    if _fitting(rows, sites) == count:
        remarks.warn(
            f"{where}: the header says {count:,} sequences, so the {left:,} line(s) after them "
            f"were not read, starting with {lines[-left].strip()[:30]!r}."
        )
        return _spelled_out(rows)
    wrong = [f"{name} ({len(row):,})" for name, row in rows if len(row) != sites]
    odd = [name for name, row in rows if not _SEQUENCE.fullmatch(row)]
    problem = f"only {len(rows):,} were found"
    if wrong or odd:
        problem = f"these differ: {listing(wrong)}" if wrong else f"{listing(odd)} hold symbols"
    raise InputError(
        f"{where}: the header says {count:,} sequences of {sites:,} sites, but {problem}. "
        "Check the header, and that two spaces follow each name."
    )


def _fitting(rows: Rows, sites: int) -> int:
    return sum(bool(name and len(row) == sites and _SEQUENCE.fullmatch(row)) for name, row in rows)


def _interleaved(lines: list[str], count: int, split: Splitter) -> Rows:
    rows = []
    for index in range(count):
        name, first = split(lines[index])
        later = lines[index + count :: count]
        if all(line.startswith(name + " ") for line in later):  # some programs repeat the names
            later = [line[len(name) :] for line in later]
        rows.append((name, "".join([first, *later]).translate(_IGNORED)))
    return rows


def _sequential(lines: list[str], count: int, sites: int, split: Splitter) -> tuple[Rows, int]:
    """The rows, and the number of lines left over."""
    rows: Rows = []
    at = 0
    while len(rows) < count and at < len(lines):
        name, first = split(lines[at])
        pieces = [first.translate(_IGNORED)]
        length, at = len(pieces[0]), at + 1
        while length < sites and at < len(lines):
            pieces.append(lines[at].translate(_IGNORED))
            length, at = length + len(pieces[-1]), at + 1
        rows.append((name, "".join(pieces)))
    return rows, len(lines) - at


def _spelled_out(rows: Rows) -> Rows:
    return rows if "." in rows[0][1] else copy_matches(rows, ".")


def copy_matches(rows: Rows, mark: str) -> Rows:
    """Replace the mark that means "as in the first sequence"."""
    first = rows[0][1]
    return [
        (name, "".join(b if a == mark else a for a, b in zip(row, first, strict=True)))
        if mark in row and len(row) == len(first)
        else (name, row)
        for name, row in rows
    ]
