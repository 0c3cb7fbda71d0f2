"""Sequences as text: what the reader of each format gives."""

from collections import Counter

import numpy as np

from fastdate._errors import InputError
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
