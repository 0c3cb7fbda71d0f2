"""Sequences as text: what the reader of each format gives."""

import re
from collections import Counter

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import DNA, INVALID, PROTEIN, Alignment, Alphabet
from fastdate._read.names import listing

Rows = list[tuple[str, str]]  # names and sequences


def check_names(rows: Rows, where: str) -> None:
    counts = Counter(name for name, _ in rows)
    if "" in counts:
        raise InputError(f"{where}: a sequence has no name. Give it one.")
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{where}: several sequences are named {listing(repeated)}. Rename them.")


def copy_matches(rows: Rows, mark: str) -> Rows:
    """Replace the mark that means "as in the first sequence"."""
    first = rows[0][1]

    def copied(row: str) -> str:
        own, theirs = (np.frombuffer(text.encode("utf-32-le"), "<u4") for text in (row, first))
        return np.where(own == ord(mark), theirs, own).astype("<u4").tobytes().decode("utf-32-le")

    return [
        (name, copied(row) if mark in row and len(row) == len(first) else row) for name, row in rows
    ]


_DNA_SHARE = 0.75  # of A, C, G, T, U and N among the letters; proteins have about 0.3


def encode(rows: Rows, alphabet: Alphabet | None, where: str, remarks: Remarks) -> Alignment:
    check_names(rows, where)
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
