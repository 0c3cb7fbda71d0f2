"""FASTA, through Biopython."""

import io
from collections.abc import Sequence

from fastdate._alignment.rows import Rows, copy_matches
from fastdate._errors import Remarks
from fastdate._read.names import match_names


def is_fasta(text: str) -> bool:
    return text.lstrip().startswith(">")


def read_fasta(text: str, where: str, remarks: Remarks, tips: Sequence[str] | None) -> Rows:
    """A name ends at its first space, unless whole titles suit the tree's `tips` better."""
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
        return copy_matches(rows, ".")
    return rows
