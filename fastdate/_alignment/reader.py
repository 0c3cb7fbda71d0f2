"""Reading an alignment of any format, and matching it to a tree."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastdate._alignment import nexus, phylip
from fastdate._alignment.alignment import DNA, INVALID, PROTEIN, Alignment, Alphabet, Partition
from fastdate._alignment.partitions import nexus_sets, parse_partitions
from fastdate._alignment.phylip import Rows
from fastdate._errors import InputError, Remarks
from fastdate._read.names import listing, match_names, with_nearest
from fastdate._read.text import Source, describe, read_text

_DNA_SHARE = 0.75  # of A, C, G, T, U and N among the letters; proteins have about 0.3


def read_alignment(
    source: Source,
    remarks: Remarks,
    partitions: Source | None = None,
    tips: Sequence[str] | None = None,
) -> Alignment:
    """FASTA, PHYLIP or NEXUS. Given a tree's `tips`, the rows take their order and spelling."""
    where, text = describe(source), read_text(source, remarks)
    first = text.lstrip()[:200].partition("\n")[0]
    alphabet = None
    parts: list[Partition] = []
    if first.startswith(">"):
        rows = _fasta(text, where, remarks, tips)
    elif nexus.is_nexus(text):
        rows, alphabet = nexus.read_matrix(text, where)
    elif phylip.HEADER.fullmatch(first) and not re.match(r".*\s*\(", text.lstrip()[:2000]):
        rows, parts = _joined(phylip.read_blocks(text, where, remarks), where, remarks)
    else:
        raise InputError(f"{where} is not a FASTA, PHYLIP or NEXUS alignment.")
    alignment = _encoded(rows, alphabet, where, remarks)
    if partitions is not None:
        stated = read_text(partitions, remarks)
        parts = parse_partitions(stated, alignment.num_sites, describe(partitions), remarks)
    elif nexus.is_nexus(text):
        parts = _own_sets(text, alignment.num_sites, where, remarks)
    if len(parts) > 1:
        shown = [
            f"{p.name} ({', '.join(filter(None, [str(len(p.sites)), p.model]))})" for p in parts
        ]
        remarks.note(f"{len(parts)} partitions (with their sites): {listing(shown)}.")
    alignment = replace(alignment, partitions=parts)
    return alignment if tips is None else in_order_of(alignment, tips, remarks)


def in_order_of(alignment: Alignment, tips: Sequence[str], remarks: Remarks) -> Alignment:
    rows = rows_of_tips(alignment.names, tips, alignment.source, remarks)
    return replace(alignment, names=list(tips), codes=alignment.codes[rows])


def rows_of_tips(names: list[str], tips: Sequence[str], where: str, remarks: Remarks) -> list[int]:
    """For each tip, the index of its name. Names and tips must pair off."""
    found = match_names(names, tips, where, remarks)
    row_of = {tip: row for row, tip in enumerate(found)}
    lacking = [name for tip, name in enumerate(tips) if tip not in row_of]
    extra = [name for name, tip in zip(names, found, strict=True) if tip < 0]
    if lacking or extra:
        problems = [f"Only in the tree: {with_nearest(lacking, extra, 5)}."] if lacking else []
        problems += [f"Only in {where}: {listing(extra)}."] if extra else []
        raise InputError(
            f"The tree and {where} have different names. {' '.join(problems)} "
            "Rename or remove these, so that both have the same."
        )
    return [row_of[tip] for tip in range(len(tips))]


def _fasta(text: str, where: str, remarks: Remarks, tips: Sequence[str] | None) -> Rows:
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    records = SimpleFastaParser(io.StringIO(text.lstrip()))
    rows = [(title.strip(), "".join(row.split())) for title, row in records]
    words = [(title.split() or [""])[0] for title, _ in rows]
    titles = [title for title, _ in rows]
    if words != titles:
        if tips is None:
            by_word = len(set(words)) == len(words)
        else:
            missed = [match_names(n, tips, where, Remarks()).count(-1) for n in (words, titles)]
            by_word = missed[0] <= missed[1] and len(set(words)) == len(words)
        if by_word:
            remarks.note(f"{where}: each name was read up to its first space.")
            rows = [(word, row) for word, (_, row) in zip(words, rows, strict=True)]
    dots = sum(row.count(".") for _, row in rows)
    if "." not in rows[0][1] and dots > sum(len(row) for _, row in rows[1:]) / 4:
        remarks.note(f"{where}: '.' was read as the first sequence's letter at that site.")
        return phylip.copy_matches(rows, ".")
    return rows


def _joined(blocks: list[Rows], where: str, remarks: Remarks) -> tuple[Rows, list[Partition]]:
    if len(blocks) == 1:
        return blocks[0], []
    pieces: dict[str, list[str]] = {name: [] for block in blocks for name, _ in block}
    parts, start = [], 0
    for number, block in enumerate(blocks, 1):
        _check_names(block, f"{where}, block {number}")
        present, sites = dict(block), len(block[0][1])
        if absent := [name for name in pieces if name not in present]:
            remarks.note(f"{where}: block {number} lacks {listing(absent)}, taken as missing data.")
        for name, row in pieces.items():
            row.append(present.get(name, "-" * sites))
        parts.append(Partition(f"block{number}", np.arange(start, start + sites)))
        start += sites
    return [(name, "".join(row)) for name, row in pieces.items()], parts


def _own_sets(text: str, sites: int, where: str, remarks: Remarks) -> list[Partition]:
    """An alignment's sets may be there for any purpose, so they count only if they divide it."""
    try:
        parts = nexus_sets(text, sites, where)
    except InputError as error:
        remarks.warn(f"The character sets were not used as partitions. {error}")
        return []
    if parts and (np.bincount(np.concatenate([p.sites for p in parts]), None, sites) != 1).any():
        remarks.warn(
            f"{where}: the character sets overlap or leave sites out, so they were not used as "
            "partitions. Give the ones you want with --partitions."
        )
        return []
    return parts


def _check_names(rows: Rows, where: str) -> None:
    counts = Counter(name for name, _ in rows)
    if "" in counts:
        raise InputError(f"{where}: a sequence has no name. Give it one.")
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{where}: several sequences are named {listing(repeated)}. Rename them.")


def _encoded(rows: Rows, alphabet: Alphabet | None, where: str, remarks: Remarks) -> Alignment:
    _check_names(rows, where)
    if len(rows) < 3:
        raise InputError(f"{where} has {len(rows)} sequence(s), and at least three are needed.")
    sites = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    if odd := [f"{name} ({len(row):,})" for name, row in rows if len(row) != sites]:
        raise InputError(
            f"{where}: the sequences differ in length. The usual one is {sites:,} sites, "
            f"but not in {listing(odd)}. Align them first."
        )
    codes = np.empty((len(rows), sites), np.uint8)
    counts = np.zeros(256, int)
    for index, (_, row) in enumerate(rows):
        # Anything outside ASCII becomes one byte that no alphabet has.
        plain = row if row.isascii() else re.sub(r"[^\x00-\x7f]", "\x7f", row)
        codes[index] = np.frombuffer(plain.encode().upper(), np.uint8)
        counts += np.bincount(codes[index], minlength=256)
    letters = counts[ord("A") : ord("Z") + 1].sum() - counts[ord("X")]
    if alphabet is None:
        alphabet = DNA if counts[list(b"ACGTUN")].sum() >= _DNA_SHARE * letters else PROTEIN
    table = alphabet.code_of_byte.copy()
    table[ord(".")] = table[ord("-")]
    for symbol in "." if alphabet is DNA else ".*UO":
        if found := counts[ord(symbol)]:
            remarks.note(f"{where}: '{symbol}' was read as missing data ({found:,} times).")
    empty = []
    for index, (name, row) in enumerate(rows):
        codes[index] = table[codes[index]]
        if codes[index].max(initial=0) == INVALID:
            site = int(codes[index].argmax())
            raise InputError(
                f"{where} holds {alphabet.name}, but {name!r} has {row[site]!r} at site "
                f"{site + 1:,}. Replace it, with '?' if it is unknown."
            )
        if (codes[index] == table[ord("-")]).all():
            empty.append(name)
    if len(empty) == len(rows):
        raise InputError(f"{where}: the sequences are empty, or hold only missing data.")
    if empty:
        remarks.warn(f"{where}: only missing data in {listing(empty)}, so no distance is known.")
    return Alignment([name for name, _ in rows], codes, alphabet, source=where)
